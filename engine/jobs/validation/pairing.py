"""Which test profile is compared with which reference."""

import numpy as np
import pandas as pd

from ....sql.snapshot import Snapshot
from ...budget.mismatch import KM_PER_MINUTE
from ...collocation.overpasses import label_overpasses, merge_linked
from ...collocation.search import find_pairs
from ...forward.surface import MOST_LAND_AT_SEA
from ..collocation.pairing import pair_footprints
from ..collocation.recipe import Criteria
from ..common.frames import distance_km, group_numbers, is_sunlit, places_of, points_of
from ..common.references import own_reach_km

_LAND_FRACTIONS = [-np.inf, MOST_LAND_AT_SEA, 1 - MOST_LAND_AT_SEA - 1e-9, np.inf]
_LONGEST_TO_BOOK_TOGETHER = pd.Timedelta(hours=8)
_PLACE = ["latitude", "longitude"]
_MATCHUPS = "SELECT fov_id, profile_id FROM stored.matchups WHERE version_id = $id AND fov_id BETWEEN $first AND $last"


def pair_by_matchups(
    snapshot: Snapshot, tests: pd.DataFrame, references: pd.DataFrame, collocation_id: str
) -> pd.DataFrame:
    fov_ids = tests["fov_id"].astype("str")
    first, last = (fov_ids.min(), fov_ids.max()) if len(tests) else ("", "")
    matchups = snapshot.arrow(_MATCHUPS, id=collocation_id, first=first, last=last).to_pandas()
    rows = pd.DataFrame({"fov_id": fov_ids, "test": np.arange(len(tests))})
    rows = rows.merge(matchups).merge(references[["profile_id"]].assign(reference=np.arange(len(references))))
    return _described(tests.iloc[rows["test"]], references.iloc[rows["reference"]])


def pair_own_footprints(tests: pd.DataFrame, references: pd.DataFrame, kind: str, criteria: Criteria) -> pd.DataFrame:
    """As the matchups would be if the archive had no other footprints, so that an overpass's nearest is the test's."""
    pairs = pair_footprints(tests.assign(has_spectrum=False), references, kind, criteria)
    return _described(tests.iloc[pairs.first], references.iloc[pairs.second])


def pair_directly(
    tests: pd.DataFrame, references: pd.DataFrame, criteria: Criteria, *, reference_chooses: bool
) -> pd.DataFrame:
    """Each test profile with its nearest reference. A model has columns to spare, so there the reference chooses."""
    choosers, offered = (references, tests) if reference_chooses else (tests, references)
    radius_km = (
        own_reach_km(offered)
        if criteria.radius_km is None
        else np.fmax(criteria.radius_km, offered["cell_radius_km"].to_numpy())
    )
    pairs = find_pairs(points_of(choosers), points_of(offered), radius_km, criteria.window_min)
    pairs = pairs.nearest_by(pairs.first, KM_PER_MINUTE)
    test, reference = (pairs.second, pairs.first) if reference_chooses else (pairs.first, pairs.second)
    return _described(tests.iloc[test], references.iloc[reference])


def _described(tests: pd.DataFrame, references: pd.DataFrame) -> pd.DataFrame:
    """Row by row, the two frames are the pairs."""
    tests = tests.reset_index(drop=True)
    references = references.reset_index(drop=True)
    site = references["site"].astype("str").fillna(tests["site"].astype("str"))
    # A sonde that has no site is a site of its own.
    place = site.fillna(references["profile_id"].where(references["kind"] == "sonde").astype("str"))
    place = place.fillna(tests["profile_id"].where(tests["kind"] == "sonde").astype("str"))
    group = group_numbers(tests[["platform"]].assign(place=place))
    overpass = label_overpasses(group, tests["time"].to_numpy(), by_the_clock=True)
    if (references["kind"] == "sonde").any():
        overpass = merge_linked(overpass, group_numbers(references[["profile_id"]]))
        overpass = merge_linked(overpass, group_numbers(tests[["profile_id"]].assign(site=site)))
    # An overpass whose sondes straddle midnight is booked on one day, so that it counts once.
    first = references["time"].groupby(overpass).transform("min")
    last = references["time"].groupby(overpass).transform("max")
    day = first.where(last - first <= _LONGEST_TO_BOOK_TOGETHER, references["time"]).dt.floor("D")
    label = (
        (tests["fov_id"].astype("str").fillna(tests["profile_id"]) + "/" + place.fillna(""))
        .groupby(overpass)
        .transform("min")
    )
    return pd.DataFrame(
        {
            "test_profile_id": tests["profile_id"],
            "reference_profile_id": references["profile_id"],
            "reference_source": references["source"],
            "fov_id": tests["fov_id"].astype("str"),
            "site": site,
            "place": places_of(references.assign(site=site)),
            "time": references["time"],
            "day": day,
            "reference_site": references["site"].astype("str"),
            "overpass": label.str.rstrip("/"),
            "daylight": is_sunlit(tests).map({True: "day", False: "night"}),
            "surface": pd.cut(tests["land_fraction"], _LAND_FRACTIONS, labels=["sea", "coast", "land"]).astype("str"),
            "sonde_type": references["sonde_type"].astype("str").fillna(tests["sonde_type"].astype("str")),
            "distance_km": distance_km(tests, references),
            "lag_minutes": (tests["time"].to_numpy() - references["time"].to_numpy()) / np.timedelta64(1, "m"),
            "in_range": True,
            "simulated": tests["simulated"] | references["simulated"],
        }
        | {name: tests[name] for name in ("platform", "scan_position", "processor", "trained_on", "left_out")}
        | {"cloud": tests["cloud"].astype("str"), "good_down_to_hpa": tests["good_down_to_hpa"]}
        | {f"test_{name}": tests[name] for name in _PLACE}
        | {f"reference_{name}": references[name] for name in _PLACE}
    )
