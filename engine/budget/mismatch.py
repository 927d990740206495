"""How far the air at an overpass is from the air that a sonde measured.

Error budgets, the table of collocation criteria and the consistency test all take it from here.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..physics.arrays import Booleans, Floats, Integers, Times
from .temporal import FEWEST_PAIRS, Decay, Lagged, anomalies_of, daily_amplitudes_of, daily_cycle, mean_product

# The mismatch grows as much over 100 km as in 2.8 to 3.6 h (Sun et al. 2010).
KM_PER_MINUTE = 0.5
# The standard deviation of the logarithm of an extrapolated variance, for each factor of e between the lags. Real
# sondes 24 and 48 h apart predict those 12 h apart about this well.
_EXTRAPOLATION_ERROR = 0.3
_DEFAULT_ERROR = 0.5  # the same for taking one site's air as another's
_FOLDS = 10
_LEAST_COMPLETE = 0.75  # levels are given up until this share of the profiles has all that are left
_LEAST_KEPT = 0.5

# The RMS difference of sondes 12 h apart: outside the tropics at Sterling and Kirov, and within them at Darwin.
_DEFAULT_LAG_MINUTES = 720.0
_DEFAULT_HPA = np.array([10.0, 30, 70, 100, 150, 200, 250, 300, 500, 700, 850, 925, 1000])
_DEFAULT_RMS = {
    "temperature": (
        [2.8, 1.8, 1.8, 2.1, 2.6, 3.5, 3.5, 2.9, 2.9, 2.9, 3.2, 3.6, 6.3],
        [2.2, 2.2, 2.2, 0.9, 0.9, 0.9, 0.7, 0.7, 0.7, 0.9, 1.0, 1.1, 2.5],
    ),
    "relative_humidity": (
        [4.0, 7, 10, 11, 13, 16, 21, 26, 34, 34, 24, 20, 24],
        [4.0, 7, 22, 27, 30, 30, 27, 24, 14, 15, 13, 12, 13],
    ),
}
_DEFAULT_GROWTH = {"temperature": 0.8, "relative_humidity": 0.7}  # the power of the lag with which the variance grows
_DEFAULT_DEPTH_LOG_P = 0.2  # over which the correlation between levels falls to 1/e
TROPICS_END_DEG = (20.0, 35.0)


@dataclass(frozen=True)
class Sondes:
    """A site's series in order of time, whether or not the satellite passed."""

    time: Times
    anomalies: Floats  # (sonde, level)
    noise_sd: Floats
    daily_amplitudes: Floats | None = None  # of the cycle that the anomalies lack

    @classmethod
    def of(cls, time: Times, values: Floats, noise_sd: Floats) -> "Sondes":
        return cls(time, anomalies_of(time, values), noise_sd, daily_amplitudes_of(time, values))

    def daily_change(self, sonde: Integers, lag_minutes: Floats) -> Floats:
        """(sonde, level): what the daily cycle adds over each lag."""
        if self.daily_amplitudes is None:
            return np.zeros_like(self.anomalies[sonde])
        launches = self.time[sonde]
        later = launches + (60 * lag_minutes).astype("timedelta64[s]")
        return (daily_cycle(later) - daily_cycle(launches)) @ self.daily_amplitudes


@dataclass(frozen=True)
class AtLags:
    """Means over some lags."""

    correlation: Floats  # B of Eq. 10
    unexplained: Floats  # S_ξ of Eq. 11


class Mismatch(Protocol):
    @property
    def lag_minutes(self) -> float:
        """The lag at which it was measured. Any other is extrapolated."""

    def change(self, lag_minutes: Floats) -> Floats:
        """The covariance of the plain difference of the air, over these lags."""

    def expected_change(self, sonde: Integers, lag_minutes: Floats) -> Floats:
        """(B − I) times the anomaly of each of these sondes of the series, and the daily cycle's part."""

    def at_lags(self, lag_minutes: Floats, of_lags: Floats, of_sondes: Floats) -> AtLags:
        """With a weight for each lag, and one for each sonde of the series."""

    def selection_effect(self, sonde: Integers, lag_minutes: Floats, weights: Floats) -> Floats:
        """The mean air of the overpasses less that of their sondes, if the overpasses were chosen by their air."""

    def log_error(self, lag_minutes: float) -> float:
        """The standard deviation of the logarithm of its variances at this lag, beyond their sampling error."""


class SiteMismatch:
    """From the site's own sondes. Each tenth of the series is predicted with a B that the other tenths gave."""

    def __init__(self, sondes: Sondes, lagged: Lagged, weights: Floats) -> None:
        """`weights` are by sonde."""
        self._sondes = sondes
        self._lagged = lagged
        self._weights = weights
        self.decay = Decay.of(sondes.anomalies, lagged, sondes.noise_sd, weights)
        starts = sondes.time[lagged.earlier[weights[lagged.earlier] > 0]]
        self._fold = np.searchsorted(starts[len(starts) * np.arange(1, _FOLDS) // _FOLDS], sondes.time, side="right")
        self._without_fold = [
            Decay.of(sondes.anomalies, lagged, sondes.noise_sd, weights * (self._fold != fold))
            for fold in range(_FOLDS)
        ]
        own_lag = np.full(len(lagged.earlier), lagged.lag_minutes)
        of_pairs = self._fold[lagged.earlier]
        earlier = sondes.anomalies[lagged.earlier]
        later = sondes.anomalies[lagged.later]
        self._misses = {
            1: later - self._carried(earlier, own_lag, of_pairs),
            -1: earlier - self._carried(later, -own_lag, of_pairs),
        }

    @property
    def lag_minutes(self) -> float:
        return self._lagged.lag_minutes

    def change(self, lag_minutes: Floats) -> Floats:
        covariance = self.decay.change(lag_minutes)
        amplitudes = self._sondes.daily_amplitudes
        if amplitudes is not None:
            phases = daily_cycle(self._sondes.time)
            of_the_cycle = amplitudes.T @ (phases.T @ phases / len(phases)) @ amplitudes
            covariance += 2 * np.mean(1 - np.cos(2 * np.pi * lag_minutes / 1440)) * of_the_cycle
        return covariance

    def expected_change(self, sonde: Integers, lag_minutes: Floats) -> Floats:
        anomalies = self._sondes.anomalies[sonde]
        carried = self._carried(anomalies, lag_minutes, self._fold[sonde])
        return carried - anomalies + self._sondes.daily_change(sonde, lag_minutes)

    def at_lags(self, lag_minutes: Floats, of_lags: Floats, of_sondes: Floats) -> AtLags:
        sondes = self._sondes
        weights = self._weights * of_sondes
        decay = Decay.of(sondes.anomalies, self._lagged, sondes.noise_sd, weights)
        unexplained = decay.unexplained(lag_minutes, of_lags)
        noise = np.diag(sondes.noise_sd**2)
        one = np.ones(1)
        for direction, misses in self._misses.items():
            own_lag = direction * self.lag_minutes * one
            correlation = decay.matrix(own_lag, one)
            judged = mean_product(misses, misses, weights[self._lagged.earlier])
            judged -= noise + correlation @ noise @ correlation.T
            # A fit flatters itself in two ways: by too small an S_ξ, which grows with the lag, and by the error of B,
            # whose effect grows with its square.
            steps = np.clip(direction * lag_minutes / self.lag_minutes, 0, 1)
            share = np.average(steps * (1 + steps) / 2, weights=of_lags)
            unexplained += share * (judged - decay.unexplained(own_lag, one))
        return AtLags(decay.matrix(lag_minutes, of_lags), unexplained)

    def selection_effect(self, sonde: Integers, lag_minutes: Floats, weights: Floats) -> Floats:
        # Air chosen for being dry was less dry at the launch, by as much as it forgets in that time.
        decay = self.decay
        at_launches = decay.to_modes @ np.average(self._sondes.anomalies[sonde], 0, weights)
        kept = np.average(decay.correlations ** (np.abs(lag_minutes[:, None]) / self.lag_minutes), 0, weights)
        return np.asarray(decay.to_levels @ (at_launches * (1 - kept) / np.maximum(kept, _LEAST_KEPT)))

    def log_error(self, lag_minutes: float) -> float:
        return _extrapolation_error(lag_minutes, self.lag_minutes)

    def _carried(self, anomalies: Floats, lag_minutes: Floats, fold: Integers) -> Floats:
        carried = np.empty_like(anomalies)
        for each in np.unique(fold):
            own = fold == each
            carried[own] = self._without_fold[each].carried(anomalies[own], lag_minutes[own])
        return carried


class DefaultMismatch:
    """For a site with too few sondes. It predicts nothing, so B is the identity."""

    lag_minutes = _DEFAULT_LAG_MINUTES

    def __init__(self, variable: str, pressure_hpa: Floats, latitude_deg: float) -> None:
        log_p = np.log(pressure_hpa)
        outside, inside = (np.interp(log_p, np.log(_DEFAULT_HPA), each) for each in _DEFAULT_RMS[variable])
        rms = inside + np.interp(abs(latitude_deg), TROPICS_END_DEG, (0, 1)) * (outside - inside)
        self._covariance = np.outer(rms, rms) * np.exp(-np.abs(log_p[:, None] - log_p) / _DEFAULT_DEPTH_LOG_P)
        self._growth = _DEFAULT_GROWTH[variable]

    def change(self, lag_minutes: Floats) -> Floats:
        return self.at_lags(lag_minutes, np.ones(len(lag_minutes)), np.empty(0)).unexplained

    def expected_change(self, sonde: Integers, lag_minutes: Floats) -> Floats:
        return np.zeros((len(sonde), len(self._covariance)))

    def at_lags(self, lag_minutes: Floats, of_lags: Floats, of_sondes: Floats) -> AtLags:
        grown = np.average((np.abs(lag_minutes) / self.lag_minutes) ** self._growth, weights=of_lags)
        return AtLags(np.eye(len(self._covariance)), grown * self._covariance)

    def selection_effect(self, sonde: Integers, lag_minutes: Floats, weights: Floats) -> Floats:
        return np.zeros(len(self._covariance))

    def log_error(self, lag_minutes: float) -> float:
        return float(np.hypot(_DEFAULT_ERROR, _extrapolation_error(lag_minutes, self.lag_minutes)))


def _extrapolation_error(lag_minutes: float, measured_minutes: float) -> float:
    return _EXTRAPOLATION_ERROR * abs(float(np.log(max(lag_minutes, 1.0) / measured_minutes)))


def site_mismatch(sondes: Sondes, weights: Floats | None = None) -> SiteMismatch | None:
    """None if the site has too few pairs of sondes. `weights` are by sonde, and are dropped if they leave too few."""
    lagged = Lagged.among(sondes.time)
    if len(lagged.earlier) < FEWEST_PAIRS:
        return None
    if weights is None or np.count_nonzero(weights[lagged.earlier]) < FEWEST_PAIRS:
        weights = np.ones(len(sondes.time))
    return SiteMismatch(sondes, lagged, weights)


def common_levels(known: Booleans) -> Booleans:
    """From (profile, level): as many levels as three quarters of the profiles have all of."""
    levels = np.array(known.any(axis=0))
    for level in np.argsort(known.sum(axis=0), kind="stable"):
        if not len(known) or known[:, levels].all(axis=1).mean() >= _LEAST_COMPLETE:
            break
        levels[level] = False
    return levels


def equivalent_lag_minutes(distance_km: Floats, lag_minutes: Floats) -> Floats:
    """The lag over which the air at one place changes as much as it does over this distance and lag."""
    return np.asarray(np.hypot(lag_minutes, distance_km / KM_PER_MINUTE))
