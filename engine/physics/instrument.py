"""IASI's channels, bands and platforms."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from .arrays import Floats, Integers
from .planck import brightness_temperature_k
from .sphere import EARTH_RADIUS_KM

CHANNEL_COUNT = 8461
CHANNELS = np.arange(1, CHANNEL_COUNT + 1)
NO_CHANNELS = CHANNELS[:0]
WAVENUMBERS = 645.0 + 0.25 * (CHANNELS - 1)
BAND_FIRST_CHANNELS = (1, 1998, 5117)
SCAN_POSITIONS, SCAN_STEP_S = 30, 8 / 37
OZONE_BAND = (980.0, 1080.0)  # cm⁻¹
MOST_CLOUD_WHEN_CLEAR = 0.02  # of a footprint, by its file

_SCAN_STEP_DEG, _ORBIT_KM = 10 / 3, 819.0
_PLATFORM_SPELLINGS = {
    "Metop-A": ("metopa", "metop2", "metop02", "m02"),
    "Metop-B": ("metopb", "metop1", "metop01", "m01"),
    "Metop-C": ("metopc", "metop3", "metop03", "m03"),
}
PLATFORMS = tuple(_PLATFORM_SPELLINGS)


def band_of(channels: Integers) -> Integers:
    """The detector band, 1 to 3."""
    return np.searchsorted(BAND_FIRST_CHANNELS, channels, side="right")


def channels_within(ranges: Iterable[Sequence[float]]) -> Integers:
    """Each range is a first and a last wavenumber."""
    return CHANNELS[np.any([(first <= WAVENUMBERS) & (last >= WAVENUMBERS) for first, last in ranges], axis=0)]


def channels_in(ranges: Iterable[Sequence[int]]) -> Integers:
    """Each range is a first and a last channel."""
    inside = np.zeros(CHANNEL_COUNT, bool)
    for first, last in ranges:
        inside[first - 1 : last] = True
    return CHANNELS[inside]


def without_channels(spectrum: Floats, channels: Integers) -> Floats:
    """A copy of a spectrum on all channels, in which these are missing."""
    kept = spectrum.copy()
    kept[channels - 1] = np.nan
    return kept


def zenith_at_scan_position_deg(scan_position: Integers) -> Floats:
    from_nadir = np.radians(np.abs(scan_position - (SCAN_POSITIONS + 1) / 2) * _SCAN_STEP_DEG)
    return np.asarray(np.degrees(np.arcsin((1 + _ORBIT_KM / EARTH_RADIUS_KM) * np.sin(from_nadir))))


def platform_name(spelling: str) -> str:
    """'Metop-B' for 'METOP B', 'M01' and the like. Any other name is kept as it is."""
    bare = re.sub(r"[\s_-]", "", spelling).lower()
    return next((name for name, known in _PLATFORM_SPELLINGS.items() if bare in known), spelling.strip())


def noise_correlation(channels_apart: Integers) -> Floats:
    """Correlation of the noise of two Level 1C channels.

    A Gaussian apodisation of 0.5 cm⁻¹ gives 2^(−n²/2) at n channels. Real spectra show 0.66 and not 0.71
    between neighbours, so 7 % of the variance is taken as white.
    """
    return np.where(channels_apart == 0, 1.0, 0.93 * 2.0 ** (-0.5 * np.square(channels_apart, dtype=float)))


def warmest_window_k(radiance: Floats) -> float:
    """A rough skin temperature from a spectrum on all channels; NaN if it has none in the 11 µm window."""
    window = (WAVENUMBERS >= 820) & (WAVENUMBERS <= 980) & (radiance > 0)
    seen_k = brightness_temperature_k(WAVENUMBERS[window], radiance[window])
    return float(np.percentile(seen_k, 90)) if window.any() else np.nan
