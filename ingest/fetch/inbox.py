"""Takes each sound download into the archive, and records where it came from.

A receipt lies beside a file from the moment that it is whole until it is recorded, so the next run can finish whatever
a killed one began.
"""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd
from filelock import FileLock, Timeout

from ...sql import Archive
from ...sql.files import sync
from ...sql.versions import checksum
from ..job import ingest
from .order import Order, now
from .outcomes import SourceOutcome

FOLDER = "fetched"
_UNFINISHED = ".unfinished"  # hidden, so that an ingest of the folder passes over it
_RECEIPT = ".receipt"


@dataclass(frozen=True)
class Download:
    """A row of the view `downloads`."""

    source: str
    name: str
    origin: str
    bytes: int
    sha256: str
    request: dict[str, Any] = field(default_factory=dict)
    sites: list[str] = field(default_factory=list)
    radius_km: float | None = None
    time: str = field(default_factory=lambda: now().isoformat())

    @classmethod
    def of(cls, path: Path, source: str, name: str, origin: str, **more: Any) -> "Download":
        without_password = re.sub(r"//[^/]*@", "//", origin)
        return cls(source, name, without_password, path.stat().st_size, checksum(path), **more)


def folder_of(archive: Archive, source: str) -> Path:
    return archive.folder / FOLDER / source


def earlier_downloads(archive: Archive, source: str) -> pd.DataFrame:
    if not archive.exists:
        return pd.DataFrame(columns=["name", "request", "sites", "radius_km", "time", "path", "problem"])
    with archive.snapshot() as snapshot:
        return snapshot.frame("FROM stored.downloads WHERE source = $source ORDER BY run_id", source=source)


@contextmanager
def one_fetch_at_a_time(order: Order) -> Iterator[None]:
    """Its own lock, since the archive's would keep other writers waiting through every download."""
    folder = order.archive.folder / FOLDER
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / ".lock")
    try:
        lock.acquire(blocking=False)
    except Timeout:
        order.announce("Waiting for another fetch into this archive.")
        lock.acquire()
    try:
        yield
    finally:
        lock.release()


class Inbox:
    """Of one source."""

    def __init__(self, order: Order, outcome: SourceOutcome) -> None:
        self._order = order
        self._outcome = outcome
        self.folder = folder_of(order.archive, outcome.source)

    def unfinished(self, name: str) -> Path:
        """A place for what is not yet whole."""
        (self.folder / _UNFINISHED).mkdir(parents=True, exist_ok=True)
        return self.folder / _UNFINISHED / name

    def count(self, download: Download) -> None:
        self._outcome.downloaded_files += 1
        self._outcome.downloaded_bytes += download.bytes

    def take(self, file: Path, name: str, download: Download, *, stays: bool) -> bool:
        """Ingests the file under this name, and deletes it unless it `stays`.

        False if any of it was refused. It then stays too, to be looked into.
        """
        draft = self.unfinished(f"{name}.draft")
        draft.write_text(json.dumps({"stays": stays, "download": asdict(download)}), "utf-8")
        sync(file)
        sync(draft)
        receipt = draft.replace(draft.with_suffix(_RECEIPT))
        file.replace(self.folder / name)
        return self._finish(receipt)

    def finish_interrupted(self) -> None:
        for receipt in sorted((self.folder / _UNFINISHED).glob(f"*{_RECEIPT}")):
            if (self.folder / receipt.stem).exists():
                self._finish(receipt)
            else:
                receipt.unlink()

    def clear_unfinished(self) -> None:
        """Parts of files that are no longer wanted."""
        for path in (self.folder / _UNFINISHED).glob("*"):
            path.unlink()

    def _finish(self, receipt: Path) -> bool:
        noted = json.loads(receipt.read_text("utf-8"))
        download = Download(**noted["download"])
        path = self.folder / receipt.stem
        keep: Any = "all" if download.radius_km is None else "near-sites"
        summary = ingest(self._order.archive, path, keep=keep, progress=self._order.progress)
        self._outcome.ingests.append(replace(summary, files=[file for file in summary.files if file.holds_data]))
        self._outcome.problems += [f"{file.status}: {file.name}: {file.problem}" for file in summary.refused]
        went_in = any(file.went_in or (file.repeated and file.holds_data) for file in summary.files)
        problem = summary.refused[0].problem if summary.refused and not went_in else None
        self.record(download, path, problem)
        if not noted["stays"] and not summary.refused:
            path.unlink()
        receipt.unlink()
        return not summary.refused

    def record(self, download: Download, path: Path | None = None, problem: str | None = None) -> None:
        row = asdict(download) | {
            "request": json.dumps(download.request, sort_keys=True),
            "sites": [download.sites],
            "time": [pd.Timestamp(download.time)],
            "path": path and str(path),
            "problem": problem,
        }
        with self._order.archive.write("fetch", self._order.progress, create=True) as transaction:
            same = "SELECT 1 FROM stored.downloads WHERE name = $name AND time = $time::TIMESTAMP"
            if not transaction.column(same, name=download.name, time=download.time):
                transaction.append("downloads", row | {"run_id": transaction.run_id})
            transaction.report(int(not problem), int(bool(problem)), source=download.source, name=download.name)
