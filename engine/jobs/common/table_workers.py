"""Jobs whose pieces give tables, and which are often too short to be worth sharing out."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, ClassVar, Generic, TypeVar

import pyarrow as pa
from threadpoolctl import threadpool_limits

from ....sql import Version
from ....sql.files import read_rows
from ....sql.snapshot import Snapshot
from ....sql.writing.dispatch import make_parts
from ....sql.writing.parts import Part, PartWriter
from ....sql.writing.transaction import Transaction

Piece = TypeVar("Piece")
Tables = Iterator[tuple[str, pa.Table]]

_WORTH_SHARING_S = 0.5


class TableWorker(ABC, Generic[Piece]):
    STORED: ClassVar[tuple[str, ...]] = ()  # the archive's tables, whose rows go into it as they are

    def __init__(self, snapshot: Snapshot, version: Version) -> None:
        self.version = version

    @abstractmethod
    def tables_of(self, snapshot: Snapshot, piece: Piece) -> Tables:
        """Each with a name, which may come several times."""

    def __call__(self, piece: Piece, writer: PartWriter) -> None:
        for name, rows in self.tables_of(writer.snapshot, piece):
            writer.hand_back(name, rows)


def worked_through(
    transaction: Transaction,
    worker: type[TableWorker[Piece]],
    version: Version,
    pieces: Sequence[Piece],
    identity: Callable[[Piece], Any],
    core_seconds: float,
) -> Iterator[Tables]:
    """For each piece in turn, those of its tables that have rows and are not `STORED`. Read them all before the next.

    `identity` and `core_seconds` are as for `make_parts`.
    """
    if transaction.workers.were_asked_for or (len(pieces) > 1 and core_seconds > _WORTH_SHARING_S):
        for part in make_parts(transaction, worker, version, pieces, identity, core_seconds):
            yield _of_part(transaction, part, worker.STORED)
    elif pieces:
        with threadpool_limits(1):  # as in a worker, which gives the same last digits
            here = worker(transaction, version)
            for piece in pieces:
                yield _made_here(transaction, here, piece)


def _of_part(transaction: Transaction, part: Part, stored: Sequence[str]) -> Tables:
    for index, file in enumerate(part.files):
        if file.table_name in stored:
            transaction.append_file(part, index)
        else:
            yield file.table_name, read_rows(part.path(index))


def _made_here(transaction: Transaction, worker: TableWorker[Piece], piece: Piece) -> Tables:
    for name, rows in worker.tables_of(transaction, piece):
        if name in worker.STORED:
            transaction.append(name, rows)
        elif len(rows):
            yield name, rows
