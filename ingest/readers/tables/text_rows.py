"""A text file as a table: which sign parts its columns, and its rows."""

import csv
import re
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path

from ....errors import BadInput
from ... import limits
from ...records import ReadOptions, Remark
from .. import text
from . import spaced
from .header import HEADER_NEEDED, Header, IsHeader, NumberedRow, RawTable, find_header, under_header
from .headings import names_in
from .row_kinds import COMMENT_MARK

_SPACES = " "
_DELIMITERS = (",", ";", "\t", "|", _SPACES)
_NAMES_BEYOND_DOUBT = 5
_REMARK_AFTER_A_NUMBER = re.compile(r"(\s*[-+−]?[\d.,]+(?:[eE][-+]?\d+)?)\s+#.*")


def raw_text_table(path: Path, options: ReadOptions, is_header: IsHeader) -> RawTable:
    """The table in the file at `path`, under the row for which `is_header` holds. `options` may name its encoding."""
    limits.TABLE_BYTES.check(path.stat().st_size)
    encoding, assumed = text.encoding_of(path, options.encoding)
    table = _TextTable(path, encoding, options, is_header).read()
    if assumed:
        table.remarks.insert(
            0, Remark("it is not UTF-8 and was read as Windows-1252. If names look wrong, give --encoding.")
        )
    return table


class _TextTable:
    def __init__(self, path: Path, encoding: str, options: ReadOptions, is_header: IsHeader) -> None:
        self._path = path
        self._encoding = encoding
        self._options = options
        self._is_header = is_header

    def read(self) -> RawTable:
        delimiter, header = self._best_header()
        if delimiter != "\t":
            return self._parted_by(delimiter)
        # Tabs may part the cells one by one, or only line them up, with spaces among them.
        headings = header.columns.header
        is_lined_up = "" in headings[1:] or any(len(names_in(each.split(), self._options)) > 2 for each in headings)
        first, second = (_SPACES, "\t") if is_lined_up else ("\t", _SPACES)
        try:
            return self._parted_by(first)
        except BadInput as refusal:
            try:
                return self._parted_by(second)
            except BadInput:
                raise refusal from None

    def _best_header(self) -> tuple[str, Header]:
        """A comment with commas can look like a header, in a table whose columns something else parts."""
        found: dict[tuple[bool, int], tuple[str, Header]] = {}
        refusals = []
        for delimiter in _DELIMITERS:
            try:
                header = find_header(self._rows(delimiter), self._is_header, self._options)
            except _OpenQuotation as refusal:
                refusals.append(refusal)
                continue
            if header:
                count = len(names_in(header.columns.header, self._options))
                found.setdefault((header.has_level, count), (delimiter, header))
                if count >= _NAMES_BEYOND_DOUBT and (header.has_level or not header.rows_read):
                    break
        if refusals and not any(has_level for has_level, _ in found):
            raise refusals[0]
        if found:
            return found[max(found)]
        start = "".join(line[:2000] for _, line in islice(self._lines(), 100))[:2000]
        if re.match(r"\s*<(!doctype|html|body|head)", start, re.IGNORECASE):
            words = " ".join(re.sub(r"<[^>]*>", " ", start).split())
            raise BadInput(f"a web page with no data in it, as a failed download leaves: {words[:80]!r}.")
        raise BadInput(f"not a format that obscalc reads. {HEADER_NEEDED}")

    def _parted_by(self, delimiter: str) -> RawTable:
        rows = self._rows(delimiter)
        header = find_header(rows, self._is_header, self._options)
        if header is None:
            raise BadInput(HEADER_NEEDED)
        return under_header(header, rows, "line", self._is_header)

    def _lines(self) -> Iterator[tuple[int, str]]:
        with self._path.open(encoding=self._encoding) as file:
            for number, line in enumerate(text.bounded_lines(file), 1):
                yield number, line.replace("\ufeff", "").rstrip("\x1a")

    def _rows(self, delimiter: str) -> Iterator[NumberedRow]:
        if delimiter == _SPACES:
            return spaced.rows(self._lines(), self._is_header, self._options)
        return _delimited_rows(self._lines(), delimiter)


class _OpenQuotation(BadInput):
    pass


def _delimited_rows(lines: Iterator[tuple[int, str]], delimiter: str) -> Iterator[NumberedRow]:
    """Each row with the line that it starts on. A quotation mark in a comment opens nothing beyond its line."""
    for number, line in lines:
        is_comment = COMMENT_MARK.match(line) and not line.startswith(delimiter)
        following = () if is_comment else (later for _, later in lines)
        reader = csv.reader(chain([line], following), delimiter=delimiter, skipinitialspace=True)
        try:
            row = next(reader, [])
        except csv.Error as error:
            raise _OpenQuotation(f"line {number}: {error}.") from None
        if reader.line_num > 1 and _has_swallowed_a_row(row, delimiter):
            raise _OpenQuotation(f"line {number}: a quotation mark is not closed, so the lines after it are one cell.")
        if "#" in line and row and (remarked := _REMARK_AFTER_A_NUMBER.fullmatch(row[-1])):
            row[-1] = remarked[1]
        yield number, row


def _has_swallowed_a_row(row: list[str], delimiter: str) -> bool:
    return any("\n" in cell and cell.count(delimiter) >= max(len(row) - 1, 2) for cell in row)
