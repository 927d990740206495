"""Independent parts of a job. Any worker makes one as Parquet files, and it stays until its run commits."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyarrow as pa

from ..columns import Rows, all_conformed
from ..files import Contents, read_rows, write_parquet
from ..snapshot import Snapshot

FOLDER = "parts"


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
    """What a worker gets beside its piece: the archive as the run has it, and a place for its rows."""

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
        index = len(self.part.files)
        self.part.files.append(write_parquet(self.part.path(index), name, rows))
        return index
