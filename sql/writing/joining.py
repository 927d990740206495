"""Many files of a table into few large ones, and a large one back into pieces. Neither holds much in memory."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from itertools import groupby, pairwise
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from ...errors import ObscalcError
from ..files import DESCRIBED_FROM, SORTED_BY, Contents, damage_to, described, read_rows, write_parquet
from ..row_groups import Footer, copy_row_groups
from ..spans import DATED_BY

_SMALL_BYTES = 1 << 20
_LARGE_BYTES = 1 << 30  # larger ones are not worth copying
_MOST_BYTES_OF_A_DAY = 4_000_000_000  # in one file
_MOST_BYTES_OF_SEVERAL_DAYS = 32 << 20
_MOST_VALUES_HELD = 16 << 20
_VALUES_IN_A_PIECE = 4 << 20

NewPath = Callable[[Contents], Path]


@dataclass(frozen=True)
class File:
    path: Path
    contents: Contents

    def check(self) -> None:
        """Before its rows go to another file, where damage would get a sound checksum."""
        self.refuse(damage_to(self.path, self.contents.bytes, self.contents.sha256))

    def refuse(self, damage: str | None) -> None:
        if damage:
            raise ObscalcError(f"{self.path}: {damage}. Nothing was changed. See: obscalc verify")


def written(table: str, rows: pa.Table, new_path: NewPath) -> File:
    contents = described(table, rows)
    path = new_path(contents)
    return File(path, write_parquet(path, table, rows, contents))


def is_small(contents: Contents) -> bool:
    """Such a file would make a poor row group, or spoil its table's order. So it is written anew with others."""
    return contents.bytes < _SMALL_BYTES * (4 if contents.table_name in SORTED_BY else 1)


def groups_to_join(files: Iterable[File]) -> list[list[File]]:
    """Neighbours in date, or else in the order of writing, that fit in one file."""

    def shelf(file: File) -> tuple[str, str, bool, str]:
        own = file.contents
        return own.table_name, own.profile_kind or "", own.is_dated, (own.first_day or "")[:4]

    groups: list[list[File]] = []
    in_order = sorted(files, key=lambda file: (shelf(file), file.contents.first_day or "", file.path.name))
    for _, neighbours in groupby((file for file in in_order if file.contents.bytes < _LARGE_BYTES), shelf):
        group: list[File] = []
        size_bytes = 0
        for file in neighbours:
            size_bytes += file.contents.bytes
            if not group or size_bytes > _most_bytes(group[0].contents, file.contents):
                group = []
                groups.append(group)
                size_bytes = file.contents.bytes
            group.append(file)
    return [group for group in groups if len(group) > 1]


def _most_bytes(first: Contents, last: Contents) -> int:
    if first.first_day and last.last_day and first.first_day == last.first_day:
        days = (date.fromisoformat(last.last_day) - date.fromisoformat(first.first_day)).days
        if days <= 1:  # a part may run past midnight
            return _MOST_BYTES_OF_A_DAY
    return _MOST_BYTES_OF_SEVERAL_DAYS


def joined(files: Sequence[File], new_path: NewPath) -> list[File]:
    """The same rows in one file, unless another release of Arrow gave some of them another schema."""
    pieces = [batch[0] if len(batch) == 1 else _written_anew(batch, new_path) for batch in _batches(files)]
    if len(pieces) == 1:
        return pieces
    footers = {piece.path: Footer.of(piece.path) for piece in pieces}
    results = []
    for _, same in groupby(pieces, lambda piece: footers[piece.path].schema):
        own = list(same)
        contents = _added_up([piece.contents for piece in own])
        results.append(_copied([footers[piece.path] for piece in own], contents, new_path))
    for path in footers.keys() - {file.path for file in files}:
        path.unlink()
    return results


def pieces_of(file: File, new_path: NewPath) -> list[File]:
    """Each is small enough to hold, and to write anew for a few of its rows. None, if the file is so already."""
    with pq.ParquetFile(file.path) as opened:
        pieces = _runs(_values_by_row_group(opened.metadata), _VALUES_IN_A_PIECE)
        if len(pieces) == 1:
            return []
        file.check()
        footer = Footer.of(file.path)
        columns = [name for name in opened.schema_arrow.names if name in DESCRIBED_FROM]
        results = []
        for groups in pieces:
            contents = described(file.contents.table_name, opened.read_row_groups(groups, columns, use_threads=False))
            results.append(_copied([footer.only(groups)], contents, new_path))
    return results


def _batches(files: Sequence[File]) -> list[Sequence[File]]:
    """Small neighbours, as many as memory holds. Each other file is a batch of its own."""
    values = [
        sum(_values_by_row_group(pq.read_metadata(file.path))) if is_small(file.contents) else _MOST_VALUES_HELD
        for file in files
    ]
    return [files[run.start : run.stop] for run in _runs(values, _MOST_VALUES_HELD)]


def _runs(sizes: Sequence[int], most: int) -> list[range]:
    """Of neighbours that together are no larger than `most`, or of one that is."""
    starts = [0]
    total = 0
    for index, size in enumerate(sizes):
        total += size
        if index and total > most:
            starts.append(index)
            total = size
    return [range(start, end) for start, end in pairwise([*starts, len(sizes)])]


def _values_by_row_group(about: pq.FileMetaData) -> list[int]:
    groups = map(about.row_group, range(about.num_row_groups))
    return [sum(group.column(index).num_values for index in range(about.num_columns)) for group in groups]


def _written_anew(files: Sequence[File], new_path: NewPath) -> File:
    table = files[0].contents.table_name
    rows = pa.concat_tables([read_rows(file.path) for file in files])
    if table in DATED_BY:
        keys = [name for name in ("version_id", DATED_BY[table]) if name in rows.column_names]
        rows = rows.sort_by([(name, "ascending") for name in keys])
    return written(table, rows, new_path)


def _copied(sources: Sequence[Footer], contents: Contents, new_path: NewPath) -> File:
    path = new_path(contents)
    sha256 = copy_row_groups(sources, path)
    return File(path, replace(contents, bytes=path.stat().st_size, sha256=sha256))


def _added_up(parts: Sequence[Contents]) -> Contents:
    return replace(
        parts[0],
        rows=sum(part.rows for part in parts),
        first_day=min((part.first_day for part in parts if part.first_day), default=None),
        last_day=max((part.last_day for part in parts if part.last_day), default=None),
        first_id=min((part.first_id for part in parts if part.first_id is not None), default=None),
        last_id=max((part.last_id for part in parts if part.last_id is not None), default=None),
        version_ids=sorted({version_id for part in parts for version_id in part.version_ids}),
        is_dated=all(part.is_dated for part in parts),
        profile_kind=parts[0].profile_kind if len({part.profile_kind for part in parts}) == 1 else None,
        simulated_rows=sum(part.simulated_rows for part in parts),
        real_rows=sum(part.real_rows for part in parts),
    )
