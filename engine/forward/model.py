"""The fast model: each channel is a weighted sum of radiances at a few single wavenumbers.

This is optimal spectral sampling (Moncet et al. 2008), with nodes shared by a block of neighbouring channels.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import ObscalcError
from ..physics.arrays import Booleans, Floats, Integers
from ..physics.instruments import DEFAULT_INSTRUMENT, Instrument
from . import ancillary
from .kernel import compiled
from .nodes import Jacobians, Nodes, Paths
from .scene import Scene
from .table import ROOT_STEP

_SHARED_TABLES = ("ancillary.npz", "emissivity.npz", "geography.npz")

# Where the model lacks physics that matters: first and last wavenumber, and what is missing.
KNOWN_GAPS = (
    (2200.0, 2380.0, "by day: non-LTE emission of CO2, and sunlight"),
    (2380.0, 2420.0, "P- and R-branch line mixing of CO2"),
    (2420.0, 2760.0, "by day: sunlight"),
)


def known_gap(wavenumbers: Floats) -> list[str | None]:
    """For each channel, the physics that the model lacks there."""
    return [
        next((gap for first, last, gap in KNOWN_GAPS if first <= wavenumber <= last), None)
        for wavenumber in wavenumbers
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
    """An instrument's clear-sky radiances and Jacobians, in mW/(m² sr cm⁻¹)."""

    def __init__(self, blocks: Sequence[Block], instrument: Instrument = DEFAULT_INSTRUMENT) -> None:
        self.instrument = instrument
        self.blocks = blocks
        self.channels: Integers = np.concatenate([block.channels for block in blocks])
        self.wavenumber: Floats = instrument.wavenumber_of(self.channels)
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
            ],
            self.instrument,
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

    def save(self, folder: Path, noise_radiance: Floats | None = None) -> None:
        noise: dict[str, Any] = {} if noise_radiance is None else {"noise_radiance": noise_radiance.astype(np.float32)}
        np.savez_compressed(
            folder / self.instrument.model_file,
            **noise,
            shapes=np.array([block.weights.shape for block in self.blocks]),
            wavenumber=self.nodes.wavenumber,
            counts=np.concatenate([np.round(block.coefficients / ROOT_STEP) for block in self.blocks], axis=-1).astype(
                np.int16
            ),
            weights=np.concatenate([block.weights.ravel() for block in self.blocks]),
        )

    @classmethod
    def load(cls, folder: Path, instrument: Instrument = DEFAULT_INSTRUMENT) -> "FastModel":
        with np.load(_model_path(folder, instrument)) as stored:
            shapes = stored["shapes"]
            node_ends, channel_ends = np.cumsum(shapes[:-1], axis=0).T
            parts = zip(
                np.split(instrument.channels, channel_ends),
                np.split(stored["wavenumber"], node_ends),
                np.split(stored["counts"] * np.float32(ROOT_STEP), node_ends, axis=-1),
                np.split(stored["weights"], np.cumsum(shapes[:-1].prod(axis=1))),
                strict=True,
            )
        blocks = [Block(c, nodes, table, weights.reshape(len(nodes), len(c))) for c, nodes, table, weights in parts]
        return cls(blocks, instrument)


def _model_path(folder: Path, instrument: Instrument) -> Path:
    path = folder / instrument.model_file
    if not path.exists():
        raise ObscalcError(
            f"There is no forward model of {instrument.label}. "
            f"Make one with: obscalc train-model DATA --instrument {instrument.name} --output {folder}"
        )
    return path


def shipped_model(instrument: Instrument = DEFAULT_INSTRUMENT) -> FastModel:
    return _loaded(instrument)  # a cache here would hold the default instrument's twice


@cache
def _loaded(instrument: Instrument) -> FastModel:
    return FastModel.load(ancillary.DATA, instrument)


@cache
def shipped_noise_radiance(instrument: Instrument) -> Floats:
    """By channel, the deviation of the instrument's noise, after any apodisation."""
    with np.load(_model_path(ancillary.DATA, instrument)) as stored:
        if "noise_radiance" in stored:
            return np.asarray(stored["noise_radiance"], float)
    return ancillary.shipped_ancillary().noise_radiance()


@cache
def shipped_revision(instrument: Instrument = DEFAULT_INSTRUMENT) -> str:
    """A hash of the instrument's model and the shared tables, which is part of every recipe that uses them."""
    paths = [_model_path(ancillary.DATA, instrument), *(ancillary.DATA / name for name in _SHARED_TABLES)]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(paths))).hexdigest()[:12]
