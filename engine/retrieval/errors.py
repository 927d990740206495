"""The covariance of the measurement's errors, in its two forms."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.linalg import cholesky_banded

from ..physics.arrays import Booleans, Floats, Integers
from ..physics.instruments import Instrument
from ..physics.planck import C1, C2, planck_radiance, planck_slope_at
from .weighting import BANDWIDTH, BandedWeighting, DenseWeighting, band_times, inverse_root_of, lower_band_times

TYPICAL_K = 260.0  # a scene at which to judge which errors are large
# The forward model differs from others by about 0.3 K, and alike in neighbouring channels. The smooth part is that
# likeness over tens of cm⁻¹. The independent part is larger than what is measured, since it stands for errors that all
# the channels on the lines of one gas share, and that do not average out.
_MODELS_OWN_K = 0.7
_MODELS_SMOOTH_K = 0.25
_MODELS_SMOOTH_OVER_CM = 50.0


@cache
def faintest_radiance(instrument: Instrument) -> Floats:
    return planck_radiance(instrument.wavenumbers, 150.0)


def _planck_terms(
    channels: Integers, radiance: Floats, instrument: Instrument
) -> tuple[Floats, Floats, Floats, Floats]:
    """Of B = a / (exp(b / T) − 1): B, a, b and b / T. B has a floor, for what noise has made faint or negative."""
    wavenumber = instrument.wavenumber_of(channels)
    floored = np.maximum(radiance, faintest_radiance(instrument)[channels - 1])
    scale = C1 * wavenumber * wavenumber * wavenumber
    return floored, scale, C2 * wavenumber, np.log(1 + scale / floored)


def scene_k(channels: Integers, radiance: Floats, instrument: Instrument) -> Floats:
    """Brightness temperature, and no less than 150 K."""
    *_, photon_k, exponent = _planck_terms(channels, radiance, instrument)
    return photon_k / exponent


def radiance_per_k(channels: Integers, radiance: Floats, instrument: Instrument) -> Floats:
    floored, _, photon_k, exponent = _planck_terms(channels, radiance, instrument)
    return planck_slope_at(instrument.wavenumber_of(channels), floored, photon_k / exponent)


def bias_radiance(channels: Integers, radiance: Floats, bias_k: Floats, instrument: Instrument) -> Floats:
    """What a bias adds to a scene this bright."""
    floored, scale, photon_k, exponent = _planck_terms(channels, radiance, instrument)
    return np.asarray(scale / (np.exp(photon_k / (photon_k / exponent + bias_k)) - 1) - floored)


class PlanckTerms:
    """What those conversions need of some channels, worked out once for all scenes."""

    def __init__(self, channels: Integers, instrument: Instrument) -> None:
        wavenumber = instrument.wavenumber_of(channels)
        self._faintest = faintest_radiance(instrument)[channels - 1]
        self._scale = C1 * wavenumber**3
        self._per_photon_k = 1 / (C2 * wavenumber)

    def corrected_and_per_k(self, radiance: Floats, bias_k: Floats) -> tuple[Floats, Floats]:
        """The radiance less its bias, and `radiance_per_k`."""
        floored = np.maximum(radiance, self._faintest)
        ratio = self._scale / floored
        exponent = np.log(1 + ratio)
        exponent_per_k = exponent * self._per_photon_k
        corrected = self._scale / (np.exp(exponent / (1 - bias_k * exponent_per_k)) - 1)
        return corrected + (radiance - floored), floored * (1 + 1 / ratio) * exponent * exponent_per_k


def noise_band(channels: Integers, sd: Floats, instrument: Instrument) -> Floats:
    """The covariance of noise with these deviations: its diagonal, then the diagonals under it."""
    band = np.zeros((BANDWIDTH + 1, len(channels)))
    for lag in range(min(len(band), len(channels))):
        later, earlier = slice(lag, None), slice(len(channels) - lag)
        correlation = instrument.noise_correlation(channels[later], channels[earlier])
        band[lag, earlier] = correlation * sd[later] * sd[earlier]
    return band


def draw_noise(
    channels: Integers, sd: Floats, count: int, random: np.random.Generator, instrument: Instrument
) -> Floats:
    """(draw, channel), correlated as apodisation makes it."""
    factor = cholesky_banded(noise_band(channels, np.ones(len(channels)), instrument), lower=True)
    return sd * lower_band_times(factor, random.standard_normal((len(channels), count), np.float32)).T


@dataclass(frozen=True)
class MeasurementErrors:
    """Instrument noise, which is fixed in radiance, and what OBS−CALC shows beyond it, which is fixed in kelvin."""

    channels: Integers
    noise_radiance: Floats
    own_k: Floats  # independent between channels
    shared_k: Floats  # (channel, component): patterns with independent amplitudes of deviation 1
    instrument: Instrument

    @classmethod
    def independent(
        cls, channels: Integers, noise_radiance: Floats | float, own_k: Floats | float, instrument: Instrument
    ) -> "MeasurementErrors":
        zeros = np.zeros(len(channels))
        return cls(channels, zeros + noise_radiance, zeros + own_k, np.zeros((len(channels), 0)), instrument)

    @classmethod
    def of_the_model(cls, channels: Integers, noise_radiance: Floats, instrument: Instrument) -> "MeasurementErrors":
        """The noise and the forward model's own error, for spectra that no tuning has corrected."""
        wavenumber = instrument.wavenumber_of(channels)
        step = _MODELS_SMOOTH_OVER_CM / 2
        lowest = instrument.wavenumbers.min()
        knots = np.arange(lowest, wavenumber.max(initial=lowest) + step, step)
        between_knots = np.array([np.interp(wavenumber, knots, unit) for unit in np.eye(len(knots))]).T
        correlation = np.exp(-np.abs(knots[:, None] - knots) / _MODELS_SMOOTH_OVER_CM)
        shared_k = _MODELS_SMOOTH_K * between_knots @ np.linalg.cholesky(correlation)
        return cls(channels, noise_radiance, np.full(len(channels), _MODELS_OWN_K), shared_k, instrument)

    def __getitem__(self, which: Booleans) -> "MeasurementErrors":
        return MeasurementErrors(
            self.channels[which], self.noise_radiance[which], self.own_k[which], self.shared_k[which], self.instrument
        )

    @cached_property
    def noise_band(self) -> Floats:
        return noise_band(self.channels, self.noise_radiance, self.instrument)

    def weighting(self, per_k: Floats) -> BandedWeighting:
        """In radiance, for a scene with this much radiance to a kelvin."""
        if self._of_any_scene:
            return self._of_any_scene
        return BandedWeighting(self.band(per_k), self.shared_k * per_k[:, None])

    @cached_property
    def _of_any_scene(self) -> BandedWeighting | None:
        return BandedWeighting(self.noise_band, self.shared_k) if self.is_noise_alone else None

    @property
    def is_noise_alone(self) -> bool:
        return not (self.shared_k.size or self.own_k.any())

    def covariance_of(self, combinations: Floats, per_k: Floats) -> Floats:
        """Of linear combinations of the radiances, which are the rows."""
        shared = (combinations * per_k) @ self.shared_k
        return np.asarray(combinations @ band_times(self.band(per_k), combinations.T) + shared @ shared.T)

    def unshared_sd_k(self, per_k: Floats) -> Floats:
        return np.asarray(np.sqrt((self.noise_radiance / per_k) ** 2 + self.own_k**2))

    def draw_k(self, per_k: Floats, random: np.random.Generator) -> Floats:
        """Errors for spectra (scene, channel)."""
        noise = draw_noise(self.channels, self.noise_radiance, len(per_k), random, self.instrument)
        shared = random.standard_normal((len(per_k), self.shared_k.shape[1])) @ self.shared_k.T
        return np.asarray(noise / per_k + self.own_k * random.standard_normal(per_k.shape, np.float32) + shared)

    def band(self, per_k: Floats) -> Floats:
        """The covariance in radiance of the errors that are not shared, as `noise_band` has it."""
        band = self.noise_band.copy()
        band[0] += (self.own_k * per_k) ** 2
        return band


@dataclass(frozen=True)
class FullErrors:
    """One matrix in kelvin for every scene, as in Calbet's Eq. 7."""

    channels: Integers
    covariance_k2: Floats

    def __getitem__(self, which: Booleans) -> "FullErrors":
        return FullErrors(self.channels[which], self.covariance_k2[np.ix_(which, which)])

    @cached_property
    def _inverse_root(self) -> Floats:
        return inverse_root_of(self.covariance_k2.astype(float)).astype(np.float32)

    def weighting(self, per_k: Floats) -> DenseWeighting:
        return DenseWeighting(self._inverse_root, per_k)

    def covariance_of(self, combinations: Floats, per_k: Floats) -> Floats:
        in_k = (combinations * per_k).astype(self.covariance_k2.dtype)
        return np.asarray(in_k @ self.covariance_k2 @ in_k.T, float)


Errors = MeasurementErrors | FullErrors
