"""A validation's daily differences by who measured, and the panels that they make."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np
import pandas as pd

from ..physics.arrays import Floats, Integers
from ..physics.instruments import instruments_on
from .daily import day_weights
from .panel import Panel, Row
from .sampling import Daily, without_sampling

STRATUM = ["place", "daylight"]

SondeChanges = Mapping[str, Sequence[np.datetime64]]  # by site, the days on which it took another type, in order


@dataclass(frozen=True)
class Record:
    keys: Row
    rows: pd.DataFrame  # site, place, platform, daylight, day, overpasses and simulated, numbered from 0
    position: Floats
    values: Floats  # (row, series)
    sonde_changes: SondeChanges = field(default_factory=dict)


@dataclass(frozen=True)
class Network:
    """The panels of one platform, or of one less another."""

    sites: list[Panel]  # the references that have no site count as one
    whole: Panel | None  # where there are several


def networks_of(record: Record, *, watched: bool) -> Iterator[Network]:
    platforms = record.rows["platform"]
    for platform, rows in record.rows.groupby("platform", dropna=False):
        name = None if pd.isna(platform) else str(platform)
        keys = record.keys | {"platform": name, "instrument": record.keys["instrument"] or _carried_by(name)}
        yield _network(replace(record, keys=keys), rows, watched)
    for first, second in combinations(sorted(platforms.dropna().unique()), 2):
        rows, of_first, of_second = seen_by_both(record.rows, first, second)
        if len(rows):
            keys = record.keys | {"platform": f"{first} less {second}"}
            values = record.values[of_first] - record.values[of_second]
            yield _network(Record(keys, rows, record.position, values), rows, watched=False)


def _carried_by(platform: str | None) -> str | None:
    """The instrument that a product of this platform is made from."""
    return next((each.name for each in instruments_on(platform or "")), None)


def seen_by_both(rows: pd.DataFrame, first: str, second: str) -> tuple[pd.DataFrame, Integers, Integers]:
    """The rows of a double difference, with the two rows that each is from. Its reference's error cancels."""
    numbered = rows.reset_index(names="row")
    others = numbered.loc[numbered["platform"] == second, [*STRATUM, "day", "row", "overpasses", "simulated"]]
    both = numbered[numbered["platform"] == first].merge(others, on=[*STRATUM, "day"], suffixes=("", "_of_second"))
    both["overpasses"] = both[["overpasses", "overpasses_of_second"]].min(axis=1)
    both["simulated"] |= both["simulated_of_second"]
    return both[rows.columns], both["row"].to_numpy(), both["row_of_second"].to_numpy()


def by_sonde_type(rows: pd.DataFrame, changes: SondeChanges) -> pd.DataFrame:
    """With each site as a new place from each day on which it took another type of sonde."""
    place = rows["place"]
    for site, days in changes.items():
        for day in days:
            place = place.mask((rows["place"] == site) & (rows["day"] >= day), f"{site} since {day}")
    return rows.assign(place=place)


def daily_of(rows: pd.DataFrame, values: Floats) -> Daily:
    """Its days count from 1970."""
    day = rows["day"].to_numpy().astype("datetime64[D]").astype(int)
    stratum = rows.groupby(STRATUM, dropna=False).ngroup().to_numpy()
    return without_sampling(day, stratum, day_weights(rows["overpasses"].to_numpy(float)), values)


def panel_of(keys: Row, position: Floats, daily: Daily, *, simulated: bool, watched: bool) -> Panel:
    days = daily.day.astype("datetime64[D]")
    return Panel(keys, days, position, daily.values, daily.weights, simulated, watched, nuisance=daily.nuisance)


def _network(record: Record, rows: pd.DataFrame, watched: bool) -> Network:
    def panel(site: object, own: pd.DataFrame) -> Panel | None:
        values = record.values[own.index]
        known = np.isfinite(values)
        has_any = known.any(axis=1)
        levels = known.any(axis=0)
        if not levels.any():
            return None
        name = site if isinstance(site, str) else None
        keys = record.keys | {"site": name}
        daily = daily_of(own.iloc[np.flatnonzero(has_any)], values[np.ix_(has_any, levels)])
        made = panel_of(keys, record.position[levels], daily, simulated=bool(own["simulated"].any()), watched=watched)
        return replace(made, sonde_changes=tuple(record.sonde_changes.get(name, ())) if name else ())

    panels = (panel(site, own) for site, own in rows.groupby("site", dropna=False))
    sites = [each for each in panels if each]
    # A site's own series keeps the step at a change of sonde, so that it can be seen. The joined one must not.
    return Network(sites, panel(None, by_sonde_type(rows, record.sonde_changes)) if len(sites) > 1 else None)
