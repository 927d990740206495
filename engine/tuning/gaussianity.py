"""A histogram of each channel in one pass, and how far it is from a Gaussian."""

import numpy as np
from scipy.special import ndtr

from ..physics.arrays import Booleans, Floats, Integers

BINS = 256
_FINEST_K = 2.0**-9
# No real channel is exactly Gaussian, and a plain test would drop them all in a large sample.
_TOLERATED_DISTANCE = 0.05
_CHANCE_DISTANCE = 1.4  # over √n: a true Gaussian passes it about once in 10,000


class Histograms:
    """Bins lie evenly about zero, and double in width whenever a value falls outside. Order makes no difference."""

    def __init__(self, size: int) -> None:
        self.counts = np.zeros((size, BINS), np.int32)
        self.width_k = np.full(size, _FINEST_K)

    def add(self, values_k: Floats) -> None:
        """One value for each channel, or rows of them."""
        by_channel = np.atleast_2d(values_k).T.copy()  # so that the counts are visited in their order
        known = np.isfinite(by_channel)
        by_channel[~known] = 0
        largest_k = np.abs(by_channel).max(axis=1)
        while len(outside := np.flatnonzero(largest_k >= BINS / 2 * self.width_k)):
            self._widen(outside)
        bins = np.floor(by_channel / self.width_k[:, None]).astype(int)
        bins += BINS * np.arange(len(bins))[:, None] + BINS // 2
        np.add.at(self.counts.reshape(-1), bins[known], np.int32(1))

    def widen_to(self, least_width_k: Floats) -> None:
        while len(narrow := np.flatnonzero(self.width_k < least_width_k)):
            self._widen(narrow)

    def distance_from_gaussian(self, mean_k: Floats, sd_k: Floats) -> Floats:
        """Kolmogorov's: the largest gap between the two cumulative distributions, at the bins' edges."""
        upper_edges_k = self.width_k[:, None] * np.arange(1 - BINS // 2, 1 + BINS // 2)
        below = self.counts.cumsum(axis=1) / np.maximum(self.counts.sum(axis=1, keepdims=True), 1)
        gaussian = ndtr((upper_edges_k - mean_k[:, None]) / np.where(sd_k > 0, sd_k, np.nan)[:, None])
        return np.asarray(np.abs(below - gaussian).max(axis=1))

    def _widen(self, which: Integers) -> None:
        pairs = self.counts[which].reshape(len(which), -1, 2).sum(axis=2)
        self.counts[which] = np.pad(pairs, ((0, 0), (BINS // 4, BINS // 4)))
        self.width_k[which] *= 2


def is_gaussian(distance: Floats, independent_count: Integers) -> Booleans:
    """Yes, unless the distance is both large enough to matter and too large for chance."""
    return np.asarray(
        ~(distance > np.hypot(_TOLERATED_DISTANCE, _CHANCE_DISTANCE / np.sqrt(np.maximum(independent_count, 1))))
    )
