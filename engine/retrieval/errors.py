"""The measurement's bias and error covariance, and whitening by them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cholesky_banded

from ..forward.kernel import compiled
from ..physics.arrays import Booleans, Floats, Integers
from ..physics.instrument import WAVENUMBERS, noise_correlation
from ..physics.planck import brightness_temperature_k, planck_radiance, planck_slope

_BANDWIDTH = 4  # channels further apart share under 0.1 % of their noise


@dataclass(frozen=True)
class MeasurementErrors:
    """Instrument noise, which is fixed in radiance, and what OBS−CALC shows beyond it, which is fixed in kelvin."""

    channels: Integers
    bias_k: Floats
    noise_radiance: Floats
    excess_k: Floats

    @classmethod
    def of_instrument(cls, channels: Integers, noise_radiance: Floats) -> "MeasurementErrors":
        return cls(channels, np.zeros(len(channels)), noise_radiance, np.zeros(len(channels)))

    @cached_property
    def noise_band(self) -> Floats:
        """The noise's covariance: its diagonal, then the diagonals under it."""
        band = np.zeros((_BANDWIDTH + 1, len(self.channels)))
        for lag in range(min(len(band), len(self.channels))):
            later, earlier = slice(lag, None), slice(len(self.channels) - lag)
            correlation = noise_correlation(self.channels[later] - self.channels[earlier])
            band[lag, earlier] = correlation * self.noise_radiance[later] * self.noise_radiance[earlier]
        return band

    def __getitem__(self, which: Booleans | slice) -> "MeasurementErrors":
        return MeasurementErrors(
            self.channels[which], self.bias_k[which], self.noise_radiance[which], self.excess_k[which]
        )


def default_channels(channels: Integers) -> Booleans:
    """Calbet's choice: under 1900 cm⁻¹, without the ozone band."""
    wavenumber = WAVENUMBERS[channels - 1]
    return (wavenumber < 1900) & ~((wavenumber > 980) & (wavenumber < 1080))


class Weighting:
    """The errors in radiance, for a scene as bright as `calculated`.

    Kelvin become radiance at the calculated spectrum. At the observed one, noise would leak into the weights.
    """

    def __init__(self, errors: MeasurementErrors, calculated: Floats) -> None:
        wavenumber = WAVENUMBERS[errors.channels - 1]
        scene_k = brightness_temperature_k(wavenumber, np.maximum(calculated, 1e-3 * errors.noise_radiance))
        self.bias_radiance = planck_radiance(wavenumber, scene_k + errors.bias_k) - planck_radiance(wavenumber, scene_k)
        band = errors.noise_band.copy()
        band[0] += (errors.excess_k * planck_slope(wavenumber, scene_k)) ** 2
        self._factor = cholesky_banded(band, lower=True, check_finite=False)

    def whiten(self, by_channel: Floats) -> Floats:
        """L⁻¹ times a vector or a matrix (channel, ·), where L Lᵀ is the error covariance."""
        return _substitute(self._factor, np.ascontiguousarray(by_channel).reshape(len(by_channel), -1)).reshape(
            by_channel.shape
        )


@compiled
def _substitute(factor: Floats, columns: Floats) -> Floats:
    """LAPACK's banded solver takes one column at a time; this takes all of them along each row."""
    solved = np.empty(columns.shape)
    for channel in range(len(columns)):
        given, row, scale = columns[channel], solved[channel], 1 / factor[0, channel]
        for i in range(len(row)):
            row[i] = scale * given[i]
        for lag in range(1, min(len(factor), channel + 1)):
            earlier, weight = solved[channel - lag], scale * factor[lag, channel - lag]
            for i in range(len(row)):
                row[i] -= weight * earlier[i]
    return solved
