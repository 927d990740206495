"""What the readers of high-resolution ascents share."""

import numpy as np

from ...engine.physics.arrays import Floats
from ...engine.physics.sphere import wrap_longitude
from ...errors import BadInput
from .. import limits
from . import netcdf


def track(latitude: Floats, longitude: Floats) -> tuple[Floats, Floats]:
    """NaN wherever the pair is no position."""
    known = (np.abs(latitude) <= 90) & (np.abs(longitude) <= 360)
    return np.where(known, latitude, np.nan), wrap_longitude(np.where(known, longitude, np.nan))


def first_known(values: Floats) -> float:
    return float(next(iter(values[np.isfinite(values)]), np.nan))


def ground_hpa(pressure_hpa: Floats, temperature_k: Floats) -> float:
    """The pressure of the first level with a temperature, for files that start at the ground."""
    return first_known(
        np.where((pressure_hpa > 300) & (pressure_hpa < 1100) & np.isfinite(temperature_k), pressure_hpa, np.nan)
    )


def check_series(file: netcdf.Dataset, *names: str) -> None:
    """Those of the variables that the file has must be one series, and not an empty one."""
    shapes = {file[name].shape for name in names if name in file.variables}
    if len(shapes) != 1 or len(shape := shapes.pop()) != 1 or not shape[0]:
        raise BadInput("it has no levels, or its variables are not one series of them.")
    limits.LEVELS.check(shape[0])
