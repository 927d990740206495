"""What one panel shows: its trends, its candidate drifts and steps, and its outliers."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..forward.ancillary import shipped_ancillary
from ..forward.completion import SONDE_HUMIDITY_TOP_HPA
from ..forward.model import shipped_model
from ..physics.arrays import Booleans, Floats, Integers
from ..physics.instrument import CHANNEL_COUNT
from . import daily
from .alerts import SEVERITIES, Cluster, clusters_of, neighbours_of, severity_of
from .changes import FEWEST_WEEKS, Changes, dated, find_changes, size_of
from .gases import drift_from_gases_k
from .panel import Panel, Row
from .regression import STEP, YEAR_DAYS, Series

_SHORTEST_TREND_DAYS = 330
_REACH_CHANNELS = 250
_REACH_LEVELS = 3
_AFTER_A_STEP_DAYS = 3  # in days with data, beyond the recent ones
_SERIES_AT_ONCE = 500
_FEWEST_CHANNELS = 3


@dataclass(frozen=True)
class HardLimit:
    """A user's limit on the size of a daily mean."""

    most: float
    between: tuple[float, float]  # pressures or channels


@dataclass(frozen=True)
class Thresholds:
    """What is worth an alert in one variable, in its unit."""

    step: float
    drift: float  # a year
    detect: float  # the drift a year for which the years to detect it are given
    false_discovery_rate: float
    limits: tuple[HardLimit, ...]


@dataclass(frozen=True)
class Analysed:
    """What is kept of a panel, to ask whether it shares another's change."""

    keys: Row
    first_day: np.datetime64
    position: Floats
    weekly: Series
    changes: Changes

    def size_of(self, position: float, kind: int, day: np.datetime64) -> tuple[float, float] | None:
        years = max(float((day - self.first_day) / np.timedelta64(1, "D")) / YEAR_DAYS, 0)
        index = np.flatnonzero(self.position == position)
        if not len(index) or (self.weekly.weights[index] > 0).sum() < FEWEST_WEEKS:
            return None
        return size_of(self.weekly[index], self.changes.terms[index], kind, years)


class Findings:
    def __init__(self, panel: Panel, thresholds: Thresholds | None) -> None:
        """A variable that has no thresholds gets only trends."""
        self._panel = panel
        self._seen = np.isfinite(panel.values)
        weekly = Series.weekly(panel.day, panel.values, panel.weights)
        self.analysed = Analysed(panel.keys, panel.days[0], panel.position, weekly, find_changes(weekly))
        self._first = panel.days[::1][self._seen[::1].argmax(axis=0)]
        self._last = panel.days[::-1][self._seen[::-1].argmax(axis=0)]
        self._has_trend = self._last - self._first >= np.timedelta64(_SHORTEST_TREND_DAYS, "D")
        self._has_trend &= (weekly.weights > 0).sum(axis=1) >= FEWEST_WEEKS
        self._place = panel.position if panel.is_spectral else np.arange(float(len(panel.position)))
        self._reach = _REACH_CHANNELS if panel.is_spectral else _REACH_LEVELS
        # Above this, a sonde's humidity is mostly its sensor's error.
        top_hpa = SONDE_HUMIDITY_TOP_HPA if panel.keys["variable"] == "relative_humidity" else 0.0
        self._watched = panel.position > top_hpa
        self._least = thresholds

    def trends(self) -> Row:
        panel = self._panel
        changes = self.analysed.changes
        columns = {
            **(
                {"channel": panel.position, "last_channel": self._last_channel(panel.position)}
                if panel.is_spectral
                else {"pressure_hpa": panel.position}
            ),
            "slope_per_year": changes.slope,
            "slope_se": changes.slope_se,
            "slope_low": changes.slope - changes.slope_margin,
            "slope_high": changes.slope + changes.slope_margin,
            "steps": (changes.terms.kinds == STEP).sum(axis=1),
            "monthly_sd": changes.monthly_sd,
            "years_to_detect": (3.3 * changes.monthly_sd / (self._least.detect if self._least else np.nan)) ** (2 / 3),
            "days": self._seen.sum(axis=0),
            "first_day": self._first,
            "last_day": self._last,
        }
        return {name: values[self._has_trend] for name, values in columns.items()} | self._about()

    def candidates(self) -> Iterator[Row]:
        """Drifts and steps that could be alerts, depending on how many panels there are."""
        panel = self._panel
        changes = self.analysed.changes
        assert self._least
        least_drift = np.where(self._has_trend & self._watched, self._least.drift, np.inf)
        if panel.is_spectral and panel.width == 1:
            least_drift = np.maximum(least_drift, drift_from_gases_k(shipped_model(), shipped_ancillary(), panel.days))
        for cluster in clusters_of(
            self.analysed.weekly,
            changes,
            self._place,
            self._reach,
            np.where(self._watched, self._least.step, np.inf),
            least_drift,
        ):
            if cluster.p_value <= self._least.false_discovery_rate:
                yield self._change(cluster)

    def _change(self, cluster: Cluster) -> Row:
        panel = self._panel
        changes = self.analysed.changes
        own = (int(cluster.series[0]), int(cluster.slots[0]))
        kind = changes.terms.kinds[own]
        years = changes.terms.years[own]
        size = changes.sizes[own]
        if kind == STEP:
            weights = np.broadcast_to(panel.weights, panel.values.shape)[:, cluster.series]
            by_day = Series.daily(panel.day, panel.values[:, cluster.series], weights)
            years, size = dated(by_day, changes.terms[cluster.series], cluster.slots)
        size *= cluster.usual_share
        assert self._least
        return self._where(own[0], cluster.members) | {
            "kind": "step" if kind == STEP else "drift",
            "term": int(kind),
            "time": max(panel.days[0] + round(years * YEAR_DAYS), self._first[own[0]]),
            "size": size,
            "size_se": changes.errors[own],
            "severity": severity_of(size, self._least.step if kind == STEP else self._least.drift),
            "p_value": cluster.p_value,
        }

    def outliers(self, steps: list[Row]) -> Iterator[Row]:
        """Days that are beyond a user's limit, or far from recent days with no step to explain it."""
        panel = self._panel
        assert self._least
        departures, scores = np.zeros((2, *panel.values.shape), np.float32)
        for start in range(0, len(panel.position), _SERIES_AT_ONCE):
            some = np.s_[:, start : start + _SERIES_AT_ONCE]
            weights = np.broadcast_to(panel.weights, panel.values.shape)[some]
            departures[some], scores[some] = daily.departures_from_recent(panel.values[some], weights)
        flagged = (scores > daily.OUTLYING) & (np.abs(departures) >= self._least.step) & self._watched
        if panel.is_spectral and panel.width == 1:  # apodisation spreads anything real over several channels
            flagged &= flagged.sum(axis=1, keepdims=True) >= _FEWEST_CHANNELS
        for step in steps:
            first = np.searchsorted(panel.days, step["time"])
            inside = (panel.position >= step["lowest"]) & (panel.position <= step["highest"])
            flagged[max(first - _AFTER_A_STEP_DAYS, 0) : first + daily.RECENT_DAYS + _AFTER_A_STEP_DAYS, inside] = False
        beyond = np.zeros_like(flagged)
        for limit in self._least.limits if panel.width == 1 else ():
            inside = (panel.position >= min(limit.between)) & (panel.position <= max(limit.between))
            beyond |= inside & (np.abs(panel.values) > limit.most)
        yield from self._days(beyond, np.abs(panel.values), panel.values, "beyond the limit in obscalc.toml")
        yield from self._days(flagged & ~beyond.any(axis=1, keepdims=True), scores, departures, None)

    def _days(self, flagged: Booleans, scores: Floats, sizes: Floats, evidence: str | None) -> Iterator[Row]:
        days = self._panel.days
        for run in daily.runs_of(np.asarray(flagged.any(axis=1))):
            worst = np.where(flagged[run], scores[run], 0)
            day, series = np.unravel_index(worst.argmax(), worst.shape)
            members = neighbours_of(int(series), np.asarray(flagged[run].any(axis=0)), self._place, np.inf)
            yield self._where(int(series), members) | {
                "kind": "outlier",
                "time": days[run[0]],
                "last_day": days[run[-1]],
                "size": sizes[run[day], series],
                "severity": SEVERITIES[2 if evidence else int(worst.max() > 2 * daily.OUTLYING)],
                "evidence": evidence or f"{min(worst.max(), 999):.0f} deviations from recent days",
            }

    def _where(self, series: int, members: Integers) -> Row:
        panel = self._panel
        position = self._panel.position
        highest = self._last_channel(position[members[-1]]) if panel.is_spectral else position[members[-1]]
        own = {"channel": int(position[series])} if panel.is_spectral else {"pressure_hpa": position[series]}
        return self._about() | own | {"lowest": position[members[0]], "highest": float(highest), "series": len(members)}

    def _last_channel(self, first: Floats) -> Floats:
        return np.minimum(first + self._panel.width - 1, CHANNEL_COUNT)

    def _about(self) -> Row:
        return self._panel.keys | {"simulated": self._panel.simulated}
