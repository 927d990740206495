"""One variable's error budget at one site (Eqs. 4, 9, 14, 16 and 17), and its intervals by a bootstrap of days."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from ..physics.arrays import Booleans, Floats, Integers, Times
from . import spatial, temporal
from .mismatch import Mismatch, SiteMismatch, Sondes, site_mismatch

FEWEST_OVERPASSES = 10
_BLOCK_DAYS, _AMPLE_BLOCKS = (14, 7, 3, 1), 12  # weather lasts for days, so days are drawn in blocks
_NEAR_DAYS = 15  # the sondes this near to overpasses show the weather of their season
_SWAMPING = 2.0  # times the error, as standard deviations


class TooFew(Exception):
    """It says what is missing."""


@dataclass(frozen=True)
class Pairs:
    """One row for each retrieval and sonde."""

    sonde: Integers  # its place in the series
    footprint: Integers
    overpass: Integers
    cluster: Integers  # overpasses that share a sonde are one
    position: Floats  # unit vectors
    distance_km: Floats
    lag_minutes: Floats
    retrieved: Floats  # (pair, level)
    reference: Floats
    smoothed_reference: Floats


@dataclass(frozen=True)
class Estimate:
    value: Floats
    low: Floats  # of the 95 % interval
    high: Floats


def signed_root(variance: Floats) -> Floats:
    """A difference of sample variances can be negative, and then so is this."""
    return np.asarray(np.sign(variance) * np.sqrt(np.abs(variance)))


class Budget:
    """Holds sums by visit, which is one sonde at one overpass, so that blocks of days can be weighed anew quickly."""

    def __init__(self, pairs: Pairs, sondes: Sondes, kernel: Floats, default: Mismatch | None = None) -> None:
        """`default` stands in where the site has too few sondes for a mismatch of its own."""
        self._sondes = sondes
        self._kernel = kernel
        self.lagged = temporal.Lagged.among(sondes.time)
        self.overpasses = len(np.unique(pairs.cluster))
        _, first, visit, self._sizes = np.unique(
            np.c_[pairs.overpass, pairs.sonde], axis=0, return_index=True, return_inverse=True, return_counts=True
        )
        self._sonde = pairs.sonde[first]
        self._cluster = np.unique(pairs.cluster[first], return_inverse=True)[1]
        self._block = _blocks(sondes.time, self._sonde)
        self._block_count = int(self._block.max()) + 1
        block = self._block[pairs.sonde]
        once = np.unique(pairs.footprint, return_index=True)[1]
        self.structure = spatial.Structure.of(
            pairs.overpass[once], block[once], pairs.position[once], pairs.retrieved[once], self._block_count
        )
        self._require_enough()
        mismatch = site_mismatch(sondes, _visits_near(sondes.time, self._sonde)) or default
        if mismatch is None:
            raise TooFew(f"it takes {temporal.FEWEST_PAIRS} pairs of sondes at one lag")
        self.mismatch = mismatch

        def by_visit(values: Floats) -> Floats:
            return np.array([np.bincount(visit, column) for column in values.T]).T / self._sizes[:, None]

        self._distance_powers = by_visit(pairs.distance_km[:, None] ** [1, 2])
        self._lag_minutes = by_visit(pairs.lag_minutes[:, None])[:, 0]
        sampled = {
            "smoothed": pairs.retrieved - pairs.smoothed_reference,
            "difference": pairs.retrieved - pairs.reference,
            "smoothing": pairs.smoothed_reference - pairs.reference,
            "natural": pairs.reference,
        }
        self._means = {name: by_visit(values) for name, values in sampled.items()}
        self._within = {
            name: _scatter_by_block(values - self._means[name][visit], block, self._block_count)
            for name, values in sampled.items()
        }
        # δ of Eq. 7, but for a constant. Eq. 6 takes B about the mean of the compared sondes, so B moves no mean.
        self._departures = self._means["smoothed"] - mismatch.expected_change(self._sonde, self._lag_minutes) @ kernel.T
        self.covariances = self._weighed(np.ones(self._block_count), 1.0)

    @property
    def lag_minutes(self) -> float:
        return float(np.average(np.abs(self._lag_minutes), weights=self._sizes))

    @property
    def is_extrapolated(self) -> bool:
        """The sondes are not as far apart as the overpasses are from them, so B rests on the model of decay."""
        return not 0.75 <= self.lag_minutes / self.mismatch.lag_minutes <= 1.33

    @property
    def has_own_mismatch(self) -> bool:
        return isinstance(self.mismatch, SiteMismatch)

    @property
    def correlation_matrix(self) -> Floats:
        of_sondes = np.ones(len(self._sondes.time))
        return self.mismatch.at_lags(self._lag_minutes, self._sizes.astype(float), of_sondes).correlation

    @property
    def selection_bias(self) -> Floats:
        """The part of the bias that comes of taking only some overpasses, if their own air chose them."""
        sizes = self._sizes.astype(float)
        return self._kernel @ self.mismatch.selection_effect(self._sonde, self._lag_minutes, sizes)

    @property
    def bias_se(self) -> Floats:
        means = self._means["smoothed"]
        spread = (means - np.average(means, 0, self._sizes)) * self._sizes[:, None]
        sums = np.array([np.bincount(self._cluster, column) for column in spread.T])
        sizes = np.bincount(self._cluster, self._sizes)
        # Bell and McCaffrey's: a large overpass pulls the mean toward itself, and so shows too little of its error.
        return np.asarray(np.sqrt(sums**2 @ (1 / (1 - sizes / sizes.sum()))) / sizes.sum())

    def estimates(self, draws: int, random: np.random.Generator) -> dict[str, Estimate]:
        """The bias, and each term's deviation, by level."""
        visited = np.isin(np.arange(self._block_count), self._block[self._sonde])
        quantiles = stats.norm.ppf((np.arange(draws) + 0.5) / draws)
        drawn = []
        for temporal_factor in np.exp(self.mismatch.log_error(self.lag_minutes) * quantiles):
            weights = np.zeros(self._block_count)
            for blocks in (np.flatnonzero(visited), np.flatnonzero(~visited)):
                np.add.at(weights, random.choice(blocks, len(blocks)), 1)
            drawn.append(self._by_level(weights, self._weighed(weights, temporal_factor)))
        # Plain percentiles are too narrow for few or unequal blocks; these are widened as Student's t is.
        sizes = np.bincount(self._block[self._sonde], self._sizes)
        count = max(sizes.sum() ** 2 / np.sum(sizes**2), 2)
        tail = stats.norm.cdf(stats.t.ppf(0.025, count - 1) * np.sqrt(count / (count - 1)))
        found = {
            name: Estimate(value, *np.quantile([each[name] for each in drawn], [tail, 1 - tail], 0, method="weibull"))
            for name, value in self._by_level(np.ones(self._block_count), self.covariances).items()
        }
        # It is not known whether the overpasses' air chose them or the sondes', so the interval takes in both.
        bias = found["bias"]
        selection = self.selection_bias
        found["bias"] = Estimate(bias.value, bias.low - np.maximum(selection, 0), bias.high - np.minimum(selection, 0))
        return found

    def is_swamped(self, assessed: Estimate) -> Booleans:
        """By level, whether the mismatch is too far above the error for the error to be told from it."""
        in_time, in_space, expected = (np.diag(self.covariances[name]) for name in ("temporal", "spatial", "expected"))
        may_be_nothing = (assessed.low <= 0) & (in_time + in_space > _SWAMPING**2 * expected)
        # The mismatch in time is taken from other hours than the overpasses', and a small miss would pass for an error.
        rests_on_time = in_time > _SWAMPING**2 * np.maximum(expected, np.maximum(assessed.low, 0) ** 2)
        return np.asarray(may_be_nothing | rests_on_time)

    def mismatch_variances(self, distance_km: Floats, lag_minutes: Floats) -> tuple[Floats, Floats]:
        """In space and in time, by level, of a comparison that smooths the sonde and does no more."""
        change = self._kernel @ self.mismatch.change(lag_minutes) @ self._kernel.T
        return self.structure.growth(distance_km), np.diag(change)

    def _require_enough(self) -> None:
        missing = []
        if self.overpasses < FEWEST_OVERPASSES:
            missing.append(f"{FEWEST_OVERPASSES} overpasses with sondes of their own, and there are {self.overpasses}")
        elif len(np.unique(self._block[self._sonde])) < FEWEST_OVERPASSES // 2:
            missing.append(f"overpasses on {FEWEST_OVERPASSES // 2} different days")
        count = self.structure.fitted.sum()
        if count < spatial.FEWEST_BINS:
            missing.append(
                f"footprints at {spatial.FEWEST_BINS} different distances from each other, each in "
                f"{spatial.FEWEST_OVERPASSES_IN_A_BIN} overpasses, and there are {count}"
            )
        if missing:
            raise TooFew(f"it takes {'; and '.join(missing)}")

    def _by_level(self, weights: Floats, covariances: dict[str, Floats]) -> dict[str, Floats]:
        bias = np.average(self._means["smoothed"], 0, weights[self._block[self._sonde]] * self._sizes)
        return {"bias": bias} | {name: signed_root(np.diag(matrix)) for name, matrix in covariances.items()}

    def _weighed(self, weights: Floats, temporal_factor: float) -> dict[str, Floats]:
        """Each term's covariance, given each block's weight and the error of the extrapolation in time."""
        sondes = self._sondes
        kernel = self._kernel
        of_visits = weights[self._block[self._sonde]] * self._sizes

        def covariance(name: str, means: Floats) -> Floats:
            centred = means - np.average(means, 0, of_visits)
            between = centred.T * of_visits @ centred * self.overpasses / (self.overpasses - 1)
            return np.asarray((between + np.tensordot(weights, self._within[name], 1)) / of_visits.sum())

        def noise_through(matrix: Floats) -> Floats:
            return np.asarray(matrix * sondes.noise_sd**2 @ matrix.T)

        at_lags = self.mismatch.at_lags(self._lag_minutes, of_visits, weights[self._block])
        unexplained = temporal_factor * at_lags.unexplained
        line, parabola = self.structure.polynomials(weights)
        terms = {name: covariance(name, self._means[name]) for name in ("difference", "natural", "smoothing")}
        terms["smoothing"] -= noise_through(np.eye(len(kernel)) - kernel)
        terms |= {
            "noise": parabola[0] / 2,
            "linear_noise": line[0] / 2,
            # The retrievals have been through the kernel already.
            "spatial": np.tensordot(np.average(self._distance_powers, 0, of_visits), parabola[1:], 1),
            "temporal": kernel @ unexplained @ kernel.T,
            "unsmoothed_temporal": unexplained,
            "sonde": noise_through(kernel @ at_lags.correlation),
        }
        explained = terms["temporal"] + terms["spatial"] + terms["sonde"]
        terms["residual"] = covariance("smoothed", self._departures) - explained
        terms["unmodelled"] = terms["residual"] - terms["noise"]
        terms["expected"], terms["assessed"] = (terms["smoothing"] + terms[name] for name in ("noise", "residual"))
        return terms


def _visits_near(time: Times, visited: Integers) -> Floats:
    """For each sonde of the series, how many visits are within some days of it."""
    visits = np.sort(time[visited])
    near = np.timedelta64(_NEAR_DAYS, "D")
    return np.asarray(np.searchsorted(visits, time + near, side="right") - np.searchsorted(visits, time - near), float)


def _blocks(time: Times, visited: Integers) -> Integers:
    """Each sonde's block: the longest of which the overpasses fill an ample number."""
    day = (time - time[0]) // np.timedelta64(1, "D")
    length = next((each for each in _BLOCK_DAYS if len(np.unique(day[visited] // each)) >= _AMPLE_BLOCKS), 1)
    return np.asarray(np.unique(day // length, return_inverse=True)[1])


def _scatter_by_block(values: Floats, block: Integers, count: int) -> Floats:
    return np.array([values[block == each].T @ values[block == each] for each in range(count)])
