"""Parquet files, in parts of a size that is known before they are read."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from .. import limits


@contextmanager
def opened(path: Path) -> Iterator[pq.ParquetFile]:
    # Given a name as text, PyArrow expands ~ and fails on what is not UTF-8. Unasked, it ignores checksums.
    with (
        pa.OSFile(os.fsencode(path.absolute())) as source,
        pq.ParquetFile(source, page_checksum_verification=True) as file,
    ):
        yield file


def parts(file: pq.ParquetFile, rows_at_once: int | None) -> Iterator[pd.DataFrame]:
    """The whole table, if `rows_at_once` is None."""
    groups = [file.metadata.row_group(number) for number in range(file.num_row_groups)]
    columns = [group.column(number) for group in groups for number in range(group.num_columns)]
    rows = sum(group.num_rows for group in groups)
    limits.ROWS.check(max(rows, file.metadata.num_rows))
    part_count = max(rows // rows_at_once, 1) if rows_at_once else 1
    limits.VALUES.check(sum(column.num_values for column in columns) // part_count)
    limits.TABLE_BYTES.check(sum(column.total_uncompressed_size for column in columns) // part_count)
    for batch in file.iter_batches(rows_at_once) if rows_at_once and rows else [file.read()]:
        yield batch.replace_schema_metadata().to_pandas()  # with ignore_metadata, PyArrow still parses it
