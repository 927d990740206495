"""How a site's air changes in time, from its series of sondes (Eqs. 10 and 11)."""

from dataclasses import dataclass

import numpy as np

from ..physics.arrays import Floats, Integers, Times

FEWEST_PAIRS, LONGEST_LAG_MINUTES = 30, 36 * 60
_AMPLE_PAIRS = 100
_SHORTEST_LAG_MINUTES = 20  # closer launches are one flight
_NEIGHBOURS = 4
_LEAST_SEEN = 0.1  # of a daily harmonic's variance over the launches, which is 0.5 if they are at all hours
_LEAST_CORRELATION = 0.05  # a mode that has lost it all within the lag cannot say how fast


def anomalies_of(time: Times, values: Floats) -> Floats:
    """(sonde, level), less a mean, an annual harmonic and a daily one."""
    cycles = np.hstack([_annual_cycle(time), daily_cycle(time)])
    return np.asarray(values - cycles @ np.linalg.lstsq(cycles, values, rcond=1e-6)[0])


def daily_amplitudes_of(time: Times, values: Floats) -> Floats:
    """(cosine or sine, level) of the daily harmonic, as far as the launches show it."""
    annual = _annual_cycle(time)
    daily = daily_cycle(time)
    # Launches at one hour of the day cannot tell the daily cycle from the mean, or from the season.
    daily -= annual @ np.linalg.lstsq(annual, daily, rcond=1e-6)[0]
    variances, axes = np.linalg.eigh(daily.T @ daily / len(daily))
    seen = axes[:, variances > _LEAST_SEEN]
    return np.asarray(seen @ np.linalg.lstsq(daily @ seen, values)[0])


def daily_cycle(time: Times) -> Floats:
    phase = 2 * np.pi * ((time - time.astype("datetime64[D]")) / np.timedelta64(1, "D"))
    return np.column_stack([np.cos(phase), np.sin(phase)])


def _annual_cycle(time: Times) -> Floats:
    phase = 2 * np.pi * ((time - time[0].astype("datetime64[D]")) / np.timedelta64(1, "D")) / 365.25
    return np.column_stack([np.ones(len(phase)), np.cos(phase), np.sin(phase)])


@dataclass(frozen=True)
class Lagged:
    """Indices of sondes that are about one lag apart."""

    earlier: Integers
    later: Integers
    lag_minutes: float

    @classmethod
    def among(cls, time: Times) -> "Lagged":
        """For times in order: the shortest lag that has ample pairs, or else the one with the most."""
        earlier = np.repeat(np.arange(len(time)), _NEIGHBOURS)
        later = np.minimum(earlier + np.tile(np.arange(_NEIGHBOURS) + 1, len(time)), len(time))
        earlier, later = earlier[later < len(time)], later[later < len(time)]
        apart = (time[later] - time[earlier]) / np.timedelta64(1, "m")
        lags = np.sort(apart[(apart >= _SHORTEST_LAG_MINUTES) & (apart <= LONGEST_LAG_MINUTES)])
        if not len(lags):
            return cls(earlier[:0], later[:0], np.nan)
        ends = np.searchsorted(lags, 1.4 * lags, side="right")
        first = np.argmax(np.minimum(ends - np.arange(len(lags)), _AMPLE_PAIRS))
        near = np.abs(apart / np.median(lags[first : ends[first]]) - 1) <= 0.2
        return cls(earlier[near], later[near], float(apart[near].mean()))


@dataclass(frozen=True)
class Decay:
    """B(τ) at any lag. It is Eq. 10 at the sondes' own, and in between each mode's correlation decays exponentially.

    The modes are those of the symmetric part of B. The remainder, which is advection, grows in step with the lag.
    """

    to_levels: Floats  # a root of S(0)
    to_modes: Floats
    correlations: Floats
    remainder: Floats
    lag_minutes: float

    @classmethod
    def of(cls, anomalies: Floats, lagged: Lagged, noise_sd: Floats, weights: Floats | None = None) -> "Decay":
        """Of the air itself: the sondes' noise is taken out. `weights` are by sonde."""
        weights, noise = np.ones(len(anomalies)) if weights is None else weights, np.diag(noise_sd**2)
        earlier, later, of_pairs = anomalies[lagged.earlier], anomalies[lagged.later], weights[lagged.earlier]
        variances, axes = np.linalg.eigh(mean_product(anomalies, anomalies, weights) - noise)
        # What varies less than the noise is not amplified.
        sd = np.sqrt(np.maximum(variances, max(np.mean(noise_sd**2), 1e-9 * variances[-1], 1e-12)))
        across = mean_product(later, earlier, of_pairs)
        # From differences, since pairs that are a few of the series do not have quite its S(0).
        lost = mean_product(later - earlier, later - earlier, of_pairs) / 2 - noise - (across - across.T) / 2
        whitened = np.eye(len(sd)) - (axes / sd).T @ lost @ (axes / sd)
        count = of_pairs.sum() ** 2 / max(np.sum(of_pairs**2), 1e-30)
        trust = count / (count + len(sd))
        whitened = trust * whitened + (1 - trust) * np.diag(np.diag(whitened))
        correlations, modes = np.linalg.eigh((whitened + whitened.T) / 2)
        correlations = np.clip(correlations, _LEAST_CORRELATION, 1)
        remainder = modes.T @ whitened @ modes - np.diag(correlations)
        return cls(axes * sd @ modes, modes.T @ (axes / sd).T, correlations, remainder, lagged.lag_minutes)

    def carried(self, anomalies: Floats, lag_minutes: Floats) -> Floats:
        """B(τ) times each row."""
        kept, forward, backward = self._parts(lag_minutes)
        modes = anomalies @ self.to_modes.T
        moved = forward * (modes @ self.remainder.T) + backward * (modes @ self.remainder)
        return np.asarray((kept * modes + moved) @ self.to_levels.T)

    def matrix(self, lag_minutes: Floats, weights: Floats) -> Floats:
        """The mean of B(τ) over these lags."""
        kept, forward, backward = (np.average(part, 0, weights) for part in self._parts(lag_minutes))
        in_modes = np.diag(kept) + forward * self.remainder + backward * self.remainder.T
        return np.asarray(self.to_levels @ in_modes @ self.to_modes)

    def unexplained(self, lag_minutes: Floats, weights: Floats) -> Floats:
        """The mean of Eq. 11 over these lags."""
        (kept, *shares), weights = self._parts(lag_minutes), weights / weights.sum()
        explained = np.diag(weights @ kept**2)
        for share, remainder in zip(shares, (self.remainder, self.remainder.T), strict=True):
            cross = remainder * (weights @ (share * kept))
            explained += cross + cross.T + weights @ share**2 * (remainder @ remainder.T)
        return np.asarray(self.to_levels @ (np.eye(len(explained)) - explained) @ self.to_levels.T)

    def change(self, lag_minutes: Floats) -> Floats:
        """The covariance of the plain difference over these lags, which takes no B."""
        lagged = self.matrix(lag_minutes, np.ones(len(lag_minutes))) @ self.covariance
        return 2 * self.covariance - lagged - lagged.T

    @property
    def covariance(self) -> Floats:
        return self.to_levels @ self.to_levels.T

    def _parts(self, lag_minutes: Floats) -> tuple[Floats, Floats, Floats]:
        steps = np.abs(lag_minutes[:, None]) / self.lag_minutes
        share = np.minimum(steps, self.correlations.mean() ** (steps - 1))
        return self.correlations**steps, share * (lag_minutes[:, None] > 0), share * (lag_minutes[:, None] < 0)


def mean_product(left: Floats, right: Floats, weights: Floats) -> Floats:
    return np.asarray(left.T * weights @ right / max(weights.sum(), 1e-30))
