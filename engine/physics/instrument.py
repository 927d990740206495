"""IASI's values, under the names by which programs know them. obscalc itself takes an `Instrument`."""

import numpy as np

from . import spectra
from .arrays import Floats, Integers
from .instruments import platform_name as platform_name
from .instruments.iasi import IASI
from .possible import MOST_CLOUD_WHEN_CLEAR as MOST_CLOUD_WHEN_CLEAR
from .spectra import OZONE_BAND as OZONE_BAND

CHANNEL_COUNT = IASI.channel_count
CHANNELS = IASI.channels
WAVENUMBERS = IASI.wavenumbers
BAND_FIRST_CHANNELS = IASI.band_first_channels
SCAN_POSITIONS = IASI.scan.positions
SCAN_STEP_S = IASI.scan.step_s
PLATFORMS = tuple(IASI.platforms)

band_of = IASI.band_of
channels_within = IASI.channels_within
channels_in = IASI.channels_in
zenith_at_scan_position_deg = IASI.scan.zenith_deg


def noise_correlation(channels_apart: Integers) -> Floats:
    return IASI.noise_correlation(np.ones_like(channels_apart), 1 + np.abs(channels_apart))


def warmest_window_k(radiance: Floats) -> float:
    return spectra.warmest_window_k(radiance, IASI)
