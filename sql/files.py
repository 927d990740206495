"""Single files on disk: Parquet as the archive writes it, and making them last."""

import os
import shutil
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import pairwise
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from .spans import DATED_BY, EARLIEST, LATEST, TIME_MARGIN_DAYS, Span, days_of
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
SORTED_BY = {
    "departure_days": ["version_id", "first_channel"],
    "departure_series": ["version_id", "platform", "first_channel"],
    "comparisons": ["version_id", "vertical", "smoothed", "variable"],
    "validation_series": ["version_id", "variable"],
    "validation_days": ["version_id", "vertical", "smoothed", "variable", "site"],
    "validation_months": ["version_id", "split", "vertical", "smoothed", "variable", "site"],
}
DESCRIBED_FROM = [*sorted(set(DATED_BY.values())), "time", "version_id", "simulated", "kind"]


@dataclass(frozen=True)
class Contents:
    """What the catalogue knows of a file."""

    table_name: str
    rows: int
    bytes: int
    sha256: str
    first_day: str | None = None
    last_day: str | None = None
    first_id: str | None = None  # of the column that dates its rows
    last_id: str | None = None
    version_ids: list[str] = field(default_factory=list)
    is_dated: bool = False  # every row lies in those days, and has its time near them; so a view may rely on that
    simulated_rows: int = 0
    real_rows: int = 0
    profile_kind: str | None = None  # if all its rows are profiles of one kind


def write_parquet(path: Path, table: str, rows: pa.Table, contents: Contents | None = None) -> Contents:
    """`contents` spares describing the rows again. The file is not synced, since many are joined before a commit."""
    if table in SORTED_BY:
        order = pc.sort_indices(rows, [(name, "ascending") for name in SORTED_BY[table]])
        if pc.any(pc.less(order[1:], order[:-1])).as_py():  # copying long lists is slow
            rows = rows.take(order)
    group_rows = len(rows) * _FINE_ROW_GROUP_BYTES.get(table, _ROW_GROUP_BYTES) // max(rows.nbytes, 1)
    group_rows = min(max(group_rows, 1), _MOST_ROWS_IN_A_GROUP)
    with pq.ParquetWriter(
        path,
        rows.schema,
        compression="zstd",
        use_dictionary=[column.name for column in rows.schema if column.type == pa.string()],
        column_encoding={"counts.list.element": "DELTA_BINARY_PACKED"},
    ) as writer:
        for start, end in pairwise([*_starts_of_variables(table, rows, group_rows), len(rows)]):
            writer.write_table(rows.slice(start, end - start), row_group_size=group_rows)
    return replace(contents or described(table, rows), bytes=path.stat().st_size, sha256=checksum(path))


def _starts_of_variables(table: str, rows: pa.Table, group_rows: int) -> list[int]:
    """Where row groups begin, so that a query reads little beside its own variable.

    Short variables share a group, but only within one vertical: else the group's bounds would take in most queries.
    """
    starts = [0]
    if "vertical" in SORTED_BY.get(table, ()) and len(rows) > group_rows:
        of_variables, of_verticals = (
            pc.run_end_encode(rows[name].combine_chunks()).run_ends.to_pylist() for name in ("variable", "vertical")
        )
        for start, end in pairwise(of_variables):
            if end - starts[-1] > group_rows or start in of_verticals:
                starts.append(start)
    return starts


def described(table: str, rows: pa.Table) -> Contents:
    """All but the size and the checksum. It needs only the columns of `DESCRIBED_FROM`."""
    contents = Contents(table, len(rows), 0, "")
    if "version_id" in rows.column_names:
        contents = replace(contents, version_ids=sorted(rows["version_id"].drop_null().unique().to_pylist()))
    if "simulated" in rows.column_names and rows["simulated"].type == pa.bool_():
        known = rows["simulated"].drop_null()
        simulated_rows = pc.sum(known, min_count=0).as_py()
        contents = replace(contents, simulated_rows=simulated_rows, real_rows=len(known) - simulated_rows)
    if table == "profiles" and len(kinds := rows["kind"].unique()) == 1:
        contents = replace(contents, profile_kind=kinds[0].as_py())
    return _with_dates(contents, rows) if table in DATED_BY else contents


def _with_dates(contents: Contents, rows: pa.Table) -> Contents:
    column = DATED_BY[contents.table_name]
    days = days_of(rows[column])
    first_day, last_day = pc.min_max(days).as_py().values()
    first_id, last_id = (None, None) if column == "day" else pc.min_max(rows[column]).as_py().values()
    contents = replace(contents, first_id=first_id, last_id=last_id)
    if first_day is None:
        return contents
    is_dated = not days.null_count and first_day >= EARLIEST and last_day <= LATEST
    if first_id and last_id:
        is_dated = is_dated and first_id >= f"{first_day:%Y%m%d}" and last_id <= f"{last_day:%Y%m%d}U"
    if is_dated and "time" in rows.column_names:
        earliest, latest = pc.min_max(rows["time"]).as_py().values()
        near = Span(first_day, last_day).widened(TIME_MARGIN_DAYS)
        is_dated = not rows["time"].null_count and earliest.date() >= near.first and latest.date() <= near.last
    return replace(contents, first_day=first_day.isoformat(), last_day=last_day.isoformat(), is_dated=is_dated)


def read_rows(path: Path, columns: list[str] | None = None) -> pa.Table:
    with pq.ParquetFile(path) as file:  # `read_table` would make a column of a folder named like `year=2020`
        return file.read(columns and [name for name in columns if name in file.schema_arrow.names], use_threads=False)


def row_groups_with(path: Path, key: str, wanted: Sequence[str], columns: list[str]) -> Iterator[pa.Table]:
    """Those that may hold one of the wanted values, which are sorted."""
    status = path.stat()
    about, bounds = _bounds_of_row_groups(path, key, (status.st_size, status.st_mtime_ns))
    with pq.ParquetFile(path, metadata=about) as file:
        for index, (least, most) in enumerate(bounds):
            if bisect_left(wanted, least) < bisect_right(wanted, most):
                yield file.read_row_group(index, columns, use_threads=False)


@lru_cache(4)
def _bounds_of_row_groups(path: Path, key: str, stamp: object) -> tuple[pq.FileMetaData, list[tuple[str, str]]]:
    """A day's file has thousands, and piece after piece asks for a few. `stamp` tells a file from its successor."""
    about = pq.read_metadata(path)
    place = [column.path for column in about.schema].index(key)
    known = (about.row_group(index).column(place).statistics for index in range(about.num_row_groups))
    return about, [(each.min, each.max) for each in known]


def damage_to(path: Path, size_bytes: int, sha256: str | None) -> str | None:
    """With no checksum it looks at the size only."""
    try:
        if (found := path.stat().st_size) != size_bytes:
            return f"it has {found:,} bytes, and was written with {size_bytes:,}"
        return None if sha256 is None or checksum(path) == sha256 else "its checksum differs"
    except OSError as error:
        return "it is missing" if isinstance(error, FileNotFoundError) else f"it cannot be read ({error.strerror})"


def link_or_copy(source: Path, target: Path) -> None:
    try:
        os.link(source, target)
    except OSError:  # some file systems have no hard links
        shutil.copyfile(source, target)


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
