"""Between NumPy arrays and the archive's columns. Missing is NaN in the first and NULL in the second."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

Rows: TypeAlias = pa.Table | pd.DataFrame | Mapping[str, Any]


def list_column(rows: Sequence[NDArray[Any]] | NDArray[Any]) -> pa.Array:
    """One list for each array, or for each row of a matrix. Masked values become NULL."""
    if isinstance(rows, np.ndarray):
        return lists_from_flat(rows.ravel(), [rows.shape[1]] * len(rows))
    joined = np.ma.concatenate if any(map(np.ma.isMaskedArray, rows)) else np.concatenate  # which drops masks
    return lists_from_flat(joined([np.empty(0), *rows]), [len(row) for row in rows])


def lists_from_flat(flat: NDArray[Any], lengths: Sequence[int] | NDArray[Any]) -> pa.Array:
    return pa.ListArray.from_arrays(np.r_[0, np.cumsum(lengths)].astype(np.int32), pa.array(flat))


def arrays_of(column: pa.ChunkedArray) -> list[NDArray[np.float64]]:
    """The lists of a column. A NULL list is an empty array."""
    lengths = pc.list_value_length(column).fill_null(0).to_numpy()
    flat = pc.list_flatten(column).to_numpy().astype(np.float64)
    return [flat[start:end] for start, end in pairwise([0, *np.cumsum(lengths).tolist()])]


def matrix_of(column: pa.ChunkedArray) -> NDArray[np.float64]:
    """Lists of one length, as rows."""
    flat = pc.list_flatten(column).to_numpy().astype(np.float64)
    return np.asarray(flat.reshape(len(column), len(flat) // max(len(column), 1)))


def conformed(rows: Rows, schema: pa.Schema) -> pa.Table:
    """Rows in a table's layout. In a mapping, a single value fills its column."""
    given = (
        dict(zip(rows.column_names, rows.columns, strict=True)) if isinstance(rows, pa.Table) else dict(rows.items())
    )
    if unknown := given.keys() - set(schema.names):
        raise ValueError(f"The table has no columns {unknown}")
    single = {name for name, values in given.items() if values is None or np.isscalar(values)}
    count = next((len(values) for name, values in given.items() if name not in single), 1 if given else 0)
    columns = []
    for field in schema:
        values = given.get(field.name)
        if values is None or field.name in single:
            values = pa.repeat(pa.scalar(values, from_pandas=True), count)
        elif not isinstance(values, pa.Array | pa.ChunkedArray):
            values = pa.array(values, from_pandas=True)
        chunks = values.chunks if isinstance(values, pa.ChunkedArray) else [values]
        columns.append(pa.chunked_array([_without_nan(chunk.cast(field.type)) for chunk in chunks], field.type))
    return pa.Table.from_arrays(columns, schema=schema)


def all_conformed(batches: Sequence[Rows], schema: pa.Schema) -> pa.Table:
    return pa.concat_tables([schema.empty_table(), *(conformed(rows, schema) for rows in batches)])


def _without_nan(values: pa.Array) -> pa.Array:
    """NaN in Parquet makes DuckDB's filters give wrong answers."""
    if pa.types.is_floating(values.type):
        return pc.if_else(pc.is_finite(values), values, None)
    if pa.types.is_list(values.type) and pa.types.is_floating(values.type.value_type):
        if pc.all(pc.is_finite(values.flatten()), min_count=0).as_py():
            return values
        offsets = pa.array(np.r_[0, np.cumsum(values.value_lengths().fill_null(0))], pa.int32())
        return pa.ListArray.from_arrays(offsets, _without_nan(values.flatten()), values.type, mask=values.is_null())
    return values
