"""The station list of NOAA's Integrated Global Radiosonde Archive, version 2."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from ..records import Damage, ReadOptions, Record, Stations
from ..sondes.sites import site_of
from .sample import Sample
from .text import lines_of

_START = re.compile(r"^[A-Z]{2}\w{9} [ \d.-]{8} [ \d.-]{9} [ \d.-]{6} .{33} \d{4} \d{4} ", re.MULTILINE)
_NUMBER = r" +(-?\d+\.\d+)"
_STATION = re.compile(rf"([A-Z]{{2}}\w{{9}}){_NUMBER * 3} .. (.*) (\d{{4}}) (\d{{4}}) +\d+")
_UNKNOWN_ELEVATION_BELOW_M = -900


def recognises(sample: Sample) -> bool:
    return _START.search(sample.text) is not None


def read(path: Path, options: ReadOptions) -> Iterator[Record]:
    rows = []
    for number, line in lines_of(path, options.encoding):
        if not (match := _STATION.fullmatch(line)):
            yield Damage(f"line {number} is not a station: {line[:60]!r}.")
            continue
        latitude, longitude, elevation_m = map(float, match.group(2, 3, 4))
        if abs(latitude) > 90 or abs(longitude) > 180:  # a ship
            latitude = longitude = np.nan
        elevation_m = elevation_m if elevation_m > _UNKNOWN_ELEVATION_BELOW_M else np.nan
        rows.append(
            (
                site_of(match[1]),
                match[5].strip() or None,
                latitude,
                longitude,
                elevation_m,
                *map(int, match.group(6, 7)),
            )
        )
    if rows:
        yield Stations(
            pd.DataFrame(
                rows, columns=["site", "name", "latitude", "longitude", "elevation_m", "first_year", "last_year"]
            )
        )
