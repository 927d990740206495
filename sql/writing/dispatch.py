"""Sharing a job out: its pieces go to workers, and come back as parts."""

import json
import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ...errors import WorkersLost
from ...progress import Progress
from .. import catalogue
from ..catalogue import release
from ..files import Contents, damage_to, delete
from ..snapshot import Snapshot
from ..versions import Version, digest, digest_of_text
from .parts import FOLDER, Part, PartWriter
from .transaction import Transaction

Piece = TypeVar("Piece")

_LISTING = "part.json"
_FEWEST_PARTS = 16
_SHORTEST_PART_S = 0.25
_LONGEST_PART_S = 3.0
_PREPARING = threading.Lock()

# Given the archive and a recipe, a worker prepares once, and is then called with each piece that its process gets.
Worker = Callable[[Snapshot, Version], Callable[[Any, PartWriter], None]]


@dataclass(frozen=True)
class _Job:
    worker: Worker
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
    transaction: Transaction,
    worker: Worker,
    version: Version,
    pieces: Sequence[pd.DataFrame],
    seconds_each: float,
    task: str,
    progress: Progress,
) -> Iterator[Part]:
    """`seconds_each` is about what a row costs on one core."""
    done = 0
    total = sum(map(len, pieces))
    if total:
        progress(task, done, total)
    parts = make_parts(transaction, worker, version, pieces, _hash_of_rows, total * seconds_each)
    for piece, part in zip(pieces, parts, strict=True):
        yield part
        done = done + len(piece)
        progress(task, done, total)


def make_parts(
    transaction: Transaction,
    worker: Worker,
    version: Version,
    pieces: Sequence[Piece],
    identity: Callable[[Piece], Any],
    core_seconds: float,
) -> Iterator[Part]:
    """One for each piece, in order. `identity` must change with anything but the version that changes the result."""
    if not pieces:
        return
    job = _Job(worker, version.recipe, transaction.folder, transaction.token, release())
    keys = [digest([worker.__qualname__, job.release, version.id, identity(piece)]) for piece in pieces]
    catalogue_name = transaction.share_with_workers(keys)
    tasks = (_Task(job, catalogue_name, key, piece) for key, piece in zip(keys, pieces, strict=True))
    try:
        for key, files, notes in transaction.workers.map(_make, tasks, core_seconds):
            yield Part(transaction.folder / FOLDER / key, files, notes)
    finally:
        _prepared.cache_clear()
        _idle_snapshots.cache_clear()


def _hash_of_rows(rows: pd.DataFrame) -> str:
    return digest_of_text(rows.to_json(orient="values", date_format="iso", date_unit="us", double_precision=15))


@lru_cache(2)
def _prepared(job: _Job) -> list[Callable[[Any, PartWriter], None]]:
    return []


@lru_cache(1)
def _idle_snapshots(folder: Path, catalogue_name: str) -> list[Snapshot]:
    return []


@contextmanager
def _borrowed_snapshot(folder: Path, catalogue_name: str) -> Iterator[Snapshot]:
    """Opening one takes as long as a short part, so it serves the next part too, unless this one fails."""
    idle = _idle_snapshots(folder, catalogue_name)
    try:
        snapshot = idle.pop()
    except IndexError:
        connection = catalogue.connect(folder, threads=1)
        catalogue.attach(connection, folder, catalogue_name)
        snapshot = Snapshot(connection, folder)
    yield snapshot
    idle.append(snapshot)


def _make(task: _Task) -> tuple[str, list[Contents], dict[str, Any]]:
    job = task.job
    folder = task.job.folder / FOLDER / task.key
    if job.release != release():
        raise WorkersLost(f"A worker has obscalc {release()}, and this is {job.release}. Install the same on all.")
    if not (job.folder / task.catalogue_name).exists():
        raise WorkersLost(f"A worker cannot see {job.folder}. It must be a shared folder, with one path on all.")
    was_there = folder.exists()  # else a twin of this task may finish it between the check and the deletion
    part = _finished(folder)
    if part is None:
        if was_there:
            delete(folder)
        draft = folder.with_name(f"{task.key}.{uuid.uuid4().hex}")
        draft.mkdir()
        with _borrowed_snapshot(job.folder, task.catalogue_name) as snapshot:
            writer = PartWriter(snapshot, draft)
            with _PREPARING:
                prepared = _prepared(job)
                if not prepared:
                    prepared.append(job.worker(writer.snapshot, Version.from_recipe(job.recipe)))
            prepared[0](task.piece, writer)
        listing = {"files": list(map(asdict, writer.part.files)), "notes": writer.part.notes}
        (draft / _LISTING).write_text(json.dumps(listing), "utf-8")
        try:
            draft.rename(folder)
        except OSError:  # a worker that was given up for dead has made it too
            part = _finished(folder)
            if part is None:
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
