"""IASI Level 1C spectra and Level 2 profiles in BUFR."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...engine.physics.arrays import Floats, Integers
from ...engine.physics.humidity import specific_humidity_from_mixing_ratio
from ...engine.physics.instruments.iasi import IASI
from ...errors import BadInput
from ..records import Damage, Record
from . import iasi, iasi_level2, level1
from .bufr import Subsets

# Descriptors of WMO's Table B.
SATELLITE, INSTRUMENT, PIXEL, CHANNEL, SOFTWARE = 1007, 2019, 5043, 5042, 25060
LATITUDE, LONGITUDE, SATELLITE_ZENITH, SOLAR_ZENITH = 5001, 6001, 7024, 7025
COUNTS, QUALITY, QUALITY_DETAIL, SCALE_BAND = 14046, 33060, 40020, (25140, 25141, 25142)
CLOUD_PCT, SURFACE_TYPE, SURFACE_TYPE_PCT, LAND_OR_SEA = 20081, 8029, 20083, 8012
PRESSURE, TEMPERATURE, SPECIFIC_HUMIDITY, MIXING_RATIO = 7004, 12101, 13001, 13002
SKIN_TEMPERATURE, LAND_FRACTION, PROCESSING_TECHNIQUE, IN_BOUNDS_CHECK = 12061, 21166, 2022, 33117
# WMO's descriptor, and EUMETSAT's local one.
SURFACE_PRESSURE = (10004, 10220)
CONVERGENCE = (40051, 40236)
BAD_INPUT = (40047, 40232)
CLOUDINESS = (40046, 40231)  # WMO's counts from 0, and EUMETSAT's from 1

CODE = 221  # in WMO's Common Code Table C-8
PLATFORMS = {4: "Metop-A", 3: "Metop-B", 5: "Metop-C"}
_MOST_VALUES_A_LEVEL = 3
_WATER = (0, 1, 11, 12, 13)  # in code table 008029
_FLAGS = {PROCESSING_TECHNIQUE, 33116, IN_BOUNDS_CHECK, 40066, 40067, 40080}
_FLAGS |= {*range(40043, 40058), *range(40192, 40199), *range(40220, 40244)}


def records_of(subsets: Subsets) -> Iterator[Record]:
    if not (subsets.first(INSTRUMENT) == CODE).all() or not np.isin(subsets.first(SATELLITE), list(PLATFORMS)).all():
        raise BadInput(
            f"it is not from IASI on Metop, AIRS or CrIS, but from instrument {subsets.first(INSTRUMENT)[0]:g} "
            f"on satellite {subsets.first(SATELLITE)[0]:g}"
        )
    if len(subsets.runs(CHANNEL, COUNTS)):
        return (record for alike in _by_scale_bands(subsets) for record in _read_spectra(alike))
    if len(subsets.runs(PRESSURE, TEMPERATURE)):
        return _read_profiles(subsets)
    raise BadInput("it has neither radiances nor levels of pressure and temperature")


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


def _rank(subsets: Subsets) -> str:
    software = subsets.first(SOFTWARE)[0]
    return level1.rank_of("BUFR", None, None if np.isnan(software) else f"{software:.0f}", subsets.correction)


def _scale_bands(subsets: Subsets) -> Floats:
    """(subset, band, 3)"""
    return subsets.values[:, subsets.runs(*SCALE_BAND)[:, None] + np.arange(3)]


def _by_scale_bands(subsets: Subsets) -> list[Subsets]:
    """One spectrum can lack a scale factor that the others have."""
    bands = np.nan_to_num(_scale_bands(subsets)).reshape(len(subsets.values), -1)
    if (bands == bands[0]).all():
        return [subsets]
    group = np.unique(bands, axis=0, return_inverse=True)[1].ravel()
    return [subsets.where(group == each) for each in range(group.max() + 1)]


def _read_spectra(subsets: Subsets) -> Iterator[Record]:
    columns = subsets.runs(CHANNEL, COUNTS)
    numbers = subsets.values[:, columns]
    sound = (numbers == numbers[0]).all(axis=0) & (np.diff(numbers[0], prepend=0) > 0)
    # The template for all channels has 8700 places, and pads those after the last channel.
    usable = int(np.argmin(np.append(sound & (numbers[0] <= IASI.channel_count), False)))
    if not usable:
        raise BadInput("its channel numbers make no sense")
    if np.nan_to_num(subsets.values[:, columns[usable:] + 1]).any() and numbers[0, usable - 1] < IASI.channel_count:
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
    yield from iasi.spectra_of(pixels, channels, np.ma.masked_invalid(counts), scale, _rank(subsets))


def _radiance_per_count(subsets: Subsets, channels: Integers) -> Floats:
    bands = _scale_bands(subsets)[0]
    bands = bands[bands[:, 0] > 0]  # unused bands are missing, or zero
    if len(bands) and bands[0, 0] == iasi.SAMPLE_OF_CHANNEL_ZERO + 1:  # limits given as sample numbers
        bands[:, :2] -= iasi.SAMPLE_OF_CHANNEL_ZERO
    return iasi.radiance_per_count(bands, channels)


def _either(subsets: Subsets, descriptors: tuple[int, int]) -> Floats:
    return np.asarray(np.fmax(*map(subsets.first, descriptors)))


def _read_profiles(subsets: Subsets) -> Iterator[Record]:
    pixels = _level_2_pixels(subsets)
    kept = _FLAGS.intersection(subsets.descriptors.tolist())
    flags = pd.DataFrame(
        {f"{descriptor:06d}": subsets.first(descriptor).round(6) for descriptor in sorted(kept)}, pixels.index
    )
    pressure_pa, temperature_k, humidity = _levels(subsets)
    # Where optimal estimation was not tried, a profile can only be the first guess.
    guessed = (pixels["convergence"] == "not tried").to_numpy()[:, None]
    retrievals = [
        iasi_level2.Retrieved(
            source,
            subsets.first(SKIN_TEMPERATURE),
            (pressure_pa / 100).round(6),
            {"temperature_k": np.where(own, temperature_k, np.nan), "specific_humidity": humidity.round(12)},
        )
        for source, own in ((iasi_level2.FINAL, ~guessed), (iasi_level2.FIRST_GUESS, guessed))
    ]
    yield from iasi_level2.products_of(pixels, flags, retrievals, _rank(subsets))


def _level_2_pixels(subsets: Subsets) -> pd.DataFrame:
    pixels = _pixels(subsets, first_pixel=0 if (subsets.first(PIXEL) == 0).any() else 1)
    # EUMETSAT's own layouts give the time of the scan line. WMO's sequence 310088 has room for each pixel's.
    steps_at_a_time = (pixels["pixel"] // 4).groupby(pixels["time"]).nunique()
    if not len(subsets.columns(IN_BOUNDS_CHECK)) or (steps_at_a_time > 1).any():
        pixels["time"] = iasi.step_times(pixels["time"].to_numpy(), pixels["pixel"].to_numpy())
    cloudiness = np.fmax(subsets.first(CLOUDINESS[0]) + 1, subsets.first(CLOUDINESS[1]))
    land_or_sea = pd.Series(subsets.first(LAND_OR_SEA)).map({0: 1.0, 1: 0.0})
    return pixels.assign(
        land_fraction=pd.Series(subsets.first(LAND_FRACTION).round(3)).fillna(land_or_sea),
        surface_pressure_hpa=_either(subsets, SURFACE_PRESSURE) / 100,
        convergence=pd.Series(_either(subsets, CONVERGENCE)).map(iasi_level2.CONVERGENCE),
        cloudiness=pd.Series(cloudiness).map(iasi_level2.CLOUDINESS),
        bad_input=_either(subsets, BAD_INPUT) > 0,
    )


def _levels(subsets: Subsets) -> tuple[Floats, Floats, Floats]:
    """Pressure in Pa, temperature and specific humidity, each (pixel, level)."""
    pressure_pa, temperature_k = _run_of_levels(subsets, PRESSURE, TEMPERATURE)
    for water in (SPECIFIC_HUMIDITY, MIXING_RATIO):
        for level in ((PRESSURE, TEMPERATURE, water), (PRESSURE, water)):
            water_pa, water_kg_kg = _run_of_levels(subsets, *level)
            if water_pa.size:
                humidity = (
                    water_kg_kg if water == SPECIFIC_HUMIDITY else specific_humidity_from_mixing_ratio(water_kg_kg)
                )
                return _on_all_levels(pressure_pa, temperature_k, water_pa, humidity)
    return pressure_pa, temperature_k, np.full_like(temperature_k, np.nan)


def _run_of_levels(subsets: Subsets, *level: int) -> tuple[Floats, Floats]:
    """The pressures, and the values of the last descriptor of a level."""
    columns = subsets.runs(*level)
    if len(np.unique(np.diff(columns))) > 1 or (np.diff(columns) > _MOST_VALUES_A_LEVEL).any():
        raise BadInput("it has several profiles for a pixel, and does not say which is the first guess")
    return subsets.values[:, columns], subsets.values[:, columns + len(level) - 1]


def _on_all_levels(
    pressure_pa: Floats, temperature_k: Floats, water_pa: Floats, humidity: Floats
) -> tuple[Floats, Floats, Floats]:
    """Each variable keeps its own levels, and is missing at those of the other."""
    if water_pa.shape == pressure_pa.shape and not (np.abs(water_pa - pressure_pa) > 0).any():
        return np.fmax(pressure_pa, water_pa), temperature_k, humidity
    at_temperature = np.full_like(temperature_k, np.nan)
    apart_pa = water_pa.copy()
    for pixel, own_pa in enumerate(pressure_pa):
        _, places, water_places = np.intersect1d(own_pa, water_pa[pixel], return_indices=True)
        at_temperature[pixel, places] = humidity[pixel, water_places]
        apart_pa[pixel, water_places] = np.nan
    return (
        np.hstack([pressure_pa, apart_pa]),
        np.hstack([temperature_k, np.full_like(humidity, np.nan)]),
        np.hstack([at_temperature, humidity]),
    )
