"""OBS−CALC in kelvin, and its running statistics."""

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


class Moments:
    """Count, mean and deviation of each element of a stream of vectors, passing over NaN (Welford 1962)."""

    def __init__(self, size: int) -> None:
        self.count = np.zeros(size, int)
        self._mean, self._squares = np.zeros(size), np.zeros(size)

    def add(self, values: Floats) -> None:
        known = np.isfinite(values)
        self.count += known
        before = np.where(known, values - self._mean, 0)
        self._mean += before / np.maximum(self.count, 1)
        self._squares += before**2 * (1 - 1 / np.maximum(self.count, 1))

    @property
    def mean(self) -> Floats:
        return np.where(self.count > 0, self._mean, np.nan)

    @property
    def sd(self) -> Floats:
        return np.asarray(np.sqrt(self._squares / np.where(self.count > 1, self.count - 1, np.nan)))
