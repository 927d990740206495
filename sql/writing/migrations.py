"""From each archive format to the next."""

from collections.abc import Callable
from dataclasses import replace

import pyarrow as pa

from ..files import DESCRIBED_FROM, described, read_rows
from .joining import File
from .transaction import Transaction


def _add_empty_columns(transaction: Transaction, table: str) -> None:
    """Writes each file anew in the table's present layout, with NULL in the columns that it lacked."""
    for path in transaction.files(table):
        transaction.replace_files(table, [path], read_rows(transaction.folder / path))


def _file_by_date(transaction: Transaction) -> None:
    """Each file that is still right in its table's folder. It keeps its checksum, so that damage stays known."""
    for file in transaction.listed_files():
        table = file.contents.table_name
        if file.path.parent.name != table:
            continue
        try:
            contents = described(table, read_rows(file.path, DESCRIBED_FROM))
        except (OSError, pa.ArrowException):  # `verify` names it
            continue
        kept = file.contents
        transaction.file_anew(File(file.path, replace(contents, rows=kept.rows, bytes=kept.bytes, sha256=kept.sha256)))


def _to_format_2(transaction: Transaction) -> None:
    inputs = ("source_files", "superseded", "grid_fields", "ascents", "footprints", "channel_sets", "calculations")
    results = ("tunings", "retrievals", "validation_pairs", "validation_yields", "validation_days")
    findings = ("assessments", "budget_levels", "trends", "network_trends", "alerts", "acknowledgements", "exclusions")
    for table in (*inputs, *results, *findings):
        _add_empty_columns(transaction, table)
    _file_by_date(transaction)


# By the format that each leads to. A step finds this release's layouts and views over the old files, and has only
# those files to rewrite. A change to tables.sql or to a view needs a new format, even if its step does nothing.
STEPS: dict[int, Callable[[Transaction], None]] = {2: _to_format_2}
