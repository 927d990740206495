"""Writing to the archive: new Parquet files, a copy of the catalogue, and one rename that commits them all."""

import json
import os
import shutil
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from datetime import UTC, datetime
from importlib.metadata import version as installed_version
from pathlib import Path
from typing import Any

import duckdb
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from filelock import FileLock, Timeout

from ..errors import ObscalcError
from . import catalogue, settings
from .columns import conformed
from .snapshot import Snapshot
from .versions import Version, checksum

_DRAFT = "archive.draft"
_ROW_GROUP_BYTES = 16 << 20  # small enough that a few spectra can be read without their whole file


def _now() -> datetime:
    return datetime.now(UTC).replace(tzinfo=None)


def _sync(path: Path) -> None:
    if path.is_dir() and os.name == "nt":  # Windows cannot open a folder
        return
    descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


class Transaction(Snapshot):
    """One run. Its queries see its own writes; nobody else does until it commits."""

    def __init__(self, connection: duckdb.DuckDBPyConnection, folder: Path, command: str) -> None:
        super().__init__(connection)
        self._folder = folder
        self._written: list[Path] = []
        self._retired: list[str] = []
        self.run_id: int = self.column("SELECT coalesce(max(run_id), 0) + 1 FROM catalogue.runs")[0]
        run = [self.run_id, command, _now(), installed_version("obscalc")]
        connection.execute("INSERT INTO catalogue.runs (run_id, command, started, code) VALUES (?, ?, ?, ?)", run)

    def conformed(self, table: str, rows: pd.DataFrame) -> pa.Table:
        """Those of the columns that the table has, in its layout."""
        schema = self.arrow(f"FROM layout.{table}").schema
        return conformed(rows.filter(schema.names), schema)

    def append(self, table: str, *parts: pa.Table | pd.DataFrame | Mapping[str, Any]) -> None:
        """Add rows, as one file. Columns that are not given are NULL, and so is NaN."""
        schema = self.arrow(f"FROM layout.{table}").schema
        arrow = pa.concat_tables([schema.empty_table(), *(conformed(rows, schema) for rows in parts)])
        if not len(arrow):
            return
        relative = f"data/{table}/{self.run_id:06d}-{len(self._written):05d}-{uuid.uuid4().hex[:8]}.parquet"
        path = self._folder / relative
        path.parent.mkdir(parents=True, exist_ok=True)
        self._written.append(path)
        pq.write_table(
            arrow,
            path,
            compression="zstd",
            row_group_size=max(1, min(120_000, len(arrow) * _ROW_GROUP_BYTES // arrow.nbytes)),
            use_dictionary=[field.name for field in arrow.schema if field.type == pa.string()],
            column_encoding={"counts.list.element": "DELTA_BINARY_PACKED"},
        )
        _sync(path)
        entry = [table, relative, len(arrow), path.stat().st_size, checksum(path), self.run_id]
        self._connection.execute("INSERT INTO catalogue.files VALUES (?, ?, ?, ?, ?, ?)", entry)
        catalogue.point_view_at_files(self._connection, table)

    def remove(self, table: str, keys: pd.DataFrame) -> None:
        """Take out the rows that match a row of `keys`, by writing their files anew without them.

        The old files stay on disk, for readers that are still on an older snapshot.
        """
        self._remove(table, keys, f"USING ({', '.join(keys.columns)})")

    def remove_days(self, table: str, version_id: str, days: pd.DataFrame) -> None:
        """The same for a version's rows of some days, by their `day` or `time`."""
        day = "rows.day" if "day" in self.arrow(f"FROM layout.{table}").column_names else "rows.time::DATE"
        matching = f"ON rows.version_id = unwanted.version_id AND {day} = unwanted.day"
        self._remove(table, days.assign(version_id=version_id), matching)

    def _remove(self, table: str, keys: pd.DataFrame, matching: str) -> None:
        paths = catalogue.files_of(self._connection, table)
        if keys.empty or not paths:
            return
        touched = self.column(
            f"SELECT DISTINCT filename FROM {catalogue.read_parquet(paths)} rows SEMI JOIN unwanted {matching}",
            unwanted=keys,
        )
        names = {Path(name).name for name in touched}
        for path in (path for path in paths if Path(path).name in names):
            kept = self.arrow(
                f"FROM {catalogue.read_parquet([path])} rows ANTI JOIN unwanted {matching}", unwanted=keys
            )
            self._connection.execute("DELETE FROM catalogue.files WHERE path = ?", [path])
            self._retired.append(path)
            self.append(table, kept)
        catalogue.point_view_at_files(self._connection, table)

    def record(self, version: Version) -> None:
        if not self.column("SELECT 1 FROM catalogue.versions WHERE version_id = $id", id=version.id):
            row = [version.id, version.kind, version.recipe, list(version.parents), self.run_id]
            self._connection.execute("INSERT INTO catalogue.versions VALUES (?, ?, ?, ?, ?)", row)

    def name(self, version: Version, name: str) -> None:
        """Record a version as this run's, and point a name at it."""
        execute = self._connection.execute
        self.record(version)
        execute("DELETE FROM catalogue.names WHERE kind = ? AND name = ?", [version.kind, name])
        execute("INSERT INTO catalogue.names VALUES (?, ?, ?, ?)", [version.kind, name, version.id, self.run_id])
        execute("UPDATE catalogue.runs SET version_id = ? WHERE run_id = ?", [version.id, self.run_id])

    def report(self, passed: int, failed: int, **details: Any) -> None:
        self._connection.execute(
            "UPDATE catalogue.runs SET passed = ?, failed = ?, details = ? WHERE run_id = ?",
            [passed, failed, json.dumps(details), self.run_id],
        )

    def seal(self) -> None:
        """Everything short of the rename. The manifest says what this run changed."""
        self._connection.execute("UPDATE catalogue.runs SET finished = ? WHERE run_id = ?", [_now(), self.run_id])
        manifest = {"format": catalogue.FORMAT, "retired": self._retired} | {
            table: self.arrow(f"FROM catalogue.{table} WHERE run_id = $run", run=self.run_id).to_pylist()
            for table in ("runs", "files", "versions", "names")
        }
        self._connection.execute("CHECKPOINT archive")
        self._connection.close()
        path = self._folder / "manifests" / f"{self.run_id:06d}.json"
        path.parent.mkdir(exist_ok=True)
        self._written.append(path)
        path.write_text(json.dumps(manifest, indent=1, default=str), "utf-8")
        folders = {parent for written in self._written for parent in written.parents[:2]}
        for unsynced in (path, self._folder / _DRAFT, *folders):
            _sync(unsynced)

    def abandon(self) -> None:
        self._connection.close()
        for path in self._written:
            path.unlink(missing_ok=True)
        _discard_draft(self._folder)


def _discard_draft(folder: Path) -> None:
    for path in folder.glob(f"{_DRAFT}*"):
        path.unlink()


def _open_draft(folder: Path) -> duckdb.DuckDBPyConnection:
    _discard_draft(folder)
    exists = (folder / catalogue.FILE_NAME).exists()
    if exists:
        shutil.copyfile(folder / catalogue.FILE_NAME, folder / _DRAFT)
    # This storage version lets DuckDB 1.2 and later open the file, and small blocks keep it quick to copy.
    connection = catalogue.attach(
        folder, _DRAFT, "TYPE duckdb" + ("" if exists else ", STORAGE_VERSION 'v1.2.0', BLOCK_SIZE 16384")
    )
    if not exists:
        catalogue.install(connection)
        if not (folder / settings.FILE_NAME).exists():
            shutil.copyfile(settings.TEMPLATE, folder / settings.FILE_NAME)
    catalogue.check_format(connection, folder)
    return connection


@contextmanager
def writing(folder: Path, command: str, on_wait: Callable[[], None]) -> Iterator[Transaction]:
    """Commits if the block ends normally, and leaves the archive as it was if not. Writers take turns."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = FileLock(folder / "archive.lock")
        try:
            lock.acquire(blocking=False)
        except Timeout:
            on_wait()
            lock.acquire()
        try:
            transaction = Transaction(_open_draft(folder), folder, command)
            try:
                yield transaction
                transaction.seal()
            except BaseException:
                transaction.abandon()
                raise
            (folder / _DRAFT).replace(folder / catalogue.FILE_NAME)
            _sync(folder)
        finally:
            lock.release()
    except (OSError, duckdb.IOException) as error:
        raise ObscalcError(f"{command} could not write to {folder}: {error}") from error
