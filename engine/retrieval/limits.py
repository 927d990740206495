"""Air is not supersaturated over water, and its potential temperature does not fall with height."""

from dataclasses import replace

import numpy as np
from scipy.optimize import isotonic_regression

from ..forward.scene import Atmosphere
from ..physics import humidity
from ..physics.arrays import Floats
from ..physics.vertical import levels_down_to, surface_level
from .state import HUMIDITY, TEMPERATURE

_KAPPA = 2 / 7
# An excess of this much costs as much as one measurement that is off by its error.
_SATURATION_SLACK, _ADIABAT_SLACK_K = 0.01, 0.05


def _pressures_hpa(air: Atmosphere) -> Floats:
    return levels_down_to(air.surface_pressure_hpa)[: surface_level(air.surface_pressure_hpa) + 1]


def excesses(air: Atmosphere) -> Floats:
    """How far each level is past saturation, then each layer past the dry adiabat. Negative is within the limit."""
    pressure_hpa = _pressures_hpa(air)
    temperature_k, specific = air.temperature_k[: len(pressure_hpa)], air.specific_humidity[: len(pressure_hpa)]
    saturation = np.log(humidity.relative_humidity_pct(specific, temperature_k, pressure_hpa) / 100)
    lifted_k = temperature_k[1:] * (pressure_hpa[:-1] / pressure_hpa[1:]) ** _KAPPA
    return np.concatenate([saturation / _SATURATION_SLACK, (lifted_k - temperature_k[:-1]) / _ADIABAT_SLACK_K])


def excess_jacobian(air: Atmosphere, to_state: Floats) -> Floats:
    """(excess, unknown), from the state's derivatives (state, unknown)."""
    pressure_hpa = _pressures_hpa(air)
    count = len(pressure_hpa)
    temperature_k, specific = air.temperature_k[:count], air.specific_humidity[:count]
    by_temperature, by_humidity = to_state[TEMPERATURE][:count], to_state[HUMIDITY][:count]
    per_log_humidity = humidity.mole_fraction(specific) / specific * humidity.MASS_RATIO
    saturation = (
        per_log_humidity[:, None] * by_humidity - humidity.log_saturation_per_k(temperature_k)[:, None] * by_temperature
    )
    lifted = by_temperature[1:] * (pressure_hpa[:-1, None] / pressure_hpa[1:, None]) ** _KAPPA
    return np.vstack([saturation / _SATURATION_SLACK, (lifted - by_temperature[:-1]) / _ADIABAT_SLACK_K])


def within_limits(air: Atmosphere) -> Atmosphere:
    """Mixes unstable layers, keeping their heat, and then takes out the water beyond saturation."""
    pressure_hpa = _pressures_hpa(air)
    count, exner = len(pressure_hpa), pressure_hpa**_KAPPA
    temperature_k, specific = air.temperature_k.copy(), air.specific_humidity.copy()
    heat_per_k = np.gradient(pressure_hpa) * exner
    temperature_k[:count] = (
        exner * isotonic_regression(temperature_k[:count] / exner, weights=heat_per_k, increasing=False).x
    )
    saturated = np.minimum(humidity.saturation_pressure_hpa(temperature_k[:count]) / pressure_hpa, 1)
    specific[:count] = np.minimum(specific[:count], humidity.specific_humidity_from_mole_fraction(saturated))
    return replace(air, temperature_k=temperature_k, specific_humidity=specific)
