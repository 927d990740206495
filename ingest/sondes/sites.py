"""Stations: their numbers, and where they are."""

import re

import numpy as np
import pandas as pd
import scipy  # it loads its parts when they are first used

from ...engine.physics.sphere import EARTH_RADIUS_KM, unit_vectors, wrap_longitude
from ...sql.writing.transaction import Transaction
from ..records import Profile, Stations

SAME_SITE_KM = 5.0
_ONE_STATION_DEG = 1.0  # a site whose launches lie further apart is a ship
_WMO_SPELLING = re.compile(r"(?:[A-Z]{2}M000|0-2000[01]-0-)?(\d{5})")  # bare, IGRA's, or WIGOS


def wmo_number(site: str | None) -> str | None:
    match = _WMO_SPELLING.fullmatch(site or "")
    return match[1] if match and match[1] not in ("00000", "99999") else None


def site_of(identifier: str) -> str:
    """The WMO number if the identifier holds one, so that sites merge across formats."""
    return wmo_number(identifier) or identifier


class Sites:
    """Gathers what station lists and the sondes themselves say of stations."""

    def __init__(self) -> None:
        self._listed: list[pd.DataFrame] = []
        self._launched: set[tuple[str, str | None, float, float]] = set()

    def add(self, stations: Stations, file_id: str) -> None:
        self._listed.append(stations.rows.assign(file_id=file_id))

    def note(self, profile: Profile) -> None:
        if profile.kind == "sonde" and profile.site and not profile.simulated and np.isfinite(profile.latitude):
            latitude, longitude = np.round(
                [profile.latitude, wrap_longitude(np.float64(profile.longitude))], 2
            ).tolist()
            if (wmo_number(profile.site) or profile.site_name) and (latitude or longitude):
                self._launched.add((profile.site, profile.site_name, latitude, longitude))

    def write(self, transaction: Transaction) -> pd.DataFrame:
        """Returns the rows that are new."""
        launched = pd.DataFrame(list(self._launched), columns=["site", "name", "latitude", "longitude"])
        rows = pd.concat([*self._listed, launched] if len(launched) or not self._listed else self._listed)
        self._listed, self._launched = [], set()
        if rows.empty:
            return rows.assign(file_id=None)
        new = transaction.frame(
            "(FROM layout.stations UNION ALL BY NAME FROM given) EXCEPT FROM stored.stations ORDER BY ALL",
            given=rows.astype({"name": "str"}),
        )
        transaction.append("stations", new)
        return new


def located(sondes: pd.DataFrame, stations: pd.DataFrame, may_take_place: "pd.Series[bool]") -> pd.DataFrame:
    """Gives `sondes` a missing site from their position, and those that `may_take_place` a missing one from their site.

    `stations` has the places of the sites, best first.
    """
    unplaced = sondes["latitude"].isna() & may_take_place
    unnamed = sondes["site"].isna() & sondes["latitude"].notna()
    if stations.empty or not (unplaced | unnamed).any():
        return sondes
    sondes = sondes.copy()
    grouped = stations.groupby("site")[["latitude", "longitude"]]
    stays = (grouped.transform("max") - grouped.transform("min")).max(axis=1) < _ONE_STATION_DEG
    by_site = stations[stations["is_listed"] | stays].drop_duplicates("site").set_index("site")
    for name in ("latitude", "longitude"):
        sondes.loc[unplaced, name] = sondes["site"][unplaced].map(by_site[name]).astype(float)
    unnamed &= ~sondes["simulated"]
    places = sondes[unnamed].assign(year=sondes["time"].dt.year)[["latitude", "longitude", "year"]]
    tree = scipy.spatial.KDTree(unit_vectors(stations["latitude"].to_numpy(), stations["longitude"].to_numpy()))
    for (latitude, longitude, year), rows in places.groupby(list(places)):
        here = unit_vectors(np.array([latitude], float), np.array([longitude], float))[0]
        if near := tree.query_ball_point(here, SAME_SITE_KM / EARTH_RADIUS_KM):
            # Lists keep the old numbers of a place too. A station that was open when the list was made still is.
            rivals = stations.iloc[near].assign(distance=np.linalg.norm(tree.data[near] - here, axis=1))
            ended = (rivals["last_year"] < year) & (rivals["last_year"] < stations["last_year"].max() - 1)
            rivals["closed"] = (ended | (rivals["first_year"] > year)).fillna(False)
            sondes.loc[rows.index, "site"] = rivals.sort_values(["closed", "distance", "site"])["site"].iloc[0]
    return sondes
