"""Single files on disk: Parquet as the archive writes it, and making them last."""

import os
import shutil
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from .spans import DATED_BY, days_of
from .versions import checksum

_ROW_GROUP_BYTES = 16 << 20
# Of these a small share is read at a time: one channel over all days, or a few spectra.
_FINE_ROW_GROUP_BYTES = {
    "departure_days": 1 << 20,
    "departure_series": 2 << 20,
    "spectra": 2 << 20,
    "comparisons": 4 << 20,
    "validation_months": 2 << 20,
}
_MOST_ROWS_IN_A_GROUP = 120_000
# What a query asks for at once lies together in a file.
_SORTED_BY = {
    "departure_days": ["version_id", "first_channel"],
    "departure_series": ["version_id", "platform", "first_channel"],
    "comparisons": ["version_id", "vertical", "smoothed", "variable"],
    "validation_series": ["version_id", "variable"],
    "validation_days": ["version_id", "vertical", "smoothed", "variable", "site"],
    "validation_months": ["version_id", "split", "vertical", "smoothed", "variable", "site"],
}


@dataclass(frozen=True)
class Contents:
    """What the catalogue knows of a file."""

    table_name: str
    rows: int
    bytes: int
    sha256: str
    first_day: str | None
    last_day: str | None
    first_id: str | None  # of the column that dates its rows
    last_id: str | None
    version_ids: list[str]


def write_parquet(path: Path, table: str, rows: pa.Table) -> Contents:
    if table in _SORTED_BY:
        rows = rows.sort_by([(name, "ascending") for name in _SORTED_BY[table]])
    group_rows = len(rows) * _FINE_ROW_GROUP_BYTES.get(table, _ROW_GROUP_BYTES) // rows.nbytes
    pq.write_table(
        rows,
        path,
        compression="zstd",
        row_group_size=min(max(group_rows, 1), _MOST_ROWS_IN_A_GROUP),
        use_dictionary=[field.name for field in rows.schema if field.type == pa.string()],
        column_encoding={"counts.list.element": "DELTA_BINARY_PACKED"},
    )
    sync(path)
    days, ids = [None, None], [None, None]
    if column := DATED_BY.get(table):
        days = [day and day.isoformat() for day in pc.min_max(days_of(rows[column])).as_py().values()]
        ids = ids if column == "day" else list(pc.min_max(rows[column]).as_py().values())
    versions = rows["version_id"].drop_null().unique().to_pylist() if "version_id" in rows.column_names else []
    return Contents(
        table, len(rows), path.stat().st_size, checksum(path), days[0], days[1], ids[0], ids[1], sorted(versions)
    )


def read_rows(path: Path, columns: list[str] | None = None) -> pa.Table:
    with pq.ParquetFile(path) as file:  # `read_table` would make a column of a folder named like `year=2020`
        return file.read(columns and [name for name in columns if name in file.schema_arrow.names], use_threads=False)


def row_groups_with(path: Path, key: str, wanted: Sequence[str], columns: list[str]) -> Iterator[pa.Table]:
    """Those that may hold one of the wanted values, which are sorted."""
    with pq.ParquetFile(path) as file:
        place = [column.path for column in file.schema].index(key)
        for index in range(file.num_row_groups):
            known = file.metadata.row_group(index).column(place).statistics
            if bisect_left(wanted, known.min) < bisect_right(wanted, known.max):
                yield file.read_row_group(index, columns, use_threads=False)


def damage_to(path: Path, size_bytes: int, sha256: str) -> str | None:
    try:
        if (found := path.stat().st_size) != size_bytes:
            return f"it has {found:,} bytes, and was written with {size_bytes:,}"
        return None if checksum(path) == sha256 else "its checksum differs"
    except OSError as error:
        return "it is missing" if isinstance(error, FileNotFoundError) else f"it cannot be read ({error.strerror})"


def link_or_copy(source: Path, target: Path) -> None:
    try:
        os.link(source, target)
    except OSError:  # some file systems have no hard links
        shutil.copyfile(source, target)
        sync(target)


def delete(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)  # a worker that was thought dead may still write in it
    else:
        path.unlink(missing_ok=True)


def sync(path: Path) -> None:
    if path.is_dir() and os.name == "nt":  # Windows cannot open a folder
        return
    descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
