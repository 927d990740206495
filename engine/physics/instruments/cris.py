"""CrIS on Suomi NPP and the JPSS satellites, at normal and at full spectral resolution.

The channels are those of the users' grid, without the two guard channels at each end of each band.
"""

from functools import partial
from pathlib import Path

import numpy as np

from ..arrays import Floats
from .definition import Instrument, Response, Scan

_BANDS = ((650.0, 1095.0), (1210.0, 1750.0), (2155.0, 2550.0))
_BLOCKS_IN_BANDS = (5, 4, 3)
_FULL_SPACING = 0.625
_HAMMING = (0.23, 0.54, 0.23)
# Hamming's side lobes fall only as 1/distance. Fading them out over the outer half of this many channels stands for
# the band-pass filters, which do the same further out.
_REACH_IN_CHANNELS = 24
# The mid-wave band had failed when the spectrum that gives the noise was taken. This stands in for it, at full
# resolution and unapodised. The scatter of 15 real spectra at normal resolution bears it out to about 30 %.
_MID_WAVE_NOISE_RADIANCE = 0.05
_NOISE_SMOOTHED_OVER = 7.5  # cm⁻¹ to each side; a single estimate of the noise is itself noisy


def _shape(spacings: Floats, channel: int, offset: Floats) -> Floats:
    apart = offset / spacings[channel - 1]
    hamming = sum(weight * np.sinc(apart - shift) for shift, weight in enumerate(_HAMMING, -1))
    fading = np.cos(np.pi / 2 * np.clip(2 * np.abs(apart) / _REACH_IN_CHANNELS - 1, 0, 1)) ** 2
    return np.asarray(hamming * fading)


def _read_noise_radiance(wavenumbers: Floats, spacings: Floats, data: Path) -> Floats:
    measured_at, measured = np.loadtxt(data / "sounders/cris_spec_noapo.tab", usecols=(5, 8), unpack=True)
    measured = np.where(measured < 1, 1e3 * measured, _MID_WAVE_NOISE_RADIANCE)  # from W; the rest are fill values
    raw = np.array([np.median(measured[np.abs(measured_at - each) <= _NOISE_SMOOTHED_OVER]) for each in wavenumbers])
    # A shorter interferogram has less noise in it, and apodising averages three channels.
    return np.asarray(raw * np.sqrt(_FULL_SPACING / spacings) * np.linalg.norm(_HAMMING))


def _cris(name: str, label: str, spacing_in_bands: tuple[float, float, float]) -> Instrument:
    bands = [
        np.arange(first, last + spacing / 2, spacing)
        for (first, last), spacing in zip(_BANDS, spacing_in_bands, strict=True)
    ]
    counts = [len(band) for band in bands]
    wavenumbers, spacings = np.concatenate(bands), np.repeat(spacing_in_bands, counts)
    channels = np.split(np.arange(1, len(wavenumbers) + 1), np.cumsum(counts[:-1]))
    overlaps = np.correlate(_HAMMING, _HAMMING, "full")[2:]
    return Instrument(
        name=name,
        label=label,
        wavenumbers=wavenumbers,
        band_first_channels=tuple(int(band[0]) for band in channels),
        apodisation=_HAMMING,
        scan=Scan(positions=30, detectors=9, step_deg=10 / 3, step_s=0.2, orbit_km=824.0),
        platforms={
            "Suomi-NPP": ("suominpp", "snpp", "npp"),
            "NOAA-20": ("noaa20", "n20", "jpss1", "j1", "j01"),
            "NOAA-21": ("noaa21", "n21", "jpss2", "j2", "j02"),
        },
        noise_correlations=tuple((overlaps[1:] / overlaps[0]).tolist()),
        model_file=f"fast_model_{name.replace('-', '_')}.npz",
        blocks=[
            block
            for band, count in zip(channels, _BLOCKS_IN_BANDS, strict=True)
            for block in np.array_split(band, count)
        ],
        read_response=lambda _: Response(_REACH_IN_CHANNELS * spacings, partial(_shape, spacings)),
        read_noise_radiance=partial(_read_noise_radiance, wavenumbers, spacings),
    )


CRIS = _cris("cris", "CrIS", (0.625, 1.25, 2.5))
CRIS_FSR = _cris("cris-fsr", "CrIS at full resolution", (0.625, 0.625, 0.625))
