"""OBS−CALC in kelvin."""

import numpy as np

from ..physics.arrays import Floats
from ..physics.planck import brightness_temperature_k, planck_slope_at

_LEAST_SIGNAL_TO_NOISE = 30.0


def obs_minus_calc_k(wavenumber: Floats, observed: Floats, calculated: Floats, noise_radiance: Floats) -> Floats:
    """The difference of brightness temperatures, or for a faint signal that of radiances over dB/dT.

    Near the noise, brightness temperature bends so much that noise alone would bias a mean, and a negative
    radiance has none. The choice follows the calculated radiance, which has no noise.
    """
    return departure_and_noise_k(wavenumber, observed, calculated, noise_radiance)[0]


def departure_and_noise_k(
    wavenumber: Floats, observed: Floats, calculated: Floats, noise_radiance: Floats
) -> tuple[Floats, Floats]:
    """`obs_minus_calc_k`, and the noise in the same kelvins. Both are NaN where a spectrum is."""
    calculated_k = brightness_temperature_k(wavenumber, calculated)
    k_per_radiance = 1 / planck_slope_at(wavenumber, calculated, calculated_k)
    departure_k = brightness_temperature_k(wavenumber, observed)
    departure_k -= calculated_k
    is_faint = ~((calculated > _LEAST_SIGNAL_TO_NOISE * noise_radiance) & (observed > 0))
    np.copyto(departure_k, (observed - calculated) * k_per_radiance, where=is_faint)
    noise_k = noise_radiance * k_per_radiance
    return departure_k, np.where(np.isnan(departure_k), np.nan, noise_k)
