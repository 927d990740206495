"""Spectra on all of an instrument's channels, with NaN for those that are missing."""

import numpy as np

from .arrays import Floats, Integers
from .instruments import Instrument
from .planck import brightness_temperature_k

NO_CHANNELS: Integers = np.empty(0, int)
OZONE_BAND = (980.0, 1080.0)  # cm⁻¹


def without_channels(spectrum: Floats, channels: Integers) -> Floats:
    """A copy in which these are missing."""
    kept = spectrum.copy()
    kept[channels - 1] = np.nan
    return kept


def warmest_window_k(radiance: Floats, instrument: Instrument) -> float:
    """A rough skin temperature; NaN if the spectrum has no channel in the 11 µm window."""
    wavenumbers = instrument.wavenumbers
    window = (wavenumbers >= 820) & (wavenumbers <= 980) & (radiance > 0)
    if not window.any():
        return np.nan
    seen_k = np.sort(brightness_temperature_k(wavenumbers[window], radiance[window]))
    # The 90th percentile, without the overhead of NumPy's.
    return float(np.interp(0.9 * (len(seen_k) - 1), np.arange(len(seen_k)), seen_k))


def long_and_mid_wave(instrument: Instrument) -> Integers:
    """The usable channels of bands 1 and 2. The short wave has sunlight in it, which the forward model lacks."""
    return instrument.channels[(instrument.bands < 3) & instrument.is_usable]
