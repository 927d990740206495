"""Independent parts of a job. Any worker makes one as Parquet files, and it stays until its run commits."""

import json
import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass
from functools import cache, lru_cache
from importlib.metadata import version as installed_version
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa

from ..errors import WorkersLost
from ..progress import Progress
from . import catalogue
from .columns import Rows, all_conformed
from .files import Contents, damage_to, delete, read_rows, write_parquet
from .snapshot import Snapshot
from .versions import Version, digest, digest_of_text

if TYPE_CHECKING:
    from .transaction import Transaction

Piece = TypeVar("Piece")

FOLDER = "parts"
_LISTING = "part.json"
_FEWEST_PARTS, _SHORTEST_PART_S, _LONGEST_PART_S = 16, 0.25, 3.0
_PREPARING = threading.Lock()


@dataclass(frozen=True)
class Part:
    folder: Path
    files: list[Contents]
    notes: dict[str, Any]

    def path(self, index: int) -> Path:
        return self.folder / f"{index}.parquet"

    def tables(self, name: str) -> Iterator[pa.Table]:
        return (read_rows(self.path(index)) for index, file in enumerate(self.files) if file.table_name == name)


class PartWriter:
    """What a stage gets beside its piece: the archive as the run has it, and a place for its rows."""

    def __init__(self, snapshot: Snapshot, folder: Path) -> None:
        self.snapshot = snapshot
        self.part = Part(folder, [], {})

    def append(self, table: str, *batches: Rows) -> None:
        """Rows for one of the archive's tables."""
        self.hand_back(table, all_conformed(batches, self.snapshot.layout(table)))

    def hand_back(self, name: str, rows: pa.Table) -> int | None:
        """Rows as they are. Gives the number of their file."""
        if not len(rows):
            return None
        self.part.files.append(write_parquet(self.part.path(index := len(self.part.files)), name, rows))
        return index


# Given the archive and a recipe, it prepares once for all the pieces that one worker gets.
Stage = Callable[[Snapshot, Version], Callable[[Any, PartWriter], None]]


@dataclass(frozen=True)
class _Job:
    stage: Stage
    recipe: str
    folder: Path
    run_token: str  # so that no run gets what was prepared for another
    release: str


@dataclass(frozen=True)
class _Task:
    job: _Job
    catalogue_name: str
    key: str
    piece: Any


def pieces_of(rows: pd.DataFrame, seconds_each: float, most: int = 5000) -> list[pd.DataFrame]:
    """The split depends on the rows alone, so that a run on other workers finds the same parts."""
    part_s = np.clip(len(rows) * seconds_each / _FEWEST_PARTS, _SHORTEST_PART_S, _LONGEST_PART_S)
    size = min(max(round(part_s / seconds_each), 1), most)
    return [rows.iloc[start : start + size] for start in range(0, len(rows), size)]


def parts_of_rows(
    transaction: "Transaction",
    stage: Stage,
    version: Version,
    pieces: Sequence[pd.DataFrame],
    seconds_each: float,
    task: str,
    progress: Progress,
) -> Iterator[Part]:
    """`seconds_each` is about what a row costs on one core."""
    done, total = 0, sum(map(len, pieces))
    if total:
        progress(task, done, total)
    parts = make_parts(transaction, stage, version, pieces, _hash_of_rows, total * seconds_each)
    for piece, part in zip(pieces, parts, strict=True):
        yield part
        progress(task, done := done + len(piece), total)


def make_parts(
    transaction: "Transaction",
    stage: Stage,
    version: Version,
    pieces: Sequence[Piece],
    identity: Callable[[Piece], Any],
    core_seconds: float,
) -> Iterator[Part]:
    """One for each piece, in order. `identity` must change with anything but the version that changes the result."""
    if not pieces:
        return
    job = _Job(stage, version.recipe, transaction.folder, transaction.token, _release())
    keys = [digest([stage.__qualname__, job.release, version.id, identity(piece)]) for piece in pieces]
    catalogue_name = transaction.share_with_workers(keys)
    tasks = (_Task(job, catalogue_name, key, piece) for key, piece in zip(keys, pieces, strict=True))
    try:
        for key, files, notes in transaction.workers.map(_make, tasks, core_seconds):
            yield Part(transaction.folder / FOLDER / key, files, notes)
    finally:
        _prepared.cache_clear()


def _hash_of_rows(rows: pd.DataFrame) -> str:
    return digest_of_text(rows.to_json(orient="values", date_format="iso", date_unit="us", double_precision=15))


@cache
def _release() -> str:
    return installed_version("obscalc")


@lru_cache(2)
def _prepared(job: _Job) -> list[Callable[[Any, PartWriter], None]]:
    return []


def _make(task: _Task) -> tuple[str, list[Contents], dict[str, Any]]:
    job, folder = task.job, task.job.folder / FOLDER / task.key
    if job.release != _release():
        raise WorkersLost(f"A worker has obscalc {_release()}, and this is {job.release}. Install the same on all.")
    if not (job.folder / task.catalogue_name).exists():
        raise WorkersLost(f"A worker cannot see {job.folder}. It must be a shared folder, with one path on all.")
    was_there = folder.exists()  # else a twin of this task may finish it between the check and the deletion
    if (part := _finished(folder)) is None:
        if was_there:
            delete(folder)
        (draft := folder.with_name(f"{task.key}.{uuid.uuid4().hex}")).mkdir()
        with catalogue.connect(job.folder, threads=1) as connection:
            catalogue.attach(connection, job.folder, task.catalogue_name)
            writer = PartWriter(Snapshot(connection, job.folder), draft)
            with _PREPARING:
                if not (prepared := _prepared(job)):
                    prepared.append(job.stage(writer.snapshot, Version.from_recipe(job.recipe)))
            prepared[0](task.piece, writer)
        listing = {"files": list(map(asdict, writer.part.files)), "notes": writer.part.notes}
        (draft / _LISTING).write_text(json.dumps(listing), "utf-8")
        try:
            draft.rename(folder)
        except OSError:  # a worker that was given up for dead has made it too
            if (part := _finished(folder)) is None:
                raise
        part = part or writer.part
    return task.key, part.files, part.notes


def _finished(folder: Path) -> Part | None:
    try:
        listing = json.loads((folder / _LISTING).read_bytes())
        part = Part(folder, [Contents(**file) for file in listing["files"]], listing["notes"])
    except (OSError, ValueError, LookupError, TypeError):
        return None
    is_damaged = any(damage_to(part.path(index), file.bytes, file.sha256) for index, file in enumerate(part.files))
    return None if is_damaged else part
