"""Profiles on common pressure levels, ready to be subtracted."""

from dataclasses import dataclass

import numpy as np

from ..physics.arrays import Floats, log_of
from ..physics.vertical import interpolate, widest_gap, without_underground

VARIABLES = ("temperature", "dewpoint", "relative_humidity", "water_vapour")


@dataclass(frozen=True)
class Levels:
    pressure_hpa: Floats
    temperature_k: Floats
    dewpoint_k: Floats
    relative_humidity_pct: Floats
    specific_humidity: Floats
    surface_pressure_hpa: float


def at_pressures(levels: Levels, wanted_hpa: Floats) -> Floats:
    """(variable, pressure) in the order of `VARIABLES`. NaN above the top, under the ground and in a gap."""
    pressure_hpa = without_underground(levels.pressure_hpa, levels.surface_pressure_hpa)
    # A humidity of zero only says that it was under the file's resolution.
    relative_pct = np.where(levels.specific_humidity <= 0, np.nan, levels.relative_humidity_pct)
    given = (levels.temperature_k, levels.dewpoint_k, relative_pct, log_of(levels.specific_humidity))
    gap = widest_gap(pressure_hpa[np.isfinite(levels.temperature_k)])
    values = np.array([interpolate(pressure_hpa, variable, wanted_hpa, gap) for variable in given])
    values[-1] = np.exp(values[-1])
    return values
