"""What obscalc needs to know of a sounder."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Booleans, Floats, Integers
from ..sphere import EARTH_RADIUS_KM


@dataclass(frozen=True)
class Response:
    """The spectral response of each channel, as fits see it."""

    reach: Floats  # by channel, in cm⁻¹ to each side of its centre; the response is zero beyond
    shape: Callable[[int, Floats], Floats]  # of a channel, at offsets from its centre; in any scale


@dataclass(frozen=True)
class Scan:
    """A line across the track, with a few detectors at each position."""

    positions: int
    detectors: int
    step_deg: float
    step_s: float
    orbit_km: float

    def zenith_deg(self, position: Integers) -> Floats:
        from_nadir = np.radians(np.abs(position - (self.positions + 1) / 2) * self.step_deg)
        return np.asarray(np.degrees(np.arcsin((1 + self.orbit_km / EARTH_RADIUS_KM) * np.sin(from_nadir))))


@dataclass(frozen=True, eq=False, repr=False)
class Instrument:
    """Channels are numbered from 1, and arrays "by channel" have all of them, in that order.

    Wavenumbers are in cm⁻¹. They need not rise with the channel: a grating's detector arrays can overlap.
    """

    name: str  # in the archive, in recipes and on the command line
    label: str  # in sentences
    wavenumbers: Floats
    band_first_channels: tuple[int, ...]
    scan: Scan
    platforms: Mapping[str, tuple[str, ...]]  # each with its other spellings, in lower case and without separators
    noise_correlations: tuple[float, ...]  # between channels 1, 2, … apart, after any apodisation; at most four

    # For `obscalc train-model`. The two functions are given its folder of data.
    model_file: str
    blocks: Sequence[Integers]  # runs of neighbouring channels that share the nodes of the fast model
    read_response: Callable[[Path], Response]
    read_noise_radiance: Callable[[Path], Floats]

    bad_channels: tuple[int, ...] = ()  # stored, but never fitted
    apodisation: tuple[float, ...] = ()  # the weights on neighbouring channels that fits apply to a raw spectrum
    bands_touch: bool = False  # whether the last channel of a band and the first of the next are neighbours

    def __repr__(self) -> str:
        return f"<Instrument {self.name}>"

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker gets the name and looks it up, so each instrument is one object in each process."""
        from . import instrument_named

        return instrument_named, (self.name,)

    @property
    def channel_count(self) -> int:
        return len(self.wavenumbers)

    @cached_property
    def channels(self) -> Integers:
        return np.arange(1, self.channel_count + 1)

    @cached_property
    def is_usable(self) -> Booleans:
        """By channel."""
        return ~np.isin(self.channels, self.bad_channels)

    @cached_property
    def bands(self) -> Integers:
        """By channel, from 1."""
        return self.band_of(self.channels)

    def wavenumber_of(self, channels: Integers) -> Floats:
        return np.asarray(self.wavenumbers[channels - 1])

    def band_of(self, channels: Integers) -> Integers:
        return np.searchsorted(self.band_first_channels, channels, side="right")

    def channels_within(self, ranges: Iterable[Sequence[float]]) -> Integers:
        """The usable ones. Each range is a first and a last wavenumber."""
        inside = np.zeros(self.channel_count, bool)
        for first, last in ranges:
            inside |= (first <= self.wavenumbers) & (self.wavenumbers <= last)
        return self.channels[inside & self.is_usable]

    def channels_in(self, ranges: Iterable[Sequence[int]]) -> Integers:
        """Each range is a first and a last channel."""
        inside = np.zeros(self.channel_count, bool)
        for first, last in ranges:
            inside[first - 1 : last] = True
        return self.channels[inside]

    def noise_correlation(self, channels: Integers, others: Integers) -> Floats:
        """Between the noise of each channel and that of its counterpart in `others`."""
        by_lag = np.array([1.0, *self.noise_correlations, 0.0])
        correlation = by_lag[np.minimum(np.abs(channels - others), len(by_lag) - 1)]
        if self.bands_touch:
            return np.asarray(correlation)
        return np.where(self.band_of(channels) == self.band_of(others), correlation, 0.0)

    def apodised(self, radiance: Floats) -> Floats:
        """Raw spectra, by channel on the last axis, as fits see them.

        A channel is missing if one of its neighbours is, and so are those at the ends of each band.
        """
        if not self.apodisation:
            return radiance
        reach = len(self.apodisation) // 2
        result = np.full(radiance.shape, np.nan)
        ends = (*self.band_first_channels[1:], self.channel_count + 1)
        for first, end in zip(self.band_first_channels, ends, strict=True):
            windows = np.lib.stride_tricks.sliding_window_view(radiance[..., first - 1 : end - 1], 2 * reach + 1, -1)
            result[..., first - 1 + reach : end - 1 - reach] = windows @ np.array(self.apodisation)
        return result
