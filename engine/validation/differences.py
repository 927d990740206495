"""Profiles on common pressure levels, ready to be subtracted."""

from dataclasses import dataclass

import numpy as np

from ..physics.arrays import Booleans, Floats, log_of
from ..physics.sonde_humidity import is_unresolved
from ..physics.vertical import (
    between_standard_levels_hpa,
    gaps_hpa,
    interpolate,
    interpolate_measured,
    is_inside,
    without_underground,
)

VARIABLES = ("temperature", "dewpoint", "relative_humidity", "water_vapour")

_LEAST_SHARE = 1e-4  # less is the rounding of a pressure


@dataclass(frozen=True)
class Levels:
    pressure_hpa: Floats
    temperature_k: Floats
    dewpoint_k: Floats
    relative_humidity_pct: Floats
    specific_humidity: Floats
    surface_pressure_hpa: float
    humidity_top_hpa: float = 0.0  # above this, the profile's humidity is no measurement
    is_sonde: bool = False


def at_pressures(levels: Levels, wanted_hpa: Floats) -> Floats:
    """(variable, pressure) in the order of `VARIABLES`. NaN above the top, under the ground and in a gap."""
    pressure_hpa = without_underground(levels.pressure_hpa, levels.surface_pressure_hpa)
    specific = levels.specific_humidity

    def at_wanted(values: Floats) -> Floats:
        return interpolate(pressure_hpa, values, wanted_hpa)

    def is_beside(chosen: Booleans) -> Booleans:
        """Whether one of the chosen levels has a share in the interpolated value."""
        return at_wanted(np.where(np.isnan(specific), np.nan, chosen)) > _LEAST_SHARE

    dewpoint_k = at_wanted(levels.dewpoint_k)
    water = np.exp(at_wanted(log_of(specific)))
    is_unknown = is_inside(gaps_hpa(pressure_hpa, specific), wanted_hpa) | (wanted_hpa < levels.humidity_top_hpa)
    if (specific <= 0).any():  # dry air has neither a dew point nor a logarithm
        is_dry = is_beside(specific <= 0)
        dewpoint_k[is_dry] = np.nan
        water[is_dry] = at_wanted(np.maximum(specific, 0))[is_dry]
        is_unknown |= is_beside(is_unresolved(specific, levels.temperature_k, pressure_hpa))
    temperature_k = interpolate_measured(pressure_hpa, levels.temperature_k, wanted_hpa)
    values = np.array([temperature_k, dewpoint_k, at_wanted(levels.relative_humidity_pct), water])
    values[1:, is_unknown] = np.nan
    values[2, np.isnan(temperature_k)] = np.nan
    if levels.is_sonde:
        values[:, is_inside(between_standard_levels_hpa(pressure_hpa, levels.temperature_k), wanted_hpa)] = np.nan
    return values
