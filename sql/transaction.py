"""Writing to the archive: new Parquet files, a copy of the catalogue, and one rename that commits them all."""

import json
import os
import shutil
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from importlib.metadata import version as installed_version
from pathlib import Path
from typing import Any

import duckdb
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from filelock import FileLock, Timeout

from ..errors import ObscalcError
from . import catalogue, settings
from .columns import conformed
from .snapshot import Snapshot
from .spans import DATED_BY, Span, days_of, spans_of
from .versions import Version, checksum

_DRAFT = "archive.draft"
# The tables that results are made from: the column that dates a row, and the subject that its change is noted under.
_INPUTS = {
    "footprints": ("fov_id", "'footprints'"),
    "profiles": ("profile_id", "if(kind = 'retrieval', version_id, kind)"),
    "superseded": ("id", "split_part(id, '-', 2)"),
    "ascents": ("profile_id", "'sonde'"),
    "adequacy": ("fov_id", "version_id"),
    "validation_yields": ("day", "version_id"),
    "departure_counts": ("day", "version_id"),
}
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
        self._span: Span | None = None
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
        if len(arrow):
            self._write(table, arrow)
            self._note_changes(table, arrow)
            self._point(table)

    def remove(self, table: str, keys: pd.DataFrame) -> None:
        """Take out the rows that match a row of `keys`, by writing their files anew without them.

        The old files stay on disk, for readers that are still on an older snapshot.
        """
        if keys.empty or not (paths := self.files(table)):
            return
        using = f"JOIN unwanted USING ({', '.join(keys.columns)})"
        touched = self.column(
            f"SELECT DISTINCT filename FROM {catalogue.read_parquet(paths)} SEMI {using}", unwanted=keys
        )
        names = {Path(name).name for name in touched}
        for path in (path for path in paths if Path(path).name in names):
            source = catalogue.read_parquet([path])
            if table in _INPUTS:
                self._note_changes(table, self.arrow(f"FROM {source} SEMI {using}", unwanted=keys))
            kept = self.arrow(f"FROM {source} ANTI {using}", unwanted=keys)
            self._connection.execute("DELETE FROM catalogue.files WHERE path = ?", [path])
            self._retired.append(path)
            if len(kept):
                self._write(table, conformed(kept, self.arrow(f"FROM layout.{table}").schema))
        self._point(table)

    def note_change(self, subject: str, days: Span) -> None:
        """Of every day within these that has any input."""
        self._connection.execute(
            f"INSERT INTO catalogue.changes SELECT DISTINCT ?, day, 0, ? FROM catalogue.changes "
            f"WHERE {days.condition('day')}",
            [subject, self.run_id],
        )

    def spans(self, version: Version, subjects: Sequence[str], margin_days: int, *, only_new: bool) -> Iterator[Span]:
        """The days that a growing version must go through, given what it is made from.

        While a span is out, the dated tables show only it and its margin. After the last, the version is up to date.
        """
        since = self.last_update(version) if only_new else 0
        spans = spans_of(self.changed_days(subjects, since), margin_days, everything=not since)
        for span in spans:
            self._focus(span.widened(margin_days) if span != Span() else None)
            yield span
        self._focus(None)
        self.record(version)
        self._connection.execute("DELETE FROM catalogue.updates WHERE version_id = ?", [version.id])
        self._connection.execute("INSERT INTO catalogue.updates VALUES (?, ?)", [version.id, self.run_id])

    def set_aside(self, tables: Iterable[str], version: Version | None = None) -> None:
        """From here on these tables hold only what this run writes, and the version is unknown. Do not commit then."""
        self._connection.execute("DELETE FROM catalogue.versions WHERE version_id = ?", [version and version.id])
        for table in tables:
            self._connection.execute("DELETE FROM catalogue.files WHERE table_name = ?", [table])
            self._point(table)

    def rows_in(self, table: str, version: Version, paths: list[str]) -> pa.Table:
        source = catalogue.read_parquet(paths) if paths else f"layout.{table}"
        return self.arrow(f"FROM {source} WHERE version_id = $id", id=version.id)

    def _write(self, table: str, arrow: pa.Table) -> None:
        relative = f"data/{table}/{self.run_id:06d}-{len(self._written):05d}-{uuid.uuid4().hex[:8]}.parquet"
        path = self._folder / relative
        path.parent.mkdir(parents=True, exist_ok=True)
        self._written.append(path)
        pq.write_table(
            arrow,
            path,
            compression="zstd",
            row_group_size=max(
                1,
                min(120_000, len(arrow) * _ROW_GROUP_BYTES // (16 if table == "departure_days" else 1) // arrow.nbytes),
            ),
            use_dictionary=[field.name for field in arrow.schema if field.type == pa.string()],
            column_encoding={"counts.list.element": "DELTA_BINARY_PACKED"},
        )
        _sync(path)
        days = pc.min_max(days_of(arrow[DATED_BY[table]])).as_py().values() if table in DATED_BY else (None, None)
        entry = [table, relative, len(arrow), path.stat().st_size, checksum(path), self.run_id, *days]
        self._connection.execute("INSERT INTO catalogue.files VALUES (?, ?, ?, ?, ?, ?, ?, ?)", entry)

    def _note_changes(self, table: str, rows: pa.Table) -> None:
        if table == "product_kernels":
            self.note_change(table, Span())
        elif table in _INPUTS:
            column, subject = _INPUTS[table]
            known = rows.select([name for name in ("kind", "version_id", "id") if name in rows.column_names])
            self.arrow(
                f"INSERT INTO catalogue.changes SELECT {subject}, day, count(*), {self.run_id} FROM changed "
                "WHERE day IS NOT NULL GROUP BY ALL RETURNING 1",
                changed=known.append_column("day", days_of(rows[column])),
            )

    def files(self, table: str) -> list[str]:
        if self._span is None or table not in DATED_BY:
            return catalogue.files_of(self._connection, table)
        overlaps = f"first_day <= DATE '{self._span.last}' AND last_day >= DATE '{self._span.first}'"
        return catalogue.files_of(self._connection, table, overlaps)

    def _point(self, table: str) -> None:
        condition = self._span.condition(DATED_BY[table]) if self._span and table in DATED_BY else ""
        catalogue.point_view_at_files(self._connection, table, self.files(table), condition)

    def _focus(self, span: Span | None) -> None:
        if span != self._span:
            self._span = span
            for table in DATED_BY:
                self._point(table)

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
        self._focus(None)
        self._connection.execute("UPDATE catalogue.runs SET finished = ? WHERE run_id = ?", [_now(), self.run_id])
        manifest = {"format": catalogue.FORMAT, "retired": self._retired} | {
            table: self.arrow(f"FROM catalogue.{table} WHERE run_id = $run", run=self.run_id).to_pylist()
            for table in ("runs", "files", "versions", "names", "changes", "updates")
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
