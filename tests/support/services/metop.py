"""Orbits like Metop-B's, flown with SGP4, and a native file for each with one scan line over each station in sight."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import pandas as pd
from pyorbital.orbital import Orbital

from .. import iasi_files
from .igra import STATIONS

HALF_SWATH_KM = 1050
# The first 60 pixels of a line lie within 60 km of the station, and the others over 400 km away.
NORTH_OF_STATION_DEG = np.where(iasi_files.PIXEL < 60, (iasi_files.PIXEL - 30) / 60, 4 + iasi_files.PIXEL / 60)
_ELEMENTS = (
    "1 99999U 12049A   23152.00000000  .00000000  00000+0  00000+0 0  999",
    "2 99999  98.7000 211.7000 0011000  90.0000 270.0000 14.21495000 5555",
)
_PERIOD = pd.Timedelta(seconds=6081.55)


def _with_checksum(line):
    return line + str(sum(int(each) if each.isdigit() else each == "-" for each in line) % 10)


_SATELLITE = Orbital("made up", line1=_with_checksum(_ELEMENTS[0]), line2=_with_checksum(_ELEMENTS[1]))


def distance_km(latitude, longitude, other_latitude, other_longitude):
    a, b, apart = np.radians(latitude), np.radians(other_latitude), np.radians(longitude - other_longitude)
    return 6371 * np.arccos(np.clip(np.sin(a) * np.sin(b) + np.cos(a) * np.cos(b) * np.cos(apart), -1, 1))


def nadir(times):
    longitude, latitude, _ = _SATELLITE.get_lonlatalt(pd.DatetimeIndex(times).to_numpy("datetime64[us]"))
    return latitude, longitude


def state_vector(time):
    """As the fields of a main header, in millimetres."""
    fields = {"STATE_VECTOR_TIME": f"{time:%Y%m%d%H%M%S}000Z"}
    position_km, velocity_km_s = _SATELLITE.get_position(time.to_pydatetime(), normalize=False)
    for axis, position, velocity in zip("XYZ", position_km, velocity_km_s, strict=True):
        fields |= {f"{axis}_POSITION": round(position * 1e6), f"{axis}_VELOCITY": round(velocity * 1e6)}
    return fields


@dataclass(frozen=True)
class Orbit:
    start: pd.Timestamp
    processed: str = "20230701000000"

    @property
    def end(self):
        return (self.start + _PERIOD).round("s")

    def name(self, level):
        kind = "xxx_1C" if level == "1C" else "SND_02"
        return f"IASI_{kind}_M01_{self.start:%Y%m%d%H%M%S}Z_{self.end:%Y%m%d%H%M%S}Z_N_O_{self.processed}Z"

    @cached_property
    def track(self):
        times = pd.date_range(self.start, self.end, freq="4s")
        return times, *nadir(times)

    def overpass(self, latitude, longitude, radius_km=0):
        """When it is nearest, if the swath then comes within the radius of the place."""
        times, *under = self.track
        apart_km = distance_km(latitude, longitude, *under)
        return times[apart_km.argmin()] if apart_km.min() < HALF_SWATH_KM + radius_km else None

    def header(self, level="1C", lines=1, **changes):
        seconds = pd.date_range(self.start - _PERIOD * 1.01, self.start, freq="s")
        latitude = nadir(seconds)[0]
        node = seconds[np.flatnonzero((latitude[:-1] < 0) & (latitude[1:] >= 0))[-1]]
        fields = state_vector(node) | {"PROCESSING_TIME_START": f"{self.processed}Z"}
        for end, time in (("START", self.start), ("END", self.end)):
            fields[f"SENSING_{end}"] = f"{time:%Y%m%d%H%M%S}Z"
            for axis, degrees in zip(("LATITUDE", "LONGITUDE"), nadir([time]), strict=True):
                fields[f"SUBSAT_{axis}_{end}"] = round(degrees[0] * 1000)
        return iasi_files.main_header(level, lines, TOTAL_GIADR=2 if level == "1C" else 1, **fields | changes)

    def native(self, level, counts=iasi_files.COUNTS):
        lines = []
        for latitude, longitude, _ in STATIONS.values():
            time = self.overpass(latitude, longitude)
            if time is not None:
                places = np.c_[latitude + NORTH_OF_STATION_DEG, np.full(120, longitude)]
                lines.append(_level_1_line(time, places, counts) if level == "1C" else _level_2_line(time, places))
        lines = lines or [iasi_files.GAP]
        before = iasi_files.PIXEL_SHAPES + iasi_files.SCALE_FACTORS if level == "1C" else iasi_files.level_2_grids()
        return self.header(level, len(lines)) + before + b"".join(lines)


def _level_1_line(time, places, counts):
    number = (time - iasi_files.START).total_seconds() / 8
    cloudless = (2_728_548, "u1", np.zeros(120))
    return iasi_files.level_1_line(number, counts=counts, more=[(255_893, "i4", places[:, ::-1] * 1e6), cloudless])


def _level_2_line(time, places):
    line = bytearray(iasi_files.level_2_line(late_s=(time - iasi_files.START).total_seconds()))
    line[204_027 : 204_027 + 960] = (places * 1e4).round().astype(">i4").tobytes()
    return bytes(line)


@cache
def orbits(first="2023-06-01", days=3):
    """Each begins in the far north, as the real ones do."""
    minutes = pd.date_range(first, periods=102, freq="min")
    start = minutes[nadir(minutes)[0].argmax()] - pd.Timedelta(minutes=3)
    return tuple(Orbit((start + number * _PERIOD).round("s")) for number in range(int(days * 14.2)))
