"""Parquet files, in parts of a size that is known before they are read."""

import os
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from .. import limits

_ROWS_MEASURED_AT_ONCE = 1 << 16


@contextmanager
def opened(path: Path, as_dictionaries: Sequence[str] = ()) -> Iterator[pq.ParquetFile]:
    # Given a name as text, PyArrow expands ~ and fails on what is not UTF-8. Unasked, it ignores checksums.
    with (
        pa.OSFile(os.fsencode(path.absolute())) as source,
        pq.ParquetFile(source, read_dictionary=list(as_dictionaries), page_checksum_verification=True) as file,
    ):
        yield file


def parts(path: Path, file: pq.ParquetFile, rows_at_once: int | None) -> Iterator[pd.DataFrame]:
    """The whole table, if `rows_at_once` is None."""
    groups = [file.metadata.row_group(number) for number in range(file.num_row_groups)]
    columns = [group.column(number) for group in groups for number in range(group.num_columns)]
    rows = sum(group.num_rows for group in groups)
    limits.ROWS.check(max(rows, file.metadata.num_rows))
    part_count = max(rows // rows_at_once, 1) if rows_at_once else 1
    limits.VALUES.check(sum(column.num_values for column in columns) // part_count)
    limits.TABLE_BYTES.check(sum(column.total_uncompressed_size for column in columns) // part_count)
    limits.TABLE_BYTES.check(_repeated_text_bytes(path, file, limits.TABLE_BYTES.most * part_count) // part_count)
    for batch in file.iter_batches(rows_at_once) if rows_at_once and rows else [file.read()]:
        yield batch.replace_schema_metadata().to_pandas()  # with ignore_metadata, PyArrow still parses it


def most_values_a_row(file: pq.ParquetFile) -> int:
    """The mean of the row group that has the longest rows, and at least 1."""
    most = 1
    for group in map(file.metadata.row_group, range(file.num_row_groups)):
        values = sum(group.column(number).num_values for number in range(group.num_columns))
        most = max(most, values // max(group.num_rows, 1))
    return most


def _repeated_text_bytes(path: Path, file: pq.ParquetFile, harmless_bytes: int) -> int:
    """A text is stored once and can stand in every row, so the footer does not say what it unpacks to.

    Gives a bound from the footer if that is harmless, and else measures the texts without unpacking them.
    """
    fixed_bytes, bounds = 0, Counter[str]()
    for group in map(file.metadata.row_group, range(file.num_row_groups)):
        for number, column in enumerate(map(group.column, range(group.num_columns))):
            if column.physical_type == "FIXED_LEN_BYTE_ARRAY":
                fixed_bytes += column.num_values * file.schema.column(number).length
            elif column.physical_type == "BYTE_ARRAY" and _is_in_a_dictionary(column.encodings):
                bounds[column.path_in_schema] += column.num_values * column.total_uncompressed_size
    if fixed_bytes + bounds.total() <= harmless_bytes:
        return fixed_bytes + bounds.total()
    with opened(path, list(bounds)) as coded:
        batches = (each for name in bounds for each in coded.iter_batches(_ROWS_MEASURED_AT_ONCE, columns=[name]))
        return fixed_bytes + sum(_text_bytes(column) for batch in batches for column in batch.columns)


def _is_in_a_dictionary(encodings: Sequence[str]) -> bool:
    """PyArrow cannot keep a column as a dictionary if it goes on in a delta encoding."""
    return any("DICTIONARY" in name for name in encodings) and not any("DELTA" in name for name in encodings)


def _text_bytes(values: pa.Array) -> int:
    if pa.types.is_dictionary(values.type):
        return int(pc.sum(pc.binary_length(values.dictionary).take(values.indices)).as_py() or 0)
    if pa.types.is_struct(values.type):
        return sum(map(_text_bytes, values.flatten()))
    return _text_bytes(values.values) if pa.types.is_nested(values.type) else int(values.nbytes)
