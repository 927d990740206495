"""One run's writes: new Parquet files, and their entries in a draft of the catalogue."""

import json
import os
import shutil
import uuid
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

import duckdb
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import ObscalcError, WorkersLost
from .. import catalogue, stored_views
from ..columns import Rows, all_conformed, conformed
from ..files import Contents, delete, link_or_copy, read_rows, sync
from ..schema.reading import names_reached
from ..snapshot import Snapshot
from ..spans import DATED_BY, Span, days_of, spans_of
from ..versions import Version
from . import joining, manifests, parts
from .joining import File
from .workers import Workers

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
_GATHERED_BYTES = 32 << 20
_SHARED = "catalogue"
_FILES = """
SELECT * EXCLUDE (run_id) REPLACE (first_day::VARCHAR AS first_day, last_day::VARCHAR AS last_day) FROM catalogue.files
WHERE {condition} ORDER BY table_name, parse_filename(path)
"""
_LACKING_AN_EMPTY_FILE = "SELECT table_name FROM catalogue.files GROUP BY ALL HAVING count(*) > ? AND min(rows) > 0"


def _now() -> datetime:
    return datetime.now(UTC).replace(tzinfo=None)


def _joining(keys: pd.DataFrame) -> str:
    return f"JOIN unwanted USING ({', '.join(keys.columns)})"


class Transaction(Snapshot):
    """One run. Its queries see its own writes; nobody else does until it commits."""

    def __init__(self, connection: duckdb.DuckDBPyConnection, folder: Path, command: str, workers: Workers) -> None:
        super().__init__(connection, folder)
        self.workers = workers
        self.token = uuid.uuid4().hex
        self._part_keys = {_SHARED}
        self._written: list[Path] = []
        self._retired: list[str] = []
        self._loose: dict[Path, File] = {}  # this run's own, which are joined before it commits
        self._span: Span | None = None
        self._stale: set[str] = set()  # the tables whose views lag behind their files or the span
        self.run_id = catalogue.last_run(connection) + 1
        run = [self.run_id, command, _now(), catalogue.release()]
        connection.execute("INSERT INTO catalogue.runs (run_id, command, started, code) VALUES (?, ?, ?, ?)", run)

    def conformed(self, table: str, rows: pd.DataFrame) -> pa.Table:
        """Those of the columns that the table has, in its layout."""
        schema = self.layout(table)
        return conformed(rows.filter(schema.names), schema)

    def append(self, table: str, *batches: Rows) -> None:
        """Add rows. Columns that are not given are NULL, and so is NaN."""
        arrow = all_conformed(batches, self.layout(table))
        if len(arrow):
            self._write(table, arrow)
            self._note_changes(table, arrow)

    def append_file(self, part: parts.Part, index: int) -> None:
        """Add a worker's file as it is."""
        source = part.path(index)
        table = part.files[index].table_name
        path = self._new_path(part.files[index])
        link_or_copy(source, path)
        self._add_loose(File(path, part.files[index]))
        if table in _INPUTS:
            self._note_changes(table, read_rows(source, list({_INPUTS[table][0], "kind", "version_id"})))

    def append_parts(self, finished: Iterable[parts.Part]) -> None:
        """Add all their rows. Small files are gathered into one."""
        small: dict[str, list[pa.Table]] = defaultdict(list)
        for part in finished:
            for index, file in enumerate(part.files):
                if not joining.is_small(file):
                    self.append_file(part, index)
                    continue
                small[file.table_name].append(read_rows(part.path(index)))
                if sum(rows.nbytes for rows in small[file.table_name]) > _GATHERED_BYTES:
                    self.append(file.table_name, *small.pop(file.table_name))
        for table, batches in small.items():
            self.append(table, *batches)

    def replace_files(self, table: str, paths: list[str], rows: Rows) -> None:
        """With the same rows in another form, so that no result counts as outdated. It takes the first's place."""
        new_path = partial(self._new_path, in_place_of=paths)
        self._enter(joining.written(table, conformed(rows, self.layout(table)), new_path))
        self._retire(table, paths)

    def join_files(self, files: Sequence[File]) -> None:
        """Into one that takes their place."""
        paths = [self._relative(file.path) for file in files]
        results = joining.joined(files, partial(self._new_path, in_place_of=paths))
        own = self._loose.keys() & {file.path for file in files}
        self._retire(files[0].contents.table_name, paths)
        self._enter(*results)
        for path in own:  # now, so that the disk need not hold a whole run twice
            path.unlink()

    def file_anew(self, file: File) -> None:
        """Puts a file where its contents belong, as it is."""
        old = [self._relative(file.path)]
        path = self._new_path(file.contents, in_place_of=old)
        link_or_copy(file.path, path)
        self._enter(File(path, file.contents))
        self._retire(file.contents.table_name, old)

    def listed_files(self, paths: list[str] | None = None) -> list[File]:
        """All that hold rows, or only these."""
        condition, values = ("rows > 0", []) if paths is None else ("path IN (SELECT unnest(?))", [paths])
        entries = self._connection.sql(_FILES.format(condition=condition), params=values).to_arrow_table().to_pylist()
        known = ({name: value for name, value in entry.items() if value is not None} for entry in entries)
        return [File(self.folder / entry.pop("path"), Contents(**entry)) for entry in known]

    def remove(self, table: str, keys: pd.DataFrame) -> None:
        """Take out the rows that match a row of `keys`, by writing their files anew without them."""
        if keys.empty:
            return
        ids = keys.get(DATED_BY.get(table, "")) if DATED_BY.get(table) != "day" else None
        paths = self.files(table) if ids is None else self.files_between(table, ids.min(), ids.max())
        for file in self._holding(keys, paths):
            pieces = joining.pieces_of(file, self._new_path)
            if pieces:
                self._retire(table, [self._relative(file.path)])
                self._add_loose(*pieces)
            for piece in self._holding(keys, [self._relative(each.path) for each in pieces]) if pieces else [file]:
                self._write_without(keys, piece)

    def _holding(self, keys: pd.DataFrame, paths: list[str]) -> list[File]:
        if not paths:
            return []
        query = f"SELECT DISTINCT filename FROM {catalogue.read_parquet(paths)} SEMI {_joining(keys)}"
        names = {Path(name).name for name in self.column(query, unwanted=keys)}
        return self.listed_files([path for path in paths if Path(path).name in names]) if names else []

    def _write_without(self, keys: pd.DataFrame, file: File) -> None:
        table = file.contents.table_name
        path = self._relative(file.path)
        source = catalogue.read_parquet([path])
        if table in _INPUTS:
            self._note_changes(table, self.arrow(f"FROM {source} SEMI {_joining(keys)}", unwanted=keys))
        kept = self.arrow(f"FROM {source} ANTI {_joining(keys)}", unwanted=keys)
        self._retire(table, [path])
        if len(kept):
            self._write(table, conformed(kept, self.layout(table)))

    def note_change(self, subject: str, days: Span) -> None:
        """Of every day within these that has any input."""
        self._connection.execute(
            f"INSERT INTO catalogue.changes SELECT DISTINCT ?, day, 0, ? FROM catalogue.changes "
            f"WHERE {days.condition('day')}",
            [subject, self.run_id],
        )

    def spans_to_do(
        self,
        version: Version,
        subjects: Sequence[str],
        margin_days: int,
        *,
        only_new: bool,
        felt_for_days: Mapping[str, int] | None = None,
    ) -> list[Span]:
        """The days that a growing version must go through, given the subjects that it is made from.

        `felt_for_days` says, by subject, for how many days after its own a change outdates results too.
        """
        since_run = self.last_update(version) if only_new else 0
        rows_by_day = dict(self.changed_days(subjects, since_run))
        if since_run and felt_for_days:
            every_day = self.changed_days(subjects, 0)
            for subject, days in felt_for_days.items():
                changed = sorted(day for day, _ in self.changed_days([subject], since_run))
                for day, rows in every_day:
                    before = bisect_left(changed, day)
                    if before and (day - changed[before - 1]).days <= days:
                        rows_by_day[day] = rows
        return spans_of(list(rows_by_day.items()), margin_days, everything=not since_run)

    @contextmanager
    def narrowed_to(self, span: Span, margin_days: int) -> Iterator[None]:
        """Inside this block, the dated tables show only the days of the span and a margin around them."""
        before = self._span
        self._focus(None if span == Span() else span.widened(margin_days))
        yield
        self._focus(before)  # after an error the run is abandoned, and its connection may be unusable

    def mark_up_to_date(self, version: Version) -> None:
        """Record that a growing version has taken in every change so far."""
        self.record(version)
        self._connection.execute("DELETE FROM catalogue.updates WHERE version_id = ?", [version.id])
        self._connection.execute("INSERT INTO catalogue.updates VALUES (?, ?)", [version.id, self.run_id])

    def set_aside(self, tables: Iterable[str], version: Version | None = None) -> None:
        """From here on these tables hold only what this run writes, and the version is unknown. Do not commit then."""
        self._connection.execute("DELETE FROM catalogue.versions WHERE version_id = ?", [version and version.id])
        for table in tables:
            self._connection.execute("DELETE FROM catalogue.files WHERE table_name = ?", [table])
            self._stale.add(table)

    def rows_in(self, table: str, version: Version, paths: list[str]) -> pa.Table:
        return self.arrow(f"FROM {catalogue.source_of(table, paths)} WHERE version_id = $id", id=version.id)

    def _new_path(self, contents: Contents, in_place_of: Sequence[str] = ()) -> Path:
        """A table's files are read in the order of their names: by date, and then in the order of writing."""
        places = ["-".join(path.rpartition("/")[2].split("-")[-3:-1]) for path in in_place_of]
        name = f"{min(places, default=f'{self.run_id:06d}-{len(self._written):06d}')}-{uuid.uuid4().hex[:8]}.parquet"
        day = (contents.first_day or "").replace("-", "")
        within = f"{day[:4]}/{day}-{name}" if contents.is_dated else f"{catalogue.UNDATED}/{name}"
        path = self.folder / catalogue.DATA_FOLDER / contents.table_name / within
        path.parent.mkdir(parents=True, exist_ok=True)
        self._written.append(path)
        return path

    def _relative(self, path: Path) -> str:
        return path.relative_to(self.folder).as_posix()

    def _write(self, table: str, arrow: pa.Table) -> None:
        """Each kind of profile has its own files, so that a query on sondes opens none of the far larger others."""
        kinds = arrow["kind"].unique() if table == "profiles" and not arrow["kind"].null_count else []
        for rows in [arrow.filter(pc.equal(arrow["kind"], kind)) for kind in kinds] if len(kinds) > 1 else [arrow]:
            self._add_loose(joining.written(table, rows, self._new_path))

    def _add_loose(self, *files: File) -> None:
        self._enter(*files)
        self._loose |= {file.path: file for file in files}

    def _enter(self, *files: File) -> None:
        for file in files:
            entry = asdict(file.contents) | {"path": self._relative(file.path), "run_id": self.run_id}
            places = ", ".join("?" * len(entry))
            self._connection.execute(
                f"INSERT INTO catalogue.files ({', '.join(entry)}) VALUES ({places})", list(entry.values())
            )
            self._stale.add(file.contents.table_name)

    def _retire(self, table: str, paths: list[str]) -> None:
        """Those of earlier runs stay on disk, for readers that are still on an older snapshot."""
        deletion = "DELETE FROM catalogue.files WHERE path IN (SELECT unnest(?)) RETURNING path, run_id"
        for path, run_id in sorted(self._connection.execute(deletion, [paths]).fetchall()):
            if run_id != self.run_id:
                self._retired.append(path)
            self._loose.pop(self.folder / path, None)
        self._stale.add(table)

    def _note_changes(self, table: str, rows: pa.Table) -> None:
        if table == "product_kernels":
            self.note_change(table, Span())
        elif table in _INPUTS:
            column, subject = _INPUTS[table]
            known = rows.select([name for name in ("kind", "version_id", "id") if name in rows.column_names])
            self._connection.register("changed", known.append_column("day", days_of(rows[column])))
            self._connection.execute(
                f"INSERT INTO catalogue.changes SELECT {subject}, day, count(*), {self.run_id} FROM changed "
                "WHERE day IS NOT NULL GROUP BY ALL"
            )
            self._connection.unregister("changed")

    def files(self, table: str) -> list[str]:
        if self._span is None or table not in DATED_BY:
            return catalogue.files_of(self._connection, table)
        return stored_views.files_in(self._connection, table, self._span)

    def _before_a_query(self, sql: str) -> None:
        """A view is pointed only when it is needed, since many writes and spans may pass before that."""
        if self._stale:
            self._point(self._stale & names_reached(sql))

    def _point(self, tables: set[str]) -> None:
        for table in sorted(tables):
            stored_views.point_view_at_files(self._connection, table, self._span)
            self._stale.remove(table)

    def _focus(self, span: Span | None) -> None:
        if span != self._span:
            self._span = span
            filled = self._connection.execute("SELECT DISTINCT table_name FROM catalogue.files").fetchall()
            self._stale.update(table for (table,) in filled if table in DATED_BY)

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

    def seal(self) -> dict[str, Any]:
        """Puts everything on disk, and gives the manifest: what this run changed."""
        for group in joining.groups_to_join(self._loose.values()):
            self.join_files(group)
        for (table,) in self._connection.execute(_LACKING_AN_EMPTY_FILE, [stored_views.MOST_IN_ONE_LIST]).fetchall():
            if table in DATED_BY:  # its view begins each list with one
                self._enter(joining.written(table, self.layout(table).empty_table(), self._new_path))
        self._add_up_changes()
        self._focus(None)
        self._point(self._stale)
        self._connection.execute("UPDATE catalogue.runs SET finished = ? WHERE run_id = ?", [_now(), self.run_id])
        manifest: dict[str, Any] = {"format": catalogue.FORMAT, "retired": self._retired} | {
            table: self.arrow(f"FROM catalogue.{table} WHERE run_id = $run", run=self.run_id).to_pylist()
            for table in manifests.TABLES
        }
        self._connection.execute("CHECKPOINT archive")
        kept = {self.folder / file["path"] for file in manifest["files"]}
        for path in self._written:
            if path in kept:
                sync(path)
            else:
                path.unlink(missing_ok=True)  # no reader has known it
        for folder in {parent for path in kept for parent in path.parents[:4]}:
            sync(folder)
        return manifest

    def _add_up_changes(self) -> None:
        """A day at full rate comes in hundreds of batches, and keeps one row for each subject."""
        own = f"catalogue.changes WHERE run_id = {self.run_id}"
        self._connection.execute(
            f"CREATE TEMP TABLE sums AS SELECT subject, day, sum(rows) AS rows, run_id FROM {own} GROUP BY ALL;"
            f"DELETE FROM {own}; INSERT INTO catalogue.changes FROM sums ORDER BY ALL; DROP TABLE sums"
        )

    def abandon(self, cause: BaseException) -> None:
        """Finished parts stay for the next try, unless the work itself was refused."""
        for path in self._written:
            path.unlink(missing_ok=True)
        if isinstance(cause, ObscalcError) and not isinstance(cause, WorkersLost):
            self.discard_parts()

    def share_with_workers(self, part_keys: Iterable[str]) -> str:
        """Gives the name of a copy of the catalogue as it now stands. These parts go when the run has committed."""
        self._part_keys.update(part_keys)
        (self.folder / parts.FOLDER).mkdir(exist_ok=True)
        name = f"{parts.FOLDER}/{_SHARED}.{uuid.uuid4().hex}.duckdb"
        self._point(self._stale)
        self._connection.execute("CHECKPOINT archive")
        is_locked = os.name == "nt"  # Windows lets nobody read an open database
        if is_locked:
            catalogue.detach(self._connection)
        shutil.copyfile(self.folder / catalogue.DRAFT_NAME, self.folder / name)
        if is_locked:
            catalogue.attach(self._connection, self.folder, catalogue.DRAFT_NAME, catalogue.AS_A_DRAFT)
        return name

    def discard_parts(self) -> None:
        for path in (self.folder / parts.FOLDER).glob("*"):
            if path.name.partition(".")[0] in self._part_keys:
                delete(path)
        with suppress(OSError):  # another job's are still there
            (self.folder / parts.FOLDER).rmdir()
