"""What one panel shows: its trends, its candidate drifts and steps, and its outliers."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..forward.ancillary import shipped_ancillary
from ..forward.model import shipped_model
from ..physics.arrays import Booleans, Floats, Integers, Times
from ..physics.instruments import instrument_named
from ..physics.sonde_humidity import HIGHEST_TOP_HPA
from . import daily
from .alerts import SEVERITIES, Cluster, clusters_of, neighbours_of, severity_of
from .changes import Changes, beside_steps, dated, find_changes, size_of
from .gases import drift_from_gases_k
from .panel import Panel, Row
from .regression import STEP, YEAR_DAYS, Series

_SHORTEST_TREND_DAYS = 330
_REACH_CHANNELS = 250
_REACH_LEVELS = 3
_AFTER_A_STEP_DAYS = 3  # in days with data, beyond the recent ones
_SERIES_AT_ONCE = 500
_FEWEST_CHANNELS = 3
_AROUND_A_STEP_YEARS = 0.25  # another series must have data this near, on both sides, to say whether it shares it


@dataclass(frozen=True)
class HardLimit:
    """A user's limit on the size of a daily mean."""

    most: float
    between: tuple[float, float]  # pressures or channels
    instrument: str | None = None  # whose channels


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
    series: Series
    changes: Changes
    first_days: Times  # by series
    last_days: Times

    @property
    def has_trend(self) -> Booleans:
        is_long = self.last_days - self.first_days >= np.timedelta64(_SHORTEST_TREND_DAYS, "D")
        return np.asarray(is_long & self.series.is_long_enough)

    def size_of(self, change: Row) -> tuple[float, float] | None:
        """How much it has of another's change, and the error of that. None if it has too little data of that time."""
        index = np.flatnonzero(self.position == change["channel" if change["variable"] == "bt" else "pressure_hpa"])
        if not len(index):
            return None
        series = self.series[index]
        first, start, last = (
            (change[name] - self.first_day) / np.timedelta64(1, "D") / YEAR_DAYS for name in ("since", "time", "until")
        )
        series = replace(
            series, weights=series.weights * ((series.years > first - 0.02) & (series.years < last + 0.02))
        )
        seen = series.years[series.weights[0] > 0] - start
        if change["term"] == STEP:
            near = seen[np.abs(seen) < _AROUND_A_STEP_YEARS]
            can_tell = (near < 0).any() and (near > 0).any()
        else:
            can_tell = (seen > 0).any() and np.ptp(seen[seen > 0]) > 0.5 * min(last - start, 2)
        if not (can_tell and series.is_long_enough[0]):
            return None
        return size_of(series, self.changes.terms[index], change["term"], start)


@dataclass(frozen=True)
class Outliers:
    candidates: list[Row]
    beyond_limits: list[Row]
    deviations: Floats  # the largest of every day


def _known_step_years(panel: Panel, network: Analysed | None) -> Floats:
    """(series, step), from the panel's first day: its changes of sonde, and then the steps of the whole network."""

    def years_to(day: np.datetime64) -> float:
        return float((day - panel.days[0]) / np.timedelta64(1, "D") / YEAR_DAYS)

    of_sondes = np.tile([years_to(day) for day in panel.sonde_changes], (len(panel.position), 1))
    if network is None:
        return of_sondes
    shared = network.changes.terms[np.searchsorted(network.position, panel.position)]
    return np.hstack([of_sondes, np.where(shared.kinds == STEP, shared.years + years_to(network.first_day), np.nan)])


class Findings:
    def __init__(self, panel: Panel, thresholds: Thresholds | None, network: Analysed | None = None) -> None:
        """A variable that has no thresholds gets only trends. `network` is the whole of which this is a site."""
        self._panel = panel
        self._seen = np.isfinite(panel.values)
        series = Series.binned(panel.day, panel.values, panel.weights, panel.nuisance)
        self._first = panel.days[self._seen.argmax(axis=0)]
        self._last = panel.days[::-1][self._seen[::-1].argmax(axis=0)]
        changes = beside_steps(series, find_changes(series), _known_step_years(panel, network))
        self.analysed = Analysed(panel.keys, panel.days[0], panel.position, series, changes, self._first, self._last)
        self._has_trend = self.analysed.has_trend
        self._place = panel.position if panel.is_spectral else np.arange(float(len(panel.position)))
        self._reach = _REACH_CHANNELS if panel.is_spectral else _REACH_LEVELS
        top_hpa = HIGHEST_TOP_HPA if panel.keys["variable"] == "relative_humidity" else 0.0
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
            "steps": changes.steps,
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
            model = shipped_model(instrument_named(panel.keys["instrument"]))
            least_drift = np.maximum(least_drift, drift_from_gases_k(model, shipped_ancillary(), panel.days))
        for cluster in clusters_of(
            self.analysed.series,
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
            nuisance = panel.nuisance[cluster.series] if panel.nuisance else None
            by_day = Series.daily(panel.day, panel.values[:, cluster.series], weights, nuisance)
            years, size = dated(by_day, changes.terms[cluster.series], cluster.slots)
        assert self._least
        return self._where(own[0], cluster.members) | {
            "kind": "step" if kind == STEP else "drift",
            "term": int(kind),
            "time": max(panel.days[0] + round(years * YEAR_DAYS), self._first[own[0]]),
            "since": self._first[own[0]],
            "until": self._last[own[0]],
            "size": size,
            "size_se": changes.errors[own],
            "severity": severity_of(size, self._least.step if kind == STEP else self._least.drift),
            "p_value": cluster.p_value,
        }

    def outliers(self, steps: list[Row]) -> "Outliers":
        """Days that are far from recent days with no step to explain it, and those beyond a user's limit."""
        panel = self._panel
        assert self._least
        departures, scores = np.zeros((2, *panel.values.shape), np.float32)
        for start in range(0, len(panel.position), _SERIES_AT_ONCE):
            some = np.s_[:, start : start + _SERIES_AT_ONCE]
            weights = np.broadcast_to(panel.weights, panel.values.shape)[some]
            departures[some], scores[some] = daily.departures_from_recent(panel.values[some], weights)
        worst = np.fmax.reduce(np.where(self._watched, scores, np.nan), axis=1)
        flagged = (scores > daily.OUTLYING) & (np.abs(departures) >= self._least.step) & self._watched
        if panel.is_spectral and panel.width == 1:  # apodisation spreads anything real over several channels
            flagged &= flagged.sum(axis=1, keepdims=True) >= _FEWEST_CHANNELS
        for step in steps:
            first = np.searchsorted(panel.days, step["time"])
            inside = (panel.position >= step["lowest"]) & (panel.position <= step["highest"])
            flagged[max(first - _AFTER_A_STEP_DAYS, 0) : first + daily.RECENT_DAYS + _AFTER_A_STEP_DAYS, inside] = False
        beyond = np.zeros_like(flagged)
        own_limits = (each for each in self._least.limits if each.instrument in (None, panel.keys["instrument"]))
        for limit in own_limits if panel.width == 1 else ():
            inside = (panel.position >= min(limit.between)) & (panel.position <= max(limit.between))
            beyond |= inside & (np.abs(panel.values) > limit.most)
        return Outliers(
            list(self._days(flagged & ~beyond.any(axis=1, keepdims=True), scores, departures, None)),
            list(self._days(beyond, np.abs(panel.values), panel.values, "beyond the limit in obscalc.toml")),
            worst[np.isfinite(worst)],
        )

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
                "deviations": worst.max(),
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
        return np.minimum(first + self._panel.width - 1, instrument_named(self._panel.keys["instrument"]).channel_count)

    def _about(self) -> Row:
        return self._panel.keys | {"simulated": self._panel.simulated}
