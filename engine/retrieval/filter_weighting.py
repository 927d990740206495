"""The weights of a few linear combinations of many channels, band by band and mostly in single precision.

The combinations are first whitened for a typical scene, which changes no cost. Each scene's covariance is then
well conditioned apart from the shared patterns, and only their product with themselves needs double precision.

Errors that are fixed in kelvin depend on the scene through its radiance to a kelvin. That spectrum is smooth in the
state, so a few vectors give it, and what each vector does to the covariance is worked out once for all scenes.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.linalg import block_diag
from scipy.linalg.blas import dsyrk, strsm, strsv

from ..forward.instructions import ROWS
from ..forward.products import SINGLES, add_product, add_weighted_rows, padded, rounded_up, rows_times
from ..physics.arrays import Floats
from ..physics.axes import leading_axes
from ..physics.planck import planck_slope
from .errors import TYPICAL_K, MeasurementErrors
from .weighting import band_times, inverse_root_of, lower_root_in_place

_NEGLIGIBLE = 1e-5  # an error of a channel's own, over its noise
_VECTORS = 24
_MOST_LEFT = 0.03  # RMS, of the usual radiance to a kelvin; a scene that the vectors miss by more is done in full


@dataclass(frozen=True)
class _Band:
    """Measurements that draw on the same stretch of channels."""

    rows: slice
    channels: slice
    by_channel: Floats  # (channel, measurement), padded

    @property
    def unpadded(self) -> Floats:
        return self.by_channel[:, : self.rows.stop - self.rows.start]


def _stretch(matrix: Floats) -> slice:
    """The rows outside which it is zero."""
    used = np.flatnonzero(matrix.any(axis=1))
    return slice(used[0], used[-1] + 1) if len(used) else slice(0, 0)


@dataclass(frozen=True)
class _Vectors:
    """The leading shapes of some spectrum that varies from scene to scene."""

    usual: Floats  # by channel
    shapes: Floats  # (channel, vector), orthonormal in units of that, and padded
    count: int

    @classmethod
    def of(cls, examples: Floats) -> "_Vectors":
        usual = np.median(examples, axis=0).astype(np.float32)
        relative = (examples / usual).astype(np.float32)
        # Cold scenes count as much as warm ones.
        _, shapes = leading_axes(relative / relative.mean(axis=1, keepdims=True), _VECTORS)
        return cls(usual, padded(shapes, SINGLES), shapes.shape[1])

    @property
    def spectra(self) -> Floats:
        """(vector, channel)."""
        return self.shapes.T[: self.count] * self.usual

    def amplitudes(self, spectra: Floats) -> tuple[Floats, Floats]:
        """(scene, vector), and the RMS of what they leave of each spectrum."""
        relative = spectra / self.usual
        amplitudes = rows_times(relative, self.shapes)[:, : self.count]
        left = np.vecdot(relative, relative) - np.vecdot(amplitudes, amplitudes)
        return amplitudes, np.sqrt(np.abs(left) / len(self.usual))


class _ByVectors:
    """The parts of a scene's covariance that depend on its radiance to a kelvin."""

    def __init__(self, layout: "FilterLayout", examples_per_k: Floats) -> None:
        self._plain = _Vectors.of(examples_per_k)
        self._squared = _Vectors.of(examples_per_k**2)
        own = [layout.own_covariance(each) for each in self._squared.spectra]
        shared = [layout.shared_patterns(each) for each in self._plain.spectra]
        self._own_shape, self._shared_shape = own[0].shape, shared[0].shape
        self._own = padded(np.reshape(own, (len(own), -1)), SINGLES)
        self._shared = padded(np.reshape(shared, (len(shared), -1)), SINGLES)

    def own_and_shared(self, per_k: Floats) -> list[tuple[Floats, Floats] | None]:
        """For each row. None for a scene that is unlike the examples."""
        amplitudes, left = self._plain.amplitudes(per_k)
        shared = _mixed(amplitudes, self._shared, self._shared_shape)
        own = _mixed(self._squared.amplitudes(per_k**2)[0], self._own, self._own_shape)
        return [(own[scene], shared[scene]) if left[scene] <= _MOST_LEFT else None for scene in range(len(per_k))]


def _mixed(amplitudes: Floats, matrices: Floats, shape: tuple[int, ...]) -> list[Floats]:
    """For each scene, the sum of these flattened matrices times its amplitudes."""
    total = np.zeros((rounded_up(len(amplitudes), ROWS), matrices.shape[1]), np.float32)
    add_product(padded(amplitudes.T, ROWS), matrices, total)
    return [each[: np.prod(shape)].reshape(shape) for each in total[: len(amplitudes)]]


class FilterLayout:
    """What is the same for every scene."""

    def __init__(
        self,
        errors: MeasurementErrors,
        matrix: Floats,
        offset: Floats,
        by_node: Floats,
        added: Floats | float,
        examples_per_k: Floats | None = None,
    ) -> None:
        """`matrix` is (measurement, channel), `by_node` (node, measurement), and `added` a covariance.

        With `examples_per_k` (scene, channel), the weights of scenes like those are approximated, which is quicker.
        """
        used = matrix != 0
        starts, ends = used.argmax(axis=1), used.shape[1] - used[:, ::-1].argmax(axis=1)
        apart = np.maximum.accumulate(ends)[:-1] <= np.minimum.accumulate(starts[::-1])[::-1][1:]
        groups = [slice(*each) for each in pairwise([0, *(np.flatnonzero(apart) + 1), len(matrix)])]
        fixed = matrix @ band_times(errors.noise_band, matrix.T) + added
        typical_own = errors.own_k * planck_slope(errors.instrument.wavenumber_of(errors.channels), TYPICAL_K)
        own = matrix * typical_own
        whiten = block_diag(*(inverse_root_of(fixed[rows, rows] + own[rows] @ own[rows].T) for rows in groups))
        by_channel = matrix.T @ whiten.T
        self.bands = []
        for rows in groups:
            channels = _stretch(by_channel[:, rows])
            self.bands.append(_Band(rows, channels, padded(by_channel[channels, rows], SINGLES)))
        self.by_node = (by_node @ whiten.T).astype(np.float32)
        self.fixed = (whiten @ fixed @ whiten.T).astype(np.float32)
        self._offset = whiten @ offset
        self._own_variance_k2 = np.where(typical_own > _NEGLIGIBLE * errors.noise_radiance, errors.own_k**2, 0)
        self._shared_k = errors.shared_k.astype(np.float32)
        self.by_vectors = None if examples_per_k is None else _ByVectors(self, examples_per_k)

    def own_covariance(self, squared_per_k: Floats) -> Floats:
        """Of the measurements, from the errors that are each channel's own. It is linear in its argument."""
        variance = (self._own_variance_k2 * squared_per_k).astype(np.float32)
        covariance = np.zeros_like(self.fixed)
        for band in self.bands:
            has_own = self._own_variance_k2[band.channels] > 0
            weights = band.unpadded[has_own]
            covariance[band.rows, band.rows] = weights.T @ (weights * variance[band.channels][has_own, None])
        return covariance

    def shared_patterns(self, per_k: Floats) -> Floats:
        """(pattern, measurement). It is linear in its argument."""
        in_radiance = self._shared_k * per_k[:, None]
        return np.hstack([in_radiance[band.channels].T @ band.unpadded for band in self.bands])

    def weightings(self, per_k: Sequence[Floats], corrected_radiances: Sequence[Floats]) -> list["FilterWeighting"]:
        """One for each scene. Many at once are quicker, since they share the reading of some large matrices."""
        scenes_per_k = np.array(per_k, np.float32)
        radiances = np.array(corrected_radiances, np.float32)
        measured = np.tile(self._offset, (len(radiances), 1))
        for band in self.bands:
            combined = rows_times(radiances[:, band.channels], band.by_channel)
            measured[:, band.rows] += combined[:, : band.unpadded.shape[1]]
        quick = self.by_vectors.own_and_shared(scenes_per_k) if self.by_vectors else [None] * len(per_k)
        weightings = []
        for own_per_k, own_measured, parts in zip(scenes_per_k, measured, quick, strict=True):
            own, shared = parts or (self.own_covariance(own_per_k**2), self.shared_patterns(own_per_k))
            weightings.append(FilterWeighting(self, own_measured, own, shared))
        return weightings


class FilterWeighting:
    """One scene's. Its roots are made when first needed, so that they are still in the cache when they are used."""

    def __init__(self, layout: FilterLayout, measured: Floats, own: Floats, shared: Floats) -> None:
        self._layout = layout
        self._measured = measured
        self._own = own
        self._shared = shared

    def _unshared_covariance(self) -> Floats:
        """It is symmetric, so its transpose is itself in LAPACK's order."""
        return (self._layout.fixed + self._own).T

    @cached_property
    def _root(self) -> Floats:
        covariance = self._unshared_covariance().astype(float)
        if len(self._shared):
            covariance = dsyrk(1.0, self._shared.T.astype(float), 1.0, covariance, lower=True, overwrite_c=True)
        return lower_root_in_place(covariance).astype(np.float32)

    @cached_property
    def _unshared_root(self) -> Floats:
        return lower_root_in_place(self._unshared_covariance())

    def _residual(self, at_nodes: Floats) -> Floats:
        calculated = np.zeros(len(self._measured))
        add_weighted_rows(self._layout.by_node, np.ascontiguousarray(at_nodes), calculated)
        return self._measured - calculated

    def unshared_misfit(self, at_nodes: Floats) -> float:
        """rᵀ r, were there no shared errors."""
        whitened = strsv(self._unshared_root, self._residual(at_nodes), lower=True).astype(float)
        return float(whitened @ whitened)

    def products(self, at_nodes: Floats, by_node: Floats, count: int) -> Floats:
        """Of [K r] with itself, where K is the first `count` columns of `by_node`."""
        columns = self._layout.by_node.T @ by_node[:, : count + 1]
        columns[:, count] = self._residual(at_nodes)
        whitened = strsm(1.0, self._root, columns.T, side=1, lower=True, trans_a=True, overwrite_b=True).astype(float)
        return np.asarray(whitened @ whitened.T)
