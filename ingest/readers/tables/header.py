"""The rows of a text file or a sheet that stand under its header, as raw cells."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from ....errors import BadInput
from ... import limits
from ...records import ReadOptions, Remark
from .. import text

IsHeader = Callable[[list[Any]], bool]

HEADER_NEEDED = (
    "A table needs a header row with time, latitude, longitude, pressure_hpa, temperature_k and a humidity. "
    "--column reads your own headings as these."
)
_DELIMITERS = (",", ";", "\t", "|", " ")
_LINES_BEFORE_HEADER = 100
_NUMBER = re.compile(r"[-+−]?[.,]?\d[-+\d.,eE]*")
_FEWEST_NUMBERS_IN_A_ROW = 3


def under_header(
    rows: Iterable[tuple[int, Sequence[Any]]], place: str, is_header: IsHeader, *, ragged: bool = False
) -> pd.DataFrame | None:
    """The numbered rows after the header, without titles, empty rows, comments or repeats of the header.

    `ragged` rows may leave out the empty cells at their ends.
    """
    header: list[Any] | None = None
    body: dict[int, tuple[Any, ...]] = {}
    for number, row in rows:
        if header is None and number > _LINES_BEFORE_HEADER:
            return None
        filled = [index for index, cell in enumerate(row) if cell is not None and str(cell).strip()]
        if not body and _is_better_header(row, header, is_header):
            header = ["" if cell is None else cell for cell in row[: filled[-1] + 1]]
        elif header and filled and list(row[: len(header)]) != header:
            if _is_comment(row):
                if body and is_header(list(row)):
                    raise BadInput(f"{place} {number} is another header. Give each table a file of its own.")
                continue
            if filled[-1] >= len(header) or (len(row) < len(header) and not ragged):
                raise BadInput(f"{place} {number} has {len(row)} cells, and the header has {len(header)}.")
            body[number] = (*row[: len(header)], *[None] * (len(header) - len(row)))
            limits.VALUES.check(len(body) * len(header))
    if header is None:
        return None
    return pd.DataFrame(list(body.values()), pd.Index(list(body), name=place), header, dtype=object)


def _is_better_header(row: Sequence[Any], header: list[Any] | None, is_header: IsHeader) -> bool:
    """Comments can list the columns too. The last header counts, and one in a comment only if there is no other."""
    return is_header(list(row)) and (header is None or _is_comment(header) or not _is_comment(row))


def _is_comment(row: Sequence[Any]) -> bool:
    """A site can be called #3, so a row with the numbers of a level is data."""
    if not row or not str(row[0]).startswith("#"):
        return False
    return sum(bool(_NUMBER.fullmatch(str(cell).strip())) for cell in row) < _FEWEST_NUMBERS_IN_A_ROW


def raw_text_table(path: Path, options: ReadOptions, is_header: IsHeader) -> tuple[pd.DataFrame, list[Remark]]:
    limits.TABLE_BYTES.check(path.stat().st_size)
    content, assumed = text.decode(path.read_bytes(), options.encoding)
    remarks = [Remark("it is not UTF-8 and was read as Windows-1252. If names look wrong, give --encoding.")] * assumed
    for delimiter in _DELIMITERS:
        if (raw := under_header(_numbered_rows(content, delimiter), "line", is_header)) is not None:
            if marked := [number for number, cell in raw.iloc[:, 0].items() if cell.startswith("#")]:
                remarks.append(
                    Remark(f"rows that start with # but hold numbers, as line {marked[0]}, were read as data.")
                )
            return raw, remarks
    if re.match(r"\s*<(!doctype|html|body|head)", content, re.IGNORECASE):
        words = " ".join(re.sub(r"<[^>]*>", " ", content[:2000]).split())
        raise BadInput(f"a web page with no data in it, as a failed download leaves: {words[:80]!r}.")
    raise BadInput(f"not a format that obscalc reads. {HEADER_NEEDED}")


def _numbered_rows(content: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each row with the line that it starts on."""
    lines = io.StringIO(content.rstrip("\x1a").replace("\ufeff", ""), newline=None)
    reader, number = csv.reader(text.bounded_lines(lines), delimiter=delimiter, skipinitialspace=True), 1
    try:
        for row in reader:
            if reader.line_num > number and _has_swallowed_a_row(row, delimiter):
                raise BadInput(f"line {number}: a quotation mark is not closed, so the lines after it are one cell.")
            if delimiter == " " and row[:1] == ["#"] and _is_comment(row):  # as NumPy writes a header
                row[:2] = ["".join(row[:2])]
            yield number, row
            number = reader.line_num + 1
    except csv.Error as error:
        raise BadInput(f"line {number}: {error}.") from None


def _has_swallowed_a_row(row: list[str], delimiter: str) -> bool:
    return len(row) > 2 and any("\n" in cell and cell.count(delimiter) >= len(row) - 1 for cell in row)
