"""From a table's raw cells to known columns in the archive's units."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ....errors import BadInput
from ...records import ReadOptions, Record, Remark, Skipped
from . import cells, positions
from .header import RawTable
from .headings import LISTS, NUMBERS, TEXTS, TIMES, Kind, Meaning
from .known_columns import known_columns
from .time_columns import times_of

# A sonde's sensors can give anything. The table of profiles tells such a value from a wrong unit.
SENSED = (
    "pressure_hpa",
    "temperature_k",
    "dewpoint_k",
    "specific_humidity",
    "mixing_ratio_kg_kg",
    "relative_humidity_pct",
)


@dataclass(frozen=True)
class Table:
    """Known columns under their own names and in the archive's units."""

    rows: pd.DataFrame
    notes: list[Record]
    as_given: dict[str, tuple[cells.Column, Meaning]]  # the columns of numbers, under their headings
    ignored: list[str]
    unknown_units: dict[str, str]  # why a column that would have had this name was ignored

    def require(self, *names: str) -> None:
        if absent := [name for name in names if name not in self.rows]:
            wanted = " ".join(absent).split()
            for name, cause in self.unknown_units.items():
                if name in wanted or (name in TIMES and "time" in wanted):
                    raise BadInput(cause)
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
            lowest, highest = sorted(
                (limit - meaning.offset) / meaning.factor for limit in (possible.lowest, possible.highest)
            )
            other = possible.usual_mistake if meaning == Meaning(name) else name
            hint = f" If its unit is another, say so, as in --column '{given.name}={other}'." if other else ""
            hint = hint.replace("another", "Celsius") if str(other).endswith("_c") else hint
            cells.refuse(given, impossible.reindex(given.index), f"outside {lowest:g} to {highest:g}.{hint}")


def understand(raw: RawTable, options: ReadOptions, kind: Kind) -> Table:
    """The cells of `raw` as values. `options` settle headings and dates, and `kind` says which columns hold lists."""
    chosen = known_columns(raw, options, kind)
    known = dict(chosen.columns)
    numeric = set(NUMBERS) - ({"pressure_hpa"} if kind in ("calculations", "kernels") else set())
    for meaning, column in known.items():
        if meaning.name in numeric or meaning.name not in (*LISTS, *NUMBERS):
            _check_no_lists(column, kind)
        if meaning.name in ("latitude", "longitude"):
            known[meaning] = positions.in_degrees(column, meaning.name, np.sign(meaning.factor))
    decimal = cells.decimal_mark([column for meaning, column in known.items() if meaning.name in numeric])
    notes: list[Record] = []
    columns, as_given = {}, {}
    for meaning, column in known.items():
        if meaning.name in TIMES:
            continue
        if meaning.name in numeric:
            given = cells.numbers(column, decimal, meaning.percent_in_one)
            if (filled := given.isin(cells.FILL_VALUES)).any():
                notes.append(Skipped(f"fill values such as -999 in {meaning.name}", int(filled.sum())))
            column = given.mask(filled)
            as_given[meaning.name] = column, meaning
            if meaning.factor < 0:
                _check_no_minus(chosen.columns[meaning], column)
            if meaning != Meaning(meaning.name):
                column = (column * meaning.factor + meaning.offset).round(10)
        elif meaning != Meaning(meaning.name):
            raise BadInput(f"a list of pressures must be in hPa, and {column.name} is not.")
        elif meaning.name == "simulated":
            column = cells.truths(column)
        elif meaning.name == "apodisation":
            column = cells.texts(column)  # here "none" is a value
        elif meaning.name in TEXTS:
            column = cells.labels(column)
        columns[meaning.name] = column

    of_time = {meaning: column for meaning, column in known.items() if meaning.name in TIMES}
    _check_zone({meaning.name for meaning in of_time}, chosen.unknown_units)
    times = times_of(
        {meaning.name: column for meaning, column in of_time.items()},
        {meaning.name: meaning.time_unit for meaning in of_time},
        options.date_order,
        raw.serial_epoch,
    )
    if times.moments is not None:
        columns["time"] = times.moments
    ignored = chosen.ignored + [
        str(column.name) for meaning, column in of_time.items() if meaning.name not in times.used
    ]
    if ignored:
        notes.insert(0, Remark(f"these columns are not known and were ignored: {', '.join(ignored)}."))
    if kind == "profiles":
        lacking = {name: cause for name, cause in chosen.unknown_units.items() if name not in (*columns, *TIMES)}
        notes += map(Remark, lacking.values())
    rows = pd.DataFrame(columns, index=raw.cells.index)
    table = Table(rows, [*raw.remarks, *notes, *times.remarks], as_given, ignored, chosen.unknown_units)
    for name in as_given:
        if name not in SENSED or options.levels_only:
            table.refuse_if_any(name, table.impossible(name))
        if name in ("scan_position", "detector") and (wrong := table.rows[name] % 1 > 0).any():
            cells.refuse(as_given[name][0], wrong, "which is not a whole number.")
    return table


def _check_no_minus(written: cells.Column, values: cells.Column) -> None:
    if (signed := cells.texts(written).str.match("[-−]") & values.notna()).any():
        cells.refuse(written, signed, "with a minus under a heading that counts south or west. Keep one of the two.")


def _check_zone(known: set[str], unknown_units: dict[str, str]) -> None:
    """Where the time of day is in an unknown zone, that is the fault, and not that the date has none."""
    cause = unknown_units.get("time") or unknown_units.get("hour")
    if cause and known and known.isdisjoint({"time", "hour"}):
        raise BadInput(cause)


def _check_no_lists(column: cells.Column, kind: Kind) -> None:
    if column.dtype == object and (listed := column.map(type).isin([np.ndarray, list, dict])).any():
        row = column.index[listed][0]
        raise BadInput(f"row {row}: {column.name} holds a list, and a table of {kind} needs one value a row.")
