"""Vömel's correction of an RS92's dry bias, and two sondes interpolated to an overpass."""

import numpy as np

from ..physics.arrays import Floats
from ..physics.humidity import ZERO_CELSIUS_K

CORRECTED_UP_TO_HPA = 130.0  # it was measured up to 15 km, and the formula reaches zero at 61 hPa
_CALIBRATION = ((-70, -60, -50, -30, 0), (1.13, 1.04, 0.94, 0.98, 0.98))  # °C, factor
_MINUTES_PER_LOG_P = 7000 / 5 / 60  # a scale height of 7 km at 5 m/s


def vomel_corrected_pct(relative_pct: Floats, temperature_k: Floats, pressure_hpa: Floats) -> Floats:
    """Vömel et al. (2007), for a sonde in sunlight. NaN above the heights for which it holds."""
    log_p = np.log(np.where(pressure_hpa >= CORRECTED_UP_TO_HPA, pressure_hpa, np.nan))
    radiation = -0.12158 * log_p**2 + 1.664 * log_p - 4.7855
    return np.asarray(relative_pct / (radiation * np.interp(temperature_k - ZERO_CELSIUS_K, *_CALIBRATION)))


def usual_ascent_minutes(pressure_hpa: Floats) -> Floats:
    """For a file that gives no times."""
    return np.asarray(_MINUTES_PER_LOG_P * np.log(np.nanmax(pressure_hpa) / pressure_hpa))


def at_the_overpass(earlier: Floats, later: Floats, earlier_minutes: Floats, later_minutes: Floats) -> Floats:
    """By level, linear in the times at which the two balloons were there, counted from the overpass.

    A level that both passed on one side of it takes the nearer. A level that only one has takes that one.
    """
    apart = later_minutes - earlier_minutes
    share = np.clip(-earlier_minutes / np.where(apart == 0, np.inf, apart), 0, 1)
    between = earlier + share * (later - earlier)
    return np.where(np.isnan(between), np.where(np.isnan(later), earlier, later), between)
