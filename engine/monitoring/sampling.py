"""One daily series from the measurements of many places, so that a change in who measured is no change of the series.

Each stratum, which is a place by day or by night, has an offset and a seasonal cycle of its own. They are fitted beside
a free value for every four weeks, so they come only from comparing strata at the same time, and take none of a drift.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from ..physics.arrays import Floats, Integers
from .regression import YEAR_DAYS, Nuisance

_PERIOD_DAYS = 28
_FEWEST_PERIODS_FOR_A_SEASON = 13
_UNKNOWN = 0.02  # a combination of offsets that the overlaps tell this little about is left to the later fits
_FREE_VARIANCE = 1e4
_LEAST_VARIANCE = 0.25  # of a shape that the later fits allow for, in units of the noise
_MOST_SHAPES = 24


@dataclass(frozen=True)
class Daily:
    day: Integers
    values: Floats  # (day, series), NaN where nothing was measured
    weights: Floats
    nuisance: Nuisance | None

    @classmethod
    def side_by_side(cls, parts: list["Daily"]) -> "Daily":
        """Of different series on the same days."""
        nuisances = [part.nuisance for part in parts if part.nuisance]
        return cls(
            parts[0].day,
            np.hstack([part.values for part in parts]),
            np.hstack([part.weights for part in parts]),
            Nuisance.joined(nuisances) if nuisances else None,
        )


def without_sampling(day: Integers, stratum: Integers, weights: Floats, values: Floats) -> Daily:
    """From rows that each have a day, a stratum and a weight, and `values` by (row, series) with NaN for missing."""
    days, of_day = np.unique(day, return_inverse=True)
    strata, of_stratum = np.unique(stratum, return_inverse=True)
    known = np.isfinite(values)
    values = np.where(known, values, 0)
    to_days = _summing(of_day, len(days), weights)
    day_weights = to_days @ known.astype(values.dtype)
    nuisance = None
    if len(strata) > 1:
        periods, of_period = np.unique((day - days[0]) // _PERIOD_DAYS, return_inverse=True)
        cell = of_stratum * len(periods) + of_period
        to_cells = _summing(cell, len(strata) * len(periods), weights)
        cell_weights = to_cells @ known.astype(values.dtype)
        cell_sums = to_cells @ values
        _, pattern = np.unique(np.packbits(cell_weights > 0, axis=0), axis=1, return_inverse=True)
        shapes = []
        for each in range(pattern.max() + 1):
            own = np.flatnonzero(pattern == each)
            offsets = _Offsets(periods, cell_weights[:, own].mean(axis=1, dtype=float).reshape(len(strata), -1))
            means = cell_sums[:, own] / np.maximum(cell_weights[:, own], 1e-30)
            values[:, own] -= offsets.fitted_to(means)[cell] * known[:, own]
            share = known[:, own].mean(axis=1, keepdims=True)
            shapes.append((to_days @ (share * offsets.errors()[cell]) / np.maximum(to_days @ share, 1e-30)).T)
        nuisance = Nuisance.of(shapes, pattern)
    means = (to_days @ values) / np.where(day_weights > 0, day_weights, np.nan)
    return Daily(days, means.astype(values.dtype), day_weights.astype(values.dtype), nuisance)


def _summing(group: Integers, groups: int, weights: Floats) -> csr_array:
    return csr_array((weights, (group, np.arange(len(group)))), shape=(groups, len(group)))


class _Offsets:
    """The least squares of cell = the stratum's own cycle + the period's value, for cells by (stratum, period)."""

    def __init__(self, periods: Integers, weights: Floats) -> None:
        self._weights = weights
        self._of_periods = np.maximum(weights.sum(axis=0), 1e-30)
        phases = 2 * np.pi * periods * _PERIOD_DAYS / YEAR_DAYS
        self._cycles = np.column_stack([np.ones(len(periods)), np.cos(phases), np.sin(phases)])
        own = np.repeat(self._cycles[None], len(weights), axis=0)
        own[(weights > 0).sum(axis=1) < _FEWEST_PERIODS_FOR_A_SEASON, :, 1:] = 0
        sizes, axes = np.linalg.eigh(own.mT @ (weights[..., None] * own))
        is_seen = sizes > 1e-3 * sizes[:, -1:]
        # (stratum, period, 3), orthonormal under each stratum's weights.
        self._basis = own @ (axes * is_seen[:, None] / np.sqrt(np.maximum(sizes, 1e-30))[:, None])
        in_periods = (weights[..., None] * self._basis).transpose(1, 0, 2).reshape(len(periods), -1)
        self._in_periods = in_periods / np.sqrt(self._of_periods)[:, None]
        _, overlaps, self._confounded = np.linalg.svd(self._in_periods, full_matrices=False)
        self._information = 1 - overlaps**2

    def fitted_to(self, means: Floats) -> Floats:
        """Each cell's offset, (cell, series), from its mean."""
        cells = means.reshape(*self._weights.shape, -1)
        weights = self._weights[..., None]
        departures = cells - (weights * cells).sum(axis=0) / self._of_periods[:, None]
        plain = (self._basis.mT @ (weights * departures)).reshape(-1, means.shape[1])
        gains = np.where(self._information > _UNKNOWN, 1 / np.maximum(self._information, _UNKNOWN), 0)
        return self._in_cells(plain + self._confounded.T * (gains - 1) @ (self._confounded @ plain))

    def errors(self) -> Floats:
        """(cell, shape): what the errors of the offsets can put into the series, in units of the noise."""
        variances = np.where(self._information > _UNKNOWN, 1 / np.maximum(self._information, _UNKNOWN), _FREE_VARIANCE)
        errors = self._confounded.T * np.sqrt(variances)
        # A mean and a seasonal cycle are in every later fit already.
        cycles = self._cycles * np.sqrt(self._of_periods)[:, None]
        common = np.linalg.lstsq(cycles, self._in_periods @ errors)[0]
        _, sizes, mixes = np.linalg.svd(self._in_periods @ errors - cycles @ common, full_matrices=False)
        kept = mixes[sizes**2 > _LEAST_VARIANCE][:_MOST_SHAPES].T
        in_every_stratum = np.tile(self._cycles @ common @ kept, (len(self._weights), 1))
        return np.asarray(self._in_cells(errors @ kept) - in_every_stratum)

    def _in_cells(self, coefficients: Floats) -> Floats:
        strata, periods = self._weights.shape
        count = coefficients.shape[1]
        return np.asarray((self._basis @ coefficients.reshape(strata, 3, count)).reshape(strata * periods, count))
