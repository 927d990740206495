"""`obscalc compact`."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from ...errors import ObscalcError
from ...progress import Progress, silent, tracked, waiting
from ..archive import Archive, ArchiveLike
from ..files import damage_to, delete, read_rows
from ..spans import DATED_BY
from ..writing.commit import locked
from ..writing.transaction import Transaction
from .unused_files import retired_by, unlisted_files, unused_parts

_MOST_BYTES = 32 << 20
_MOST_VALUES = 32 << 20  # of a merged file; the second bounds the memory
_FILES = """
SELECT table_name, coalesce(year(first_day), 0) AS year, path, bytes, sha256 FROM catalogue.files
ORDER BY table_name, first_day, path
"""
_RECENT = "SELECT run_id FROM catalogue.runs WHERE epoch(finished) > $since"


@dataclass(frozen=True)
class CompactionSummary:
    files_before: int
    files_after: int
    deleted: int  # files that no state uses, and parts of interrupted runs
    freed_bytes: int
    kept_for_readers: int  # retired files that a later `compact` will delete


def compact(archive: ArchiveLike, *, keep_hours: float = 24.0, progress: Progress = silent) -> CompactionSummary:
    """Merge small files, in one commit that changes no answer. Then delete what has been unused for `keep_hours`."""
    archive = Archive(archive)
    with archive.write("compact", progress) as transaction:
        files = transaction.frame(_FILES)
        merges = [merge for _, own in files.groupby(["table_name", "year"]) for merge in _merges(own, archive.folder)]
        for merge in tracked(merges, "Merging files", len(merges), progress):
            _merge(transaction, merge)
        files_after = len(files) - sum(len(merge) - 1 for merge in merges)
        transaction.report(len(merges), 0, files_before=len(files), files_after=files_after)
    folder = archive.folder
    since = time.time() - 3600 * keep_hours
    # Under the lock, since a running writer's files are unlisted too.
    with locked(folder, "compact", waiting(progress)), archive.snapshot() as snapshot:
        unlisted = unlisted_files(snapshot, folder)
        kept = unlisted & retired_by(folder, snapshot.column(_RECENT, since=since))
        unused = [folder / path for path in unlisted - kept]
        unused += [path for path in unused_parts(folder) if path.stat().st_mtime < since]
        freed_bytes = sum(each.stat().st_size for path in unused for each in (path, *path.glob("*")) if each.is_file())
        for path in unused:
            delete(path)
    return CompactionSummary(len(files), files_after, len(unused), freed_bytes, len(kept))


def _merges(files: pd.DataFrame, folder: Path) -> Iterator[pd.DataFrame]:
    """Runs of neighbouring files that fit in one."""
    starts = [0]
    size_bytes = 0
    values = 0
    for index, (path, own_bytes) in enumerate(files[["path", "bytes"]].to_numpy()):
        own_values = _MOST_VALUES if own_bytes > _MOST_BYTES / 2 else _count_of_values(folder / path)
        if size_bytes + own_bytes > _MOST_BYTES or values + own_values > _MOST_VALUES:
            starts = [*starts, index]
            size_bytes = 0
            values = 0
        size_bytes = size_bytes + own_bytes
        values = values + own_values
    return (files.iloc[start:end] for start, end in pairwise([*starts, len(files)]) if end - start > 1)


def _count_of_values(path: Path) -> int:
    try:
        about = pq.read_metadata(path)
    except (OSError, pa.ArrowException):
        raise _damaged(path, "it cannot be read") from None
    groups = map(about.row_group, range(about.num_row_groups))
    return sum(group.column(index).num_values for group in groups for index in range(about.num_columns))


def _merge(transaction: Transaction, files: pd.DataFrame) -> None:
    table = files["table_name"].iloc[0]
    paths = files["path"].tolist()
    for path, size_bytes, sha256 in files[["path", "bytes", "sha256"]].to_numpy():
        # Else the damage would get a sound checksum.
        damage = damage_to(transaction.folder / path, size_bytes, sha256)
        if damage:
            raise _damaged(transaction.folder / path, damage)
    rows = pa.concat_tables([read_rows(transaction.folder / path) for path in paths])
    if table in DATED_BY:
        keys = [name for name in ("version_id", DATED_BY[table]) if name in rows.column_names]
        rows = rows.sort_by([(name, "ascending") for name in keys])
    transaction.replace_files(table, paths, rows)


def _damaged(path: Path, cause: str) -> ObscalcError:
    return ObscalcError(f"{path}: {cause}. Nothing was merged. See: obscalc verify")
