"""Chooses the nodes of a block of channels, and their weights."""

from dataclasses import dataclass

import numpy as np

from ...physics.arrays import Floats, Integers

_RIDGE = 3e-6  # of a node's radiance; keeps weights from amplifying float32 rounding


@dataclass(frozen=True)
class Selection:
    nodes: Integers
    weights: Floats  # (node, channel)


def fit_weights(at_nodes: Floats, channels: Floats, k_per_radiance: Floats) -> tuple[Floats, Floats]:
    """Least squares in kelvin for each channel: the weights, and the RMS that they leave."""
    weights = np.empty((at_nodes.shape[1], channels.shape[1]))
    for channel, (radiance, scale) in enumerate(zip(channels.T, k_per_radiance.T, strict=True)):
        design = at_nodes * scale[:, None]
        normal = design.T @ design
        weights[:, channel] = np.linalg.solve(
            normal + _RIDGE**2 * np.diag(np.diag(normal)), design.T @ (radiance * scale)
        )
    return weights, np.sqrt(np.mean(((at_nodes @ weights - channels) * k_per_radiance) ** 2, axis=0))


def select_nodes(candidates: Floats, channels: Floats, k_per_radiance: Floats, tolerance_k: float) -> Selection:
    """Simultaneous orthogonal matching pursuit, until every channel is within `tolerance_k` RMS.

    `candidates` (scene, wavenumber) and `channels` (scene, channel) are radiances. Each step takes the
    candidate that removes most of the squared error left in all channels together.
    """
    by_scene = np.exp(np.log(k_per_radiance).mean(axis=1, keepdims=True))
    left = candidates * by_scene
    residual = channels * by_scene * np.median(k_per_radiance / by_scene, axis=0)
    overlap = residual.T @ left
    norm = np.einsum("sw,sw->w", left, left)
    too_alike = 1e-10 * norm  # what is new in such a candidate is mostly rounding
    basis = np.empty((0, len(left)))
    chosen = []
    while (norm > too_alike).any():
        gain = np.einsum("cw,cw->w", overlap, overlap) / np.where(norm > too_alike, norm, np.inf)
        chosen.append(int(np.argmax(gain)))
        direction = left[:, chosen[-1]]
        for _ in range(2):  # Gram-Schmidt is only accurate when done twice
            direction = direction - (basis @ direction) @ basis
        basis = np.vstack([basis, direction / np.linalg.norm(direction)])
        along = basis[-1] @ left
        explained = basis[-1] @ residual
        norm -= along**2
        overlap -= np.outer(explained, along)
        residual -= np.outer(basis[-1], explained)
        nearly_there = np.sqrt(np.mean(residual**2, axis=0)).max() < 2 * tolerance_k
        if nearly_there and fit_weights(candidates[:, chosen], channels, k_per_radiance)[1].max() < tolerance_k:
            break
    nodes = np.sort(chosen)
    return Selection(nodes, fit_weights(candidates[:, nodes], channels, k_per_radiance)[0])
