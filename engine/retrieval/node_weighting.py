"""`BandedWeighting.products` moved from the channels to the nodes, which are fewer.

With W the weights of the nodes, B the banded covariance and U the shared patterns, a scene needs Wᵀ B⁻¹ W,
Wᵀ B⁻¹ U and Uᵀ B⁻¹ U only once. Whitening by B carries just its last four rows from one block of channels into the
next. Taken as four more nodes of that block, they leave Wᵀ B⁻¹ W block-diagonal.
"""

from typing import NamedTuple

import numpy as np

from ..forward.instructions import ROWS, prefetch
from ..forward.kernel import compiled
from ..forward.model import FastModel
from ..forward.products import (
    DOUBLES,
    SINGLES,
    add_lower_product,
    add_product,
    aligned_zeros,
    copy_rows,
    mirror,
    padded,
    rounded_up,
)
from ..physics.arrays import Floats, Integers
from ..physics.planck import planck_slope
from .errors import TYPICAL_K, MeasurementErrors
from .roots import negated_root, whiten_in_place
from .weighting import banded_factor

_CARRIED = 4  # the noise's bandwidth
# Woodbury's identity cancels to one part in a pattern's squared size, here in units of the unshared errors.
# Single precision for all of them would put variances off by 2 %.
_LARGEST_IN_SINGLE = 8.0
_AHEAD = 16  # channels
_NEGLIGIBLE = 1e-15  # what is carried dies away, and subnormal numbers are slow


class Layout(NamedTuple):
    """What is the same for every scene. Compiled code can read a named tuple, and not a dataclass."""

    node_edges: Integers  # of the blocks
    channel_edges: Integers
    weights: Floats  # (channel, node of its block), block after block
    noise_band: Floats
    own_k: Floats
    strong_k: Floats  # (channel, pattern), after a column left free for the residual
    weak_k: Floats

    @classmethod
    def of(cls, model: FastModel, errors: MeasurementErrors) -> "Layout":
        weights = [block.weights[:, np.isin(block.channels, errors.channels)].T for block in model.blocks]
        channel_edges, node_edges = np.cumsum([(0, 0), *(each.shape for each in weights)], axis=0).T.copy()
        sd_k = errors.unshared_sd_k(planck_slope(model.wavenumber[np.isin(model.channels, errors.channels)], TYPICAL_K))
        whitened = errors.shared_k / sd_k[:, None]
        squared_sizes, axes = np.linalg.eigh(whitened.T @ whitened)
        patterns_k = np.column_stack([np.zeros(len(sd_k)), errors.shared_k @ axes[:, ::-1]])
        strong = rounded_up(1 + int(np.sum(squared_sizes > _LARGEST_IN_SINGLE**2)), DOUBLES)
        return cls(
            node_edges,
            channel_edges,
            np.concatenate([each.ravel() for each in weights]).astype(np.float32),
            errors.noise_band.astype(float),
            errors.own_k.astype(float),
            padded(patterns_k[:, :strong], DOUBLES),
            padded(patterns_k[:, strong:], SINGLES),
        )


class _Weighted(NamedTuple):
    """Products under B⁻¹. Rows are those of each block in turn: what is carried into it, its nodes, and padding."""

    row_edges: Integers
    with_nodes: Floats  # (row, row of the same block)
    with_strong: Floats
    with_weak: Floats
    carried: Floats  # (row, 4): into the next block
    with_residual: Floats  # of each pattern
    root: Floats  # of I + Uᵀ B⁻¹ U


class NodeWeighting:
    def __init__(self, layout: Layout, per_k: Floats, at_nodes: Floats, residual: Floats) -> None:
        """`residual` is by channel, and is what this radiance at the nodes leaves."""
        self._layout, self._at_nodes = layout, at_nodes
        self._weighted = _Weighted(*_weigh(layout, per_k, residual))

    def products(self, at_nodes: Floats, by_node: Floats, count: int) -> Floats:
        """Of [K r] with itself. K is the first `count` columns of `by_node`, and the next is overwritten."""
        by_node[: len(at_nodes), count] = self._at_nodes - at_nodes
        return _products(self._layout.node_edges, self._weighted, by_node, count)


@compiled
def _substitute_row(factor: Floats, rows: Floats, row: int) -> None:
    now, one, two, three, four = rows[row], rows[row - 1], rows[row - 2], rows[row - 3], rows[row - 4]
    kind = rows.dtype.type
    scale, first, second = kind(factor[0]), kind(factor[1]), kind(factor[2])
    third, fourth = kind(factor[3]), kind(factor[4])
    for i in range(len(now)):
        now[i] = scale * (now[i] - fourth * four[i] - third * three[i] - second * two[i] - first * one[i])


@compiled
def _whiten_block(
    layout: Layout, block: int, factor: Floats, per_k: Floats, residual: Floats, exact: Floats, weak: Floats
) -> None:
    """Fills all but the first four rows, which hold the end of the block before.

    The columns of `exact` are the residual, the strong patterns, what is carried, and the nodes.
    """
    edges, strong = layout.channel_edges, layout.strong_k.shape[1]
    nodes, start = layout.node_edges[block + 1] - layout.node_edges[block], 0
    for earlier in range(block):
        start += (layout.node_edges[earlier + 1] - layout.node_edges[earlier]) * (edges[earlier + 1] - edges[earlier])
    for row in range(_CARRIED):
        exact[row, strong + row] = 1
    for index in range(edges[block + 1] - edges[block]):
        channel, row = edges[block] + index, _CARRIED + index
        prefetch(layout.strong_k, (channel + _AHEAD) * strong, strong)
        prefetch(layout.weak_k, (channel + _AHEAD) * weak.shape[1], weak.shape[1])
        prefetch(layout.weights, start + (index + _AHEAD) * nodes, nodes)
        scale, single_scale = per_k[channel], np.float32(per_k[channel])
        for i in range(strong):
            exact[row, i] = scale * layout.strong_k[channel, i]
        exact[row, 0] = residual[channel]
        of_nodes, weights = exact[row, strong + _CARRIED :], layout.weights[start + index * nodes :]
        for i in range(nodes):
            of_nodes[i] = weights[i]
        for i in range(weak.shape[1]):
            weak[row, i] = single_scale * layout.weak_k[channel, i]
        _substitute_row(factor[channel], exact, row)
        _substitute_row(factor[channel], weak, row)
        for i in range(strong, strong + _CARRIED):
            exact[row, i] = exact[row, i] if abs(exact[row, i]) > _NEGLIGIBLE else 0.0


@compiled
def _weigh(
    layout: Layout, per_k: Floats, residual: Floats
) -> tuple[Integers, Floats, Floats, Floats, Floats, Floats, Floats]:
    factor = banded_factor(layout.noise_band, layout.own_k * per_k)
    strong, weak_count = layout.strong_k.shape[1], layout.weak_k.shape[1]
    row_edges, widest, longest = np.zeros(len(layout.node_edges), np.int64), 0, 0
    for block in range(len(row_edges) - 1):
        size = rounded_up(_CARRIED + layout.node_edges[block + 1] - layout.node_edges[block], ROWS)
        row_edges[block + 1], widest = row_edges[block] + size, max(widest, size)
        longest = max(longest, layout.channel_edges[block + 1] - layout.channel_edges[block])
    with_nodes = aligned_zeros(row_edges[-1], widest, np.float64)
    with_strong = aligned_zeros(row_edges[-1], strong, np.float64)
    with_weak = aligned_zeros(row_edges[-1], weak_count, np.float32)
    carried = aligned_zeros(row_edges[-1], _CARRIED, np.float64)
    shared = aligned_zeros(strong + weak_count, strong + weak_count, np.float64)
    weak, ends = aligned_zeros(_CARRIED + longest, weak_count, np.float32), aligned_zeros(_CARRIED, strong, np.float64)
    for block in range(len(row_edges) - 1):
        rows, size = slice(row_edges[block], row_edges[block + 1]), row_edges[block + 1] - row_edges[block]
        count = layout.channel_edges[block + 1] - layout.channel_edges[block]
        width = rounded_up(strong + size, DOUBLES)
        exact, rounded = aligned_zeros(_CARRIED + count, width, np.float64), np.empty((count, width), np.float32)
        copy_rows(ends, exact[:_CARRIED, :strong])
        _whiten_block(layout, block, factor, per_k, residual, exact, weak)

        own_exact, own_weak = exact[_CARRIED:], weak[_CARRIED : _CARRIED + count]
        square = aligned_zeros(width, width, np.float64)
        add_lower_product(own_exact[:, : strong + size], own_exact, square)
        mirror(square)
        copy_rows(square[strong:, strong:], with_nodes[rows, :size])
        copy_rows(square[strong:], with_strong[rows])
        for row in range(strong):
            for i in range(strong):
                shared[row, i] += square[row, i]
        copy_rows(own_exact, rounded)
        add_product(rounded[:, strong : strong + size], own_weak, with_weak[rows])
        add_product(rounded[:, :strong], own_weak, shared[:, strong:])
        add_lower_product(own_weak, own_weak, shared[strong:, strong:])

        copy_rows(exact[count:, strong:].T, carried[rows])
        copy_rows(exact[count:], ends)
        copy_rows(weak[count:], weak[:_CARRIED])
    mirror(shared[strong:, strong:])
    with_residual = shared[0].copy()
    for i in range(len(shared)):
        shared[0, i] = 0  # the residual is no pattern
        shared[i, i] += 1
    return row_edges, with_nodes, with_strong, with_weak, carried, with_residual, negated_root(shared)


@compiled
def _products(node_edges: Integers, weighted: _Weighted, by_node: Floats, count: int) -> Floats:
    """The last column is the change in radiance since the weights were made, so the residual is that plus theirs."""
    width, widest, strong = by_node.shape[1], weighted.with_nodes.shape[1], weighted.with_strong.shape[1]
    products, overlaps = aligned_zeros(width, width, np.float64), aligned_zeros(len(weighted.root), width, np.float64)
    exact, rounded = aligned_zeros(widest, width, np.float64), aligned_zeros(widest, width, np.float32)
    carried = aligned_zeros(_CARRIED, width, np.float64)
    for block in range(len(node_edges) - 1):
        rows = slice(weighted.row_edges[block], weighted.row_edges[block + 1])
        size, end = rows.stop - rows.start, _CARRIED + node_edges[block + 1] - node_edges[block]
        for row in range(rows.start, rows.start + end):
            prefetch(weighted.with_nodes, row * widest, size)
        prefetch(weighted.with_strong, rows.start * strong, end * strong)
        prefetch(weighted.with_weak, rows.start * weighted.with_weak.shape[1], end * weighted.with_weak.shape[1])
        copy_rows(carried, exact[:_CARRIED])
        copy_rows(by_node[node_edges[block] :], exact[_CARRIED:end])
        copy_rows(exact, rounded[:end])
        pulled, carried = aligned_zeros(size, width, np.float64), aligned_zeros(_CARRIED, width, np.float64)
        add_product(weighted.carried[rows][:end], exact[:end], carried)
        add_product(weighted.with_nodes[rows][:end, :size], exact[:end], pulled)
        add_lower_product(exact[:end], pulled[:end], products)
        add_product(weighted.with_strong[rows][:end], exact[:end], overlaps)
        add_product(weighted.with_weak[rows][:end], rounded[:end], overlaps[strong:])
    products[count, count] += overlaps[0, count] + weighted.with_residual[0]
    for i in range(count + 1):
        products[count, i] += overlaps[0, i]
        overlaps[0, i] = 0
    for row in range(1, len(overlaps)):
        overlaps[row, count] += weighted.with_residual[row]
    whiten_in_place(weighted.root, overlaps)
    explained = aligned_zeros(width, width, np.float64)
    add_lower_product(overlaps, overlaps, explained)
    for row in range(count + 1):
        for i in range(row + 1):
            products[row, i] = products[i, row] = products[row, i] - explained[row, i]
    return products[: count + 1, : count + 1]
