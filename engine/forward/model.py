"""The fast model: each channel is a weighted sum of radiances at a few single wavenumbers.

This is optimal spectral sampling (Moncet et al. 2008), with nodes shared by a block of neighbouring channels.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from ..physics.arrays import Booleans, Floats, Integers
from ..physics.instrument import CHANNELS, WAVENUMBERS
from . import ancillary
from .kernel import compiled
from .nodes import Jacobians, Nodes, Paths
from .scene import Scene
from .table import ROOT_STEP

FILE_NAME = "fast_model.npz"

# Where the model lacks physics that matters: first and last wavenumber, and what is missing.
KNOWN_GAPS = (
    (2200.0, 2380.0, "by day: non-LTE emission of CO2, and sunlight"),
    (2380.0, 2420.0, "P- and R-branch line mixing of CO2"),
    (2420.0, 2760.0, "by day: sunlight"),
)


def known_gap(channels: Integers) -> list[str | None]:
    """For each channel, the physics that the model lacks there."""
    return [
        next((gap for first, last, gap in KNOWN_GAPS if first <= wavenumber <= last), None)
        for wavenumber in WAVENUMBERS[channels - 1]
    ]


@dataclass(frozen=True)
class Block:
    """Neighbouring channels, and the nodes that they share."""

    channels: Integers
    wavenumber: Floats  # of the nodes
    coefficients: Floats  # (layer, group, 3, node)
    weights: Floats  # (node, channel)


@compiled
def _weighted_by_blocks(weights: Floats, shapes: Integers, columns: Floats) -> Floats:
    """In one call, since threads that each made one for every block would queue for the interpreter's lock."""
    result = np.empty((shapes[:, 1].sum(), columns.shape[1]), np.float32)
    node = channel = start = 0
    for block in range(len(shapes)):
        nodes, channels = shapes[block]
        own = weights[start : start + nodes * channels].reshape(channels, nodes)
        if columns.shape[1] == 1:
            np.dot(own, columns[node : node + nodes].reshape(-1), result[channel : channel + channels].reshape(-1))
        elif columns.shape[1]:
            np.dot(own, columns[node : node + nodes], result[channel : channel + channels])
        node, channel, start = node + nodes, channel + channels, start + nodes * channels
    return result


class FastModel:
    """Clear-sky IASI radiances and Jacobians, in mW/(m² sr cm⁻¹)."""

    def __init__(self, blocks: Sequence[Block]) -> None:
        self.blocks = blocks
        self.channels: Integers = np.concatenate([block.channels for block in blocks])
        self.wavenumber: Floats = WAVENUMBERS[self.channels - 1]
        self._shapes = np.array([block.weights.shape for block in blocks])
        self._weights = np.concatenate([block.weights.T.ravel() for block in blocks]).astype(np.float32)
        self.nodes = Nodes(
            np.concatenate([block.wavenumber for block in blocks]),
            np.concatenate([block.coefficients for block in blocks], axis=-1),
        )

    def only(self, channels: Integers) -> "FastModel":
        """The model for some of its channels, in rising order, without the nodes that they do not need."""
        kept: list[Booleans] = [np.isin(block.channels, channels) for block in self.blocks]
        return FastModel(
            [
                Block(block.channels[keep], block.wavenumber, block.coefficients, block.weights[:, keep].copy())
                for block, keep in zip(self.blocks, kept, strict=True)
                if keep.any()
            ]
        )

    def to_channels(self, at_nodes: Floats) -> Floats:
        """From nodes to channels on the last axis. It is linear, so Jacobians can be projected first."""
        # Channels come first in memory, so that each block fills a stretch of it, as the solver wants them.
        columns = np.ascontiguousarray(at_nodes.reshape(-1, at_nodes.shape[-1]).T, np.float32)
        return _weighted_by_blocks(self._weights, self._shapes, columns).T.reshape(
            *at_nodes.shape[:-1], len(self.channels)
        )

    def radiances(self, scenes: Sequence[Scene]) -> Floats:
        """(scene, channel)."""
        return self.to_channels(self.nodes.radiances(Paths.through(scenes))).astype(float, order="C")

    def radiance(self, scene: Scene) -> Floats:
        return np.asarray(self.radiances([scene])[0])

    def jacobians(self, scene: Scene) -> Jacobians:
        """By channel. `emissivity` is (knot, channel): by the value at each knot of the scene's emissivity."""
        at_nodes = self.nodes.jacobians(scene)
        return Jacobians(
            radiance=self.to_channels(at_nodes.radiance),
            temperature=self.to_channels(at_nodes.temperature),
            log_humidity=self.to_channels(at_nodes.log_humidity),
            log_ozone=self.to_channels(at_nodes.log_ozone),
            skin_temperature=self.to_channels(at_nodes.skin_temperature),
            emissivity=self.to_channels(scene.emissivity.knot_weights(self.nodes.wavenumber) * at_nodes.emissivity),
        )

    def save(self, folder: Path) -> None:
        np.savez_compressed(
            folder / FILE_NAME,
            shapes=np.array([block.weights.shape for block in self.blocks]),
            wavenumber=self.nodes.wavenumber,
            counts=np.concatenate([np.round(block.coefficients / ROOT_STEP) for block in self.blocks], axis=-1).astype(
                np.int16
            ),
            weights=np.concatenate([block.weights.ravel() for block in self.blocks]),
        )

    @classmethod
    def load(cls, folder: Path) -> "FastModel":
        with np.load(folder / FILE_NAME) as stored:
            shapes = stored["shapes"]
            node_ends, channel_ends = np.cumsum(shapes[:-1], axis=0).T
            parts = zip(
                np.split(CHANNELS, channel_ends),
                np.split(stored["wavenumber"], node_ends),
                np.split(stored["counts"] * np.float32(ROOT_STEP), node_ends, axis=-1),
                np.split(stored["weights"], np.cumsum(shapes[:-1].prod(axis=1))),
                strict=True,
            )
        return cls([Block(c, nodes, table, weights.reshape(len(nodes), len(c))) for c, nodes, table, weights in parts])


@cache
def shipped_model() -> FastModel:
    return FastModel.load(ancillary.DATA)


@cache
def shipped_revision() -> str:
    """A hash of the shipped tables, which is part of every recipe that uses them."""
    content = b"".join(path.read_bytes() for path in sorted(ancillary.DATA.glob("*.npz")))
    return hashlib.sha256(content).hexdigest()[:12]
