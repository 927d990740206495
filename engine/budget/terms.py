"""One variable's error budget at one site (Eqs. 4, 9, 14, 16 and 17), and its intervals by a bootstrap of days."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from ..physics.arrays import Floats, Integers, Times
from . import spatial, temporal

FEWEST_OVERPASSES = 10
_BLOCK_DAYS, _AMPLE_BLOCKS = (14, 7, 3, 1), 12  # weather lasts for days, so days are drawn in blocks


class TooFew(Exception):
    """It says what is missing."""


@dataclass(frozen=True)
class Sondes:
    """A site's series in order of time, whether or not the satellite passed."""

    time: Times
    anomalies: Floats  # (sonde, level)
    noise_sd: Floats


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

    def __init__(self, pairs: Pairs, sondes: Sondes, kernel: Floats) -> None:
        self._sondes, self._kernel, self.lagged = sondes, kernel, temporal.Lagged.among(sondes.time)
        self.overpasses = len(np.unique(pairs.cluster))
        _, first, visit, self._sizes = np.unique(
            np.c_[pairs.overpass, pairs.sonde], axis=0, return_index=True, return_inverse=True, return_counts=True
        )
        self._sonde, self._cluster = pairs.sonde[first], np.unique(pairs.cluster[first], return_inverse=True)[1]
        self._block = _blocks(sondes.time, self._sonde)
        self._block_count, block = int(self._block.max()) + 1, self._block[pairs.sonde]
        once = np.unique(pairs.footprint, return_index=True)[1]
        self.structure = spatial.Structure.of(
            pairs.overpass[once], block[once], pairs.position[once], pairs.retrieved[once], self._block_count
        )
        self._require_enough()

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
        self.decay = temporal.Decay.of(sondes.anomalies, self.lagged, sondes.noise_sd)
        self.covariances, self._departures = self._weighed(np.ones(self._block_count))

    @property
    def lag_minutes(self) -> float:
        return float(np.average(np.abs(self._lag_minutes), weights=self._sizes))

    @property
    def is_extrapolated(self) -> bool:
        """The sondes are not as far apart as the overpasses are from them, so B rests on the model of decay."""
        return not 0.75 <= self.lag_minutes / self.lagged.lag_minutes <= 1.33

    @property
    def correlation_matrix(self) -> Floats:
        return self.decay.matrix(self._lag_minutes, self._sizes.astype(float))

    @property
    def bias_se(self) -> Floats:
        spread = (self._departures - np.average(self._departures, 0, self._sizes)) * self._sizes[:, None]
        sums = np.array([np.bincount(self._cluster, column) for column in spread.T])
        return np.asarray(
            np.sqrt(np.sum(sums**2, axis=1) * self.overpasses / (self.overpasses - 1)) / self._sizes.sum()
        )

    def estimates(self, draws: int, random: np.random.Generator) -> dict[str, Estimate]:
        """The bias, and each term's deviation, by level."""
        visited = np.isin(np.arange(self._block_count), self._block[self._sonde])
        drawn = []
        for _ in range(draws):
            weights = np.zeros(self._block_count)
            for blocks in (np.flatnonzero(visited), np.flatnonzero(~visited)):
                np.add.at(weights, random.choice(blocks, len(blocks)), 1)
            drawn.append(self._by_level(weights, *self._weighed(weights)))
        # Plain percentiles are too narrow for few blocks; these are widened as Student's t is.
        count = visited.sum()
        tail = stats.norm.cdf(stats.t.ppf(0.025, count - 1) * np.sqrt(count / (count - 1)))
        return {
            name: Estimate(value, *np.quantile([each[name] for each in drawn], [tail, 1 - tail], 0, method="weibull"))
            for name, value in self._by_level(np.ones(self._block_count), self.covariances, self._departures).items()
        }

    def mismatch_variances(self, distance_km: Floats, lag_minutes: Floats) -> tuple[Floats, Floats]:
        """In space and in time, by level, of a comparison that smooths the sonde and does no more."""
        change = self._kernel @ self.decay.change(lag_minutes) @ self._kernel.T
        return self.structure.growth(distance_km), np.diag(change)

    def _require_enough(self) -> None:
        missing = []
        if self.overpasses < FEWEST_OVERPASSES:
            missing.append(f"{FEWEST_OVERPASSES} overpasses with sondes of their own, and there are {self.overpasses}")
        elif len(np.unique(self._block[self._sonde])) < FEWEST_OVERPASSES // 2:
            missing.append(f"overpasses on {FEWEST_OVERPASSES // 2} different days")
        if (count := len(self.lagged.earlier)) < temporal.FEWEST_PAIRS:
            missing.append(
                f"{temporal.FEWEST_PAIRS} pairs of sondes at one lag of up to "
                f"{temporal.LONGEST_LAG_MINUTES // 60} h, and there are {count}"
            )
        if (count := self.structure.fitted.sum()) < spatial.FEWEST_BINS:
            missing.append(
                f"footprints at {spatial.FEWEST_BINS} different distances from each other, each in "
                f"{spatial.FEWEST_OVERPASSES_IN_A_BIN} overpasses, and there are {count}"
            )
        if missing:
            raise TooFew(f"it takes {'; and '.join(missing)}")

    def _by_level(self, weights: Floats, covariances: dict[str, Floats], departures: Floats) -> dict[str, Floats]:
        bias = np.average(departures, 0, weights[self._block[self._sonde]] * self._sizes)
        return {"bias": bias} | {name: signed_root(np.diag(matrix)) for name, matrix in covariances.items()}

    def _weighed(self, weights: Floats) -> tuple[dict[str, Floats], Floats]:
        """Each term's covariance, and each visit's mean of δ (Eq. 7, with its constants)."""
        sondes, kernel, of_visits = self._sondes, self._kernel, weights[self._block[self._sonde]] * self._sizes

        def covariance(name: str, means: Floats) -> Floats:
            centred = means - np.average(means, 0, of_visits)
            between = centred.T * of_visits @ centred * self.overpasses / (self.overpasses - 1)
            return np.asarray((between + np.tensordot(weights, self._within[name], 1)) / of_visits.sum())

        def noise_through(matrix: Floats) -> Floats:
            return np.asarray(matrix * sondes.noise_sd**2 @ matrix.T)

        decay = temporal.Decay.of(sondes.anomalies, self.lagged, sondes.noise_sd, weights[self._block])
        anomalies = sondes.anomalies[self._sonde]
        departures = self._means["smoothed"] + (anomalies - decay.carried(anomalies, self._lag_minutes)) @ kernel.T
        line, parabola = self.structure.polynomials(weights)
        unexplained = decay.unexplained(self._lag_minutes, of_visits)
        terms = {name: covariance(name, self._means[name]) for name in ("difference", "natural", "smoothing")}
        terms["smoothing"] -= noise_through(np.eye(len(kernel)) - kernel)
        terms |= {
            "noise": parabola[0] / 2,
            "linear_noise": line[0] / 2,
            # The retrievals have been through the kernel already.
            "spatial": np.tensordot(np.average(self._distance_powers, 0, of_visits), parabola[1:], 1),
            "temporal": kernel @ unexplained @ kernel.T,
            "unsmoothed_temporal": unexplained,
            "sonde": noise_through(kernel @ decay.matrix(self._lag_minutes, of_visits)),
        }
        terms["residual"] = covariance("smoothed", departures) - terms["temporal"] - terms["spatial"] - terms["sonde"]
        terms["unmodelled"] = terms["residual"] - terms["noise"]
        terms["expected"], terms["assessed"] = (terms["smoothing"] + terms[name] for name in ("noise", "residual"))
        return terms, departures


def _blocks(time: Times, visited: Integers) -> Integers:
    """Each sonde's block: the longest of which the overpasses fill an ample number."""
    day = (time - time[0]) // np.timedelta64(1, "D")
    length = next((each for each in _BLOCK_DAYS if len(np.unique(day[visited] // each)) >= _AMPLE_BLOCKS), 1)
    return np.asarray(np.unique(day // length, return_inverse=True)[1])


def _scatter_by_block(values: Floats, block: Integers, count: int) -> Floats:
    return np.array([values[block == each].T @ values[block == each] for each in range(count)])
