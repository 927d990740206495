"""What IASI's formats share: pixels, and the scaling of radiances."""

from collections.abc import Generator, Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...engine.physics.arrays import Booleans, Floats, Integers
from ...engine.physics.instruments.iasi import IASI
from ...errors import BadInput
from ..records import Record, Remark, Spectra
from . import level1

PIXELS = 120
SAMPLE_OF_CHANNEL_ZERO = 2580
_SAMPLE_SPACING_PER_M = 25.0
_FIRST_LAUNCH = pd.Timestamp("2006-10-19")


def step_times(line_start: Any, pixel: NDArray[Any]) -> Any:
    """For Level 2, whose files give the time of the scan line alone."""
    return line_start + np.round(pixel // 4 * IASI.scan.step_s * 1000).astype("timedelta64[ms]")


def placed(pixels: pd.DataFrame, place: str = "") -> Generator[Record, None, Booleans]:
    return level1.placed(pixels, IASI, place, _FIRST_LAUNCH)


def footprints_of(pixels: pd.DataFrame) -> pd.DataFrame:
    return level1.footprints_of(pixels, IASI)


def spectra_of(
    pixels: pd.DataFrame, channels: Integers, counts: NDArray[Any], scale: Floats, rank: str, place: str = ""
) -> Iterator[Record]:
    """`counts` is masked where it is missing, and `scale` is NaN for channels that have none."""
    unscaled = channels[np.isnan(scale)]
    if len(unscaled):
        yield Remark(f"a band has no scale factor, so spectra lack radiances in channels {unscaled[0]}-{unscaled[-1]}.")
    sound = yield from placed(pixels, place)
    if not sound.all():
        pixels, counts = pixels[sound], counts[sound]
    if len(pixels) and counts.dtype != np.int16:
        if counts.max() > np.iinfo(np.int16).max:  # BUFR has room for more than the instrument sends
            yield Spectra(
                footprints_of(pixels), channels, np.ma.filled(counts * scale, np.nan).astype(np.float32), None, rank
            )
            return
        counts = np.ma.masked_array(np.ma.filled(counts, 0).astype(np.int16), np.ma.getmaskarray(counts))
    if len(pixels):
        yield Spectra(footprints_of(pixels), channels, counts, scale, rank)


def channels_of_samples(first: float, last: float, spacing_per_m: float) -> Integers:
    channels = (first - SAMPLE_OF_CHANNEL_ZERO, last - SAMPLE_OF_CHANNEL_ZERO)
    if not (
        1 <= channels[0] <= channels[1] <= IASI.channel_count and abs(spacing_per_m - _SAMPLE_SPACING_PER_M) < 1e-4
    ):
        raise BadInput(f"its samples {first:.0f} to {last:.0f}, {spacing_per_m:g} m⁻¹ apart, are not IASI's channels")
    return np.arange(int(channels[0]), int(channels[1]) + 1)


def radiance_per_count(bands: Floats, channels: Integers) -> Floats:
    """Each band is its first channel, its last channel, and the power of ten that divides its counts.

    A band whose power is missing costs only its own channels.
    """
    scale = np.full(len(channels), np.nan)
    in_a_band = np.zeros(len(channels), bool)
    for first, last, exponent in bands:
        if exponent < 4 or exponent > 12:
            raise BadInput(f"its radiances have the scale factor {exponent:g}, and IASI's are 7 to 9")
        within = (channels >= first) & (channels <= last)
        scale[within] = 10.0 ** (5 - exponent)  # 5: from W/(m² sr m⁻¹)
        in_a_band |= within
    if not in_a_band.all():
        raise BadInput(f"channel {channels[~in_a_band][0]} is in no scale band")
    if np.isnan(scale).all():
        raise BadInput("its radiances have no scale factor")
    return scale


def bad_bands(flags: NDArray[Any]) -> Integers:
    """From (pixel, band), or (pixel, 1) where one flag stands for all three."""
    return np.asarray(flags @ [1, 2, 4] if flags.shape[1] == 3 else 7 * flags.any(axis=1))
