"""A writer's turn: the lock, a draft of the catalogue, and the one rename that commits."""

import errno
import re
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import duckdb
from filelock import BaseFileLock, FileLock, Timeout

from ...errors import ObscalcError
from .. import catalogue, settings
from ..files import sync
from ..interruption import interruptible
from ..schema import empty_catalogue
from ..stored_views import point_views_at_files
from . import manifests, migrations
from .transaction import Transaction
from .workers import Workers

LOCK_NAME = "archive.lock"
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP)


@contextmanager
def locked(folder: Path, command: str, on_wait: Callable[[], None]) -> Iterator[None]:
    """Writers take turns. The system frees the lock of one that dies."""
    # DuckDB takes what follows a ? for a URL's query, and Arrow needs UTF-8.
    if re.search(r"[?\ud800-\udfff]", str(folder)):
        raise ObscalcError(f"{command} cannot write to {str(folder)!r}: the path must be UTF-8, with no question mark.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = _acquired(folder, command, on_wait)
        try:
            manifests.settle_pending(folder)
            yield
        finally:
            with suppress(OSError):  # the next writer does it
                manifests.settle_pending(folder)
            lock.release()
    except (OSError, duckdb.IOException, duckdb.FatalException, duckdb.TransactionException) as error:
        raise ObscalcError(f"{command} could not write to {folder}: {error}") from error


def _acquired(folder: Path, command: str, on_wait: Callable[[], None]) -> BaseFileLock:
    # The fallback takes the file's being there for the lock, and would wait for a writer that has long gone.
    lock = FileLock(folder / LOCK_NAME, fallback_to_soft=False)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        on_wait()
        lock.acquire()
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
        raise ObscalcError(
            f"{command} cannot write to {folder}: its file system gives no file locks (flock), so two writers could "
            "spoil the archive. Mount it with locks, or keep the archive on another disk."
        ) from None
    return lock


@contextmanager
def writing(folder: Path, command: str, on_wait: Callable[[], None], workers: Workers) -> Iterator[Transaction]:
    """Commits if the block ends normally, and leaves the archive as it was if not."""
    with locked(folder, command, on_wait), catalogue.connect(folder) as connection:
        _migrate(folder, _checked_format(connection, folder))
        is_new = not (folder / catalogue.FILE_NAME).exists()
        own_settings = folder / settings.FILE_NAME
        if is_new and not own_settings.exists():
            shutil.copyfile(settings.TEMPLATE, own_settings.with_suffix(".new")).replace(own_settings)
        _start_draft(connection, folder, empty=is_new)
        with _committing(connection, folder, command, workers) as transaction, workers:
            yield transaction


def migrate(folder: Path) -> None:
    command = f"The migration to archive format {catalogue.FORMAT}"
    with locked(folder, command, lambda: None), catalogue.connect(folder) as connection:
        _migrate(folder, _checked_format(connection, folder))


def rebuild_catalogue(folder: Path, on_wait: Callable[[], None]) -> int:
    """From the manifests; gives their count. A file that was there is kept as archive.duckdb.replaced."""
    if (folder / manifests.FOLDER).is_dir():  # the lock would make the folder
        with locked(folder, "verify --rebuild", on_wait):
            count = manifests.last_run(folder)
            if count:
                _rebuild(folder, count)
                return count
    raise ObscalcError(f"{folder} has no manifests to rebuild from.")


def _rebuild(folder: Path, count: int) -> None:
    if _last_run_in_catalogue(folder) > count:
        raise ObscalcError(f"{catalogue.FILE_NAME} holds runs whose manifests are lost. A rebuild would drop them.")
    with catalogue.connect(folder) as connection:
        _start_draft(connection, folder, empty=True)
        manifests.replay(connection, folder)
        connection.execute("CHECKPOINT archive")
    old = folder / catalogue.FILE_NAME
    if old.exists():
        shutil.copyfile(old, old.with_name(f"{old.name}.replaced"))
    _put_draft_in_place(folder)


def _last_run_in_catalogue(folder: Path) -> int:
    with suppress(ObscalcError, duckdb.Error), catalogue.connect(folder) as connection:
        catalogue.attach(connection, folder)
        return catalogue.last_run(connection)
    return 0


def _checked_format(connection: duckdb.DuckDBPyConnection, folder: Path) -> int:
    """It keeps a writer from building on a catalogue that lacks some commits, or that plain DuckDB is writing in."""
    number = catalogue.FORMAT
    known_runs = 0
    if (folder / catalogue.FILE_NAME).exists():
        catalogue.attach(connection, folder)
        number = catalogue.format_of(connection, folder)
        known_runs = catalogue.last_run(connection)
        catalogue.detach(connection)
    if known_runs < manifests.last_run(folder):
        raise ObscalcError(f"{folder / catalogue.FILE_NAME} is lost, or older than its folder. {catalogue.REBUILD}")
    return number


def _start_draft(connection: duckdb.DuckDBPyConnection, folder: Path, *, empty: bool) -> None:
    """Attaches a catalogue to write in: a copy of the archive's, or one with no rows."""
    if empty:
        (folder / catalogue.DRAFT_NAME).write_bytes(empty_catalogue(catalogue.FORMAT))
    else:
        shutil.copyfile(folder / catalogue.FILE_NAME, folder / catalogue.DRAFT_NAME)
    catalogue.attach(connection, folder, catalogue.DRAFT_NAME, catalogue.AS_A_DRAFT)


@contextmanager
def _committing(
    connection: duckdb.DuckDBPyConnection, folder: Path, command: str, workers: Workers
) -> Iterator[Transaction]:
    with connection, interruptible(connection):  # closed before the rename
        transaction = Transaction(connection, folder, command, workers)
        try:
            yield transaction
            manifest = transaction.seal()
            manifests.write_pending(folder, transaction.run_id, manifest)
        except BaseException as error:
            transaction.abandon(error)
            raise
    _put_draft_in_place(folder)
    with suppress(OSError):  # it has committed, and what is left here is only left over
        manifests.settle_pending(folder)
        transaction.discard_parts()


def _put_draft_in_place(folder: Path) -> None:
    sync(folder / catalogue.DRAFT_NAME)
    # Plain DuckDB leaves its log if it is killed while writing, and would replay that on the new file.
    log = folder / f"{catalogue.FILE_NAME}.wal"
    if log.exists():
        log.replace(log.with_name(f"{log.name}.replaced"))
    (folder / catalogue.DRAFT_NAME).replace(folder / catalogue.FILE_NAME)
    sync(folder)


def _migrate(folder: Path, number: int) -> None:
    """From that format, with all the steps in one commit."""
    if number == catalogue.FORMAT:
        return
    with catalogue.connect(folder) as connection:
        _start_draft(connection, folder, empty=True)
        earlier = catalogue.quoted(catalogue.searchable(folder) / catalogue.FILE_NAME)
        connection.execute(f"ATTACH {earlier} AS earlier (READ_ONLY)")
        for table in manifests.TABLES:
            connection.execute(f"INSERT INTO archive.catalogue.{table} BY NAME FROM earlier.catalogue.{table}")
        connection.execute("DETACH earlier")
        point_views_at_files(connection)
        with _committing(connection, folder, "migrate", Workers()) as transaction:
            for target in range(number + 1, catalogue.FORMAT + 1):
                migrations.STEPS[target](transaction)
            transaction.report(catalogue.FORMAT - number, 0, from_format=number, to_format=catalogue.FORMAT)
