"""The measurement's bias and error covariance, and whitening by them."""

from dataclasses import dataclass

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

    def __getitem__(self, which: Integers) -> "MeasurementErrors":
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
        self.bias_radiance = planck_radiance(wavenumber, scene_k + errors.bias_k) - planck_radiance(
            wavenumber, scene_k
        )
        noise, count = errors.noise_radiance, len(wavenumber)
        band = np.zeros((_BANDWIDTH + 1, count))
        band[0] = noise**2 + (errors.excess_k * planck_slope(wavenumber, scene_k)) ** 2
        for lag in range(1, min(_BANDWIDTH + 1, count)):
            correlation = noise_correlation(errors.channels[lag:] - errors.channels[:-lag])
            band[lag, :-lag] = correlation * noise[lag:] * noise[:-lag]
        self._factor = cholesky_banded(band, lower=True, check_finite=False)

    def whiten(self, by_channel: Floats) -> Floats:
        """L⁻¹ times a vector or a matrix (channel, ·), where L Lᵀ is the error covariance."""
        columns = np.array(by_channel.reshape(len(by_channel), -1), float, order="C")
        _substitute(self._factor, columns)
        return columns.reshape(by_channel.shape)


@compiled
def _substitute(factor: Floats, columns: Floats) -> None:
    """LAPACK's banded solver takes one column at a time; this takes all of them along each row."""
    for channel in range(len(columns)):
        row = columns[channel]
        for lag in range(1, min(len(factor), channel + 1)):
            earlier, weight = columns[channel - lag], factor[lag, channel - lag]
            for i in range(len(row)):
                row[i] -= weight * earlier[i]
        scale = 1 / factor[0, channel]
        for i in range(len(row)):
            row[i] *= scale
