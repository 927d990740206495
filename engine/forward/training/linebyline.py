"""IASI spectra line by line, a block of channels at a time."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from ...physics.arrays import Floats, Integers
from ...physics.instrument import CHANNELS, WAVENUMBERS
from ..layers import layers_of
from ..scene import Scene
from ..transfer import outgoing_radiance
from .absorption import Absorption
from .sources import LineShape, Spectroscopy

BLOCKS: list[Integers] = np.array_split(CHANNELS, 42)


def fine_grid(channels: Integers, shape: LineShape) -> Floats:
    """Fine enough for stratospheric lines, whose Doppler width grows with the wavenumber."""
    first, last = WAVENUMBERS[channels[[0, -1]] - 1] + shape.offset[[0, -1]]
    step = 0.001 if first < 1100 else 0.002 if first < 1400 else 0.0025
    return np.asarray(first + step * np.arange(round((last - first) / step) + 1))


def channel_response(channels: Integers, wavenumber: Floats, shape: LineShape) -> csr_array:
    """(channel, wavenumber): the instrument's line shape, each row summing to one."""
    rows = (np.interp(wavenumber - centre, shape.offset, shape.response, 0, 0) for centre in WAVENUMBERS[channels - 1])
    return csr_array(np.array([row / row.sum() for row in rows]))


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
