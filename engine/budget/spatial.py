"""What the retrievals of one overpass say of each other: their noise, and how the air differs with distance."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.distance import pdist

from ..physics.arrays import Booleans, Floats, Integers
from ..physics.sphere import arc_km

RADIUS_KM = 100.0
FEWEST_BINS, FEWEST_OVERPASSES_IN_A_BIN = 4, 5
_BIN_KM, _BINS = 10.0, 20
_RANGES_HPA = ((980, 700), (700, 50))
_MOST_SPREAD = 3.0  # times the usual


def _members(overpass: Integers) -> Iterator[Integers]:
    order = np.argsort(overpass, kind="stable")
    return (rows for rows in np.split(order, np.flatnonzero(np.diff(overpass[order])) + 1) if len(rows) > 1)


def is_repeatable(overpass: Integers, temperature_k: Floats, pressure_hpa: Floats) -> Booleans:
    """By footprint: no, if in either range of heights its overpass spreads over three times as much as is usual."""
    repeatable, members = np.ones(len(overpass), bool), list(_members(overpass))
    for bottom_hpa, top_hpa in _RANGES_HPA:
        if members and (inside := (pressure_hpa <= bottom_hpa) & (pressure_hpa >= top_hpa)).any():
            by_level_k = [temperature_k[rows][:, inside].std(axis=0, ddof=1) for rows in members]
            spread_k = np.ma.masked_invalid(by_level_k).mean(axis=1)
            for index in np.flatnonzero(np.ma.filled(spread_k > _MOST_SPREAD * spread_k.mean(), False)):
                repeatable[members[index]] = False
    return repeatable


@dataclass(frozen=True)
class Structure:
    """The second-order structure function D(d) of Eq. 15, as sums over the overpasses of each block of time."""

    sums: Floats  # (block, bin, level, level)
    overpasses: Floats  # (block, bin)
    powers: Floats  # (bin, 3): the means of 1, d and d²
    precision: Floats  # by bin: the number of pairs that its mean is worth

    @classmethod
    def of(cls, overpass: Integers, block: Integers, position: Floats, values: Floats, blocks: int) -> "Structure":
        """All by footprint; `position` is unit vectors. Bins that few overpasses have are left out."""
        size = values.shape[1]
        sums, counts, powers = np.zeros((blocks, _BINS, size, size)), np.zeros((blocks, _BINS)), np.zeros((_BINS, 3))
        inverse_pairs = np.zeros(_BINS)
        for rows in _members(overpass):
            first, second = np.triu_indices(len(rows), 1)
            distance_km, differences = arc_km(pdist(position[rows])), values[rows[first]] - values[rows[second]]
            bins = (distance_km / _BIN_KM).astype(int)
            for each in np.unique(bins[bins < _BINS]):
                own = differences[bins == each]
                sums[block[rows[0]], each] += own.T @ own / len(own)
                counts[block[rows[0]], each] += 1
                inverse_pairs[each] += 1 / len(own)
                powers[each] += np.mean(distance_km[bins == each, None] ** np.arange(3), axis=0)
        kept = counts.sum(axis=0) >= FEWEST_OVERPASSES_IN_A_BIN
        precision = powers[kept, 0] ** 2 / inverse_pairs[kept]
        return cls(sums[:, kept], counts[:, kept], powers[kept] / powers[kept, :1], precision)

    @property
    def distance_km(self) -> Floats:
        return self.powers[:, 1]

    @property
    def fitted(self) -> Booleans:
        return self.distance_km <= RADIUS_KM

    @cached_property
    def whole(self) -> Floats:
        """(bin, level, level)."""
        return np.asarray(self.sums.sum(axis=0) / self.overpasses.sum(axis=0)[:, None, None])

    def polynomials(self, weights: Floats) -> tuple[Floats, Floats]:
        """The coefficients of a line and of a parabola, (power, level, level), given each block's weight."""
        counts = (weights @ self.overpasses)[:, None, None]
        binned = np.where(counts > 0, np.tensordot(weights, self.sums, 1) / np.maximum(counts, 1), self.whole)
        line, parabola = (np.tensordot(fitting, binned, 1) for fitting in self._fittings)
        return line, parabola

    def growth(self, distance_km: Floats) -> Floats:
        """The mean of D(d) − D(0) by level. Beyond the fit it follows the bins, and beyond those it is NaN."""
        noise, *slopes = np.diagonal(self.polynomials(np.ones(len(self.sums)))[1], axis1=1, axis2=2)
        knots_km = np.r_[np.linspace(0, RADIUS_KM, 21), self.distance_km[~self.fitted]]
        within = knots_km[:21, None] ** [1, 2] @ np.array(slopes)
        knots = np.vstack([within, np.diagonal(self.whole, axis1=1, axis2=2)[~self.fitted] - noise])
        return np.array([np.interp(distance_km, knots_km, level, right=np.nan).mean() for level in knots.T])

    @cached_property
    def _fittings(self) -> list[Floats]:
        root = np.sqrt(self.precision) * self.fitted
        return [np.linalg.pinv(self.powers[:, :terms] * root[:, None]) * root for terms in (2, 3)]
