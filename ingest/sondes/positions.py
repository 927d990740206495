"""Whether sondes were launched where their reports say. It reads nothing but its arguments.

Each verdict rests on all the launches of a site together, so the order in which they arrived makes no difference.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy  # it loads its parts when they are first used

from ...engine.physics.arrays import Booleans, Floats
from ...engine.physics.sphere import arc_km, chord_of, unit_vectors
from .sites import SAME_SITE_KM, wmo_number

AT_ORIGIN = "reported at 0°, 0°"
WRONG_HEMISPHERE = "reported in the wrong hemisphere"
WRONG_SIGN = "sign of position corrected"
SWAPPED = "latitude and longitude swapped back"
FAR_FROM_STATION = "reported far from its station"
MOVED = "station is not where it is listed"  # the one verdict that believes the report, as `stored.misplaced` knows

AT_STATION_KM = 100.0  # reports and lists differ by tens of km, where a station has moved across its town
_MIRROR_KM = 50.0
_DAYS_TO_MOVE = 3  # launches from a new place, after which it is believed
_SHIP_KM_PER_H = 50.0
_LEAST_JUMP_KM = 500.0
_NEIGHBOURS = 3  # on each side in time
# WMO's blocks that lie in one hemisphere, and how far beyond its edge a station can be all the same.
_WESTERN_BLOCKS = {71, 72, 76, 78, *range(80, 89)}
_SOUTHERN_BLOCKS = {66, 67, 68, *range(83, 90), *range(92, 96)}
_BEYOND_THE_EDGE_DEG = 5.0
_BLOCK_OF_SHIPS = 99
_SIGNS = np.array([[1.0, -1.0], [-1.0, 1.0], [-1.0, -1.0]])


@dataclass(frozen=True)
class Verdicts:
    places: Floats  # (launch, latitude and longitude): where each is taken to be, or NaN
    marks: "np.ndarray[tuple[int], np.dtype[np.object_]]"  # None where the report is believed without remark

    def give(self, chosen: Booleans, mark: str, places: Floats | None = None) -> None:
        """To the `chosen` launches that have none yet. They are put at `places`, one for every launch, or nowhere."""
        chosen = chosen & pd.isna(self.marks)
        self.marks[chosen] = mark
        self.places[chosen] = np.nan if places is None else places[chosen]


def _block(site: str | None) -> int | None:
    number = wmo_number(site)
    return int(number[:2]) if number else None


def is_fixed(site: str | None) -> bool:
    """Whether `site` is the WMO number of a station on land."""
    return _block(site) not in (None, _BLOCK_OF_SHIPS)


def in_wrong_hemisphere(site: str | None, latitude: Floats, longitude: Floats) -> Booleans:
    """For the WMO number `site`, by each `latitude` and `longitude`."""
    is_east = (longitude > _BEYOND_THE_EDGE_DEG) & (_block(site) in _WESTERN_BLOCKS)
    is_north = (latitude > _BEYOND_THE_EDGE_DEG) & (_block(site) in _SOUTHERN_BLOCKS)
    return np.asarray(is_east | is_north)


def distance_km(places: Floats, others: Floats) -> Floats:
    """Between `places` and `others`, whose last axis is latitude and longitude."""
    here, there = (unit_vectors(each[..., 0], each[..., 1]) for each in (places, others))
    return arc_km(np.linalg.norm(here - there, axis=-1))


def of_site(site: str, hours: Floats, reported: Floats, listed: Floats | None) -> Verdicts:
    """The launches of `site`, in the order of their `hours`, with the places `reported`, and the one `listed`."""
    verdicts = Verdicts(reported.copy(), np.full(len(hours), None))
    verdicts.give((reported == 0).all(axis=1), AT_ORIGIN)
    impossible = in_wrong_hemisphere(site, *reported.T)
    credible = pd.isna(verdicts.marks) & ~impossible
    if listed is not None and _block(site) != _BLOCK_OF_SHIPS:
        _judge_by_home(verdicts, hours, listed, impossible, is_listed=True)
    elif credible.any() and (home := _usual_place(site, hours[credible], reported[credible])) is not None:
        _judge_by_home(verdicts, hours, home, impossible, is_listed=False)
    else:
        verdicts.give(impossible, WRONG_HEMISPHERE)
        _judge_by_course(verdicts, hours)
    return verdicts


def of_no_site(reported: Floats, years: Floats, stations: pd.DataFrame) -> Verdicts:
    """A place far from all `stations`, but right on one that was open in those `years` once it has a minus, lost that.

    `reported` are the places. `stations` has latitude, longitude, first_year and last_year.
    """
    verdicts = Verdicts(reported.copy(), np.full(len(years), None))
    verdicts.give((reported == 0).all(axis=1), AT_ORIGIN)
    if stations.empty:
        return verdicts
    tree = scipy.spatial.KDTree(unit_vectors(stations["latitude"].to_numpy(), stations["longitude"].to_numpy()))
    is_remote = arc_km(np.asarray(tree.query(unit_vectors(*reported.T))[0])) > AT_STATION_KM
    first_year, last_year = (stations[name].to_numpy(float, na_value=np.nan) for name in ("first_year", "last_year"))
    last_year = np.where(last_year >= stations["last_year"].astype(float).max() - 1, np.inf, last_year)
    for mirrored in (reported * signs for signs in _SIGNS):
        near = tree.query_ball_point(unit_vectors(*mirrored.T), chord_of(SAME_SITE_KM))
        on_station = [
            (~(first_year[rows] > year) & ~(last_year[rows] < year)).any()
            for rows, year in zip(near, years, strict=True)
        ]
        verdicts.give(is_remote & np.array(on_station, bool) & (mirrored <= reported).all(axis=1), WRONG_SIGN, mirrored)
    return verdicts


def _slips(reported: Floats) -> Iterator[tuple[str, Floats]]:
    """What was meant, for each slip that could have been made."""
    for signs in _SIGNS:
        yield WRONG_SIGN, reported * signs
    yield SWAPPED, np.where(np.abs(reported[:, 1:]) <= 90, reported[:, ::-1], np.nan)


def _fits(reported: Floats, meant: Floats, home: Floats) -> Booleans:
    """Near Greenwich or the equator, a place and its mirror image can both be close to the station."""
    meant_km, reported_km = distance_km(meant, home), distance_km(reported, home)
    return (meant_km <= _MIRROR_KM) & (reported_km > np.maximum(5 * meant_km, _MIRROR_KM / 2))


def _days_nearby(hours: Floats, places: Floats) -> Floats:
    """For each launch, on how many days the site has launched from about there."""
    spots, spot = np.unique(places.round(1), axis=0, return_inverse=True)
    days = pd.Series(hours // 24).groupby(spot.ravel()).agg(set).tolist()
    tree = scipy.spatial.KDTree(unit_vectors(*spots.T))
    counts = [
        len(set().union(*(days[each] for each in near))) for near in tree.query_ball_tree(tree, chord_of(_MIRROR_KM))
    ]
    return np.array(counts, float)[spot.ravel()]


def _usual_place(site: str, hours: Floats, places: Floats) -> Floats | None:
    """None if the site moves, for all that its launches show."""
    days = _days_nearby(hours, places)
    # Of two places with as many launches, that with a minus comes first: a sign is more often lost than gained.
    best = np.lexsort((places[:, 1], places[:, 0], (places > 0).sum(axis=1), -days))[0]
    home = places[best]
    at_home = distance_km(places, home) <= AT_STATION_KM
    explained = at_home | np.any([_fits(places, meant, home) for _, meant in _slips(places)], axis=0)
    if is_fixed(site):
        return home if explained.mean() > 0.5 else None
    # A name can be a ship's. One that crosses the equator does pass its own mirror image, but not only that.
    return home if explained.all() and days[best] > days[~at_home].max(initial=1) else None


def _judge_by_home(verdicts: Verdicts, hours: Floats, home: Floats, impossible: Booleans, *, is_listed: bool) -> None:
    reported = verdicts.places.copy()
    for mark, meant in _slips(reported):
        verdicts.give(_fits(reported, meant, home), mark, meant)
    away_km = distance_km(reported, home)
    away = pd.isna(verdicts.marks) & (away_km > AT_STATION_KM)
    if not away.any():
        return
    verdicts.give(away & impossible, FAR_FROM_STATION)
    settled = np.zeros(len(hours), bool)
    settled[away] = _days_nearby(hours[away], reported[away]) >= _DAYS_TO_MOVE
    if is_listed:
        verdicts.give(settled, MOVED, reported)
    else:  # someone may have given a ship a number
        home_hours = hours[away_km <= AT_STATION_KM]
        apart_h = np.array([np.abs(home_hours - hour).min() for hour in hours[away]])
        settled[away] |= (away_km[away] <= _SHIP_KM_PER_H * apart_h) & (len(home_hours) < 2 * _DAYS_TO_MOVE)
    verdicts.give(away & ~settled, FAR_FROM_STATION)


def _judge_by_course(verdicts: Verdicts, hours: Floats) -> None:
    """A ship is where it says, unless its other launches are within reach of the mirror image and not of the place."""
    rows = np.flatnonzero(pd.isna(verdicts.marks))
    if len(rows) < 2:
        return
    reported = verdicts.places[rows]
    steps = np.r_[-_NEIGHBOURS:0, 1 : _NEIGHBOURS + 1]
    others = np.arange(len(rows))[:, None] + steps
    exists = (others >= 0) & (others < len(rows))
    others = others.clip(0, len(rows) - 1)
    reach_km = _MIRROR_KM + _SHIP_KM_PER_H * np.abs(hours[rows][others] - hours[rows][:, None])
    reported_km = distance_km(reported[:, None], reported[others])
    for signs in _SIGNS:
        mirrored = reported * signs
        mirrored_km = distance_km(mirrored[:, None], reported[others])
        for_mirror = exists & (mirrored_km <= reach_km) & (reported_km > np.maximum(reach_km, _LEAST_JUMP_KM))
        for_place = exists & (reported_km <= reach_km) & (mirrored_km > reach_km)
        has_lost = (mirrored <= reported).all(axis=1) & (for_mirror.sum(axis=1) > for_place.sum(axis=1))
        # A sign that was gained takes more to show: launches against it on both sides, and none for it.
        on_both_sides = for_mirror[:, steps < 0].any(axis=1) & for_mirror[:, steps > 0].any(axis=1)
        has_gained = on_both_sides & ~for_place.any(axis=1) & (for_mirror.sum(axis=1) > 2)
        chosen, meant = np.zeros(len(hours), bool), verdicts.places * signs
        chosen[rows] = has_lost | has_gained
        verdicts.give(chosen, WRONG_SIGN, meant)
