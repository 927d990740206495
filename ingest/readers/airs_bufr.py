"""AIRS brightness temperatures in BUFR: WMO's sequence 310050, or its parts 310051 to 310053."""

from collections.abc import Iterator

import numpy as np

from ...engine.physics.arrays import Integers
from ...engine.physics.instruments.airs import AIRS
from ...engine.physics.planck import planck_radiance
from ...errors import BadInput
from ..records import Record
from . import airs, level1, sounder_bufr
from .bufr import Subsets
from .sounder_bufr import CHANNEL, FIELD_OF_VIEW

CODE = 420  # in WMO's Common Code Table C-8
_PLATFORMS = {784: airs.PLATFORM}
_LOG_WAVENUMBER_PER_M, _CHANNEL_QUALITY, _BRIGHTNESS_TEMPERATURE = 25076, 33032, 12163


def records_of(subsets: Subsets) -> Iterator[Record]:
    sequence = (CHANNEL, _LOG_WAVENUMBER_PER_M, _CHANNEL_QUALITY, _BRIGHTNESS_TEMPERATURE)
    columns = sounder_bufr.channel_columns(subsets, *sequence)
    if not len(columns):
        raise BadInput("it is from AIRS, but has no brightness temperatures")
    for alike in sounder_bufr.by_channel_list(subsets, columns):
        yield from _read_spectra(alike, columns)


def _read_spectra(subsets: Subsets, all_columns: Integers) -> Iterator[Record]:
    channels, columns = sounder_bufr.channels_in_order(subsets, all_columns, 3, AIRS)
    airs.check_centres(channels, 10 ** subsets.values[0, columns + 1] / 100)
    pixels = sounder_bufr.pixels_of(subsets, AIRS.label, _PLATFORMS)
    pixels = pixels.assign(pixel=subsets.first(FIELD_OF_VIEW) - 1, bad_bands=0, degraded=False)
    bt_k = subsets.values[:, columns + 3]
    with np.errstate(over="ignore"):
        radiance = planck_radiance(AIRS.wavenumber_of(channels), np.where(bt_k > 0, bt_k, np.nan))
    yield from level1.spectra_of(
        pixels,
        AIRS,
        channels,
        radiance,
        rank=level1.rank_of("BUFR", correction=subsets.correction),
        # Real files set bits that WMO's table leaves reserved, so any bit counts.
        flagged=subsets.values[:, columns + 2] > 0,
    )
