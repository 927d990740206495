"""Planck's law. Wavenumbers are in cm⁻¹ and radiances in mW/(m² sr cm⁻¹).

In the infrared the exponent is over 1, so `expm1` and `log1p` would gain no digit, and they take several times as long.
"""

import numpy as np

from .arrays import Floats

C1 = 1.191042972e-5  # mW/(m² sr cm⁻⁴)
C2 = 1.438776877  # cm K


def planck_radiance(wavenumber: Floats, temperature_k: Floats | float) -> Floats:
    return np.asarray(C1 * wavenumber * wavenumber * wavenumber / (np.exp(C2 * wavenumber / temperature_k) - 1))


def planck_slope(wavenumber: Floats, temperature_k: Floats | float) -> Floats:
    """dB/dT, the radiance that one kelvin is worth."""
    exponent = C2 * wavenumber / temperature_k
    occupancy = 1 / (np.exp(exponent) - 1)
    return np.asarray(
        C1 * wavenumber * wavenumber * wavenumber * occupancy * (1 + occupancy) * exponent / temperature_k
    )


def planck_slope_at(wavenumber: Floats, radiance: Floats, temperature_k: Floats) -> Floats:
    """The same with no exponential, where the radiance of that temperature is at hand."""
    occupancy = radiance / (C1 * wavenumber * wavenumber * wavenumber)
    return np.asarray(radiance * (1 + occupancy) * (C2 * wavenumber) / (temperature_k * temperature_k))


def brightness_temperature_k(wavenumber: Floats, radiance: Floats) -> Floats:
    """NaN where the radiance is not positive, as noise makes it in cold short-wave scenes."""
    positive = np.where(radiance > 0, radiance, np.nan)
    return np.asarray(C2 * wavenumber / np.log(1 + C1 * wavenumber * wavenumber * wavenumber / positive))
