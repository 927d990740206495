"""An instrument's spectra line by line, a block of channels at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.sparse import csr_array

from ...physics.arrays import Floats, Integers
from ...physics.instruments.definition import Instrument, Response
from ..layers import layers_of
from ..scene import Scene
from ..transfer import outgoing_radiance
from .absorption import Absorption
from .sources import Spectroscopy


@dataclass(frozen=True)
class LineShape:
    instrument: Instrument
    response: Response

    @classmethod
    def read(cls, data: Path, instrument: Instrument) -> "LineShape":
        return cls(instrument, instrument.read_response(data))


def fine_grid(channels: Integers, shape: LineShape) -> Floats:
    """Fine enough for stratospheric lines, whose Doppler width grows with the wavenumber."""
    centres, reach = shape.instrument.wavenumber_of(channels), shape.response.reach[channels - 1]
    first, last = np.min(centres - reach), np.max(centres + reach)
    step = 0.001 if first < 1100 else 0.002 if first < 1400 else 0.0025
    return np.asarray(first + step * np.arange(round((last - first) / step) + 1))


def channel_response(channels: Integers, wavenumber: Floats, shape: LineShape) -> csr_array:
    """(channel, wavenumber): the instrument's line shape, each row summing to one."""
    rows = np.zeros((len(channels), len(wavenumber)))
    for row, channel, centre in zip(rows, channels, shape.instrument.wavenumber_of(channels), strict=True):
        near = np.abs(wavenumber - centre) <= shape.response.reach[channel - 1] + 1e-6
        row[near] = shape.response.shape(channel, wavenumber[near] - centre)
    return csr_array(rows / rows.sum(axis=1, keepdims=True))


def line_by_line(spectroscopy: Spectroscopy, shape: LineShape, channels: Integers, scenes: Sequence[Scene]) -> Floats:
    """Radiance (scene, channel) for a run of neighbouring channels, with no table and no nodes."""
    absorption = Absorption(spectroscopy, fine_grid(channels, shape))
    response = channel_response(channels, absorption.wavenumber, shape)
    depths = (absorption.optical_depth(layers_of(scene.atmosphere)) for scene in scenes)
    return np.array(
        [
            response @ outgoing_radiance(absorption.wavenumber, depth, scene)
            for depth, scene in zip(depths, scenes, strict=True)
        ]
    )
