"""Keeps the table `ascents` up to date: what one sonde profile learns from the others, and from station lists.

It is worked out anew from all that the archive holds of a day, so the order of arrival makes no difference.
"""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np
import pandas as pd

from ...engine.physics.arrays import Floats
from ...engine.physics.ascent import usable
from ...sql.columns import arrays_of
from ...sql.snapshot import Snapshot
from ...sql.writing.transaction import Transaction
from ..records import NOMINAL_LAUNCH
from . import positions
from .doubted_positions import doubted_positions
from .matching import Sonde, could_be_one, group, mismatch, neighbours
from .sites import located

_LEARNED = ["site", "latitude", "longitude", "sonde_type"]
_PAIRS_AT_ONCE = 200
_FROM_STATION = "They take their station's position where that is known, and else have no matchups."
_CORRECTED = "They are matched at the corrected position."
_CONSEQUENCES = {
    positions.AT_ORIGIN: _FROM_STATION,
    positions.WRONG_HEMISPHERE: _FROM_STATION,
    positions.WRONG_SIGN: _CORRECTED,
    positions.SWAPPED: _CORRECTED,
    positions.FAR_FROM_STATION: "Either the site or the position is wrong, so they have no matchups.",
    positions.MOVED: "Several launches agree on the new place, so they are matched there.",
}
_INCOMPLETE_DAYS = """
SELECT date_trunc('day', time) FROM stored.profiles WHERE kind = 'sonde' AND (site IS NULL OR latitude IS NULL)
UNION SELECT date_trunc('day', time) FROM stored.ascents WHERE position_mark IS NOT NULL
"""
_NEW_VERDICTS = """
WITH before AS (SELECT profile_id, time, position_mark FROM stored.ascents WHERE position_mark IS NOT NULL)
SELECT profile_id, coalesce(now.time, before.time) AS time, now.position_mark, site
FROM now FULL JOIN before USING (profile_id) WHERE now.position_mark IS DISTINCT FROM before.position_mark
ORDER BY time, profile_id
"""


@dataclass(frozen=True)
class AscentChanges:
    duplicates: int = 0  # that were not known before
    unplaced: int = 0
    times: tuple[pd.Timestamp, ...] = ()  # of the launches that have changed
    position_marks: tuple[str, ...] = ()  # one for each sonde that has newly got one
    warnings: tuple[str, ...] = ()


def update_ascents(transaction: Transaction, changed_days: Iterable[pd.Timestamp], new_stations: bool) -> AscentChanges:
    """After the sondes of `changed_days` have changed in `transaction`, or it has got `new_stations`."""
    changed = pd.DatetimeIndex(list(changed_days))
    if changed.empty and not new_stations:
        return AscentChanges()
    # A launch or a station list can change what is believed of a launch years before.
    doubted, stations = doubted_positions(transaction)
    verdicts = transaction.frame(_NEW_VERDICTS, now=doubted.astype({"site": "str"}))
    incomplete = transaction.column(_INCOMPLETE_DAYS) if new_stations or len(verdicts) else []
    changed = pd.DatetimeIndex([*changed, *incomplete, *verdicts["time"].dt.floor("D")])
    if changed.empty:
        return AscentChanges()
    # A launch near midnight has its twin on the next day, and that has neighbours of its own.
    days, context = _widened(changed, 1), _widened(changed, 2)
    given = transaction.frame(
        Path(__file__).with_name("sondes_to_match.sql").read_text("utf-8"),
        days=pd.DataFrame({"day": context}),
        first=context[0],
        last=context[-1] + pd.Timedelta(days=1),
        nominal=NOMINAL_LAUNCH,
    ).astype(dict.fromkeys(("site", "sonde_type", "serial_number"), "str"))
    sondes = _matched(transaction, _placed(given, doubted, stations))
    has_learned = (sondes[_LEARNED].notna() & given[_LEARNED].isna()).any(axis=1) | sondes["duplicate_of"].notna()
    has_learned |= sondes["position_mark"].notna()
    rows = sondes[has_learned & sondes["time"].dt.floor("D").isin(days)][
        ["profile_id", "time", "duplicate_of", *_LEARNED, "position_mark"]
    ]

    stored = "(FROM stored.ascents WHERE time BETWEEN $first AND $last AND time::DATE IN (SELECT day FROM days))"
    tables = {"days": pd.DataFrame({"day": days}), "found": rows, "first": context[0], "last": context[-1]}
    gone = transaction.frame(f"{stored} EXCEPT FROM found", **tables)
    new = transaction.frame(f"FROM found EXCEPT {stored} ORDER BY profile_id", **tables)
    transaction.remove("ascents", gone[["profile_id"]])
    transaction.append("ascents", new)
    unplaced = sondes["latitude"].isna() & sondes["duplicate_of"].isna() & sondes["time"].dt.floor("D").isin(changed)
    duplicates = int(new["duplicate_of"].count() - gone["duplicate_of"].count())
    marked = verdicts.dropna(subset="position_mark")
    return AscentChanges(
        duplicates=max(duplicates, 0),
        unplaced=int((unplaced & sondes["position_mark"].isna()).sum()),
        times=(*new["time"], *verdicts["time"]),
        position_marks=tuple(marked["position_mark"]),
        warnings=tuple(_warning(str(mark), own) for mark, own in marked.groupby("position_mark")),
    )


def _placed(given: pd.DataFrame, doubted: pd.DataFrame, stations: pd.DataFrame) -> pd.DataFrame:
    """With the positions that are believed, and what the stations can add."""
    verdict = doubted.set_index("profile_id").reindex(given["profile_id"]).set_axis(given.index)
    mark = verdict["position_mark"]
    places = {name: given[name].where(mark.isna(), verdict[name].astype(float)) for name in ("latitude", "longitude")}
    # Far from its station, it may be the number that is wrong. And a site that is only a name may be a ship.
    is_station = given["site"].map(positions.is_fixed, na_action="ignore").eq(True)
    is_station |= given["site"].isin(stations["site"][stations["is_listed"]])
    may_take_place = mark.isna() | (is_station & (mark != positions.FAR_FROM_STATION))
    return located(given.assign(**places, position_mark=mark), stations, may_take_place)


def _warning(mark: str, sondes: pd.DataFrame) -> str:
    first = sondes.iloc[0]
    example = f"{first['site'] if pd.notna(first['site']) else 'one with no site'} at {first['time']:%Y-%m-%d %H:%M}"
    return f"{len(sondes)} sondes are marked '{mark}', such as {example}. {_CONSEQUENCES[mark]}"


def _widened(days: pd.DatetimeIndex, by_days: int) -> pd.DatetimeIndex:
    shifts = np.arange(-by_days, by_days + 1).astype("timedelta64[D]")
    return pd.DatetimeIndex(np.unique(days.to_numpy()[:, None] + shifts))


def _matched(snapshot: Snapshot, sondes: pd.DataFrame) -> pd.DataFrame:
    """Adds `duplicate_of`, and gives each profile of an ascent what only the others had."""
    sondes = sondes.assign(placed=sondes["latitude"].notna(), duplicate_of=pd.Series(index=sondes.index, dtype="str"))
    pairs = neighbours(sondes)
    involved = sondes.iloc[sorted({row for pair in pairs for row in pair})][[field.name for field in fields(Sonde)]]
    described = {
        row: Sonde(*values) for row, *values in involved.astype(object).where(involved.notna(), None).itertuples()
    }
    ids = sondes["profile_id"].tolist()
    pairs = sorted(
        (pair for pair in pairs if could_be_one(*map(described.__getitem__, pair))), key=lambda pair: ids[pair[0]]
    )
    mismatches = {}
    for start in range(0, len(pairs), _PAIRS_AT_ONCE):
        batch = pairs[start : start + _PAIRS_AT_ONCE]
        levels = _temperatures(snapshot, sorted({ids[row] for pair in batch for row in pair}))
        for a, b in batch:
            mismatches[a, b] = mismatch(described[a], described[b], [levels[ids[a]], levels[ids[b]]])

    leader = pd.Series({row: members[0] for members in group(described, mismatches) for row in members}, dtype=int)
    if len(leader):
        leader = leader.sort_index()
        shared = sondes.loc[leader.index, _LEARNED].groupby(leader).transform("first")
        sondes[_LEARNED] = sondes[_LEARNED].fillna(shared)
        sondes["duplicate_of"] = leader[leader != leader.index].map(sondes["profile_id"]).astype("str")
    return sondes


def _temperatures(snapshot: Snapshot, ids: list[str]) -> dict[str, tuple[Floats, Floats]]:
    stored = snapshot.arrow(
        "SELECT profile_id, pressure_hpa, temperature_k, level_marks FROM stored.profiles "
        "SEMI JOIN wanted USING (profile_id) WHERE profile_id BETWEEN $first AND $last",
        wanted=pd.DataFrame({"profile_id": ids}),
        first=ids[0],
        last=ids[-1],
    )
    columns = (arrays_of(column) for column in stored.columns[1:])
    return {
        profile_id: (pressure_hpa, usable("temperature_k", temperature_k, marks))
        for profile_id, pressure_hpa, temperature_k, marks in zip(
            stored["profile_id"].to_pylist(), *columns, strict=True
        )
    }
