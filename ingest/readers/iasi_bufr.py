"""IASI Level 1C spectra and Level 2 profiles in BUFR."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from ...engine.physics.arrays import Floats, Integers
from ...engine.physics.instrument import CHANNEL_COUNT, SCAN_STEP_S
from ...errors import BadInput
from ..footprints import footprint_rows
from ..records import Damage, Profile, Profiles, ReadOptions, Record, Skipped, Spectra
from . import bufr
from .bufr import Subsets

# Descriptors of WMO's Table B.
SATELLITE, INSTRUMENT, PIXEL, CHANNEL = 1007, 2019, 5043, 5042
DATE_AND_TIME = {"year": 4001, "month": 4002, "day": 4003, "hour": 4004, "minute": 4005}
SECOND, LATITUDE, LONGITUDE, SATELLITE_ZENITH, SOLAR_ZENITH = 4006, 5001, 6001, 7024, 7025
COUNTS, QUALITY, SCALE_BAND = 14046, 33060, (25140, 25141, 25142)
CLOUD_PCT, SURFACE_TYPE, SURFACE_TYPE_PCT, LAND_OR_SEA = 20081, 8029, 20083, 8012
LEVEL, SURFACE_PRESSURE, SKIN_TEMPERATURE = (7004, 12101, 13001), 10004, 12061

IASI = 221
PLATFORMS = {4: "Metop-A", 3: "Metop-B", 5: "Metop-C"}
SAMPLE_OF_CHANNEL_ZERO = 2580
PRODUCT_SOURCE = "iasi-l2"


def recognises(head: bytes) -> bool:
    return bufr.MESSAGE_START.search(head) is not None


def read(path: Path, options: ReadOptions) -> Iterator[Record]:
    for number, (offset, message) in enumerate(bufr.messages(path), 1):
        try:
            records = [record for subsets in bufr.decode(message) for record in _read_subsets(subsets)]
        except BadInput as error:
            records = [Damage(f"{error}.")]
        for record in records:
            yield (
                Damage(f"message {number} at byte {offset}: {record.message}") if isinstance(record, Damage) else record
            )


def _read_subsets(subsets: Subsets) -> Iterator[Record]:
    if not (subsets.first(INSTRUMENT) == IASI).all() or not np.isin(subsets.first(SATELLITE), list(PLATFORMS)).all():
        raise BadInput("it is not from IASI on Metop")
    if len(subsets.runs(CHANNEL, COUNTS)):
        first_pixel, read_content = 0, _read_spectra
    elif len(subsets.runs(*LEVEL)):
        first_pixel, read_content = 1, _read_profiles
    else:
        raise BadInput("it has neither radiances nor levels of pressure, temperature and specific humidity")
    pixel = subsets.first(PIXEL) - first_pixel
    placed = (np.abs(subsets.first(LATITUDE)) <= 90) & (np.abs(subsets.first(LONGITUDE)) <= 360)
    placed &= _times(subsets).notna().to_numpy() & (pixel >= 0) & (pixel < 120)
    if not placed.all():
        yield Damage(f"{(~placed).sum()} footprints have no valid time, position or pixel number.")
    if placed.any():
        yield from read_content(subsets.where(placed), pixel[placed])


def _times(subsets: Subsets) -> "pd.Series[pd.Timestamp]":
    parts = pd.DataFrame({name: subsets.first(descriptor) for name, descriptor in DATE_AND_TIME.items()})
    return pd.to_datetime(parts, errors="coerce") + pd.to_timedelta(np.round(subsets.first(SECOND) * 1000), unit="ms")


def _footprints(
    subsets: Subsets, pixel: Floats, time: "pd.Series[pd.Timestamp]", land_fraction: Floats
) -> pd.DataFrame:
    return footprint_rows(
        from_instrument=True,
        platform=[PLATFORMS[int(code)] for code in subsets.first(SATELLITE)],
        time=time,
        latitude=subsets.first(LATITUDE).round(5),
        longitude=subsets.first(LONGITUDE).round(5),
        satellite_zenith_deg=subsets.first(SATELLITE_ZENITH).round(2),
        solar_zenith_deg=subsets.first(SOLAR_ZENITH).round(2),
        scan_position=pixel // 4 + 1,
        detector=pixel % 4 + 1,
        land_fraction=land_fraction,
        cloud_fraction=subsets.first(CLOUD_PCT) / 100,
    )


def _read_spectra(subsets: Subsets, pixel: Floats) -> Iterator[Record]:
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
    radiance_per_count = _radiance_per_count(subsets, channels)

    share = subsets.first(SURFACE_TYPE_PCT) / 100
    land_fraction = np.where(np.isin(subsets.first(SURFACE_TYPE), (0, 1)), 1 - share, share)  # 0 and 1 are water
    footprints = _footprints(subsets, pixel, _times(subsets), land_fraction)
    bad = subsets.values[:, subsets.columns(QUALITY)] == 1
    bad_bands = bad @ [1, 2, 4] if bad.shape[1] == 3 else 7 * bad.any(axis=1)
    if (counts > np.iinfo(np.int16).max).any():  # BUFR has room for more than the instrument sends
        yield Spectra(footprints, channels, (counts * radiance_per_count).astype(np.float32), None, bad_bands)
    else:
        masked = np.ma.masked_array(np.nan_to_num(counts).astype(np.int16), np.isnan(counts))
        yield Spectra(footprints, channels, masked, radiance_per_count, bad_bands)


def _radiance_per_count(subsets: Subsets, channels: Integers) -> Floats:
    bands = subsets.values[:, subsets.runs(*SCALE_BAND)[:, None] + np.arange(3)]
    if not (np.nan_to_num(bands) == np.nan_to_num(bands[0])).all():
        raise BadInput("its spectra have different scale factors")
    bands = bands[0][bands[0, :, 0] > 0]  # unused bands are missing, or zero
    if len(bands) and bands[0, 0] == SAMPLE_OF_CHANNEL_ZERO + 1:  # limits given as sample numbers
        bands[:, :2] -= SAMPLE_OF_CHANNEL_ZERO
    scale = np.full(len(channels), np.nan)
    for first, last, exponent in bands:
        scale[(channels >= first) & (channels <= last)] = 10.0 ** (5 - exponent)  # 5: from W/(m² sr m⁻¹)
    if np.isnan(scale).any():
        raise BadInput(f"channel {channels[np.isnan(scale)][0]} is in no scale band")
    return scale


def _read_profiles(subsets: Subsets, pixel: Floats) -> Iterator[Record]:
    columns = subsets.runs(*LEVEL)
    retrieved = np.isfinite(subsets.values[:, columns + 1]).sum(axis=1) > 0
    if not retrieved.all():
        yield Skipped("Level 2 pixels with no profile", int((~retrieved).sum()))
    if not retrieved.any():
        return
    subsets, pixel = subsets.where(retrieved), pixel[retrieved]
    # The file gives the time of the scan line alone.
    time = _times(subsets) + pd.to_timedelta(np.round(pixel // 4 * SCAN_STEP_S * 1000), unit="ms")
    land_fraction = np.select([subsets.first(LAND_OR_SEA) == code for code in (0, 1)], [1.0, 0.0], np.nan)
    footprints = _footprints(subsets, pixel, time, land_fraction)
    surface_hpa, skin_k = subsets.first(SURFACE_PRESSURE) / 100, subsets.first(SKIN_TEMPERATURE)
    profiles = []
    for index, footprint in enumerate(footprints.to_dict("records")):
        pressure_pa, temperature_k, humidity = (subsets.values[index, columns + shift] for shift in range(3))
        given = (pressure_pa > 0) & (np.isfinite(temperature_k) | np.isfinite(humidity))
        profiles.append(
            Profile(
                kind="product",
                source=PRODUCT_SOURCE,
                **{name: footprint[name] for name in ("fov_id", "time", "latitude", "longitude", "land_fraction")},
                pressure_hpa=(pressure_pa[given] / 100).round(6),
                temperature_k=temperature_k[given].round(4),
                specific_humidity=humidity[given].round(12),
                surface_pressure_hpa=surface_hpa[index],
                skin_temperature_k=skin_k[index].round(4),
            )
        )
    yield Profiles(profiles, footprints)
