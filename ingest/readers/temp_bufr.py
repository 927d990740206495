"""Radiosondes in BUFR: WMO's TEMP and PILOT templates, old and new."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...engine.physics.arrays import Floats, Integers
from ...engine.physics.sphere import wrap_longitude
from ...errors import BadInput
from ..records import NOMINAL_LAUNCH, Damage, Profile, Profiles, Record, Skipped
from .bufr import Subsets

SOURCE = "wmo-temp"
CALL_SIGN, SERIAL_NUMBER, WIGOS_NAME = (
    "shipOrMobileLandStationIdentifier",
    "radiosondeSerialNumber",
    "wigosLocalIdentifierCharacter",
)
TEXT_KEYS = (CALL_SIGN, SERIAL_NUMBER, WIGOS_NAME)

# Descriptors of WMO's Table B.
BLOCK, STATION, WIGOS_ISSUER, WIGOS_ISSUE, SONDE_TYPE, DESCENT_POSITION = 1001, 1002, 1126, 1127, 2011, 8091
LATITUDE, LONGITUDE = (5001, 5002), (6001, 6002)
PRESSURE, ELAPSED, NORTHWARD, EASTWARD, RELATIVE_HUMIDITY, WIND = 7004, 4086, 5015, 6015, 13003, 11001
TEMPERATURE, DEWPOINT, HEIGHT, GEOPOTENTIAL = (12101, 12001), (12103, 12003), (10009, 7009), (10003, 7003)
_SURFACE_BIT = {8042: 1 << 17, 8001: 1 << 6}
_LAYOUTS = (
    (4086, 8042, 7004, 10009, 5015, 6015, 12101, 12103),
    (7004, 8001, 10003, 12001, 12003),
    (7004, 8001, 10003, 12001, 13003),
    (4086, 8042, 7004, 5015, 6015, WIND),
    (4086, 8042, 7009, 5015, 6015, WIND),
    (7004, 8001, WIND),
    (7003, 8001, WIND),
)
_GRAVITY = 9.80665
_TYPE_CODES = {  # of WMO's common code table C-2
    "RS80": (37, 52, 60, 61, 62, 63, 66, 67),
    "RS90": (71, 72, 73, 74, 78),
    "RS92": (79, 80, 81, 113, 114, 152),
    "RS41": (123, 124, 125, 141, 142),
    "DFM-09": (117,),
    "DFM-17": (154,),
    "M10": (177,),
    "RS-11G": (122,),
    "iMS-100": (135,),
    "LMS-6": (111, 182),
}
_TYPES = {code: name for name, codes in _TYPE_CODES.items() for code in codes}


@dataclass(frozen=True)
class Layout:
    descriptors: tuple[int, ...]
    starts: Integers  # the first column of each level

    def column(self, values: Floats, *descriptors: int) -> Floats:
        shift = next((index for index, each in enumerate(self.descriptors) if each in descriptors), None)
        return np.full(len(self.starts), np.nan) if shift is None else values[self.starts + shift]


def layout_of(subsets: Subsets) -> Layout | None:
    return next((Layout(each, starts) for each in _LAYOUTS if len(starts := subsets.runs(*each))), None)


def records_of(subsets: Subsets) -> Iterator[Record]:
    if len(subsets.columns(DESCENT_POSITION)):
        yield Skipped("reports of a sonde's fall after the burst", len(subsets.values))
        return
    if (layout := layout_of(subsets)) is None:
        raise BadInput("it has no levels, or none as in a TEMP or PILOT report")
    launches = subsets.times()
    for index, launch in enumerate(launches):
        one = subsets.where(np.arange(len(launches)) == index)
        if pd.isna(launch):
            yield Damage(f"the sounding of station {_site(one)} has no valid time.")
        else:
            yield Profiles([_profile(one, layout, pd.Timestamp(launch))])


def _site(one: Subsets) -> str | None:
    block, station, issuer, issue = (one.first(each)[0] for each in (BLOCK, STATION, WIGOS_ISSUER, WIGOS_ISSUE))
    if block > 0 and station >= 0:
        return f"{block:02.0f}{station:03.0f}"
    if (name := one.text(WIGOS_NAME)) and issuer >= 0 and issue >= 0:
        return name if issuer in (20000, 20001) else f"0-{issuer:.0f}-{issue:.0f}-{name}"
    return one.text(CALL_SIGN)


def _profile(one: Subsets, layout: Layout, launch: pd.Timestamp) -> Profile:
    def column(*descriptors: int) -> Floats:
        return layout.column(one.values[0], *descriptors)

    latitude, longitude = (
        np.fmax(one.first(fine), one.first(coarse))[0].round(5) for fine, coarse in (LATITUDE, LONGITUDE)
    )
    if not (abs(latitude) <= 90 and abs(longitude) <= 360):
        latitude = longitude = np.nan
    pressure_hpa = (column(PRESSURE) / 100).round(3)
    at_surface = np.any([np.nan_to_num(column(each)).astype(int) & bit for each, bit in _SURFACE_BIT.items()], axis=0)
    surface_hpa = pressure_hpa[at_surface & (pressure_hpa > 300) & (pressure_hpa < 1100)]
    code, temperature_k = one.first(SONDE_TYPE)[0], column(*TEMPERATURE).round(2)
    return Profile(
        kind="sonde",
        source=SOURCE,
        site=_site(one),
        time=launch,
        latitude=latitude,
        longitude=longitude,
        pressure_hpa=pressure_hpa,
        temperature_k=temperature_k,
        dewpoint_k=column(*DEWPOINT).round(2),
        relative_humidity_pct=column(RELATIVE_HUMIDITY),
        height_m=np.fmax(column(*HEIGHT), column(*GEOPOTENTIAL) / _GRAVITY).round(1),
        elapsed_s=column(ELAPSED),
        balloon_latitude=(latitude + column(NORTHWARD)).round(5),
        balloon_longitude=wrap_longitude(longitude + column(EASTWARD)).round(5),
        surface_pressure_hpa=surface_hpa[0] if len(surface_hpa) else None,
        sonde_type=None if np.isnan(code) else _TYPES.get(int(code), f"WMO type {code:.0f}"),
        serial_number=one.text(SERIAL_NUMBER),
        # Some countries code the synoptic hour in place of the launch, and nothing else tells.
        marks=(NOMINAL_LAUNCH,) if launch == launch.floor("3h") else (),
        rank=_rank(pressure_hpa[np.isfinite(temperature_k) & (pressure_hpa > 0)], one.correction, len(pressure_hpa)),
    )


def _rank(measured_hpa: Floats, correction: int, level_count: int) -> str:
    """A station sends its report at 100 hPa, then the whole or only the rest, and either again to correct it."""
    bottom_hpa, top_hpa = measured_hpa.max(initial=0), measured_hpa.min(initial=1100)
    reach = np.floor(3 * np.log(1100 / min(top_hpa, 1100)))  # in steps of about 2 km
    return f"{bottom_hpa > 150:d}{top_hpa < 90:d} {correction:03d} {reach:03.0f} {level_count:05d}"
