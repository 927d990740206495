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
from .matching import Sonde, could_be_one, group, mismatch, neighbours
from .sites import located

_LEARNED = ["site", "latitude", "longitude", "sonde_type"]
_PAIRS_AT_ONCE = 200
_INCOMPLETE_DAYS = """
SELECT DISTINCT date_trunc('day', time) FROM stored.profiles WHERE kind = 'sonde' AND (site IS NULL OR latitude IS NULL)
"""


@dataclass(frozen=True)
class AscentChanges:
    duplicates: int = 0  # that were not known before
    unplaced: int = 0
    times: tuple[pd.Timestamp, ...] = ()  # of the launches that have changed


def update_ascents(transaction: Transaction, changed_days: Iterable[pd.Timestamp], new_stations: bool) -> AscentChanges:
    changed = pd.DatetimeIndex([*changed_days, *(transaction.column(_INCOMPLETE_DAYS) if new_stations else [])])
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
    sondes = _matched(transaction, located(transaction, given))
    has_learned = (sondes[_LEARNED].notna() & given[_LEARNED].isna()).any(axis=1) | sondes["duplicate_of"].notna()
    rows = sondes[has_learned & sondes["time"].dt.floor("D").isin(days)][
        ["profile_id", "time", "duplicate_of", *_LEARNED]
    ]

    stored = "(FROM stored.ascents WHERE time::DATE IN (SELECT day FROM days))"
    tables = {"days": pd.DataFrame({"day": days}), "found": rows}
    gone = transaction.frame(f"{stored} EXCEPT FROM found", **tables)
    new = transaction.frame(f"FROM found EXCEPT {stored} ORDER BY profile_id", **tables)
    transaction.remove("ascents", gone[["profile_id"]])
    transaction.append("ascents", new)
    unplaced = sondes["latitude"].isna() & sondes["duplicate_of"].isna() & sondes["time"].dt.floor("D").isin(changed)
    duplicates = int(new["duplicate_of"].count() - gone["duplicate_of"].count())
    return AscentChanges(max(duplicates, 0), int(unplaced.sum()), tuple(new["time"]))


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
