"""Which point and which time of a model's grid serve a footprint or a launch."""

from functools import cached_property

import numpy as np
import pandas as pd
import scipy  # it loads its parts when they are first used

from ...engine.physics.arrays import Booleans, Floats, Integers
from ...engine.physics.sphere import EARTH_RADIUS_KM, arc_km, unit_vectors, wrap_longitude

ON_LEVELS = ("t", "q", "r", "o3")
AT_THE_SURFACE = ("lnsp", "sp", "skt", "lsm")
NOTHING_NEEDED = f"it has none of {', '.join(ON_LEVELS)} on levels, and none of {', '.join(AT_THE_SURFACE)}."
LONGEST_LAG = pd.Timedelta(hours=3)
_FINEST_USUAL_STEP_DEG = 0.25
_ROUNDING_DEG = 1e-3
_EVEN = 0.05  # Gaussian latitudes are evenly spaced to a percent or two
_WIDEST_LONE_STEP_DEG = 1.0  # two values alone, or the points of a single line, that are further apart are sites
_SITE_REACH_KM = 100.0  # as far as collocation takes a table's column


def with_serving_limits(fields: pd.DataFrame) -> pd.DataFrame:
    """Each time of a file serves what is nearer to it than to the file's others, within three hours."""
    has_temperature = fields["variable"] == "t"  # surface fields may come more often than the levels
    unique = (fields[has_temperature] if has_temperature.any() else fields)["time"].drop_duplicates().sort_values()
    half_step = unique.diff() / 2
    before = half_step.where(half_step < LONGEST_LAG, LONGEST_LAG)
    after = before.shift(-1).fillna(LONGEST_LAG)
    limits = pd.DataFrame({"serves_from": unique - before, "serves_until": unique + after}).set_index(unique)
    return fields.join(limits, on="time")


def _is_a_grid(rows_deg: Floats, along_deg: Floats, fewest_in_a_row: int, meridian_count: int) -> bool:
    """From its latitudes, and the longitudes of its fullest row."""
    row_steps = np.diff(rows_deg)
    column_steps = np.sort(np.diff(along_deg, append=along_deg[0] + 360))[:-1]  # the widest is outside a region
    if fewest_in_a_row == 1 and meridian_count > 1:
        return False
    for steps, others in ((row_steps, column_steps), (column_steps, row_steps)):
        if len(steps) > 1 and np.ptp(steps) > _EVEN * steps.max():
            return False
        is_confirmed = len(steps) == 1 and len(others) > 1 and np.isclose(steps[0], others[0], rtol=_EVEN)
        is_lone = len(steps) == 1 or len(others) == 0
        if is_lone and steps.max(initial=0) > _WIDEST_LONE_STEP_DEG + _ROUNDING_DEG and not is_confirmed:
            return False
    return True


class Grid:
    """The points of a latitude-longitude or Gaussian grid, whole or regional, or points that were cut out of one."""

    def __init__(self, latitude_deg: Floats, longitude_deg: Floats, declared_step_deg: float) -> None:
        self.latitude_deg, self.longitude_deg = latitude_deg.round(5), wrap_longitude(longitude_deg.round(5)).round(5)
        self.declared_step_deg = declared_step_deg
        rows, in_each_row = np.unique(self.latitude_deg, return_counts=True)
        meridians = np.unique(self.longitude_deg)
        lone_step = declared_step_deg if 0 < declared_step_deg < 30 else _FINEST_USUAL_STEP_DEG
        self._row_step = float(np.median(np.diff(rows))) if len(rows) > 1 else lone_step
        fullest = rows[np.argmax(in_each_row)]
        along = np.unique(self.longitude_deg[self.latitude_deg == fullest])
        self._column_step = float(np.diff(along).min()) if len(along) > 1 else lone_step
        is_declared = 0 < declared_step_deg < 30
        self.is_scattered = not is_declared and not _is_a_grid(rows, along, in_each_row.min(), len(meridians))

        # A regional grid is what the widest gap between its meridians leaves.
        gaps = np.diff(meridians, append=meridians[0] + 360)
        self._west, self._width = meridians[(np.argmax(gaps) + 1) % len(gaps)], 360 - gaps.max()
        self._south, self._north = rows[0] - self._row_step / 2, rows[-1] + self._row_step / 2
        if gaps.max() < 1.5 * self._column_step:  # it goes round the globe, and a Gaussian one stops short of the poles
            self._south = -90 if rows[0] - self._row_step <= -90 else self._south
            self._north = 90 if rows[-1] + self._row_step >= 90 else self._north

    @cached_property
    def _tree(self) -> "scipy.spatial.KDTree":
        return scipy.spatial.KDTree(unit_vectors(self.latitude_deg, self.longitude_deg), balanced_tree=False)

    @property
    def cell_radius_km(self) -> float:
        """Half the diagonal of a cell, and a margin for the wider cells of a reduced grid. NaN for scattered points."""
        if self.is_scattered:
            return np.nan
        return round(float(0.6 * np.radians(np.hypot(self._row_step, self._column_step)) * EARTH_RADIUS_KM), 1)

    def covers(self, latitude_deg: Floats, longitude_deg: Floats) -> Booleans:
        """Up to half a cell beyond the outermost points."""
        margin = self._column_step / 2 + _ROUNDING_DEG
        between_meridians = (longitude_deg - self._west + margin) % 360 <= self._width + 2 * margin
        return np.asarray(between_meridians & (latitude_deg >= self._south) & (latitude_deg <= self._north))

    def index_of(self, latitude_deg: Floats, longitude_deg: Floats) -> Integers:
        """Where the points of another grid are in this one; −1 for those that it lacks."""
        chord, index = self._tree.query(
            unit_vectors(latitude_deg, longitude_deg), distance_upper_bound=np.radians(2 * _ROUNDING_DEG)
        )
        return np.where(np.isfinite(chord), index, -1)

    def points_serving(self, latitude_deg: Floats, longitude_deg: Floats) -> Integers:
        """The nearest point to each place that the grid covers, each once."""
        if self.is_scattered:
            chord, nearest = self._tree.query(unit_vectors(latitude_deg, longitude_deg))
            return np.unique(np.asarray(nearest)[arc_km(np.asarray(chord)) <= _SITE_REACH_KM])
        covered = self.covers(latitude_deg, longitude_deg)
        return np.unique(self._tree.query(unit_vectors(latitude_deg[covered], longitude_deg[covered]))[1])
