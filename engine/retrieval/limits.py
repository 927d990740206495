"""Air is not supersaturated over water, and its potential temperature does not fall with height."""

from dataclasses import replace

import numpy as np
from scipy.optimize import isotonic_regression

from ..forward.kernel import compiled
from ..forward.scene import Atmosphere
from ..physics import humidity
from ..physics.arrays import Floats
from ..physics.vertical import levels_down_to, surface_level
from .state import HUMIDITY, TEMPERATURE

_KAPPA = 2 / 7
# An excess of this much costs as much as one measurement that is off by its error.
_SATURATION_SLACK, _ADIABAT_SLACK_K = 0.01, 0.05
_log_saturation_pa = compiled(humidity.log_saturation_pa)
_mole_fraction = compiled(humidity.mole_fraction)


def _pressures_hpa(air: Atmosphere) -> Floats:
    return levels_down_to(air.surface_pressure_hpa)[: surface_level(air.surface_pressure_hpa) + 1]


def excesses(air: Atmosphere, to_state: Floats) -> tuple[Floats, Floats]:
    """How far each level is past saturation, then each layer past the dry adiabat. Negative is within the limit.

    With their derivatives (excess, unknown), from the state's (state, unknown).
    """
    profiles = _pressures_hpa(air), air.temperature_k, air.specific_humidity
    return _excesses(*profiles, to_state[TEMPERATURE], to_state[HUMIDITY], _SATURATION_SLACK, _ADIABAT_SLACK_K)


@compiled
def _excesses(
    pressure_hpa: Floats,
    temperature_k: Floats,
    specific: Floats,
    by_temperature: Floats,
    by_humidity: Floats,
    saturation_slack: float,
    adiabat_slack_k: float,
) -> tuple[Floats, Floats]:
    count, unknowns = len(pressure_hpa), by_temperature.shape[1]
    excess, slopes = np.empty(2 * count - 1), np.empty((2 * count - 1, unknowns))
    for level in range(count):
        kelvin, fraction = temperature_k[level], _mole_fraction(specific[level])
        excess[level] = (np.log(100 * pressure_hpa[level] * fraction) - _log_saturation_pa(kelvin)) / saturation_slack
        per_log_humidity = fraction / specific[level] * humidity.MASS_RATIO / saturation_slack
        per_k = (_log_saturation_pa(kelvin - 0.5) - _log_saturation_pa(kelvin + 0.5)) / saturation_slack
        for i in range(unknowns):
            slopes[level, i] = per_log_humidity * by_humidity[level, i] + per_k * by_temperature[level, i]
    for top in range(count - 1):
        lifted = (pressure_hpa[top] / pressure_hpa[top + 1]) ** _KAPPA
        excess[count + top] = (lifted * temperature_k[top + 1] - temperature_k[top]) / adiabat_slack_k
        for i in range(unknowns):
            slopes[count + top, i] = (lifted * by_temperature[top + 1, i] - by_temperature[top, i]) / adiabat_slack_k
    return excess, slopes


def within_limits(air: Atmosphere) -> Atmosphere:
    """Mixes unstable layers, keeping their heat, and then takes out the water beyond saturation."""
    pressure_hpa = _pressures_hpa(air)
    levels = slice(len(pressure_hpa))
    temperature_k, specific = air.temperature_k.copy(), air.specific_humidity.copy()
    bring_within_limits(pressure_hpa[None], temperature_k[None, levels], specific[None, levels])
    return replace(air, temperature_k=temperature_k, specific_humidity=specific)


def bring_within_limits(pressure_hpa: Floats, temperature_k: Floats, specific_humidity: Floats) -> None:
    """`within_limits` in place, for arrays (scene, level) from the top down to the ground."""
    exner = pressure_hpa**_KAPPA
    potential = temperature_k / exner
    unstable = np.flatnonzero((potential[:, 1:] > potential[:, :-1]).any(axis=1))
    if len(unstable):
        heat_per_k = np.gradient(pressure_hpa, axis=1) * exner
        for scene in unstable:
            mixed = isotonic_regression(potential[scene], weights=heat_per_k[scene], increasing=False)
            temperature_k[scene] = exner[scene] * mixed.x
    saturated = np.minimum(humidity.saturation_pressure_hpa(temperature_k) / pressure_hpa, 1)
    np.minimum(specific_humidity, humidity.specific_humidity_from_mole_fraction(saturated), out=specific_humidity)
