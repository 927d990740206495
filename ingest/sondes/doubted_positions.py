"""The sondes of an archive whose positions are not believed as they stand."""

import numpy as np
import pandas as pd

from ...engine.physics.sphere import wrap_longitude
from ...sql.snapshot import Snapshot
from . import positions

_COLUMNS = ["profile_id", "time", "site", "reported_latitude", "reported_longitude"]
_ONE_PLACE_DEG = 0.15
_REPORTS = """(
    SELECT profile_id, time, site, latitude AS reported_latitude, longitude AS reported_longitude FROM stored.profiles
    WHERE kind = 'sonde' AND NOT simulated AND latitude IS NOT NULL AND longitude IS NOT NULL AND derived_from IS NULL
      AND profile_id NOT IN (SELECT id FROM stored.superseded)
)"""
_EXTENTS = f"""
SELECT site, min(reported_latitude) AS south, max(reported_latitude) AS north,
       min(reported_longitude) AS west, max(reported_longitude) AS east,
       bool_or(reported_latitude = 0 AND reported_longitude = 0) AS has_origin
FROM {_REPORTS} GROUP BY site
"""
_STATIONS = """
SELECT site, latitude, longitude, first_year, last_year, file_id IS NOT NULL AS is_listed FROM stored.stations
WHERE latitude IS NOT NULL ORDER BY last_year DESC NULLS LAST, site, latitude, longitude
"""


def doubted_positions(snapshot: Snapshot) -> tuple[pd.DataFrame, pd.DataFrame]:
    """One row a sonde, with its `position_mark` and the latitude and longitude that it is given, if any.

    Also returns the places of the stations in `snapshot`, best first, without those that only such sondes gave.
    """
    stations = snapshot.frame(_STATIONS)
    listed = stations[stations["is_listed"]].drop_duplicates("site").set_index("site")[["latitude", "longitude"]]
    extents = snapshot.frame(_EXTENTS)
    found = [
        _with_verdicts(
            snapshot.frame(f"FROM {_REPORTS} LIMIT 0"), positions.Verdicts(np.empty((0, 2)), np.empty(0, object))
        )
    ]
    if sites := _sites_in_doubt(extents.dropna(subset="site").set_index("site"), listed):
        reports = snapshot.frame(
            f"FROM {_REPORTS} WHERE list_contains($sites, site) ORDER BY time, profile_id", sites=sites
        )
        for site, own in reports.groupby("site"):
            hours = (own["time"] - pd.Timestamp(0)).dt.total_seconds().to_numpy() / 3600
            home = listed.loc[str(site)].to_numpy(float) if site in listed.index else None
            found.append(_with_verdicts(own, positions.of_site(str(site), hours, own[_COLUMNS[3:]].to_numpy(), home)))
    stations = _trusted(stations, pd.concat(found))
    if extents["site"].isna().any():
        found.append(_of_no_site(snapshot, stations))
    return pd.concat(found, ignore_index=True).astype({"position_mark": "str", "profile_id": "str"}), stations


def _sites_in_doubt(extents: pd.DataFrame, listed: pd.DataFrame) -> list[str]:
    """Most stations launch from one place, where they are listed, and their launches need not be read."""
    both = extents.join(listed)
    latitude_deg, longitude_deg = (
        both[[*edges, axis]].max(axis=1) - both[[*edges, axis]].min(axis=1)
        for axis, edges in (("latitude", ("south", "north")), ("longitude", ("west", "east")))
    )
    in_doubt = both["has_origin"] | (latitude_deg > _ONE_PLACE_DEG) | (longitude_deg > _ONE_PLACE_DEG)
    corners = zip(both.index, both["north"].to_numpy(), both["east"].to_numpy(), strict=True)
    in_doubt |= np.array([positions.in_wrong_hemisphere(*corner) for corner in corners], bool)
    return [str(site) for site in both.index[in_doubt]]


def _of_no_site(snapshot: Snapshot, stations: pd.DataFrame) -> pd.DataFrame:
    unnamed = f"(SELECT *, year(time) AS year FROM {_REPORTS} WHERE site IS NULL)"
    places = snapshot.frame(f"SELECT DISTINCT reported_latitude, reported_longitude, year FROM {unnamed}")
    verdicts = positions.of_no_site(places[_COLUMNS[3:]].to_numpy(), places["year"].to_numpy(), stations)
    doubted = _with_verdicts(places, verdicts).astype({"position_mark": "str"})
    return snapshot.frame(
        f"SELECT * EXCLUDE (year) FROM {unnamed} JOIN doubted USING (reported_latitude, reported_longitude, year)",
        doubted=doubted,
    )


def _with_verdicts(reports: pd.DataFrame, verdicts: positions.Verdicts) -> pd.DataFrame:
    judged = reports.assign(
        latitude=verdicts.places[:, 0] + 0.0,
        longitude=wrap_longitude(verdicts.places[:, 1]) + 0.0,
        position_mark=verdicts.marks,
    )
    return judged.dropna(subset="position_mark")


def _trusted(stations: pd.DataFrame, doubted: pd.DataFrame) -> pd.DataFrame:
    """The table keeps the place of every launch, to two decimals."""
    misplaced = doubted[doubted["position_mark"] != positions.MOVED]
    wrong = set(zip(misplaced["site"], *misplaced[_COLUMNS[3:]].to_numpy(float).round(2).T, strict=True))
    is_wrong = [
        place in wrong for place in stations[["site", "latitude", "longitude"]].itertuples(index=False, name=None)
    ]
    return stations[stations["is_listed"] | ~np.array(is_wrong, bool)].reset_index(drop=True)
