"""Users' own tables, from each kind of file to records. Their columns say what they hold."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd
import pyarrow as pa

from ....errors import BadInput
from ...records import ArrayRows, Damage, ReadOptions, Record, Remark
from .. import excel, parquet
from ..sample import Sample
from . import netcdf_columns
from .calculations import calculations_from
from .header import HEADER_NEEDED, RawTable, find_header, under_header, without_margins
from .headings import Kind, is_header, kind_of, names_in
from .kernels import kernels_from
from .profiles import profiles_from
from .spectra import spectra_from
from .table import Table, understand
from .text_rows import raw_text_table

_ROWS_AT_ONCE = {"spectra": 1000, "calculations": 16, "kernels": 200}
_SPECTRUM_VALUES_AT_ONCE = 1_000_000  # each part costs time, so short spectra come in more rows
_READERS: dict[Kind, Callable[[Table, ReadOptions], Iterator[Record]]] = {
    "profiles": profiles_from,
    "spectra": spectra_from,
    "calculations": calculations_from,
    "kernels": lambda table, options: kernels_from(table),
}
_OF_STATIONS = {"site", "latitude", "longitude", "height_m", "altitude_m", "surface_height_m"}
_SUBJECTS = {"calculations": "model, fov_id and profile_id", "product_kernels": "source, and the same profile or none"}


def _records(raw: RawTable, options: ReadOptions) -> list[Record]:
    if raw.cells.empty:
        raise BadInput("the table has no rows.")
    kind = kind_of(raw.cells.columns, options)
    table = understand(raw, options, kind)
    return [*table.notes, *_READERS[kind](table, options)]


def read_text(path: Path, options: ReadOptions) -> Iterator[Record]:
    yield from _records(raw_text_table(path, options, partial(is_header, options=options)), options)


def read_excel(path: Path, options: ReadOptions) -> Iterator[Record]:
    """A sheet that is refused costs only itself."""
    records = list[Record]()
    for sheet in (sheet for sheet in excel.sheets(path) if any(sheet.rows)):
        place = f"sheet '{sheet.title}'"
        try:
            if sheet.is_hidden:
                records.append(Remark(f"{place} is hidden, and was left out."))
            elif (raw := _table_on(sheet, place, options)) is None:
                records.append(Remark(f"{place} has no table of profiles, and was left out."))
            else:
                records += _records(raw, options)
        except BadInput as error:
            records.append(Damage(str(error) if str(error).startswith(place) else f"{place}: {error}"))
    yield from records
    if all(isinstance(record, Remark) for record in records):
        raise BadInput(f"no sheet has rows of profiles. {HEADER_NEEDED}")


def _table_on(sheet: excel.Sheet, place: str, options: ReadOptions) -> RawTable | None:
    """None for notes, an empty template or a list of stations."""

    def heads_levels(row: list[object]) -> bool:
        return is_header(row, options) and not names_in(row, options) <= _OF_STATIONS

    rows = enumerate(sheet.rows, 1)
    header = find_header(rows, heads_levels, options)
    if header is None:
        return None
    raw = under_header(header, rows, f"{place}, row", heads_levels, ragged=True)
    return None if raw.cells.empty else replace(raw, serial_epoch=pd.Timestamp(sheet.serial_epoch))


def kind_in(sample: Sample) -> Kind:
    return kind_of(sample.names, sample.options)


def read_binary(path: Path, options: ReadOptions) -> Iterator[Record]:
    """A table of lists is read a few rows at a time. Damage loses its own rows and those after them."""
    is_parquet, done, first_rows = Sample(path, options).is_parquet, 0, dict[str, int]()
    for raw in _parquet_parts(path, options) if is_parquet else netcdf_columns.parts(path, options, _ROWS_AT_ONCE):
        numbers = pd.RangeIndex(done + 1, done + 1 + len(raw), name="row")
        try:
            cells = raw.set_axis(numbers)
            has_lists = kind_of(cells.columns, options) in _ROWS_AT_ONCE
            for record in _records(RawTable(cells) if has_lists else without_margins(cells, options), options):
                if isinstance(record, ArrayRows):
                    _check_one_row_a_subject(record, numbers, first_rows)
                yield record
        except BadInput as error:
            raise BadInput(f"{error} Only the first {done} rows went in." if done else str(error)) from None
        done += len(raw)


def _check_one_row_a_subject(given: ArrayRows, numbers: pd.RangeIndex, first_rows: dict[str, int]) -> None:
    """Of two rows for one thing, nothing says which is meant. `first_rows` grows from part to part."""
    for number, row in zip(numbers, given.rows, strict=True):
        if (first := first_rows.setdefault(row["subject"], number)) != number:
            raise BadInput(
                f"rows {first} and {number} have the same {_SUBJECTS[given.table]}. Keep one, or tell them apart."
            )


def _parquet_parts(path: Path, options: ReadOptions) -> Iterator[pd.DataFrame]:
    try:
        with parquet.opened(path) as file:
            # A profile can span any rows, so a table of profiles is read whole.
            kind = kind_of(file.schema_arrow.names, options)
            rows_at_once = _ROWS_AT_ONCE.get(kind)
            if kind == "spectra":
                rows_at_once = max(_ROWS_AT_ONCE[kind], _SPECTRUM_VALUES_AT_ONCE // parquet.most_values_a_row(file))
            yield from parquet.parts(path, file, rows_at_once)
    except MemoryError:  # PyArrow's is an ArrowException too, and no sign of damage
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        raise BadInput(f"the Parquet file is cut short or damaged ({' '.join(str(error).split())})") from None
