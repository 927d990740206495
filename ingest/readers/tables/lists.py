"""Cells that hold a list or a matrix, which takes a Parquet or netCDF file."""

from decimal import Decimal
from typing import Any

import numpy as np

from ....engine.physics.arrays import Floats, Integers
from ....engine.physics.instrument import CHANNEL_COUNT, CHANNELS, WAVENUMBERS
from ....engine.physics.planck import planck_radiance
from ....errors import BadInput
from .cells import FILL_VALUES

_COLDEST_SCENE_K, _HOTTEST_SCENE_K = 160.0, 360.0
_NOISE_ALLOWANCE = 0.2  # in radiance; several times the short-wave noise
IMPOSSIBLE_RADIANCE = (
    f"outside {_COLDEST_SCENE_K:g} to {_HOTTEST_SCENE_K:g} K in brightness temperature. "
    "Give radiance in mW/(m² sr cm⁻¹)."
)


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
    is_fill = np.isin(cell.astype(np.float32), np.array(FILL_VALUES, np.float32))
    return np.where(np.isfinite(cell) & ~is_fill, cell, np.nan).reshape(shape or -1)


def channels(cell: Any, row: object) -> Integers:
    if not is_given(cell):
        return CHANNELS
    given = numbers(cell, "channels", row)
    if not len(given) or not np.isin(given, CHANNELS).all() or len(np.unique(given)) < len(given):
        raise BadInput(f"row {row}: channels must be different whole numbers from 1 to {CHANNEL_COUNT}.")
    return given.astype(int)


def by_channel(cell: Any, name: str, own_channels: Integers, row: object) -> Floats:
    values = numbers(cell, name, row)
    if len(values) != len(own_channels):
        raise BadInput(
            f"row {row} has {len(values)} values of {name} for {len(own_channels)} channels. "
            "List them in a column channels."
        )
    return values.astype(np.float32)


def pressures_hpa(cell: Any, row: object) -> Floats:
    given = numbers(cell, "pressure_hpa", row).astype(str).astype(float)
    if not (len(given) and ((given > 0) & (given <= 1150)).all()) or len(np.unique(given)) < len(given):
        raise BadInput(f"row {row}: pressure_hpa must be different pressures, above 0 and up to 1150 hPa.")
    return given


def is_impossible_radiance(radiance: Floats, own_channels: Integers) -> Any:
    """By spectrum. The other units in use differ by factors of 100 or more, which no scene on Earth can hide."""
    wavenumber = WAVENUMBERS[own_channels - 1]
    too_low = radiance < planck_radiance(wavenumber, _COLDEST_SCENE_K) - _NOISE_ALLOWANCE
    too_high = radiance > planck_radiance(wavenumber, _HOTTEST_SCENE_K) + _NOISE_ALLOWANCE
    return (too_low | too_high).sum(axis=-1) > 0.2 * np.isfinite(radiance).sum(axis=-1)
