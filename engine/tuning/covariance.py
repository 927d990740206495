"""The covariance of OBS−CALC about its bias (Calbet, Eq. 7), in one pass."""

from collections import defaultdict
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..physics.arrays import Floats, Integers
from ..physics.axes import principal_axes
from ..physics.instruments import Instrument
from ..physics.moments import Moments, Scatter
from ..retrieval.errors import FullErrors, MeasurementErrors, noise_band
from ..retrieval.weighting import band_times
from .patterns import Patterns

_RIDGE = 0.1  # keeps the scores finite for a spectrum of few channels


def shrinkage_for(dimensions: int, references: int) -> float:
    """The target counts as one reference for each dimension, which keeps the inverse from trusting chance."""
    return dimensions / (dimensions + references)


@dataclass(frozen=True)
class Covariance:
    """On the channels of the patterns, NaN where there were not two scenes."""

    instrument: Instrument
    channels: Integers
    sd_k: Floats
    noise_k: Floats  # of the instrument, as the residuals show it
    noise_factor: Floats  # that, over the nominal noise
    own_k: Floats
    shared_k: Floats
    shrinkage: float
    full: FullErrors | None = None
    full_shrinkage: float | None = None

    def errors(self, nominal_noise: Floats, *, diagonal: bool) -> MeasurementErrors:
        """`nominal_noise` has all the instrument's channels."""
        noise = nominal_noise[self.channels - 1] * self.noise_factor
        if diagonal:
            return MeasurementErrors.independent(
                self.channels, noise, _beyond(self.sd_k**2, self.noise_k), self.instrument
            )
        return MeasurementErrors(self.channels, noise, self.own_k, self.shared_k, self.instrument)


class CovarianceSums:
    """Its size is set by the channels and the patterns, and not by the number of scenes."""

    def __init__(self, patterns: Patterns, full_channels: Integers | None = None) -> None:
        self._patterns, self._full_channels = patterns, full_channels
        size, count = patterns.vectors.shape
        self._squares, self._left_squares, self._noise_squares = (Moments(size) for _ in range(3))
        self._scores, self._noise_in_scores = Scatter(count), np.zeros((count, count))
        self._full = None if full_channels is None else Scatter(len(full_channels))
        self._fitting = lru_cache(4)(self._fitting_for)

    def add(self, new_k: Floats, noise_k: Floats) -> None:
        """(scene, channel), on all channels. `new_k` is what `Moments.add` gave for each scene's bias group."""
        if self._full is not None and self._full_channels is not None:
            for each_k in new_k:
                self._full.add(each_k[self._full_channels - 1])
        patterns = self._patterns
        new_k = new_k.take(patterns.channels - 1, axis=1)
        noise_k = noise_k.take(patterns.channels - 1, axis=1)
        is_known = np.isfinite(new_k)
        scores = np.zeros((len(new_k), len(patterns.variances)))
        rows_by_mask: dict[bytes, list[int]] = defaultdict(list)
        for row in np.flatnonzero(is_known.any(axis=1)).tolist():
            rows_by_mask[is_known[row].tobytes()].append(row)
        for mask, rows in rows_by_mask.items():
            to_scores, noise_in_scores = self._fitting(mask)
            scores[rows] = (new_k[rows] / patterns.scale_k).compress(is_known[rows[0]], axis=1) @ to_scores.T
            self._noise_in_scores += len(rows) * noise_in_scores
            for row in rows:
                self._scores.add(scores[row])
        self._squares.add_rows(new_k**2)
        self._left_squares.add_rows((new_k - scores @ patterns.vectors.T * patterns.scale_k) ** 2)
        self._noise_squares.add_rows(np.where(is_known, noise_k**2, np.nan))

    def covariance(self, references: int, shrinkage: float | None = None) -> Covariance:
        """`shrinkage`, if given, is for the full matrix if there is one, and else for the scores."""
        patterns, count = self._patterns, len(self._patterns.variances)
        factor = self._noise_factor()
        noise_k = factor * np.sqrt(self._noise_squares.mean)
        usual = np.sqrt(np.nan_to_num(noise_k / patterns.scale_k, nan=1.0) ** 2 @ patterns.vectors**2)
        noise = self._noise_in_scores / max(self._scores.count[0], 1) * np.outer(usual, usual)
        weight = shrinkage_for(count, references) if shrinkage is None or self._full is not None else shrinkage
        beyond_noise = self._scores.mean() - noise
        variances, axes = principal_axes((1 - weight) * beyond_noise + weight * np.diag(np.diag(beyond_noise)))
        shared_k = patterns.scale_k[:, None] * (patterns.vectors @ (axes * np.sqrt(variances))[:, variances > 0])
        own_k = _beyond(self._left_squares.mean, noise_k)
        parts = (patterns.channels, np.sqrt(self._squares.mean), noise_k, factor, own_k, shared_k, weight)
        if self._full is None or self._full_channels is None:
            return Covariance(patterns.instrument, *parts)
        seen = self._full.count > 0
        channels = self._full_channels[seen]
        own = np.searchsorted(patterns.channels, channels)
        weight = shrinkage or shrinkage_for(len(channels), references)
        full_k2 = (1 - weight) * self._full.mean()[np.ix_(seen, seen)] + weight * (shared_k[own] @ shared_k[own].T)
        band = noise_band(channels, noise_k[own], patterns.instrument)
        band[0] += own_k[own] ** 2
        for lag, diagonal in enumerate(weight * band[: len(channels)]):
            rows = np.arange(lag, len(channels))
            full_k2[rows, rows - lag] = full_k2[rows - lag, rows] = full_k2[rows, rows - lag] + diagonal[: len(rows)]
        return Covariance(patterns.instrument, *parts, FullErrors(channels, full_k2.astype(np.float32)), weight)

    def _noise_factor(self) -> Floats:
        """By band, from the median channel: what the patterns leave of most channels is noise. It is at least one."""
        ratio = self._left_squares.mean / self._noise_squares.mean
        bands = self._patterns.instrument.band_of(self._patterns.channels)
        factor = np.ones(len(ratio))
        for band in np.unique(bands[np.isfinite(ratio)]):
            factor[bands == band] = np.sqrt(max(np.nanmedian(ratio[bands == band]), 1))
        return factor

    def _fitting_for(self, mask: bytes) -> tuple[Floats, Floats]:
        """For a spectrum with these channels: the matrix that gives its scores, and their noise."""
        known = np.frombuffer(mask, bool)
        vectors = self._patterns.vectors[known]
        ridge = 0 if known.all() else np.diag(_RIDGE / self._patterns.variances)
        to_scores = np.linalg.solve(vectors.T @ vectors + ridge, vectors.T)
        correlation = noise_band(self._patterns.channels[known], np.ones(len(vectors)), self._patterns.instrument)
        return to_scores, to_scores @ band_times(correlation, to_scores.T)


def _beyond(variance_k2: Floats, noise_k: Floats) -> Floats:
    return np.asarray(np.sqrt(np.maximum(variance_k2 - noise_k**2, 0)))
