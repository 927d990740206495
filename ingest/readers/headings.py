"""The columns of a user's table: their names, units and possible values."""

import re
from dataclasses import dataclass

import pandas as pd

from ...errors import BadInput
from ..records import ReadOptions, Record, Remark, Skipped
from . import cells

_FILL_VALUES = (-999.0, -999.9, -999.99, -9999.0, -9999.9, -99999.0)
_TEXTS = ("platform", "kind", "source", "site")
_LISTS = ("radiance", "channels")


@dataclass(frozen=True)
class Range:
    lowest: float
    highest: float
    hint: str = ""


_CELSIUS = " If it is in Celsius, end the column's name with _c."
_PASCALS = " If it is in pascals, end the column's name with _pa."
_NUMBERS = {
    "latitude": Range(-90, 90),
    "longitude": Range(-180, 360),
    "pressure_hpa": Range(1e-6, 1150, _PASCALS),
    "surface_pressure_hpa": Range(300, 1150, _PASCALS),
    "temperature_k": Range(100, 400, _CELSIUS),
    "skin_temperature_k": Range(150, 400, _CELSIUS),
    "dewpoint_k": Range(100, 330, _CELSIUS),
    # Packed model output dips just under zero.
    "specific_humidity": Range(-1e-4, 0.06, " If it is in g/kg, name the column specific_humidity_g_kg."),
    "relative_humidity_pct": Range(-5, 200),
    "ozone_ppmv": Range(0, 30),
    "satellite_zenith_deg": Range(-70, 70),
    "solar_zenith_deg": Range(0, 180),
    "scan_position": Range(1, 30),
    "detector": Range(1, 4),
    "land_fraction": Range(0, 1),
    "cloud_fraction": Range(0, 1),
}


@dataclass(frozen=True)
class Meaning:
    """A heading's column is `name`, once multiplied by `factor` and raised by `offset`."""

    name: str
    factor: float = 1.0
    offset: float = 0.0


_MEANINGS = {name: Meaning(name) for name in (*_NUMBERS, *_TEXTS, *_LISTS, "time", "simulated")}
_MEANINGS |= {"lat": Meaning("latitude"), "lon": Meaning("longitude"), "time_utc": Meaning("time")}
_MEANINGS |= {"specific_humidity_kg_kg": Meaning("specific_humidity")}
_MEANINGS |= {"specific_humidity_g_kg": Meaning("specific_humidity", 1e-3)}
for _stem in ("temperature", "skin_temperature", "dewpoint"):
    _MEANINGS[f"{_stem}_c"] = _MEANINGS[f"{_stem}_degc"] = Meaning(f"{_stem}_k", offset=273.15)
for _stem in ("pressure", "surface_pressure"):
    _MEANINGS[f"{_stem}_pa"] = Meaning(f"{_stem}_hpa", 0.01)
    _MEANINGS[f"{_stem}_mb"] = _MEANINGS[f"{_stem}_mbar"] = Meaning(f"{_stem}_hpa")


def _bare(heading: object) -> str:
    return re.sub(r"[^a-z0-9]", "", str(heading).lower().replace("%", "pct"))


_BY_BARE_NAME = {_bare(heading): meaning for heading, meaning in _MEANINGS.items()}


def meaning_of(heading: object) -> Meaning | None:
    """Case, spaces and brackets make no difference: 'Temperature (°C)' is temperature_c."""
    return _BY_BARE_NAME.get(_bare(heading))


def is_header(row: list[object]) -> bool:
    """Enough known names that it is no title, even one that speaks of time and latitude."""
    known = len({meaning.name for cell in row if (meaning := meaning_of(cell))})
    return known >= 5 or known >= max(3, len([cell for cell in row if cell]) / 2)


@dataclass(frozen=True)
class Table:
    """Known columns under their own names and in the archive's units."""

    rows: pd.DataFrame
    notes: list[Record]

    def require(self, *names: str) -> None:
        if absent := [name for name in names if name not in self.rows]:
            ignored = "".join(f" {note.message.capitalize()}" for note in self.notes if isinstance(note, Remark))
            raise BadInput(f"the table has no column {', '.join(absent)}.{ignored}")

    def require_values(self, *names: str) -> None:
        self.require(*names)
        for name in names:
            if (empty := self.rows[name].isna()).any():
                cells.refuse(self.rows[name], empty, "and every row needs one.")


def understand(raw: pd.DataFrame, options: ReadOptions) -> Table:
    known: dict[Meaning, cells.Column] = {}
    ignored = []
    for heading, column in raw.items():
        if (meaning := meaning_of(heading)) is None:
            ignored += [str(heading)] if str(heading).strip() else []
        elif any(other.name == meaning.name for other in known):
            raise BadInput(f"two columns give {meaning.name}. Keep one.")
        else:
            known[meaning] = column.rename(str(heading).strip())
    notes: list[Record] = (
        [Remark(f"these columns are not known and were ignored: {', '.join(ignored)}.")] if ignored else []
    )
    decimal = cells.decimal_mark([column for meaning, column in known.items() if meaning.name in _NUMBERS])
    columns = {}
    for meaning, column in known.items():
        if meaning.name in _NUMBERS:
            values = cells.numbers(column, decimal)
            if (filled := values.isin(_FILL_VALUES)).any():
                notes.append(Skipped(f"fill values such as -999 in {meaning.name}", int(filled.sum())))
            column = _converted(values.mask(filled), meaning)
        elif meaning.name == "time":
            column = cells.times(column, options.date_order)
        elif meaning.name == "simulated":
            column = cells.truths(column)
        elif meaning.name in _TEXTS:
            column = cells.texts(column)
        columns[meaning.name] = column
    return Table(pd.DataFrame(columns, index=raw.index), notes)


def _converted(given: cells.Column, meaning: Meaning) -> cells.Column:
    as_given = meaning == Meaning(meaning.name)
    values = given if as_given else (given * meaning.factor + meaning.offset).round(10)
    possible = _NUMBERS[meaning.name]
    if (wrong := (values < possible.lowest) | (values > possible.highest)).any():
        limits = [(limit - meaning.offset) / meaning.factor for limit in (possible.lowest, possible.highest)]
        cells.refuse(given, wrong, f"outside {limits[0]:g} to {limits[1]:g}.{possible.hint if as_given else ''}")
    if meaning.name in ("scan_position", "detector") and (wrong := values % 1 > 0).any():
        cells.refuse(given, wrong, "which is not a whole number.")
    return values
