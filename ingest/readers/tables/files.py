"""Users' own tables, from each kind of file to raw cells. Their columns say what they hold."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ....errors import BadInput
from ... import limits
from ...records import ReadOptions, Record, Remark, Skipped
from .. import excel, netcdf, parquet, text
from ..sample import Sample
from .calculations import calculations_from
from .headings import is_header, kind_of, meaning_of
from .kernels import kernels_from
from .profiles import profiles_from
from .spectra import spectra_from
from .table import understand

IsHeader = Callable[[list[Any]], bool]

_DELIMITERS = (",", ";", "\t", "|", " ")
_LINES_BEFORE_HEADER = 100
_ROWS_AT_ONCE = {"spectra": 1000, "calculations": 16, "kernels": 200}
_OF_LISTS = {"spectra": spectra_from, "calculations": calculations_from, "kernels": kernels_from}
_NO_HEADER = (
    "not a format that obscalc reads. A table needs a header row with time, latitude, longitude, pressure_hpa, "
    "temperature_k and a humidity. --column reads your own headings as these."
)


def _records(raw: pd.DataFrame, options: ReadOptions) -> Iterator[Record]:
    if raw.empty:
        raise BadInput("the table has no rows.")
    kind = kind_of(raw.columns, options)
    table = understand(raw, options, kind)
    records = list(_OF_LISTS[kind](table) if kind in _OF_LISTS else profiles_from(table, options))
    yield from (*table.notes, *records)


def _under_header(
    rows: Iterable[tuple[int, Sequence[Any]]], place: str, is_header: IsHeader, *, ragged: bool = False
) -> pd.DataFrame | None:
    """The numbered rows after the header, without titles, empty rows, comments or repeats of the header.

    `ragged` rows may leave out the empty cells at their ends.
    """
    header: list[Any] | None = None
    body = {}
    for number, row in rows:
        filled = [index for index, cell in enumerate(row) if cell is not None and str(cell).strip()]
        if header is None:
            if number > _LINES_BEFORE_HEADER:
                return None
            if is_header(list(row)):
                header = ["" if cell is None else cell for cell in row[: filled[-1] + 1]]
        elif filled and not _is_comment(row, header) and list(row[: len(header)]) != header:
            if filled[-1] >= len(header) or (len(row) < len(header) and not ragged):
                raise BadInput(f"{place} {number} has {len(row)} cells, and the header has {len(header)}.")
            body[number] = (*row[: len(header)], *[None] * (len(header) - len(row)))
            limits.VALUES.check(len(body) * len(header))
    if header is None:
        return None
    return pd.DataFrame(list(body.values()), pd.Index(list(body), name=place), header, dtype=object)


def _is_comment(row: Sequence[Any], header: list[Any]) -> bool:
    """A site can be called #3, so a row that has its full count of cells is data."""
    return str(row[0]).startswith("#") and sum(cell not in (None, "") for cell in row) < len(header) / 2


def raw_text_table(path: Path, options: ReadOptions, is_header: IsHeader) -> tuple[pd.DataFrame, list[Remark]]:
    limits.TABLE_BYTES.check(path.stat().st_size)
    content, assumed = text.decode(path.read_bytes(), options.encoding)
    remarks = [Remark("it is not UTF-8 and was read as Windows-1252. If names look wrong, give --encoding.")] * assumed
    for delimiter in _DELIMITERS:
        lines = io.StringIO(content.rstrip("\x1a").replace("\ufeff", ""), newline=None)
        reader = csv.reader(text.bounded_lines(lines), delimiter=delimiter, skipinitialspace=True)
        try:
            raw = _under_header(((reader.line_num, row) for row in reader), "line", is_header)
        except csv.Error as error:
            raise BadInput(f"line {reader.line_num}: {error}.") from None
        if raw is not None:
            return raw, remarks
    if re.match(r"\s*<(!doctype|html|body|head)", content, re.IGNORECASE):
        words = " ".join(re.sub(r"<[^>]*>", " ", content[:2000]).split())
        raise BadInput(f"a web page with no data in it, as a failed download leaves: {words[:80]!r}.")
    raise BadInput(_NO_HEADER)


def read_text(path: Path, options: ReadOptions) -> Iterator[Record]:
    raw, remarks = raw_text_table(path, options, partial(is_header, options=options))
    yield from remarks
    yield from _records(raw, options)


def read_excel(path: Path, options: ReadOptions) -> Iterator[Record]:
    sheets = excel.sheets(path)
    tables = {
        title: _under_header(
            enumerate(rows, 1), f"sheet '{title}', row", partial(is_header, options=options), ragged=True
        )
        for title, rows in sheets.items()
    }
    if all(raw is None for raw in tables.values()):
        raise BadInput(_NO_HEADER)
    for title, raw in tables.items():
        if raw is not None:
            yield from _records(raw, options)
        elif any(sheets[title]):
            yield Skipped("sheets with no table of profiles", 1)


def _numbered(raw: pd.DataFrame, first: int) -> pd.DataFrame:
    return raw.set_axis(pd.RangeIndex(first + 1, first + 1 + len(raw), name="row"))


def holds_spectra(sample: Sample) -> bool:
    return kind_of(sample.names, ReadOptions()) == "spectra"


def read_binary(path: Path, options: ReadOptions) -> Iterator[Record]:
    """A table of lists is read a few rows at a time. Damage loses its own rows and those after them."""
    first = 0
    for raw in (_parquet_parts if Sample(path).is_parquet else _netcdf_parts)(path, options):
        try:
            yield from _records(_numbered(raw, first), options)
        except BadInput as error:
            raise BadInput(f"{error} Only the first {first} rows went in." if first else str(error)) from None
        first += len(raw)


def _parquet_parts(path: Path, options: ReadOptions) -> Iterator[pd.DataFrame]:
    try:
        with parquet.opened(path) as file:
            # A profile can span any rows, so a table of profiles is read whole.
            yield from parquet.parts(file, _ROWS_AT_ONCE.get(kind_of(file.schema_arrow.names, options)))
    except MemoryError:  # PyArrow's is an ArrowException too, and no sign of damage
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        raise BadInput(f"the Parquet file is cut short or damaged ({' '.join(str(error).split())})") from None


def _netcdf_parts(path: Path, options: ReadOptions) -> Iterator[pd.DataFrame]:
    with netcdf.opened(path) as file:
        known = {meaning.name: file[name] for name in file.variables if (meaning := meaning_of(name, options))}
        kind = kind_of(file.variables, options)
        if kind not in _ROWS_AT_ONCE:
            raise BadInput(
                f"not a netCDF file that obscalc reads. Its variables start with {', '.join(list(file.variables)[:5])}."
            )
        one_a_row = (known[name] for name in ("fov_id", "latitude", "source") if name in known)
        along = next((each.dimensions[0] for each in one_a_row if each.ndim > (each.dtype == "S1")), None)
        along = along or (known["radiance"].dimensions[0] if kind == "spectra" and known["radiance"].ndim > 1 else None)
        count = len(file.dimensions[along]) if along else 1
        limits.ROWS.check(count)
        for first in range(0, max(count, 1), _ROWS_AT_ONCE[kind]):
            part = range(first, min(first + _ROWS_AT_ONCE[kind], count))
            yield pd.DataFrame({each.name: _netcdf_column(each, along, part) for each in known.values()})


def _netcdf_column(variable: Any, along: str | None, part: range) -> Any:
    import netCDF4

    index = tuple(slice(part.start, part.stop) if name == along else slice(None) for name in variable.dimensions)
    limits.VALUES.check(netcdf.count(variable, index))
    values: Any = np.ma.asarray(variable[index or ...])
    if values.dtype == "S1":
        values = np.ma.asarray(netCDF4.chartostring(values))
    elif " since " in getattr(variable, "units", ""):
        values = np.ma.asarray(netcdf.times(variable, index or ...))
    if np.ma.is_masked(values):
        values = (
            values.astype(float).filled(np.nan) if values.dtype.kind in "fiu" else np.array(values.tolist(), object)
        )
    values = np.asarray(values)
    if along not in variable.dimensions:
        return [values[()]] * len(part)
    return list(np.moveaxis(values, variable.dimensions.index(along), 0)) if values.ndim > 1 else values
