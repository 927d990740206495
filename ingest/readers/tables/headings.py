"""The columns of a user's table: their names and units."""

import math
import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from ....engine.physics.gases import OZONE_PPMV_PER_KG_KG
from ....engine.physics.humidity import ZERO_CELSIUS_K
from ....engine.physics.instruments import INSTRUMENTS
from ....errors import BadInput, ObscalcError
from ...records import ReadOptions
from . import units
from .time_units import TimeUnit, time_unit

Kind = Literal["profiles", "spectra", "calculations", "kernels"]


@dataclass(frozen=True)
class Range:
    lowest: float
    highest: float
    usual_mistake: str | None = None  # the name of the column if its values are in the other usual unit


NUMBERS = {
    "latitude": Range(-90, 90),
    "longitude": Range(-180, 360),
    "pressure_hpa": Range(1e-6, 1150, "pressure_pa"),
    "surface_pressure_hpa": Range(300, 1150, "surface_pressure_pa"),
    "temperature_k": Range(100, 400, "temperature_c"),
    "skin_temperature_k": Range(150, 400, "skin_temperature_c"),
    "dewpoint_k": Range(100, 330, "dewpoint_c"),
    "specific_humidity": Range(-1e-4, 0.06, "specific_humidity_g_kg"),  # packed model output dips just under zero
    "mixing_ratio_kg_kg": Range(-1e-4, 0.06, "mixing_ratio_g_kg"),
    "relative_humidity_pct": Range(-5, 200),
    "ozone_ppmv": Range(0, 30, "ozone_ppbv"),
    "height_m": Range(-1000, 150_000),
    "altitude_m": Range(-1000, 150_000),
    "surface_height_m": Range(-500, 9000),
    "elapsed_s": Range(-3600, 86_400),
    "temperature_uncertainty_k": Range(0, 50),
    "relative_humidity_uncertainty_pct": Range(0, 100),
    "satellite_zenith_deg": Range(-70, 70),
    "solar_zenith_deg": Range(0, 180),
    "scan_position": Range(1, max(each.scan.positions for each in INSTRUMENTS.values())),
    "detector": Range(1, max(each.scan.detectors for each in INSTRUMENTS.values())),
    "land_fraction": Range(0, 1, "land_pct"),
    "cloud_fraction": Range(0, 1, "cloud_pct"),
}
OF_CHANNELS = ("instrument", "apodisation")  # in a table of sondes, an instrument is something else
TEXTS = (
    *OF_CHANNELS,
    "platform",
    "kind",
    "source",
    "site",
    "sonde_type",
    "serial_number",
    "processor",
    "model",
    "fov_id",
    "profile_id",
)
TIME_PARTS = ("year", "month", "day", "day_of_year", "hour", "minute", "second")
TIMES = ("time", "date", *TIME_PARTS)
_CALCULATED = ("calculated_radiance", "calculated_bt_k")
_OF_KERNELS = ("temperature_kernel", "log_humidity_kernel", "prior_temperature_k", "prior_specific_humidity")
LISTS = (
    *("radiance", "channels", *_CALCULATED, "temperature_jacobian", "log_humidity_jacobian", "skin_jacobian"),
    *(*_OF_KERNELS, "temperature_prior_covariance", "log_humidity_prior_covariance"),
)


@dataclass(frozen=True)
class Meaning:
    """A heading's column is `name`, once multiplied by `factor` and raised by `offset`."""

    name: str
    factor: float = 1.0
    offset: float = 0.0
    time_unit: TimeUnit = TimeUnit()  # noqa: RUF009 - it cannot change

    @property
    def percent_in_one(self) -> float | None:
        """How many per cent a 1 under this heading is, if it is a share at all."""
        return {"pct": self.factor, "fraction": 100 * self.factor}.get(self.name.rpartition("_")[2])


_MEANINGS = {name: Meaning(name) for name in (*NUMBERS, *TEXTS, *LISTS, *TIMES, "simulated")}
_MEANINGS |= {
    "apodization": Meaning("apodisation"),
    "lat": Meaning("latitude"),
    "lon": Meaning("longitude"),
    "rh_pct": Meaning("relative_humidity_pct"),
    "relative_humidity_percent": Meaning("relative_humidity_pct"),
    "relative_humidity_fraction": Meaning("relative_humidity_pct", 100),
    "specific_humidity_kg_kg": Meaning("specific_humidity"),
    "specific_humidity_g_kg": Meaning("specific_humidity", 1e-3),
    "mixing_ratio_g_kg": Meaning("mixing_ratio_kg_kg", 1e-3),
    "ozone_ppbv": Meaning("ozone_ppmv", 1e-3),
    "ozone_kg_kg": Meaning("ozone_ppmv", OZONE_PPMV_PER_KG_KG),
    "height_km": Meaning("height_m", 1000),
    "geopotential_height_m": Meaning("height_m"),
    "elapsed_min": Meaning("elapsed_s", 60),
}
_MEANINGS |= dict.fromkeys(("time_utc", "datetime", "datetime_utc", "launch_time"), Meaning("time"))
for _stem, _side in {"latitude": "north", "longitude": "east"}.items():
    for _unit in ("deg", "degrees", _side[0], f"deg_{_side[0]}", f"degrees_{_side}"):
        _MEANINGS[f"{_stem}_{_unit}"] = Meaning(_stem)
for _stem in ("land", "cloud"):
    _MEANINGS[f"{_stem}_pct"] = _MEANINGS[f"{_stem}_fraction_pct"] = Meaning(f"{_stem}_fraction", 0.01)
for _stem in ("temperature", "skin_temperature", "dewpoint", "dewpoint_temperature"):
    for _units, _factor, _offset in (
        (("k", "kelvin"), 1.0, 0.0),
        (("c", "degc", "celsius"), 1.0, ZERO_CELSIUS_K),
        (("f", "degf"), 5 / 9, ZERO_CELSIUS_K - 32 * 5 / 9),
    ):
        _meaning = Meaning("dewpoint_k" if _stem.startswith("dewpoint") else f"{_stem}_k", _factor, _offset)
        _MEANINGS |= {f"{_stem}_{_unit}": _meaning for _unit in _units}
for _stem in ("pressure", "surface_pressure"):
    for _unit, _factor in {"pa": 0.01, "kpa": 10.0, "mb": 1.0, "mbar": 1.0}.items():
        _MEANINGS[f"{_stem}_{_unit}"] = Meaning(f"{_stem}_hpa", _factor)

# What people call each quantity. Its unit follows in the heading, or stands in a row of units.
_ALSO_CALLED = {
    "latitude": "latitude, lat",
    "longitude": "longitude, lon, long, lng",
    "pressure_hpa": "pressure, air pressure, press, pres, p, pppp",
    "surface_pressure_hpa": "surface pressure, surface air pressure, psfc, psurf, ps, sp",
    "temperature_k": "temperature, air temperature, air temp, temp, t, ta, tair, tdry, ttt",
    "skin_temperature_k": "skin temperature, tskin, skt",
    "dewpoint_k": "dewpoint, dewpoint temperature, dewpoint temp, dewpt, dewp, dwpt, tdew, td, dp",
    "specific_humidity": "specific humidity, q",
    "mixing_ratio_kg_kg": "mixing ratio, water vapour mixing ratio, water vapor mixing ratio, mixr, mr",
    "relative_humidity_pct": "relative humidity, rel humidity, rel hum, humidity, relh, rh",
    "ozone_ppmv": "ozone, ozone mixing ratio, o3",
    "height_m": "height, geopotential height, geopot height, hght, gph, z",
    "altitude_m": "altitude, geometric height, geometric altitude, gps height, gps altitude, alt",
    "surface_height_m": "surface height, surface altitude, station height, station elevation",
    "elapsed_s": "elapsed, elapsed time, time since launch, flight time",
    "temperature_uncertainty_k": "temperature uncertainty",
    "relative_humidity_uncertainty_pct": "relative humidity uncertainty, rh uncertainty",
    "satellite_zenith_deg": "satellite zenith, satellite zenith angle",
    "solar_zenith_deg": "solar zenith, solar zenith angle",
    "land_fraction": "land fraction",
    "cloud_fraction": "cloud fraction",
    "time": "time, datetime, timestamp, launch time, release time, utc",
    "date": "date, launch date",
    "year": "year, yr, yyyy, yy",
    "month": "month, mon, mo, mm",
    "day": "day, dy, dd",
    "day_of_year": "day of year, doy",
    "hour": "hour, hr, hh",
    "minute": "minute, min, mn",
    "second": "second, sec, ss",
}
_NEED_NO_UNIT = ("latitude", "longitude", *TIMES)
_BRACKETED = re.compile(r"([^(\[{]+)[(\[{](.*)[)\]}]")
_TWO_LEVELS = re.compile(r"\('(.*)', '(.*)'\)")  # how pandas saves a header of two rows
_END_OF_WORD = re.compile(r"(?<=[^\W_])(?![^\W_])|(?<=[a-z])(?=[A-Z])")
_LONGEST_HEADING = 80


def bare(heading: object) -> str:
    return re.sub(r"[^a-z0-9]", "", unicodedata.normalize("NFKC", str(heading)).lower().replace("%", "pct"))


_BY_BARE_NAME = {bare(heading): meaning for heading, meaning in _MEANINGS.items()}
_BY_QUANTITY = {bare(called): name for name, names in _ALSO_CALLED.items() for called in names.split(", ")}


class UnknownUnit(BadInput):
    """A heading names a quantity of the archive, but no unit that it can be converted from."""


def check_renamings(columns: Mapping[str, str]) -> None:
    for heading, name in columns.items():
        if bare(name) not in _BY_BARE_NAME:
            raise ObscalcError(
                f"--column {heading}={name}: no table has a column {name}. docs/tables.md lists the names."
            )


def renamed(heading: object, options: ReadOptions) -> str | None:
    """The name that `--column` gives it."""
    return next((name for given, name in options.columns.items() if bare(given) == bare(heading)), None)


def meaning_of(heading: object, options: ReadOptions) -> Meaning | None:
    """Of one of the archive's own names. Case, spaces and brackets make no difference: 'Temperature (°C)' is one."""
    return _BY_BARE_NAME.get(bare(renamed(heading, options) or heading))


@lru_cache(4096)
def quantity_and_unit(heading: str) -> tuple[str | None, str]:
    """The archive's name for what a heading begins with, and the rest of it, which may or may not be a unit."""
    text = unicodedata.normalize("NFKC", heading).strip()
    if len(text) > _LONGEST_HEADING:
        return None, ""
    if parts := _TWO_LEVELS.fullmatch(text) or _BRACKETED.fullmatch(text):
        own = _BY_BARE_NAME.get(bare(parts[1]))
        unit = "" if parts[2].startswith("Unnamed: ") else parts[2].strip()
        if own and own == Meaning(own.name) and own.name not in NUMBERS:
            return own.name, unit
        return _BY_QUANTITY.get(bare(parts[1])), unit
    for end in reversed([match.start() for match in _END_OF_WORD.finditer(text)]):
        if name := _BY_QUANTITY.get(bare(text[:end])):
            unit = text[end:].strip(" _,./:-").removeprefix("in ")
            return (name, unit) if len(unit.split()) <= 2 else (None, "")
    return None, ""


def name_of(heading: object, options: ReadOptions) -> str | None:
    """The column that a heading speaks of, whatever its unit. It serves to find the header of a table of profiles."""
    meaning = meaning_of(heading, options)
    name = meaning.name if meaning else quantity_and_unit(str(heading))[0]
    return None if name in OF_CHANNELS else name


def understood(heading: object, unit_below: str, options: ReadOptions) -> Meaning | None:
    """None for a heading that is not known. `unit_below` is from the row of units, and `--column` overrules both."""
    own = meaning_of(heading, options)
    name, unit = (own.name, "") if own else quantity_and_unit(str(heading))
    if name is None or renamed(heading, options):
        return own
    if name not in NUMBERS and name not in TIMES:
        return Meaning(name)
    if bare(heading) == bare(name) and name in (*_NEED_NO_UNIT, "specific_humidity", "land_fraction", "cloud_fraction"):
        own = None if unit_below else own  # these names state no unit, so the row of units has the last word
    elif bare(heading) in ("lat", "lon", "datetime", "launchtime") and unit_below:
        own = None
    said = [own] if own else []
    said += [_in_unit(heading, name, each) for each in (unit, unit_below) if each]
    if not said and name not in _NEED_NO_UNIT:
        raise UnknownUnit(
            f"the column '{heading}' does not name its unit. Say which, as in --column '{heading}={name}'."
        )
    if len(said) == 2 and not _agree(*said):
        raise BadInput(
            f"the column '{heading}' has '{unit_below}' in the row of units, which is not what its heading says. "
            f"Say which is right, as in --column '{heading}={name}'."
        )
    return (said[-1] if name in TIMES else said[0]) if said else Meaning(name)


def _in_unit(heading: object, name: str, unit: str) -> Meaning:
    if name in TIMES:
        elapsed = unit.lower() in ("s", "sec", "seconds", "min", "minutes")
        if elapsed and name == "time":
            return _in_unit(heading, "elapsed_s", unit)
        if found := TimeUnit() if elapsed else time_unit(unit):
            return Meaning(name, time_unit=found)
        raise UnknownUnit(
            f"the column '{heading}' is in '{unit}', which does not say how to get UTC from it. "
            "Write UTC, an offset such as UTC+1, or an epoch such as 'days since 2020-01-01'."
        )
    if factor_and_offset := units.conversion(unit, name):
        return Meaning(name, *factor_and_offset)
    raise UnknownUnit(
        f"the column '{heading}' is in '{unit}', which is no unit that converts to {name} beyond doubt. "
        f"Say what it holds, as in --column '{heading}={name}'."
    )


def _agree(one: Meaning, other: Meaning) -> bool:
    if one.name in TIMES:
        return one.name == other.name and one.time_unit.ahead_of_utc == other.time_unit.ahead_of_utc
    return math.isclose(one.factor, other.factor) and math.isclose(one.offset, other.offset)


def names_in(row: Iterable[object], options: ReadOptions) -> set[str]:
    """Of the known columns, with or without their units. The parts of a time count as one."""
    names = (name_of(cell, options) for cell in row if isinstance(cell, str) and cell)
    return {"date" if name in TIME_PARTS else name for name in names if name}


def is_header(row: list[object], options: ReadOptions) -> bool:
    """Enough known names that it is no title, even one that speaks of time and latitude."""
    filled = [cell for cell in row if cell]
    if len(filled) < 3:
        return False
    count = len(names_in(filled, options))
    gives_values = any(re.search(r"(^|[\s:=])[-+]?\d+(\.\d|:\d|$)", str(cell)) for cell in filled)
    return count >= 5 or (count >= max(3, len(filled) / 2) and not gives_values)


def kind_of(headings: Iterable[object], options: ReadOptions) -> Kind:
    names = {meaning.name for heading in headings if (meaning := meaning_of(heading, options))}
    if names.intersection(_CALCULATED):
        return "calculations"
    if names.intersection(_OF_KERNELS) and "temperature_k" not in names:
        return "kernels"
    return "spectra" if "radiance" in names else "profiles"
