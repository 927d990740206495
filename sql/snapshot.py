"""One state of the archive, for obscalc's own queries."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

import duckdb

from ..errors import ObscalcError
from . import catalogue
from .versions import Version

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa


class Snapshot:
    """Keyword arguments of a query are its `$name` values; those that are tables become tables of that name."""

    def __init__(self, connection: duckdb.DuckDBPyConnection, folder: Path) -> None:
        self._connection, self.folder = connection, folder
        self._layouts: dict[str, pa.Schema] = {}

    def limit_memory(self, most_mb: int) -> None:
        self._connection.execute(f"SET memory_limit = '{most_mb:d}MB'")

    def layout(self, table: str) -> "pa.Schema":
        if table not in self._layouts:
            self._layouts[table] = self._connection.sql(f"FROM layout.{table}").to_arrow_table().schema
        return self._layouts[table]

    def frame(self, sql: str, /, **given: Any) -> "pd.DataFrame":
        with self._prepared(sql, given) as values:
            return self._connection.execute(sql, values).df()

    def arrow(self, sql: str, /, **given: Any) -> "pa.Table":
        # A relation plans its query more than once, but only it gives Arrow without a copy.
        with self._prepared(sql, given) as values:
            return self._connection.sql(sql, params=values).to_arrow_table()

    def column(self, sql: str, /, **given: Any) -> list[Any]:
        with self._prepared(sql, given) as values:
            return [row[0] for row in self._connection.execute(sql, values).fetchall()]

    def files_between(self, table: str, first_id: str, last_id: str) -> list[str]:
        """Those that may hold such ids, in the column that dates the table."""
        overlaps = f"first_id <= {catalogue.quoted(last_id)} AND last_id >= {catalogue.quoted(first_id)}"
        return catalogue.files_of(self._connection, table, overlaps)

    def between(self, table: str, first_id: str, last_id: str) -> str:
        """For a FROM clause. The view would open every file, and so take longer as the archive grows."""
        from .spans import DATED_BY

        source = catalogue.source_of(table, self.files_between(table, first_id, last_id))
        within = f"BETWEEN {catalogue.quoted(first_id)} AND {catalogue.quoted(last_id)}"
        return f"(FROM {source} WHERE {DATED_BY[table]} {within})"

    def find(self, kind: str, name: str) -> Version | None:
        """The version that a name points to, or that has this id."""
        recipes = self.column(
            "SELECT recipe FROM versions WHERE kind = $kind AND (list_contains(names, $name) OR version_id = $name)",
            kind=kind,
            name=name,
        )
        return Version.from_recipe(recipes[0]) if recipes else None

    def require(self, kind: str, name: str, remedy: str = "") -> Version:
        if version := self.find(kind, name):
            return version
        names = self.column("SELECT name FROM catalogue.names WHERE kind = $kind ORDER BY name", kind=kind)
        known = f" It has: {', '.join(names)}." if names else ""
        raise ObscalcError(f"The archive has no {kind} named '{name}'.{known} {remedy}".rstrip())

    def named(self, kind: str) -> dict[str, Version]:
        """Each name of one kind, in order, with the version that it points to."""
        names = self.column("SELECT name FROM catalogue.names WHERE kind = $kind ORDER BY name", kind=kind)
        return {name: self.require(kind, name) for name in names}

    def last_update(self, version: Version) -> int:
        """The run that last brought a growing version up to date, or 0."""
        return max(self.column("SELECT run_id FROM catalogue.updates WHERE version_id = $id", id=version.id), default=0)

    def changed_days(self, subjects: Sequence[str], since_run: int) -> list[tuple[date, int]]:
        """With about how many rows each has."""
        found = self.arrow(
            "SELECT day, sum(rows)::BIGINT FROM catalogue.changes WHERE list_contains($subjects, subject) "
            "GROUP BY day HAVING max(run_id) > $since",
            subjects=list(subjects),
            since=since_run,
        )
        return list(zip(*(column.to_pylist() for column in found.columns), strict=True))

    def _before_a_query(self, sql: str) -> None:
        """For a state that changes."""

    @contextmanager
    def _prepared(self, sql: str, given: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
        """Registers the tables, and gives the values."""
        self._before_a_query(sql)
        tables = [name for name, value in given.items() if hasattr(value, "columns")]
        for name in tables:
            self._connection.register(name, given[name])
        try:
            yield {name: given[name] for name in given if name not in tables}
        finally:
            for name in tables:
                self._connection.unregister(name)
