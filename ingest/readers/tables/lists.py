"""Cells that hold a list or a matrix, which takes a Parquet or netCDF file."""

from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ....engine.physics.arrays import Floats, Integers
from ....engine.physics.instruments import Instrument
from ....errors import BadInput
from .. import radiances
from .cells import FILL_VALUES

IMPOSSIBLE_RADIANCE = f"{radiances.IMPOSSIBLE}. Give radiance in mW/(m² sr cm⁻¹)."


def is_given(cell: Any) -> bool:
    return not (cell is None or (isinstance(cell, float) and np.isnan(cell)))


def numbers(cell: Any, name: str, row: object, *shape: int) -> Floats:
    """A list of any length, or of this shape. A matrix is a list of rows, or its rows end to end."""
    if isinstance(cell, np.ndarray) and cell.dtype == object and len({np.shape(part) for part in cell}) == 1:
        cell = np.array(cell.tolist())
    if isinstance(cell, np.ndarray) and cell.dtype == object and any(isinstance(part, Decimal) for part in cell.flat):
        cell = cell.astype(float)
    if not isinstance(cell, np.ndarray) or cell.dtype.kind not in "fiu" or not 1 <= cell.ndim <= max(len(shape), 1):
        raise BadInput(f"row {row}: {name} must be a list of numbers, which takes a Parquet or netCDF file.")
    if shape and cell.shape not in (shape, (np.prod(shape),)):
        found, wanted = (" by ".join(map(str, each)) for each in (cell.shape, shape))
        raise BadInput(f"row {row}: {name} has {found} values, and needs {wanted}.")
    return _without_fill_values(cell).reshape(shape or -1)


def _without_fill_values(values: NDArray[Any]) -> Floats:
    is_fill = np.isin(values.astype(np.float32), np.array(FILL_VALUES, np.float32))
    return np.where(np.isfinite(values) & ~is_fill, values, np.nan)


def channels(cell: Any, instrument: Instrument, row: object) -> Integers:
    if not is_given(cell):
        return instrument.channels
    given, last = numbers(cell, "channels", row), instrument.channel_count
    is_a_channel = (given >= 1) & (given <= last) & (given % 1 == 0)
    if not len(given) or not is_a_channel.all() or len(np.unique(given)) < len(given):
        raise BadInput(f"row {row}: channels must be different whole numbers from 1 to {last}.")
    return given.astype(int)


def by_channel(cell: Any, name: str, channel_count: int, row: object) -> Floats:
    values = numbers(cell, name, row)
    if len(values) != channel_count:
        raise BadInput(
            f"row {row} has {len(values)} values of {name} for {channel_count} channels. "
            "List them in a column channels."
        )
    return values.astype(np.float32)


def matrix_by_channel(cells: "pd.Series[Any]", name: str, channel_count: int) -> Floats:
    """As `by_channel` for each cell, but at once where all are plain lists of the right length."""
    given = cells.tolist()
    if all(isinstance(cell, np.ndarray) and cell.shape == (channel_count,) for cell in given):
        matrix = np.array(given)
        if matrix.dtype.kind in "fiu":
            return _without_fill_values(matrix).astype(np.float32, copy=False)
    return np.stack([by_channel(cell, name, channel_count, row) for row, cell in cells.items()])


def pressures_hpa(cell: Any, row: object) -> Floats:
    given = numbers(cell, "pressure_hpa", row).astype(str).astype(float)
    if not (len(given) and ((given > 0) & (given <= 1150)).all()) or len(np.unique(given)) < len(given):
        raise BadInput(f"row {row}: pressure_hpa must be different pressures, above 0 and up to 1150 hPa.")
    return given
