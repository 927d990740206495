"""Conversions between measures of humidity, over liquid water unless they say otherwise."""

from typing import Any

import numpy as np

from .arrays import Floats

ZERO_CELSIUS_K = 273.15
WATER_G_PER_MOL = 18.01528
DRY_AIR_G_PER_MOL = 28.9644
MASS_RATIO = WATER_G_PER_MOL / DRY_AIR_G_PER_MOL


def log_saturation_pa(temperature_k: Any) -> Any:
    """Hyland and Wexler (1983), the formula that GRUAN uses. Compiled code calls it on single numbers."""
    t = temperature_k
    polynomial = 1.3914993 + t * (-4.8640239e-2 + t * (4.1764768e-5 - 1.4452093e-8 * t))
    return -5800.2206 / t + polynomial + 6.5459673 * np.log(t)


def saturation_pressure_hpa(temperature_k: Floats) -> Floats:
    return np.asarray(np.exp(log_saturation_pa(temperature_k)) / 100)


def log_saturation_per_k(temperature_k: Floats) -> Floats:
    return np.asarray(log_saturation_pa(temperature_k + 0.5) - log_saturation_pa(temperature_k - 0.5))


def mole_fraction(specific_humidity: Floats) -> Floats:
    """Water molecules per molecule of moist air."""
    return specific_humidity / (MASS_RATIO + (1 - MASS_RATIO) * specific_humidity)


def specific_humidity_from_mole_fraction(fraction: Floats) -> Floats:
    return np.asarray(MASS_RATIO * fraction / (1 - (1 - MASS_RATIO) * fraction))


def specific_humidity_from_dewpoint(dewpoint_k: Floats, pressure_hpa: Floats) -> Floats:
    return specific_humidity_from_mole_fraction(saturation_pressure_hpa(dewpoint_k) / pressure_hpa)


def specific_humidity_from_relative(percent: Floats, temperature_k: Floats, pressure_hpa: Floats) -> Floats:
    vapour_hpa = percent / 100 * saturation_pressure_hpa(temperature_k)
    return specific_humidity_from_mole_fraction(vapour_hpa / pressure_hpa)


def specific_humidity_from_ecmwf_relative(percent: Floats, temperature_k: Floats, pressure_hpa: Floats) -> Floats:
    """ECMWF's relative humidity is over water above 0 °C, over ice under −23 °C, and over a blend between."""
    above_triple_point_k = temperature_k - 273.16
    water_hpa = 6.1121 * np.exp(17.502 * above_triple_point_k / (temperature_k - 32.19))
    ice_hpa = 6.1121 * np.exp(22.587 * above_triple_point_k / (temperature_k + 0.7))
    liquid = np.clip(above_triple_point_k / 23 + 1, 0, 1) ** 2
    vapour_hpa = percent / 100 * (liquid * water_hpa + (1 - liquid) * ice_hpa)
    return specific_humidity_from_mole_fraction(vapour_hpa / pressure_hpa)


def specific_humidity_from_mixing_ratio(kg_per_kg_of_dry_air: Floats) -> Floats:
    return kg_per_kg_of_dry_air / (1 + kg_per_kg_of_dry_air)


def relative_humidity_pct(specific_humidity: Floats, temperature_k: Floats, pressure_hpa: Floats) -> Floats:
    return 100 * mole_fraction(specific_humidity) * pressure_hpa / saturation_pressure_hpa(temperature_k)


_TABLE_K = np.arange(90.0, 380.0, 0.1)
_TABLE_LOG_HPA = np.log(saturation_pressure_hpa(_TABLE_K))


def dewpoint_k(specific_humidity: Floats, pressure_hpa: Floats) -> Floats:
    """NaN for air with no water, which has no dew point."""
    vapour_hpa = mole_fraction(np.where(specific_humidity > 0, specific_humidity, np.nan)) * pressure_hpa
    # 1/T is nearly linear in ln e, so the table inverts the formula to a microkelvin.
    inverse = np.interp(np.log(vapour_hpa), _TABLE_LOG_HPA, 1 / _TABLE_K, left=np.nan, right=np.nan)
    return np.asarray(1 / inverse)
