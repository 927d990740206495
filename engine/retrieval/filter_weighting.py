"""The weights of a few linear combinations of many channels, band by band and mostly in single precision.

The combinations are first whitened for a typical scene, which changes no cost. Each scene's covariance is then
well conditioned apart from the shared patterns, and only their product with themselves needs double precision.

Errors that are fixed in kelvin depend on the scene through its radiance to a kelvin. That spectrum is smooth in the
state, so a few vectors give it, and what each vector does to the covariance is worked out once for all scenes.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.linalg import block_diag

from ..forward.instructions import ROWS, prefetch
from ..forward.kernel import compiled
from ..forward.products import (
    DOUBLES,
    SINGLES,
    add_lower_product,
    add_product,
    add_weighted_rows,
    aligned_zeros,
    mirror,
    padded,
    rounded_up,
)
from ..physics.arrays import Floats
from ..physics.axes import leading_axes
from ..physics.planck import planck_slope
from .errors import TYPICAL_K, MeasurementErrors
from .roots import divide_by_square, negated_root, whiten_in_place
from .weighting import band_times, inverse_root_of

_AT_ONCE = 64  # channels or nodes, so that both factors stay in the nearest cache
_NEGLIGIBLE = 1e-5  # an error of a channel's own, over its noise
_VECTORS = 24
_MOST_LEFT = 0.03  # RMS, of the usual radiance to a kelvin; a scene that the vectors miss by more is done in full
_DOUBLE = np.dtype(float)  # Numba is slow to recognise the class that Python would pass


@dataclass(frozen=True)
class _Band:
    """Measurements that draw on the same stretch of channels."""

    rows: slice
    channels: slice
    nodes: slice
    by_channel: Floats  # (channel, measurement), padded
    by_node: Floats


def _stretch(matrix: Floats) -> slice:
    """The rows outside which it is zero."""
    used = np.flatnonzero(matrix.any(axis=1))
    return slice(used[0], used[-1] + 1) if len(used) else slice(0, 0)


@dataclass(frozen=True)
class _Vectors:
    """The leading shapes of some spectrum that varies from scene to scene."""

    usual: Floats  # by channel
    shapes: Floats  # (vector, channel), orthonormal in units of that

    @classmethod
    def of(cls, examples: Floats) -> "_Vectors":
        usual = np.median(examples, axis=0)
        relative = examples / usual
        # Cold scenes count as much as warm ones.
        _, shapes = leading_axes(relative / relative.mean(axis=1, keepdims=True), _VECTORS)
        return cls(usual, np.ascontiguousarray(shapes.T, np.float32))

    def amplitudes(self, spectrum: Floats) -> tuple[Floats, float]:
        """With the RMS of what they leave."""
        relative = (spectrum / self.usual).astype(np.float32)
        amplitudes = self.shapes @ relative
        return amplitudes, float(np.sqrt(np.abs(relative @ relative - amplitudes @ amplitudes) / len(relative)))


class _ByVectors:
    """The parts of a scene's covariance that depend on its radiance to a kelvin."""

    def __init__(self, layout: "FilterLayout", examples_per_k: Floats) -> None:
        self._plain, self._squared = _Vectors.of(examples_per_k), _Vectors.of(examples_per_k**2)
        self._shared = np.zeros((len(self._plain.shapes), layout.shared_k.shape[1], layout.size), np.float32)
        self._own = np.zeros((len(self._squared.shapes), layout.size, layout.size), np.float32)
        per_k = (self._plain.shapes * self._plain.usual).astype(np.float32)
        own_variance = (self._squared.shapes * self._squared.usual * layout.own_k**2).astype(np.float32)
        for band in layout.bands:
            part, rows = band.channels, band.rows
            by_channel = band.by_channel[:, : rows.stop - rows.start]
            has_own = layout.own_k[part] > 0
            with_own = by_channel[has_own]
            for vector in range(len(per_k)):
                self._shared[vector, :, rows] = layout.shared_k[part].T @ (by_channel * per_k[vector, part, None])
                self._own[vector, rows, rows] = with_own.T @ (with_own * own_variance[vector, part][has_own, None])

    def fill(self, per_k: Floats, own: Floats, shared: Floats) -> bool:
        """False, with nothing done, for a scene that is unlike the examples."""
        amplitudes, left = self._plain.amplitudes(per_k)
        if left > _MOST_LEFT:
            return False
        shared[:] = (amplitudes @ self._shared.reshape(len(amplitudes), -1)).reshape(shared.shape)
        amplitudes, _ = self._squared.amplitudes(per_k**2)
        own[:] = (amplitudes @ self._own.reshape(len(amplitudes), -1)).reshape(own.shape)
        return True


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
        own = matrix * (errors.own_k * planck_slope(errors.instrument.wavenumber_of(errors.channels), TYPICAL_K))
        whiten = block_diag(*(inverse_root_of(fixed[rows, rows] + own[rows] @ own[rows].T) for rows in groups))
        by_channel, by_node = matrix.T @ whiten.T, by_node @ whiten.T
        self.bands = []
        for rows in groups:
            channels, nodes = _stretch(by_channel[:, rows]), _stretch(by_node[:, rows])
            parts = padded(by_channel[channels, rows], SINGLES), padded(by_node[nodes, rows], ROWS)
            self.bands.append(_Band(rows, channels, nodes, *parts))
        # Each band's padding lands on the next one's rows, where it adds nothing.
        self.size = rounded_up(max(band.rows.start + band.by_channel.shape[1] for band in self.bands), DOUBLES)
        self.offset, self.fixed = np.pad(whiten @ offset, (0, self.size - len(matrix))), np.eye(self.size)
        self.fixed[: len(matrix), : len(matrix)] = whiten @ fixed @ whiten.T
        self.own_k, self.noise_radiance = errors.own_k, errors.noise_radiance
        self.shared_k = padded(errors.shared_k, ROWS)
        self.by_vectors = None if examples_per_k is None else _ByVectors(self, examples_per_k)


class FilterWeighting:
    def __init__(self, layout: FilterLayout, per_k: Floats, corrected_radiance: Floats) -> None:
        self._bands, self._measured = layout.bands, layout.offset.copy()
        covariance = aligned_zeros(layout.size, layout.size, _DOUBLE)
        shared = aligned_zeros(layout.shared_k.shape[1], layout.size, _DOUBLE)
        if layout.by_vectors and layout.by_vectors.fill(per_k, covariance, shared):
            for band in layout.bands:
                own_rows = self._measured[band.rows.start : band.rows.start + band.by_channel.shape[1]]
                add_weighted_rows(band.by_channel, corrected_radiance[band.channels], own_rows)
        else:
            own = layout.own_k * per_k
            own[own < _NEGLIGIBLE * layout.noise_radiance] = 0
            for band in layout.bands:
                part = band.channels
                given = corrected_radiance[part], per_k[part], own[part], layout.shared_k[part]
                _add_band(band.by_channel, *given, band.rows.start, self._measured, covariance, shared)
        self._fixed, self._own = layout.fixed, covariance.copy()
        self._root = _root_of(layout.fixed, covariance, shared)

    def unshared_misfit(self, at_nodes: Floats) -> float:
        """rᵀ r, were there no shared errors."""
        residual = self._measured.copy()
        for band in self._bands:
            own_rows = residual[band.rows.start : band.rows.start + band.by_node.shape[1]]
            add_weighted_rows(band.by_node, -at_nodes[band.nodes], own_rows)
        no_patterns = aligned_zeros(0, len(residual), _DOUBLE)
        return float(residual @ divide_by_square(_root_of(self._fixed, self._own.copy(), no_patterns), residual))

    def products(self, at_nodes: Floats, by_node: Floats, count: int) -> Floats:
        """Of [K r] with itself, where K is the first `count` columns of `by_node`."""
        columns, calculated = aligned_zeros(len(self._root), by_node.shape[1], _DOUBLE), np.zeros(len(self._root))
        for band in self._bands:
            start = band.rows.start
            _add_nodes(band.by_node, at_nodes[band.nodes], by_node[band.nodes], calculated[start:], columns[start:])
        columns[:, count] = self._measured - calculated
        return _whitened_products(self._root, columns)[: count + 1, : count + 1]


@compiled
def _add_band(
    by_channel: Floats,
    radiance: Floats,
    per_k: Floats,
    own_radiance: Floats,
    shared_k: Floats,
    start: int,
    measured: Floats,
    covariance: Floats,
    shared: Floats,
) -> None:
    """To the measurements, the lower triangle of their own errors' covariance, and the patterns as they see them."""
    width = by_channel.shape[1]
    scaled, of_own, waiting = aligned_zeros(_AT_ONCE, width, np.float32), aligned_zeros(_AT_ONCE, width, np.float32), 0
    for first in range(0, len(by_channel), _AT_ONCE):
        last = min(first + _AT_ONCE, len(by_channel))
        add_weighted_rows(by_channel[first:last], radiance[first:last], measured[start : start + width])
        for channel in range(first, last):
            prefetch(by_channel, (channel + _AT_ONCE) * width, width)
            prefetch(shared_k, (channel + _AT_ONCE) * shared_k.shape[1], shared_k.shape[1])
            scale, sd = np.float32(per_k[channel]), np.float32(own_radiance[channel])
            for i in range(width):
                scaled[channel - first, i] = scale * by_channel[channel, i]
            if sd:
                for i in range(width):
                    of_own[waiting, i] = sd * by_channel[channel, i]
                waiting += 1
            if waiting == _AT_ONCE or channel == len(by_channel) - 1:
                add_lower_product(of_own[:waiting], of_own[:waiting], covariance[start:, start:])
                waiting = 0
        add_product(shared_k[first:last], scaled[: last - first], shared[:, start:])


@compiled
def _root_of(fixed: Floats, covariance: Floats, shared: Floats) -> Floats:
    add_lower_product(shared, shared, covariance)
    for row in range(len(fixed)):
        for i in range(row + 1):
            covariance[row, i] += fixed[row, i]
    mirror(covariance)
    return negated_root(covariance)


@compiled
def _add_nodes(weights: Floats, at_nodes: Floats, by_node: Floats, calculated: Floats, columns: Floats) -> None:
    for first in range(0, len(weights), _AT_ONCE):
        nodes = slice(first, first + _AT_ONCE)
        add_weighted_rows(weights[nodes], at_nodes[nodes], calculated[: weights.shape[1]])
        add_product(weights[nodes], by_node[nodes], columns)


@compiled
def _whitened_products(root: Floats, columns: Floats) -> Floats:
    whiten_in_place(root, columns)
    products = aligned_zeros(columns.shape[1], columns.shape[1], np.float64)
    add_lower_product(columns, columns, products)
    mirror(products)
    return products
