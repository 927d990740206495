"""Users' own tables, from each kind of file to raw cells. Their columns say what they hold."""

import csv
import io
import re
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from ...errors import BadInput
from ..records import ReadOptions, Record, Remark, Skipped
from . import text
from .headings import is_header, meaning_of, understand
from .profile_table import profiles_from
from .spectra_table import spectra_from

_DELIMITERS = (",", ";", "\t", "|", " ")
_LINES_BEFORE_HEADER = 100
_SPECTRA_AT_ONCE = 1000
_NO_HEADER = (
    "not a format that obscalc reads. A table needs a header row with time, latitude, longitude, pressure_hpa, "
    "temperature_k and a humidity."
)


def is_text(head: bytes) -> bool:
    return not re.search(r"[\x00-\x08]", text.start_of_text(head))


def _records(raw: pd.DataFrame, options: ReadOptions) -> Iterator[Record]:
    if raw.empty:
        raise BadInput("the table has no rows.")
    table = understand(raw, options)
    records = list(spectra_from(table) if "radiance" in table.rows else profiles_from(table, options))
    yield from (*table.notes, *records)


def _under_header(rows: Iterable[tuple[int, Sequence[Any]]], place: str) -> pd.DataFrame | None:
    """The numbered rows after the header, without titles, empty rows, comments or repeats of the header."""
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
            if filled[-1] >= len(header) or len(row) < len(header):
                raise BadInput(f"{place} {number} has {len(row)} cells, and the header has {len(header)}.")
            body[number] = row[: len(header)]
    if header is None:
        return None
    return pd.DataFrame(list(body.values()), pd.Index(list(body), name=place), header, dtype=object)


def _is_comment(row: Sequence[Any], header: list[Any]) -> bool:
    """A site can be called #3, so a row that has its full count of cells is data."""
    return str(row[0]).startswith("#") and sum(cell not in (None, "") for cell in row) < len(header) / 2


def read_text(path: Path, options: ReadOptions) -> Iterator[Record]:
    content, assumed = text.decode(path.read_bytes(), options.encoding)
    for delimiter in _DELIMITERS:
        lines = io.StringIO(content.rstrip("\x1a").replace("\ufeff", ""), newline=None)
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        try:
            raw = _under_header(((reader.line_num, row) for row in reader), "line")
        except csv.Error as error:
            raise BadInput(f"line {reader.line_num}: {error}.") from None
        if raw is not None:
            if assumed:
                yield Remark("it is not UTF-8 and was read as Windows-1252. If names look wrong, give --encoding.")
            yield from _records(raw, options)
            return
    raise BadInput(_NO_HEADER)


def read_excel(path: Path, options: ReadOptions) -> Iterator[Record]:
    import openpyxl

    try:
        with path.open("rb") as file:  # given a path, openpyxl would judge it by its suffix
            sheets = {sheet.title: list(sheet.values) for sheet in openpyxl.load_workbook(file, data_only=True)}
    except (zipfile.BadZipFile, KeyError, ValueError, SyntaxError) as error:
        raise BadInput(f"the workbook is damaged ({error}).") from None
    tables = {title: _under_header(enumerate(rows, 1), f"sheet '{title}', row") for title, rows in sheets.items()}
    if all(raw is None for raw in tables.values()):
        raise BadInput(_NO_HEADER)
    for title, raw in tables.items():
        if raw is not None:
            yield from _records(raw, options)
        elif sheets[title]:
            yield Skipped("sheets with no table of profiles", 1)


def _numbered(raw: pd.DataFrame, first: int) -> pd.DataFrame:
    return raw.set_axis(pd.RangeIndex(first + 1, first + 1 + len(raw), name="row"))


def _holds_spectra(headings: Iterable[str]) -> bool:
    return any((meaning := meaning_of(heading)) and meaning.name == "radiance" for heading in headings)


def read_parquet(path: Path, options: ReadOptions) -> Iterator[Record]:
    try:
        with pq.ParquetFile(path) as file:
            # A profile can span any rows, so only spectra can be read a few at a time.
            streamed = _holds_spectra(file.schema_arrow.names) and file.metadata.num_rows
            first = 0
            for batch in file.iter_batches(_SPECTRA_AT_ONCE) if streamed else [file.read()]:
                yield from _records(_numbered(batch.to_pandas(ignore_metadata=True), first), options)
                first += len(batch)
    except (pa.ArrowException, OSError) as error:
        raise BadInput(f"the Parquet file is cut short or damaged ({error})") from None


def read_netcdf(path: Path, options: ReadOptions) -> Iterator[Record]:
    import netCDF4

    try:
        with netCDF4.Dataset(path) as file:
            known = {meaning.name: name for name in file.variables if (meaning := meaning_of(name))}
            if "radiance" not in known or file[known["radiance"]].ndim != 2:
                raise BadInput(
                    "of netCDF files only a table of spectra is read, and this has no radiance(footprint, channel)."
                )
            if path.stat().st_size < _least_bytes(file):
                raise BadInput("the netCDF file is cut short.")
            radiance = file[known["radiance"]]
            per_footprint = file[known["latitude"]].dimensions if "latitude" in known else ()
            along = next((name for name in radiance.dimensions if name in per_footprint), radiance.dimensions[0])
            count = len(file.dimensions[along])
            for first in range(0, max(count, 1), _SPECTRA_AT_ONCE):
                part = range(first, min(first + _SPECTRA_AT_ONCE, count))
                raw = pd.DataFrame({name: _netcdf_column(file[name], along, part) for name in known.values()})
                yield from _records(_numbered(raw, first), options)
    except (OSError, RuntimeError, ValueError) as error:
        raise BadInput(f"the netCDF file cannot be read ({error}).") from None


def _least_bytes(file: Any) -> int:
    """The library reads zeros past the end of a classic file, and says nothing."""
    classic = file.data_model.startswith("NETCDF3")
    return sum(variable.size * variable.dtype.itemsize for variable in file.variables.values()) if classic else 0


def _netcdf_column(variable: Any, along: str, part: range) -> Any:
    import netCDF4

    index = tuple(slice(part.start, part.stop) if name == along else slice(None) for name in variable.dimensions)
    values: Any = np.ma.asarray(variable[index or ...])
    if values.dtype == "S1":
        values = np.ma.asarray(netCDF4.chartostring(values))
    elif " since " in getattr(variable, "units", ""):
        values = np.ma.asarray(
            netCDF4.num2date(values, variable.units, only_use_cftime_datetimes=False, only_use_python_datetimes=True)
        )
    if np.ma.is_masked(values):
        values = (
            values.astype(float).filled(np.nan) if values.dtype.kind in "fiu" else np.array(values.tolist(), object)
        )
    values = np.asarray(values)
    if along not in variable.dimensions:
        return [values.item() if values.ndim == 0 else values] * len(part)
    return list(np.moveaxis(values, variable.dimensions.index(along), 0)) if values.ndim > 1 else values
