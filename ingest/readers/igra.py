"""Soundings of NOAA's Integrated Global Radiosonde Archive, version 2."""

import re
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from ...engine.physics.arrays import Floats
from ...engine.physics.humidity import ZERO_CELSIUS_K
from ...errors import BadInput
from .. import limits
from ..records import NOMINAL_LAUNCH, Damage, Profile, Profiles, ReadOptions, Record, Skipped
from ..sondes.sites import site_of
from .sample import Sample
from .text import lines_of

SOURCE = "igra"
_HEADER = re.compile(r"^#[A-Z]{2}\w{9} \d{4} [ \d]\d [ \d]\d [ \d]\d [ \d]{3}\d ", re.MULTILINE)
_DERIVED_HEADER = re.compile(r"#.{36}[ \d-]{110,}")
_HEADER_WIDTH, _LEVEL_WIDTH = 71, 51
_MISSING = (-9999, -8888)  # never reported, and taken out by NOAA's quality control
_UNKNOWN = 99
# Pressure, height, temperature, relative humidity, dew-point depression and elapsed time.
_COLUMNS = (slice(9, 15), slice(16, 21), slice(22, 27), slice(28, 33), slice(34, 39), slice(3, 8))


def recognises(sample: Sample) -> bool:
    return _HEADER.search(sample.text) is not None


def read(path: Path, options: ReadOptions) -> Iterator[Record]:
    for line_number, lines in _soundings(path):
        if _DERIVED_HEADER.fullmatch(lines[0]):
            raise BadInput("this is IGRA's file of derived parameters (-drvd). Ingest the station's -data file.")
        try:
            yield from _read_sounding(lines[0], lines[1:])
        except BadInput as error:
            yield Damage(f"sounding at line {line_number}: {error}.")


def _soundings(path: Path) -> Iterator[tuple[int, list[str]]]:
    start, lines = 1, list[str]()
    for number, line in lines_of(path):
        if line.startswith("#") and lines:
            yield start, lines
            lines = []
        start = start if lines else number
        limits.LEVELS.check(len(lines))
        lines.append(line)
    if lines:
        yield start, lines


def _read_sounding(header: str, levels: list[str]) -> Iterator[Record]:
    try:
        if len(header) != _HEADER_WIDTH or not _HEADER.match(header):
            raise ValueError
        date = datetime(int(header[13:17]), int(header[18:20]), int(header[21:23]))
        launch, mark = _launch_time(date, int(header[24:26]), *divmod(int(header[27:31]), 100))
        count, latitude, longitude = int(header[32:36]), int(header[55:62]) / 1e4, int(header[63:71]) / 1e4
        if abs(latitude) > 90 or abs(longitude) > 360:
            raise ValueError
    except (ValueError, OverflowError):
        raise BadInput(f"{header[:_HEADER_WIDTH]!r} is not a valid header") from None
    if len(levels) != count:
        raise BadInput(f"its header declares {count} levels, and {len(levels)} follow")
    if launch is None:
        yield Skipped("soundings with neither a nominal hour nor a release time", 1)
        return

    pressure_hpa, height_m, temperature_c, relative_pct, depression_k, minutes_and_seconds = _level_columns(levels)
    at_surface = pressure_hpa[(pressure_hpa > 0) & np.array([level[1] == "1" for level in levels], bool)]
    profile = Profile(
        kind="sonde",
        source=SOURCE,
        site=site_of(header[1:12]),
        time=launch,
        latitude=latitude,
        longitude=longitude,
        pressure_hpa=pressure_hpa,
        temperature_k=(temperature_c + ZERO_CELSIUS_K).round(2),
        dewpoint_k=(temperature_c - depression_k + ZERO_CELSIUS_K).round(2),
        relative_humidity_pct=relative_pct,
        height_m=height_m,
        elapsed_s=60 * (minutes_and_seconds // 100) + minutes_and_seconds % 100,
        surface_pressure_hpa=at_surface[0] if len(at_surface) else None,
        marks=(mark,) if mark else (),
    )
    yield Profiles([profile])


def _level_columns(levels: list[str]) -> Floats:
    """Flags touch the numbers, so they are cut by column."""
    rows = []
    for level in levels:
        try:
            if len(level) != _LEVEL_WIDTH:
                raise ValueError
            rows.append([int(level[columns]) for columns in _COLUMNS])
        except ValueError:
            raise BadInput(f"{level[:_HEADER_WIDTH]!r} is not a valid level") from None
    stored = np.array(rows, float).reshape(-1, len(_COLUMNS))
    return np.asarray((np.where(np.isin(stored, _MISSING), np.nan, stored) / [100, 1, 10, 10, 10, 1]).T)


def _launch_time(date: datetime, nominal_hour: int, hour: int, minute: int) -> tuple[datetime | None, str | None]:
    """The release time has no date of its own: 23:02 for a 00 UTC sounding is on the day before."""
    if hour == _UNKNOWN:
        return (None if nominal_hour == _UNKNOWN else date.replace(hour=nominal_hour)), NOMINAL_LAUNCH
    release = date.replace(hour=hour, minute=0 if minute == _UNKNOWN else minute)
    if nominal_hour != _UNKNOWN:
        release += timedelta(days=round((date.replace(hour=nominal_hour) - release) / timedelta(days=1)))
    return release, "launch minute is unknown" if minute == _UNKNOWN else None
