"""Why a collocation found nothing, and whether wider limits would help."""

import math

import numpy as np

from ....sql.snapshot import Snapshot
from ...collocation.search import find_pairs
from ..common.frames import evenly, points_of
from ..common.references import profiles_of_kind
from .recipe import Criteria

_FURTHEST_KM = 500.0
_LONGEST_MINUTES = 12 * 60.0
_MOST_FOOTPRINTS = 50_000
_MOST_REFERENCES = 20_000
_SOME_FOOTPRINTS = """
SELECT time, latitude, longitude FROM stored.footprints
WHERE hash(fov_id) % (SELECT count(*) // $most + 1 FROM stored.footprints) = 0
"""


def why_no_matchups(snapshot: Snapshot, kind: str, criteria: Criteria) -> str:
    """A large archive is judged by a sample."""
    footprints = snapshot.frame(_SOME_FOOTPRINTS, most=_MOST_FOOTPRINTS)
    references = evenly(profiles_of_kind(snapshot, kind, criteria.source).sort_values("time"), _MOST_REFERENCES)
    if footprints.empty:
        return "The archive has no footprints. Ingest Level 1 or Level 2 data."
    pairs = find_pairs(points_of(footprints), points_of(references), _FURTHEST_KM, _LONGEST_MINUTES)
    if not len(pairs):
        days = [f"{rows['time'].min():%Y-%m-%d} to {rows['time'].max():%Y-%m-%d}" for rows in (footprints, references)]
        return (
            f"None was found within {_FURTHEST_KM:g} km and {_LONGEST_MINUTES / 60:g} h either. The footprints are "
            f"of {days[0]}, and the {kind} profiles of {days[1]}. Ingest files of the same places and times."
        )
    radius_km = criteria.radius_km or 0
    window_min = criteria.window_min
    best = np.argmin(np.hypot(pairs.distance_km / _FURTHEST_KM, pairs.lag_minutes / _LONGEST_MINUTES))
    apart_km = math.ceil(pairs.distance_km[best])
    apart_min = math.ceil(abs(pairs.lag_minutes[best]))
    flags = f"--reference {kind} --radius-km {max(apart_km, radius_km):g} --window-min {max(apart_min, window_min):g}"
    return f"The closest found is {apart_km} km and {apart_min} min away. Widen at least to: obscalc collocate {flags}"
