"""Whether two sonde profiles are one ascent of one instrument. It reads nothing but its arguments."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy  # it loads its parts when they are first used

from ...engine.physics.arrays import Floats
from ...engine.physics.sphere import EARTH_RADIUS_KM, unit_vectors
from ...engine.physics.vertical import interpolate, widest_gap
from .sites import wmo_number

_LONGEST_MIN = 120.0  # a launch is up to 75 minutes before its nominal hour
_TOGETHER_MIN = 15.0
_FURTHEST_KM = 20.0
# The median difference in temperature. Codes round to 0.2 K, and reprocessing moves values about as far.
_AGREE_TOGETHER_K, _AGREE_APART_K = 0.5, 0.2
_FEWEST_LEVELS, _FEWEST_LEVELS_UNPLACED = 3, 10
_MODEL = re.compile(r"\b(RS|DFM|iMS|LMS|M)[- ]?(\d+)", re.IGNORECASE)


@dataclass(frozen=True)
class Sonde:
    source: str
    site: str | None
    minute: float  # of the launch, from any epoch
    nominal: bool
    placed: bool
    sonde_type: str | None
    serial_number: str | None
    simulated: bool


def neighbours(sondes: pd.DataFrame) -> list[tuple[int, int]]:
    """Pairs of rows that are close in time, and at one site, in one place or in no known place."""
    when = sondes["minute"].to_numpy() / _LONGEST_MIN
    place = unit_vectors(sondes["latitude"].to_numpy(), sondes["longitude"].to_numpy()) * EARTH_RADIUS_KM / _FURTHEST_KM
    site = sondes["site"].factorize()[0]
    pairs: set[tuple[int, int]] = set()
    for known, where in ((sondes["placed"].to_numpy(), place), (site >= 0, 2.0 * site[:, None])):
        rows = np.flatnonzero(known)
        close = scipy.spatial.KDTree(np.c_[where, when][rows]).query_pairs(1.0, p=np.inf, output_type="ndarray")
        pairs.update(map(tuple, rows[close].tolist()))
    for row in np.flatnonzero(~sondes["placed"].to_numpy() & (site < 0)).tolist():
        others = np.flatnonzero(np.abs(when - when[row]) <= 1).tolist()
        pairs.update((min(row, other), max(row, other)) for other in others if other != row)
    return sorted(pairs)


def _instrument(sonde_type: str | None) -> str | None:
    if sonde_type is None or sonde_type.startswith("WMO type"):
        return None
    match = _MODEL.search(sonde_type)
    return (match[1] + match[2] if match else sonde_type).upper()


def could_be_one(a: Sonde, b: Sonde) -> bool:
    def differ(one: str | None, other: str | None) -> bool:
        return one is not None and other is not None and one != other

    if a.simulated != b.simulated or differ(wmo_number(a.site), wmo_number(b.site)):
        return False
    if differ(_instrument(a.sonde_type), _instrument(b.sonde_type)) or differ(a.serial_number, b.serial_number):
        return False
    if a.source != b.source:
        return True
    # One source means what it says when it gives two sites or two launches.
    same_site = not differ(a.site, b.site)
    return same_site and (a.nominal != b.nominal or ((a.site or b.site) is not None and abs(a.minute - b.minute) <= 1))


def mismatch(a: Sonde, b: Sonde, levels: Sequence[tuple[Floats, Floats]]) -> float:
    """The median difference of their (pressure, temperature) levels in K, or infinity if it rules one ascent out."""
    measured = [(hpa[known], k[known]) for hpa, k in levels for known in [np.isfinite(k) & (hpa > 0)]]
    (coarse_hpa, coarse_k), (fine_hpa, fine_k) = sorted(measured, key=lambda both: len(both[0]))
    difference_k = np.abs(interpolate(fine_hpa, fine_k, coarse_hpa, widest_gap(fine_hpa)) - coarse_k)
    difference_k = difference_k[np.isfinite(difference_k)]
    in_one_place = (a.placed or a.site is not None) and (b.placed or b.site is not None)
    if len(difference_k) < (_FEWEST_LEVELS if in_one_place else _FEWEST_LEVELS_UNPLACED):
        return np.inf
    together = in_one_place and abs(a.minute - b.minute) <= _TOGETHER_MIN
    median_k = float(np.median(difference_k))
    return median_k if median_k <= (_AGREE_TOGETHER_K if together else _AGREE_APART_K) else np.inf


def group(sondes: Mapping[int, Sonde], mismatches: Mapping[tuple[int, int], float]) -> list[list[int]]:
    """Ascents of several profiles, best first. A lower key is a better profile, and stands first in its pair.

    Each profile joins the best one that it matches most closely, so that a copy cannot tie two instruments together.
    """
    better: dict[int, list[tuple[float, int]]] = defaultdict(list)
    for (first, second), mismatch_k in mismatches.items():
        if np.isfinite(mismatch_k):
            better[second].append((mismatch_k, first))
    ascents: dict[int, list[int]] = {}
    for row in sorted(sondes):
        leaders = (leader for _, leader in sorted(better[row]) if leader in ascents)
        fitting = (key for key in leaders if all(could_be_one(sondes[row], sondes[other]) for other in ascents[key]))
        ascents.setdefault(next(fitting, row), []).append(row)
    return [members for members in ascents.values() if len(members) > 1]
