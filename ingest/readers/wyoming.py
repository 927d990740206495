"""Soundings from the University of Wyoming: the list, old or present, as a page or as text, and the CSV."""

import html
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...engine.physics.arrays import Floats
from ...engine.physics.humidity import ZERO_CELSIUS_K
from ...errors import BadInput
from .. import limits
from ..records import NOMINAL_LAUNCH, Damage, Profile, Profiles, ReadOptions, Record
from ..sondes.sites import site_of
from . import balloon
from .sample import Sample
from .tables import cells
from .tables.headings import TIME_PARTS, bare, meaning_of
from .tables.text_rows import raw_text_table
from .tables.time_columns import times_of
from .tables.time_units import TimeUnit
from .text import lines_of

LISTING_SOURCE, CSV_SOURCE = "wyoming-listing", "wyoming"
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_DAY = rf"(?P<day>\d\d?) (?P<month>{'|'.join(_MONTHS)}) (?P<year>\d{{4}})"
_OLD_TITLE = re.compile(rf" Observations at (?P<hour>\d\d)Z {_DAY}")
_PRESENT_TITLE = re.compile(rf"Observations for Station (?P<station>\S+) at (?P<hour>\d\d?) ?(?:UTC|Z) {_DAY}")
_START_OF_LEVELS, _END_OF_LEVELS = "<pre>", "</pre>"
_INDICES = re.compile(r"\s*Sounding Indices", re.IGNORECASE)
_NO_DATA = re.compile(
    r"(Can't get .* Observations at|Unable to retrieve the data|Sorry, the server is too busy)[^<\n]*"
)
_UNITS = {"PRES": "hPa", "HGHT": "m", "TEMP": "C", "DWPT": "C"}
_WIDTH = 7
_FIELD = re.compile(r" *(-?\d+(\.\d+)?)?")
_CSV_NUMBERS = ("latitude", "longitude", "pressurehpa", "geopotentialheightm", "temperaturec", "dewpointtemperaturec")
_OTHER_CSV_NUMBERS = ("relativehumiditypct", "mixingratiogkg")  # worked out from the dew point, and rounded
_LONGEST_STEP = pd.Timedelta(minutes=30)
_LARGEST_STEP_HPA = 200


def is_listing(sample: Sample) -> bool:
    return sample.is_text and bool(_title_in(sample.web_page) or _NO_DATA.search(html.unescape(sample.text)))


def _title_in(text: str) -> re.Match[str] | None:
    text = text.replace("\xa0", " ")
    return _OLD_TITLE.search(text) or _PRESENT_TITLE.search(text)


def is_csv(sample: Sample) -> bool:
    """With a column added that changes what a table holds, it is a user's own table."""
    own = {"time", *_CSV_NUMBERS, *_OTHER_CSV_NUMBERS, *map(bare, TIME_PARTS), "altitudem", "surfaceheightm"}
    rows = ({bare(cell) for cell in re.split(r"[,;\t|]", line)} for line in sample.text.splitlines())
    return sample.is_text and any(
        {"time", *_CSV_NUMBERS} <= row and not any(meaning_of(name, ReadOptions()) for name in row - own)
        for row in rows
    )


def read_listing(path: Path, options: ReadOptions) -> Iterator[Record]:
    start, lines, found = 0, list[str](), False
    for number, text in chain(_shown_lines(path, options), [(0, None)]):
        refusal = _NO_DATA.search(text or "")
        if text is None or refusal or _title_in(text):
            if lines and lines != [text]:  # a page can have its title twice
                try:
                    yield Profiles([_listed_sounding(lines)])
                except BadInput as error:
                    yield Damage(f"sounding at line {start}: {error}.")
            found, start, lines = found or bool(lines or refusal), number, [] if refusal else [text or ""]
            if refusal:
                yield Damage(f"line {number}: the server's reply that it has no sounding: {refusal[0].rstrip('.')!r}.")
        elif lines:
            limits.LEVELS.check(len(lines))
            lines.append(text)
        elif _heads_levels(text):
            yield Damage(f"sounding at line {number}: it has no title with its station and time.")
    if not found:
        raise BadInput("it holds no sounding.")


def _shown_lines(path: Path, options: ReadOptions) -> Iterator[tuple[int, str]]:
    """As a browser shows them, but for the two tags around the levels, which get lines of their own."""
    for number, line in lines_of(path, options.encoding):
        for part in re.split(r"(?i)(</?pre)\b[^<>]*>|</(?:h\d|tr|title)>", line):
            if part and part.lower() in ("<pre", "</pre"):
                yield number, f"{part.lower()}>"
            elif part:
                shown = re.sub(r"<[^<>]*>", "", re.sub(r"(?i)</td>", " ", part))
                if text := html.unescape(shown).replace("\xa0", " ").rstrip():
                    yield number, text


def _heads_levels(line: str) -> bool:
    return line.split()[:2] == ["PRES", "HGHT"]


@dataclass(frozen=True)
class _Page:
    station: str
    name: str
    latitude: str
    longitude: str
    table: list[str]
    after_table: list[str]


def _old_page(title: re.Match[str], lines: list[str]) -> _Page:
    lines = [line for line in lines if line not in (_START_OF_LEVELS, _END_OF_LEVELS)]
    station, _, name = title.string[: title.start()].strip().partition(" ")
    end = next((index for index, line in enumerate(lines) if "Station information" in line), None)
    about = {label.strip(): value.strip() for label, _, value in (line.partition(":") for line in lines[end:])}
    if end is None or "Station elevation" not in about:
        raise BadInput("it is cut short before the end of its station information")
    name = name.strip().removeprefix(about.get("Station identifier", ""))
    latitude, longitude = (about.get(f"Station {axis}", "") for axis in ("latitude", "longitude"))
    return _Page(station, name, latitude, longitude, lines[:end], lines[end:])


def _present_page(title: re.Match[str], lines: list[str]) -> _Page:
    """The name and the position stand above the levels, and the position again among the indices under them."""
    start = next((index for index, line in enumerate(lines) if _heads_levels(line)), len(lines))
    ends = (
        index for index in range(start, len(lines)) if lines[index] == _END_OF_LEVELS or _INDICES.match(lines[index])
    )
    end = next(ends, None)
    if end is None and _START_OF_LEVELS in lines:
        raise BadInput("it is cut short before the end of its levels")
    after_table = lines[end:] if end else []
    around = " ".join([*lines[:start], *after_table])
    given = (re.search(rf"{axis}:?\s+(\S+)", around) for axis in ("Latitude", "Longitude"))
    latitude, longitude = (match[1] if match else "" for match in given)
    names = (line for line in lines[:start] if line.strip("- ") and line != _START_OF_LEVELS and "Latitude" not in line)
    return _Page(title["station"], next(names, ""), latitude, longitude, lines[start:end], after_table)


def _listed_sounding(lines: list[str]) -> Profile:
    title: Any = _title_in(lines[0])
    try:
        time = datetime(int(title["year"]), _MONTHS.index(title["month"]) + 1, int(title["day"]), int(title["hour"]))
    except ValueError:
        raise BadInput(f"{title[0].strip()!r} has no valid time") from None
    page = (_old_page if title.re is _OLD_TITLE else _present_page)(title, lines[1:])
    if any(map(_heads_levels, page.after_table)):
        raise BadInput("the title of the sounding after it is damaged")
    pressure_hpa, height_m, temperature_c, dewpoint_c = _listed_levels(
        [line for line in page.table if line.strip("- ")]
    )
    given = (page.latitude, page.longitude)
    place = balloon.track(*(np.array([float(text) if re.fullmatch(r"-?\d+\.\d+", text) else np.nan]) for text in given))
    temperature_k = (temperature_c + ZERO_CELSIUS_K).round(2)
    return Profile(
        kind="sonde",
        source=LISTING_SOURCE,
        site=site_of(page.station.zfill(5) if page.station.isdecimal() else page.station) or None,
        site_name=page.name.strip() or None,
        time=time,
        latitude=place[0][0],
        longitude=place[1][0],
        pressure_hpa=pressure_hpa,
        temperature_k=temperature_k,
        dewpoint_k=(dewpoint_c + ZERO_CELSIUS_K).round(2),  # the other humidities are worked out from it, and rounded
        height_m=height_m,
        surface_pressure_hpa=balloon.ground_hpa(pressure_hpa, temperature_k),
        marks=(NOMINAL_LAUNCH,),
    )


def _listed_levels(lines: list[str]) -> Floats:
    """A missing value is blank, so fields are cut by column. Their number varies, so they are found by name."""
    if len(lines) < 3:
        raise BadInput("it has no levels")
    ends = {match[0]: match.end() for match in re.finditer(r"\S+", lines[0])}
    units = dict(zip(ends, lines[1].split(), strict=False))
    if any(units.get(name) != unit for name, unit in _UNITS.items()):
        raise BadInput(f"its columns are not {', '.join(f'{name} in {unit}' for name, unit in _UNITS.items())}")
    rows = []
    for line in lines[2:]:
        fields = {name: line.ljust(end)[max(end - _WIDTH, 0) : end] for name, end in ends.items()}
        if not all(_FIELD.fullmatch(fields[name]) for name in _UNITS) or len(line) not in ends.values():
            raise BadInput(f"{line[:40]!r} is not a level in columns {_WIDTH} wide")
        rows.append([float(fields[name].strip() or "nan") for name in _UNITS])
    return np.array(rows).T


def read_csv(path: Path, options: ReadOptions) -> Iterator[Record]:
    raw = raw_text_table(path, options, lambda row: {"time", *_CSV_NUMBERS} <= set(map(bare, row)))
    if raw.cells.empty:
        raise BadInput("it has no levels.")
    given = {bare(heading): column for heading, column in raw.cells.items()}
    decimal = cells.decimal_mark([given[name] for name in _CSV_NUMBERS])
    rows = pd.DataFrame({name: cells.numbers(given[name], decimal) for name in _CSV_NUMBERS})
    rows = rows.mask(rows.isin(cells.FILL_VALUES))
    times = times_of({"time": given["time"]}, {"time": TimeUnit()}, options.date_order, None)
    rows["time"] = times.moments
    if rows["time"].isna().any():
        cells.refuse(given["time"], rows["time"].isna(), "and every row needs one.")
    yield from (*raw.remarks, *times.remarks)
    yield Profiles([_tabled_sounding(levels) for _, levels in rows.groupby(_starts(rows).cumsum())])


def _starts(rows: pd.DataFrame) -> "pd.Series[bool]":
    """People join downloads. A sounding starts where the time or the place jumps, or the pressure starts over."""
    moved_deg = rows[["latitude", "longitude"]].diff().abs().max(axis=1)
    pressure_hpa = rows["pressurehpa"].ffill()
    elsewhere = (moved_deg > 0.3) & (moved_deg < 359) & (pressure_hpa.diff().abs() > _LARGEST_STEP_HPA)
    rising_hpa = pressure_hpa if pressure_hpa.diff().median() > 0 else -pressure_hpa
    # Two rows on each side must show it, or it is a spike.
    back_hpa = rising_hpa.rolling(2).min().shift() - rising_hpa.rolling(2).max().shift(-1)
    starts_over = (back_hpa > _LARGEST_STEP_HPA) & (rising_hpa.diff() < -_LARGEST_STEP_HPA)
    return (rows["time"].diff().abs() > _LONGEST_STEP) | elsewhere | starts_over


def _tabled_sounding(rows: pd.DataFrame) -> Profile:
    rows = rows[::-1] if rows["pressurehpa"].iloc[0] < rows["pressurehpa"].iloc[-1] else rows
    latitude, longitude, pressure_hpa, height_m, temperature_c, dewpoint_c = (
        rows[name].to_numpy() for name in _CSV_NUMBERS
    )
    latitude, longitude = balloon.track(latitude, longitude)  # an unknown one is -99.99
    launch, temperature_k = rows["time"].min(), (temperature_c + ZERO_CELSIUS_K).round(2)
    # Most files repeat the launch's time and place in every row, which is no track.
    timed, tracked = rows["time"].nunique() > 1, len(np.unique(latitude + 1j * longitude)) > 1
    return Profile(
        kind="sonde",
        source=CSV_SOURCE,
        time=launch,
        latitude=balloon.first_known(latitude),
        longitude=balloon.first_known(longitude),
        pressure_hpa=pressure_hpa,
        temperature_k=temperature_k,
        dewpoint_k=(dewpoint_c + ZERO_CELSIUS_K).round(2),
        height_m=height_m,
        elapsed_s=(rows["time"] - launch).dt.total_seconds().to_numpy() if timed else None,
        balloon_latitude=latitude if tracked else None,
        balloon_longitude=longitude if tracked else None,
        surface_pressure_hpa=balloon.ground_hpa(pressure_hpa, temperature_k),
        marks=(NOMINAL_LAUNCH,) if launch == launch.floor("3h") else (),
    )
