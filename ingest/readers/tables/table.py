"""From a table's raw cells to known columns in the archive's units."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ....errors import BadInput
from ...records import ReadOptions, Record, Remark, Skipped
from . import cells, times
from .headings import LISTS, NUMBERS, TEXTS, Kind, Meaning, meaning_of, usual_name

# A sonde's sensors can give anything. The table of profiles tells such a value from a wrong unit.
SENSED = (
    "pressure_hpa",
    "temperature_k",
    "dewpoint_k",
    "specific_humidity",
    "mixing_ratio_kg_kg",
    "relative_humidity_pct",
)
_ONLY_FOR_LISTS = ("model", "fov_id", "profile_id")
_UNNAMED = re.compile(r"|__index_level_\d+__")  # the second is how pandas saves the numbers of its rows


@dataclass(frozen=True)
class Table:
    """Known columns under their own names and in the archive's units."""

    rows: pd.DataFrame
    notes: list[Record]
    as_given: dict[str, tuple[cells.Column, Meaning]]  # the columns of numbers, under their headings
    ignored: list[str]

    def require(self, *names: str) -> None:
        if absent := [name for name in names if name not in self.rows]:
            for heading in self.ignored:
                if (name := usual_name(heading)) and name in " ".join(absent).split():
                    raise BadInput(
                        f"the column '{heading}' does not name its unit. Say which, as in --column '{heading}={name}'."
                    )
            ignored = f" These are not known: {', '.join(self.ignored)}. --column reads them as others." * bool(
                self.ignored
            )
            raise BadInput(f"the table has no column {', '.join(absent)}.{ignored}")

    def require_values(self, *names: str) -> None:
        self.require(*names)
        for name in names:
            if (empty := self.rows[name].isna()).any():
                cells.refuse(self.rows[name], empty, "and every row needs one.")

    def impossible(self, name: str) -> cells.Column:
        return (self.rows[name] < NUMBERS[name].lowest) | (self.rows[name] > NUMBERS[name].highest)

    def refuse_if_any(self, name: str, impossible: cells.Column) -> None:
        if impossible.any():
            (given, meaning), possible = self.as_given[name], NUMBERS[name]
            lowest, highest = (
                (limit - meaning.offset) / meaning.factor for limit in (possible.lowest, possible.highest)
            )
            other = possible.usual_mistake if meaning == Meaning(name) else name
            hint = f" If its unit is another, say so, as in --column '{given.name}={other}'." if other else ""
            hint = hint.replace("another", "Celsius") if str(other).endswith("_c") else hint
            cells.refuse(given, impossible.reindex(given.index), f"outside {lowest:g} to {highest:g}.{hint}")


def understand(raw: pd.DataFrame, options: ReadOptions, kind: Kind) -> Table:
    known, ignored = _known_columns(raw, options, kind)
    notes: list[Record] = (
        [Remark(f"these columns are not known and were ignored: {', '.join(ignored)}.")] if ignored else []
    )
    numeric = set(NUMBERS) - ({"pressure_hpa"} if kind in ("calculations", "kernels") else set())
    for meaning, column in known.items():
        if meaning.name in numeric or meaning.name not in (*LISTS, *NUMBERS):
            _check_no_lists(column, kind)
    decimal = cells.decimal_mark([column for meaning, column in known.items() if meaning.name in numeric])
    columns, as_given = {}, {}
    for meaning, column in known.items():
        if meaning.name in numeric:
            given = cells.numbers(column, decimal, meaning.percent_in_one)
            if (filled := given.isin(cells.FILL_VALUES)).any():
                notes.append(Skipped(f"fill values such as -999 in {meaning.name}", int(filled.sum())))
            as_given[meaning.name] = given.mask(filled), meaning
            column = given.mask(filled)
            column = (
                column if meaning == Meaning(meaning.name) else (column * meaning.factor + meaning.offset).round(10)
            )
        elif meaning != Meaning(meaning.name):
            raise BadInput(f"a list of pressures must be in hPa, and {column.name} is not.")
        elif meaning.name == "simulated":
            column = cells.truths(column)
        elif meaning.name in TEXTS:
            column = cells.labels(column)
        columns[meaning.name] = column
    if "time" in columns or "date" in columns:
        dates, given = columns.pop("date", None), columns.get("time")
        columns["time"] = times.moments(dates, given, options.date_order)
        if given is not None and times.has_dates_alone(given):
            notes.append(Remark(f"{given.name} has dates alone, which were taken as 00:00 UTC."))
    table = Table(pd.DataFrame(columns, index=raw.index), notes, as_given, ignored)
    for name in as_given:
        if name not in SENSED or options.levels_only:
            table.refuse_if_any(name, table.impossible(name))
        if name in ("scan_position", "detector") and (wrong := table.rows[name] % 1 > 0).any():
            cells.refuse(as_given[name][0], wrong, "which is not a whole number.")
    return table


def _known_columns(
    raw: pd.DataFrame, options: ReadOptions, kind: Kind
) -> tuple[dict[Meaning, cells.Column], list[str]]:
    """Also returns the other headings."""
    known: dict[Meaning, cells.Column] = {}
    ignored = []
    for heading, column in raw.items():
        meaning = meaning_of(heading, options)
        if meaning is None or (kind in ("profiles", "spectra") and meaning.name in _ONLY_FOR_LISTS):
            ignored += [] if _UNNAMED.fullmatch(name := str(heading).strip()) else [name]
        elif any(other.name == meaning.name for other in known):
            raise BadInput(f"two columns give {meaning.name}. Keep one.")
        else:
            known[meaning] = column.rename(str(heading).strip())
    return known, ignored


def _check_no_lists(column: cells.Column, kind: Kind) -> None:
    if column.dtype == object and (listed := column.map(type).isin([np.ndarray, list, dict])).any():
        row = column.index[listed][0]
        raise BadInput(f"row {row}: {column.name} holds a list, and a table of {kind} needs one value a row.")
