"""Pairs of points that are close on the sphere and in time."""

from dataclasses import dataclass, fields
from itertools import product

import numpy as np
from scipy.spatial import KDTree

from ..physics.arrays import Booleans, Floats, Integers, Times
from ..physics.sphere import arc_km, chord_of, unit_vectors

_MINUTE = np.timedelta64(1, "m")
_POINTS_AT_ONCE = 100_000
_CELLS = 1 << 23  # several cells share a number, which only lets a few more points through
_CELL_STRIDES = np.array([1, 389, 151_717, 3_370_001])
_NEIGHBOURS = np.array(list(product((-1, 0, 1), repeat=4))) @ _CELL_STRIDES


@dataclass(frozen=True)
class Points:
    time: Times
    latitude_deg: Floats
    longitude_deg: Floats


@dataclass(frozen=True)
class Pairs:
    """Indices into two sets of points. The lag is the first's time less the second's."""

    first: Integers
    second: Integers
    distance_km: Floats
    lag_minutes: Floats

    def __len__(self) -> int:
        return len(self.first)

    def __getitem__(self, which: Integers | Booleans) -> "Pairs":
        return Pairs(self.first[which], self.second[which], self.distance_km[which], self.lag_minutes[which])

    def nearest_by(self, group: Integers, km_per_minute: float = 0.0) -> "Pairs":
        """The closest pair of each group; among those within a metre, the closest in time, then the first."""
        apart_km = np.hypot(self.distance_km, km_per_minute * self.lag_minutes).round(3)
        order = np.lexsort((self.first, self.second, np.abs(self.lag_minutes), apart_km, group))
        return self[order[np.unique(group[order], return_index=True)[1]]]


def find_pairs(
    first: Points, second: Points, radius_km: float | Floats, window_min: float, *, nearest: bool = False
) -> Pairs:
    """Every pair within both limits, inclusive, or only the nearest for each of `first`.

    `radius_km` may differ for each of `second`. The index is a k-d tree of unit vectors and time, so that poles,
    the date line and midnight are places like any other.
    """
    found = [Pairs(np.empty(0, int), np.empty(0, int), np.empty(0), np.empty(0))]
    if len(first.time) and len(second.time):
        reach_km = np.broadcast_to(radius_km, len(second.time))
        # The tree only proposes. The exact tests decide.
        box, per_minute = _box(reach_km.max(), window_min)
        tree = KDTree(there := _coordinates(second, slice(None), second.time[0], per_minute))
        is_near = _cells_around(there / box) if len(there) * len(_NEIGHBOURS) < len(first.time) else None
        for start in range(0, len(first.time), _POINTS_AT_ONCE):
            here = _coordinates(first, slice(start, start + _POINTS_AT_ONCE), second.time[0], per_minute)
            kept = np.arange(len(here)) if is_near is None else np.flatnonzero(is_near[_cell_of(here / box)])
            part = KDTree(here[kept], balanced_tree=False, compact_nodes=False)
            proposed = part.sparse_distance_matrix(tree, box, p=np.inf, output_type="ndarray")
            own, j = kept[proposed["i"]], proposed["j"]
            i, distance_km = own + start, arc_km(np.linalg.norm(here[own, :3] - there[j, :3], axis=1))
            pairs = Pairs(i, j, distance_km, (first.time[i] - second.time[j]) / _MINUTE)
            pairs = pairs[(distance_km <= reach_km[j]) & (np.abs(pairs.lag_minutes) <= window_min)]
            found.append(pairs.nearest_by(pairs.first) if nearest else pairs[np.lexsort((pairs.second, pairs.first))])
    return Pairs(*(np.concatenate([getattr(pairs, field.name) for pairs in found]) for field in fields(Pairs)))


def may_be_paired(first: Points, second: Points, radius_km: float, window_min: float) -> Booleans:
    """For each of `first`. It holds for all that have one of `second` within both limits, and for a few more."""
    if not (len(first.time) and len(second.time)):
        return np.zeros(len(first.time), bool)
    box, per_minute = _box(radius_km, window_min)
    here, there = (_coordinates(points, slice(None), second.time[0], per_minute) for points in (first, second))
    return np.asarray(np.isfinite(KDTree(there).query(here, p=np.inf, distance_upper_bound=box)[0]))


def _box(radius_km: float, window_min: float) -> tuple[float, float]:
    """How far apart a pair's coordinates can be, with a margin for rounding, and the length of a minute in them."""
    box = float(chord_of(radius_km)) * 1.001 + 1e-7
    return box, box / (window_min * 1.001 + 1e-3)


def _coordinates(points: Points, which: slice, epoch: np.datetime64, per_minute: float) -> Floats:
    minutes = (points.time[which] - epoch) / _MINUTE
    place = unit_vectors(points.latitude_deg[which], points.longitude_deg[which])
    return np.column_stack([place, minutes * per_minute])


def _cell_of(in_boxes: Floats) -> Integers:
    return np.asarray(np.floor(in_boxes).astype(np.int64) @ _CELL_STRIDES & (_CELLS - 1))


def _cells_around(in_boxes: Floats) -> Booleans:
    """Most footprints are far from any sonde, and a look in this table is quicker than putting them in a tree."""
    is_near = np.zeros(_CELLS, bool)
    is_near[(_cell_of(in_boxes)[:, None] + _NEIGHBOURS) & (_CELLS - 1)] = True
    return is_near
