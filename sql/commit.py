"""A writer's turn: the lock, a draft of the catalogue, and the one rename that commits."""

import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import duckdb
from filelock import FileLock, Timeout

from ..errors import ObscalcError
from . import catalogue, manifests, migrations, settings
from .files import sync
from .transaction import Transaction
from .workers import Workers

LOCK_NAME = "archive.lock"


@contextmanager
def locked(folder: Path, command: str, on_wait: Callable[[], None]) -> Iterator[None]:
    """Writers take turns. The system frees the lock of one that dies."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = FileLock(folder / LOCK_NAME)
        try:
            lock.acquire(blocking=False)
        except Timeout:
            on_wait()
            lock.acquire()
        try:
            manifests.settle_pending(folder)
            yield
        finally:
            with suppress(OSError):  # the next writer does it
                manifests.settle_pending(folder)
            lock.release()
    except (OSError, duckdb.IOException, duckdb.FatalException, duckdb.TransactionException) as error:
        raise ObscalcError(f"{command} could not write to {folder}: {error}") from error


@contextmanager
def writing(folder: Path, command: str, on_wait: Callable[[], None], workers: Workers) -> Iterator[Transaction]:
    """Commits if the block ends normally, and leaves the archive as it was if not."""
    with locked(folder, command, on_wait):
        _migrate(folder)
        with _committing(_open_draft(folder), folder, command, workers) as transaction, workers:
            yield transaction


def migrate(folder: Path) -> None:
    with locked(folder, f"The migration to archive format {catalogue.FORMAT}", lambda: None):
        _migrate(folder)


def rebuild_catalogue(folder: Path, on_wait: Callable[[], None]) -> int:
    """From the manifests; gives their count. A file that was there is kept as archive.duckdb.replaced."""
    if not (folder / manifests.FOLDER).is_dir():
        raise ObscalcError(f"{folder} has no manifests to rebuild from.")
    with locked(folder, "verify --rebuild", on_wait):
        if not (count := manifests.last_run(folder)):
            raise ObscalcError(f"{folder} has no manifests to rebuild from.")
        if _last_run_in_catalogue(folder) > count:
            raise ObscalcError(f"{catalogue.FILE_NAME} holds runs whose manifests are lost. A rebuild would drop them.")
        with catalogue.start_draft(folder, empty=True) as connection:
            manifests.replay(connection, folder)
            connection.execute("CHECKPOINT archive")
        if (old := folder / catalogue.FILE_NAME).exists():
            shutil.copyfile(old, old.with_name(f"{old.name}.replaced"))
        _put_draft_in_place(folder)
    return count


def _last_run_in_catalogue(folder: Path) -> int:
    with suppress(ObscalcError, duckdb.Error), catalogue.attach(folder, catalogue.FILE_NAME, "READ_ONLY") as connection:
        return catalogue.last_run(connection)
    return 0


@contextmanager
def _committing(
    connection: duckdb.DuckDBPyConnection, folder: Path, command: str, workers: Workers
) -> Iterator[Transaction]:
    with connection:
        transaction = Transaction(connection, folder, command, workers)
        try:
            yield transaction
            manifest = transaction.seal()
            manifests.write_pending(folder, transaction.run_id, manifest)
        except BaseException as error:
            transaction.abandon(error)
            raise
    _put_draft_in_place(folder)
    with suppress(OSError):  # it has committed, and what is left here is only clutter
        manifests.settle_pending(folder)
        transaction.discard_parts()


def _put_draft_in_place(folder: Path) -> None:
    sync(folder / catalogue.DRAFT_NAME)
    (folder / catalogue.DRAFT_NAME).replace(folder / catalogue.FILE_NAME)
    sync(folder)


def _open_draft(folder: Path) -> duckdb.DuckDBPyConnection:
    is_new = not (folder / catalogue.FILE_NAME).exists()
    if is_new and not (own_settings := folder / settings.FILE_NAME).exists():
        shutil.copyfile(settings.TEMPLATE, own_settings.with_suffix(".new")).replace(own_settings)
    return catalogue.start_draft(folder, empty=is_new)


def _migrate(folder: Path) -> None:
    """All the steps in one commit. It also keeps a writer from building on a catalogue that lacks some commits."""
    number, known_runs = catalogue.FORMAT, 0
    if (folder / catalogue.FILE_NAME).exists():
        with catalogue.attach(folder, catalogue.FILE_NAME, "READ_ONLY") as connection:
            number, known_runs = catalogue.format_of(connection, folder), catalogue.last_run(connection)
    if known_runs < manifests.last_run(folder):
        raise ObscalcError(f"{folder / catalogue.FILE_NAME} is lost, or older than its folder. {catalogue.REBUILD}")
    if number == catalogue.FORMAT:
        return
    connection = catalogue.start_draft(folder, empty=True)
    connection.execute(f"ATTACH {catalogue.quoted(folder / catalogue.FILE_NAME)} AS earlier (READ_ONLY)")
    for table in manifests.TABLES:
        connection.execute(f"INSERT INTO archive.catalogue.{table} BY NAME FROM earlier.catalogue.{table}")
    connection.execute("DETACH earlier")
    catalogue.point_views_at_files(connection)
    with _committing(connection, folder, "migrate", Workers()) as transaction:
        for target in range(number + 1, catalogue.FORMAT + 1):
            migrations.STEPS[target](transaction)
        transaction.report(catalogue.FORMAT - number, 0, from_format=number, to_format=catalogue.FORMAT)
