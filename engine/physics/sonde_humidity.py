"""Which of a profile's humidities are measurements."""

import re

import numpy as np

from . import humidity
from .arrays import Booleans, Floats
from .vertical import interpolate

HIGHEST_TOP_HPA = 100.0  # above this, only a frost-point hygrometer measures more than its own error
TROPOPAUSE = "the tropopause"

_LOWEST_TROPOPAUSE_HPA = 300.0  # the air under this is humid enough for a modern sensor, even in a fold
_FROST_POINT = re.compile(r"(?<![a-z])(CFH|FPH|FLASH|SKYDEW)|frost", re.IGNORECASE)
# Goldbeater's skin, carbon hygristors and the first capacitors, by name and by WMO's common code table C-2.
_SLOW = re.compile(
    r"RS.?80|(?<![a-z])(MRZ|MARZ|MARS|RKZ|AVK|VIZ|(Mark|MK).?(II|2)A?(?![a-z])|GTS.?1(?!\d)|GZZ)", re.IGNORECASE
)
_AMERICAN_CODES = (10, 11, 14, 21, 31, 38, 49, 51, 65, 82, 83, 84, 85, 86, 87)
_RS80_CODES = (37, 52, 60, 61, 62, 63, 66, 67)
_RUSSIAN_CODES = (27, 28, 29, 53, 58, 68, 69, 75, 76, 88, 89, 119, 128, 129, 153, 160, 162)
_CHINESE_CODES = (32, 131, 132, 133)
_SLOW_BY_CODE = {f"WMO type {code}" for code in (*_AMERICAN_CODES, *_RS80_CODES, *_RUSSIAN_CODES, *_CHINESE_CODES)}
_SLOW_BELOW_K = 233.15
_SEARCHED_HPA = 500 * np.exp(-0.02 * np.arange(110))  # steps of about 130 m, up to 57 hPa
_KM_PER_K_AND_STEP = 0.02 * 0.02927  # the gas constant of air over gravity
_MOST_LAPSE_K_PER_KM = 2.0
_DEPTH_STEPS = 16  # about 2 km

_COARSEST_RESOLUTION = 1e-5  # kg/kg, of BUFR and of listings in g/kg
_DRY_PCT = 5.0
_DRIEST_PCT = 0.5  # what a reported 0 % is taken as where a logarithm is needed


def tropopause_hpa(pressure_hpa: Floats, temperature_k: Floats) -> float:
    """WMO's: the lowest level from which the lapse rate to every level within 2 km is at most 2 K/km.

    NaN if the profile does not show one.
    """
    regular_k = interpolate(pressure_hpa, temperature_k, _SEARCHED_HPA)
    above_k = np.lib.stride_tricks.sliding_window_view(regular_k, _DEPTH_STEPS + 1)
    rise_km = _KM_PER_K_AND_STEP * above_k[:, :1] * np.arange(1, _DEPTH_STEPS + 1)
    is_stable = (above_k[:, :1] - above_k[:, 1:] <= _MOST_LAPSE_K_PER_KM * rise_km).all(axis=1)
    return float(_SEARCHED_HPA[is_stable.argmax()]) if is_stable.any() else np.nan


def tropospheric_top(pressure_hpa: Floats, temperature_k: Floats) -> tuple[float, str]:
    """The tropopause, kept between 300 and 100 hPa, and its name."""
    top_hpa = tropopause_hpa(pressure_hpa, temperature_k)
    if top_hpa > HIGHEST_TOP_HPA:
        return min(top_hpa, _LOWEST_TROPOPAUSE_HPA), TROPOPAUSE
    return HIGHEST_TOP_HPA, f"{HIGHEST_TOP_HPA:g} hPa"


def humidity_top(sonde_type: str | None, pressure_hpa: Floats, temperature_k: Floats) -> tuple[float, str]:
    """The pressure in hPa up to which this sonde measures humidity, and what sets it."""
    if _FROST_POINT.search(sonde_type or ""):
        return 0.0, "its burst"
    top = tropospheric_top(pressure_hpa, temperature_k)
    if sonde_type in _SLOW_BY_CODE or _SLOW.search(sonde_type or ""):
        # Cold air under an inversion at the ground does not count: the sensor recovers above it.
        warm_hpa = pressure_hpa[(temperature_k >= _SLOW_BELOW_K) & (pressure_hpa >= top[0])]
        return float(warm_hpa.min(initial=2000.0)), "−40 °C"
    return top


def is_unresolved(specific_humidity: Floats, temperature_k: Floats, pressure_hpa: Floats) -> Booleans:
    """Where a zero may be only a file's rounding: in cold air, and above 100 hPa, where all air is drier than a file
    resolves. Any other zero is a report of dry air."""
    is_zero = specific_humidity <= 0
    if not is_zero.any():
        return is_zero
    resolution = specific_humidity[specific_humidity > 0].min(initial=_COARSEST_RESOLUTION)
    could_be_pct = humidity.relative_humidity_pct(np.asarray(resolution), temperature_k, pressure_hpa)
    is_dry = (could_be_pct <= _DRY_PCT) & (pressure_hpa >= HIGHEST_TOP_HPA)
    return np.asarray(is_zero & ~is_dry)


def log_humidity(specific_humidity: Floats, temperature_k: Floats, pressure_hpa: Floats) -> Floats:
    """ln q, with dry air at half a percent of saturation, and NaN for a zero that says nothing."""
    is_zero = specific_humidity <= 0
    if is_zero.any():
        driest = humidity.specific_humidity_from_relative(np.asarray(_DRIEST_PCT), temperature_k, pressure_hpa)
        driest[is_unresolved(specific_humidity, temperature_k, pressure_hpa)] = np.nan
        specific_humidity = np.where(is_zero, driest, specific_humidity)
    return np.asarray(np.log(specific_humidity))
