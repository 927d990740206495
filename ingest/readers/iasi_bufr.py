"""IASI Level 1C spectra and Level 2 profiles in BUFR."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...engine.physics.arrays import Floats, Integers
from ...engine.physics.instrument import CHANNEL_COUNT
from ...errors import BadInput
from ..records import Damage, Record
from . import iasi, iasi_level2
from .bufr import Subsets

# Descriptors of WMO's Table B.
SATELLITE, INSTRUMENT, PIXEL, CHANNEL, SOFTWARE = 1007, 2019, 5043, 5042, 25060
LATITUDE, LONGITUDE, SATELLITE_ZENITH, SOLAR_ZENITH = 5001, 6001, 7024, 7025
COUNTS, QUALITY, QUALITY_DETAIL, SCALE_BAND = 14046, 33060, 40020, (25140, 25141, 25142)
CLOUD_PCT, SURFACE_TYPE, SURFACE_TYPE_PCT, LAND_OR_SEA = 20081, 8029, 20083, 8012
LEVEL, SURFACE_PRESSURE, SKIN_TEMPERATURE = (7004, 12101, 13001), 10004, 12061
CONVERGENCE, PROCESSING_TECHNIQUE = (40051, 40236), 2022  # WMO's descriptor and EUMETSAT's local one

IASI = 221
PLATFORMS = {4: "Metop-A", 3: "Metop-B", 5: "Metop-C"}
_WATER = (0, 1, 11, 12, 13)  # in code table 008029
_FLAGS_OF_CLASS_40 = (range(40043, 40058), range(40192, 40199), range(40220, 40244))


def records_of(subsets: Subsets) -> Iterator[Record]:
    if not (subsets.first(INSTRUMENT) == IASI).all() or not np.isin(subsets.first(SATELLITE), list(PLATFORMS)).all():
        raise BadInput(
            f"it is not from IASI on Metop, but from instrument {subsets.first(INSTRUMENT)[0]:g} "
            f"on satellite {subsets.first(SATELLITE)[0]:g}"
        )
    if len(subsets.runs(CHANNEL, COUNTS)):
        return _read_spectra(subsets)
    if len(subsets.runs(*LEVEL)):
        return _read_profiles(subsets)
    raise BadInput("it has neither radiances nor levels of pressure, temperature and specific humidity")


def _pixels(subsets: Subsets, first_pixel: int) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "platform": [PLATFORMS[int(code)] for code in subsets.first(SATELLITE)],
            "time": subsets.times(),
            "pixel": subsets.first(PIXEL) - first_pixel,
            "latitude": subsets.first(LATITUDE).round(5),
            "longitude": subsets.first(LONGITUDE).round(5),
            "satellite_zenith_deg": subsets.first(SATELLITE_ZENITH).round(2),
            "solar_zenith_deg": subsets.first(SOLAR_ZENITH).round(2),
            "cloud_fraction": subsets.first(CLOUD_PCT) / 100,
            "processor": [None if np.isnan(number) else f"{number:g}" for number in subsets.first(SOFTWARE)],
        }
    )


def _read_spectra(subsets: Subsets) -> Iterator[Record]:
    columns = subsets.runs(CHANNEL, COUNTS)
    numbers = subsets.values[:, columns]
    sound = (numbers == numbers[0]).all(axis=0) & (np.diff(numbers[0], prepend=0) > 0)
    # The template for all channels has 8700 places, and pads those after the last channel.
    usable = int(np.argmin(np.append(sound & (numbers[0] <= CHANNEL_COUNT), False)))
    if not usable:
        raise BadInput("its channel numbers make no sense")
    if np.nan_to_num(subsets.values[:, columns[usable:] + 1]).any() and numbers[0, usable - 1] < CHANNEL_COUNT:
        yield Damage(
            f"channel numbers are out of order after the first {usable} of {len(columns)}; only those went in."
        )
    channels, counts = numbers[0, :usable].astype(int), subsets.values[:, columns[:usable] + 1]
    share = subsets.first(SURFACE_TYPE_PCT) / 100
    pixels = _pixels(subsets, first_pixel=0).assign(
        land_fraction=np.where(np.isin(subsets.first(SURFACE_TYPE), _WATER), 1 - share, share),
        bad_bands=iasi.bad_bands(subsets.values[:, subsets.columns(QUALITY)] == 1),
        quality_detail=subsets.first(QUALITY_DETAIL),
    )
    scale = _radiance_per_count(subsets, channels)
    yield from iasi.spectra_of(pixels, channels, np.ma.masked_invalid(counts), scale, iasi.rank_of("BUFR"))


def _radiance_per_count(subsets: Subsets, channels: Integers) -> Floats:
    bands = subsets.values[:, subsets.runs(*SCALE_BAND)[:, None] + np.arange(3)]
    if not (np.nan_to_num(bands) == np.nan_to_num(bands[0])).all():
        raise BadInput("its spectra have different scale factors")
    bands = bands[0][bands[0, :, 0] > 0]  # unused bands are missing, or zero
    if len(bands) and bands[0, 0] == iasi.SAMPLE_OF_CHANNEL_ZERO + 1:  # limits given as sample numbers
        bands[:, :2] -= iasi.SAMPLE_OF_CHANNEL_ZERO
    return iasi.radiance_per_count(bands, channels)


def _read_profiles(subsets: Subsets) -> Iterator[Record]:
    columns = subsets.runs(*LEVEL)
    if (np.diff(columns) != len(LEVEL)).any():
        raise BadInput("it has several profiles for a pixel, and does not say which is the first guess")
    pixels = _pixels(subsets, first_pixel=1)
    convergence = pd.Series(np.fmax(*map(subsets.first, CONVERGENCE))).map(iasi_level2.CONVERGENCE)
    pixels = pixels.assign(
        time=iasi.step_times(pixels["time"].to_numpy(), pixels["pixel"].to_numpy()),
        land_fraction=pd.Series(subsets.first(LAND_OR_SEA)).map({0: 1.0, 1: 0.0}),
        surface_pressure_hpa=subsets.first(SURFACE_PRESSURE) / 100,
        convergence=convergence,
        cloudiness=None,
        bad_input=False,
    )
    kept = {PROCESSING_TECHNIQUE}.union(*_FLAGS_OF_CLASS_40).intersection(subsets.descriptors.tolist())
    flags = pd.DataFrame({f"{descriptor:06d}": subsets.first(descriptor) for descriptor in sorted(kept)}, pixels.index)
    pressure_pa, temperature_k, humidity = (subsets.values[:, columns + shift] for shift in range(len(LEVEL)))
    # Where optimal estimation was not tried, a profile can only be the first guess.
    guessed = (convergence == "not tried").to_numpy()[:, None]
    retrievals = [
        iasi_level2.Retrieved(
            source,
            subsets.first(SKIN_TEMPERATURE),
            (pressure_pa / 100).round(6),
            {"temperature_k": np.where(own, temperature_k, np.nan), "specific_humidity": humidity.round(12)},
        )
        for source, own in ((iasi_level2.FINAL, ~guessed), (iasi_level2.FIRST_GUESS, guessed))
    ]
    yield from iasi_level2.products_of(pixels, flags, retrievals, iasi.rank_of("BUFR"))
