"""The class that opens an archive."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import duckdb

from ..errors import ObscalcError
from ..progress import Progress, silent
from . import catalogue, guard
from .snapshot import Snapshot

if TYPE_CHECKING:
    import pandas as pd

    from .settings import Settings
    from .transaction import Transaction

Parameters = Sequence[Any] | Mapping[str, Any] | None


class Archive:
    """A folder of Parquet files and their catalogue. It holds nothing open, so every query sees the last commit."""

    def __init__(self, folder: "str | os.PathLike[str] | Archive | None" = None) -> None:
        """The default is `$OBSCALC_ARCHIVE`, else `./archive`."""
        given = folder.folder if isinstance(folder, Archive) else folder
        self.folder: Path = (
            Path(given or os.environ.get("OBSCALC_ARCHIVE") or "archive").expanduser().resolve()
        )

    def __repr__(self) -> str:
        return f"Archive({str(self.folder)!r})"

    @property
    def exists(self) -> bool:
        return (self.folder / catalogue.FILE_NAME).is_file()

    @property
    def settings(self) -> "Settings":
        from .settings import read_settings

        return read_settings(self.folder)

    def query(self, sql: str, parameters: Parameters = None) -> "pd.DataFrame":
        """The answer to one read-only query."""
        with self.cursor(sql, parameters) as result:
            return result.df()

    @contextmanager
    def cursor(self, sql: str, parameters: Parameters = None) -> Iterator[duckdb.DuckDBPyConnection]:
        """The same, as a DuckDB cursor, for answers too large to hold at once."""
        with self._connect() as connection:
            try:
                guard.confine(connection, self.folder)
                guard.check_reads_only(connection, sql)
                yield connection.execute(sql, parameters)
            except duckdb.Error as error:
                raise ObscalcError(str(error)) from None

    @contextmanager
    def snapshot(self) -> Iterator[Snapshot]:
        """Several queries on one unchanging state. It has no guard, so it is not for SQL from other people."""
        with self._connect() as connection:
            yield Snapshot(connection)

    def write(
        self, command: str, progress: Progress = silent, *, create: bool = False
    ) -> AbstractContextManager["Transaction"]:
        from .transaction import writing

        if not create:
            self._require()
        return writing(self.folder, command, lambda: progress("Waiting for another writer", 0, 1))

    def _require(self) -> None:
        if not self.exists:
            raise ObscalcError(f"There is no archive in {self.folder}. Make one with: obscalc ingest PATH…")

    def _connect(self) -> duckdb.DuckDBPyConnection:
        self._require()
        connection = catalogue.attach(self.folder, catalogue.FILE_NAME, "READ_ONLY")
        catalogue.check_format(connection, self.folder)
        return connection


ArchiveLike = str | os.PathLike[str] | Archive | None
