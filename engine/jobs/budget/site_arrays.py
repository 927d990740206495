"""One site's pairs and sondes out of the archive, as the arrays of an error budget."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ....sql import Version
from ....sql.columns import arrays_of
from ....sql.snapshot import Snapshot
from ...budget import spatial
from ...budget.mismatch import Sondes, common_levels
from ...budget.terms import Pairs, TooFew
from ...collocation.overpasses import label_overpasses
from ...physics.arrays import Booleans, Floats
from ...physics.sphere import unit_vectors
from ...validation.comparison import TESTED
from ...validation.differences import VARIABLES
from ...validation.smoothing import relative_humidity_kernel
from ..common.frames import evenly, group_numbers
from ..validation.kernels import kernels_of
from ..validation.recipe import ValidationRecipe
from ..validation.sonde_series import series_of

ASSESSED = tuple(VARIABLES[index] for index in TESTED)
PERIODS: dict[str, Callable[["pd.Series[pd.Timestamp]"], "pd.Series[str]"]] = {
    "year": lambda time: time.dt.strftime("%Y"),
    "season": lambda time: (time.dt.month % 12 // 3).map(dict(enumerate(("DJF", "MAM", "JJA", "SON")))),
    "month": lambda time: time.dt.strftime("%Y-%m"),
}
_KERNELS = 200
_COMPARISONS = """
SELECT place, list_position($variables, variable) - 1 AS variable, smoothed::INTEGER AS smoothed, pressure_hpa,
       difference, reference_value
FROM stored.comparisons JOIN wanted USING (test_profile_id, reference_profile_id)
WHERE version_id = $id AND vertical = 'levels' AND list_contains($variables, variable)
"""


@dataclass(frozen=True)
class Chosen:
    """One period and variable, on the levels that most pairs have."""

    pressure_hpa: Floats
    pairs: Pairs
    sondes: Sondes
    kernel: Floats | None
    times: "pd.Series[pd.Timestamp]"
    incomplete: int
    unrepeatable: int


@dataclass(frozen=True)
class Site:
    snapshot: Snapshot
    validation: ValidationRecipe
    pairs: pd.DataFrame
    sondes: pd.DataFrame
    offered: pd.DataFrame  # every test profile and sonde within the widest criteria of the table
    pressure_hpa: Floats
    retrieved: Floats  # (variable, pair, level)
    references: Floats  # (raw or smoothed, variable, pair, level)
    series: Floats  # (value or uncertainty, variable, sonde, level)

    def chosen(self, variable: int, of_pairs: Booleans, of_sondes: Booleans, noise_sd: float) -> Chosen:
        """`variable` is a place in `ASSESSED`."""
        has_values, has_kernel = np.isfinite(self.references[:, variable]).any(axis=2) & of_pairs
        smooth = bool(has_kernel.any() and 2 * has_kernel.sum() >= has_values.sum())
        reference = self.references[0, variable]
        smoothed = self.references[int(smooth), variable]
        known = np.isfinite(smoothed)
        levels = common_levels(known[has_kernel if smooth else has_values])
        if not levels.any():
            raise TooFew(
                f"it takes pairs within {spatial.RADIUS_KM:g} km that have {ASSESSED[variable]}, and there are none"
            )
        complete = of_pairs & known[:, levels].all(axis=1)

        launched = self.pairs["time"] + pd.to_timedelta(self.pairs["lag_minutes"], "min")
        overpass = label_overpasses(group_numbers(self.pairs[["platform"]]), launched.to_numpy())
        footprint = group_numbers(self.pairs[["test_profile_id"]])
        once = np.flatnonzero(complete)[np.unique(footprint[complete], return_index=True)[1]]
        steady = spatial.is_repeatable(overpass[once], self.retrieved[0, once], self.pressure_hpa)
        kept = complete & np.isin(overpass, overpass[once][steady])

        values, uncertainty = self.series[:, variable][..., levels]
        whole = np.isfinite(values).all(axis=1)
        time = self.sondes["time"].to_numpy()
        in_series = whole & of_sondes
        # GRUAN's uncertainty is mostly correlated, so it only caps the noise.
        is_total = self.sondes["processor"].astype("str").str.contains("GDP").to_numpy(bool)[:, None]
        uncertainty = np.where(is_total, np.fmin(uncertainty, noise_sd), uncertainty)
        noise = np.sqrt(np.mean(np.nan_to_num(uncertainty[in_series], nan=noise_sd) ** 2, axis=0))
        every_period = Sondes.of(time[whole], values[whole], noise)
        rows = self.pairs[kept]
        own = np.ix_(kept, levels)
        pairs = Pairs(
            pd.Index(self.sondes["profile_id"][in_series]).get_indexer(pd.Index(rows["reference_profile_id"])),
            footprint[kept],
            overpass[kept],
            group_numbers(rows[["overpass"]]),
            unit_vectors(rows["test_latitude"].to_numpy(), rows["test_longitude"].to_numpy()),
            rows["distance_km"].to_numpy(),
            rows["lag_minutes"].to_numpy(),
            *(each[own] for each in (self.retrieved[variable], reference, smoothed)),
        )
        return Chosen(
            self.pressure_hpa[levels],
            pairs,
            replace(every_period, time=time[in_series], anomalies=every_period.anomalies[of_sondes[whole]]),
            self._mean_kernel(variable, kept, levels) if smooth else None,
            rows["time"],
            int((of_pairs & ~complete).sum()),
            len(np.unique(overpass[once][~steady])),
        )

    def _mean_kernel(self, variable: int, kept: Booleans, levels: Booleans) -> Floats:
        some = evenly(self.pairs[kept], _KERNELS)
        count = levels.sum()
        kernels = map(kernels_of(self.snapshot, self.validation, some), some["test_profile_id"])
        mean = np.mean([kernel.on_levels(self.pressure_hpa[levels]) for kernel in kernels if kernel], axis=0)
        if ASSESSED[variable] == "temperature":
            return np.asarray(mean[:count, :count])
        return relative_humidity_kernel(mean, *np.nanmean(self.references[1][:, kept][:, :, levels], axis=1))


def read_site(
    snapshot: Snapshot, validation: Version, pairs: pd.DataFrame, sondes: pd.DataFrame, offered: pd.DataFrame
) -> Site:
    recipe = ValidationRecipe.of(validation)
    pressure_hpa = np.array(recipe.pressures_hpa, float)
    pairs = pairs.sort_values(["time", "test_profile_id", "reference_profile_id"])
    sondes = sondes.sort_values(["time", "profile_id"])
    wanted = pairs[["test_profile_id", "reference_profile_id"]].assign(place=np.arange(len(pairs)))
    stored = snapshot.arrow(_COMPARISONS, id=validation.id, variables=list(ASSESSED), wanted=wanted)
    differences, references = np.full((2, 2, len(ASSESSED), len(pairs), len(pressure_hpa)), np.nan)
    keys = (column.to_pylist() for column in stored.columns[:3])
    lists = map(arrays_of, stored.columns[3:])
    for place, variable, smoothed, own_hpa, difference, reference in zip(*keys, *lists, strict=True):
        where = smoothed, variable, place, np.searchsorted(-pressure_hpa, -own_hpa)
        differences[where] = difference
        references[where] = reference

    series = series_of(snapshot, recipe, sondes["profile_id"])
    retrieved = differences[0] + references[0]
    return Site(snapshot, recipe, pairs, sondes, offered, pressure_hpa, retrieved, references, series)
