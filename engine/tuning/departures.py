"""OBS−CALC in kelvin."""

import numpy as np

from ..physics.arrays import Floats
from ..physics.planck import brightness_temperature_k, planck_slope

_LEAST_SIGNAL_TO_NOISE = 30.0


def obs_minus_calc_k(wavenumber: Floats, observed: Floats, calculated: Floats, noise_radiance: Floats) -> Floats:
    """The difference of brightness temperatures, or for a faint signal that of radiances over dB/dT.

    Near the noise, brightness temperature bends so much that noise alone would bias a mean, and a negative
    radiance has none. The choice follows the calculated radiance, which has no noise.
    """
    calculated_k = brightness_temperature_k(wavenumber, calculated)
    exact = brightness_temperature_k(wavenumber, observed) - calculated_k
    linear = (observed - calculated) / planck_slope(wavenumber, calculated_k)
    return np.where((calculated > _LEAST_SIGNAL_TO_NOISE * noise_radiance) & (observed > 0), exact, linear)
