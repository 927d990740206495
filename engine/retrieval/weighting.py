"""Whitening: a matrix W with Wᵀ W the inverse of an error covariance, applied to vectors or to columns."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cholesky_banded
from scipy.linalg.lapack import dpotrf, dtrtri, spotrf

from ..forward.kernel import compiled
from ..physics.arrays import Floats

BANDWIDTH = 4  # no instrument correlates the noise of channels further apart


class BandedWeighting:
    """For a banded covariance plus a few patterns that all channels share."""

    def __init__(self, band: Floats, shared: Floats) -> None:
        self._factor = cholesky_banded(band, lower=True, check_finite=False)
        self._shared = substitute(self._factor, np.ascontiguousarray(shared))
        self._overlaps = self._shared.T @ self._shared
        self._to_amplitudes = (
            inverse_root_of(self._overlaps + np.eye(shared.shape[1])) if shared.size else self._overlaps
        )

    def products(self, columns: Floats) -> Floats:
        """Cᵀ S⁻¹ C, by Woodbury's identity, which is quicker than whitening."""
        banded = substitute(self._factor, np.ascontiguousarray(columns))
        explained = self._to_amplitudes @ (self._shared.T @ banded)
        return np.asarray(banded.T @ banded - explained.T @ explained)

    def whiten(self, by_channel: Floats) -> Floats:
        columns = substitute(self._factor, np.ascontiguousarray(by_channel).reshape(len(by_channel), -1))
        return self._without_shared(columns).reshape(by_channel.shape)

    def whiten_transposed(self, columns: Floats) -> Floats:
        if self._shared.size:
            columns = self._without_shared(columns.copy())
        return substitute_backward(self._factor, np.ascontiguousarray(columns))

    @cached_property
    def _middle(self) -> Floats:
        """The inverse root of I + U Uᵀ is I − U M Uᵀ, with this small M."""
        variances, axes = np.linalg.eigh(self._overlaps)
        roots = np.sqrt(1 + variances)
        return np.asarray(axes / (roots * (1 + roots)) @ axes.T)

    def _without_shared(self, columns: Floats) -> Floats:
        if len(self._middle):
            columns -= self._shared @ (self._middle @ (self._shared.T @ columns))
        return columns


@dataclass(frozen=True)
class DenseWeighting:
    inverse_root: Floats
    unit: Floats  # of the matrix, by measurement

    def products(self, columns: Floats) -> Floats:
        whitened = self.whiten(columns)
        return whitened.T @ whitened

    def whiten(self, by_channel: Floats) -> Floats:
        return np.asarray(self.inverse_root @ (by_channel.T / self.unit).T.astype(self.inverse_root.dtype), float)

    def whiten_transposed(self, columns: Floats) -> Floats:
        return np.asarray(self.inverse_root.T @ columns.astype(self.inverse_root.dtype) / self.unit[:, None])


Weighting = BandedWeighting | DenseWeighting


def lower_root_in_place(covariance: Floats) -> Floats:
    """Cholesky's L, from the lower triangle. A matrix in Fortran's order is overwritten."""
    factor = spotrf if covariance.dtype == np.float32 else dpotrf
    root, failed = factor(covariance, lower=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("a covariance or a curvature is not positive definite")
    return np.asarray(root)


def inverse_of_lower(root: Floats) -> Floats:
    return np.asarray(dtrtri(root, lower=1)[0])


def inverse_root_of(covariance: Floats) -> Floats:
    return inverse_of_lower(lower_root_in_place(np.array(covariance, float, order="F")))


def band_times(band: Floats, columns: Floats) -> Floats:
    """A symmetric matrix, given by its diagonal and those under it, times columns."""
    product = lower_band_times(band, np.ascontiguousarray(columns))
    for lag in range(1, len(band)):
        product[:-lag] += band[lag, :-lag, None] * columns[lag:]
    return product


@compiled
def lower_band_times(band: Floats, columns: Floats) -> Floats:
    product = np.zeros(columns.shape)
    for channel in range(len(columns)):
        row = product[channel]
        for lag in range(min(len(band), channel + 1)):
            earlier, weight = columns[channel - lag], band[lag, channel - lag]
            for i in range(len(row)):
                row[i] += weight * earlier[i]
    return product


@compiled
def banded_factor(band: Floats, own_sd: Floats) -> Floats:
    """Cholesky's L of a banded covariance with the squares of `own_sd` added to its diagonal.

    By channel: one over L's diagonal, then the elements to its left.
    """
    factor = np.zeros((BANDWIDTH + len(own_sd), 1 + BANDWIDTH))  # rows of zeros stand before the first channel
    for channel in range(len(own_sd)):
        row, variance = BANDWIDTH + channel, band[0, channel] + own_sd[channel] ** 2
        for lag in range(BANDWIDTH, 0, -1):
            value = band[lag, channel - lag] if lag <= channel else 0.0
            for further in range(lag + 1, BANDWIDTH + 1):
                value -= factor[row, further] * factor[row - lag, further - lag]
            factor[row, lag] = value = value * factor[row - lag, 0]
            variance -= value * value
        factor[row, 0] = 1 / np.sqrt(variance)
    return factor[BANDWIDTH:]


@compiled
def banded_misfit(band: Floats, own_sd: Floats, residual: Floats) -> float:
    """rᵀ S⁻¹ r, with S as for `banded_factor`."""
    factor = banded_factor(band, own_sd)
    misfit = one = two = three = four = 0.0  # the last whitened residuals, newest first
    for channel in range(len(residual)):
        earlier = factor[channel, 4] * four + factor[channel, 3] * three + factor[channel, 2] * two
        whitened = (residual[channel] - earlier - factor[channel, 1] * one) * factor[channel, 0]
        misfit += whitened * whitened
        one, two, three, four = whitened, one, two, three
    return misfit


@compiled
def substitute(factor: Floats, columns: Floats) -> Floats:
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


@compiled
def substitute_backward(factor: Floats, columns: Floats) -> Floats:
    """The same for the factor's transpose."""
    solved = np.empty(columns.shape)
    for channel in range(len(columns) - 1, -1, -1):
        given, row, scale = columns[channel], solved[channel], 1 / factor[0, channel]
        for i in range(len(row)):
            row[i] = scale * given[i]
        for lag in range(1, min(len(factor), len(columns) - channel)):
            later, weight = solved[channel + lag], scale * factor[lag, channel]
            for i in range(len(row)):
                row[i] -= weight * later[i]
    return solved
