"""Simulated daily series, and their analysis on arrays."""

import numpy as np
from scipy.signal import lfilter

from obscalc.engine.monitoring.alerts import clusters_of, discoveries
from obscalc.engine.monitoring.changes import find_changes
from obscalc.engine.monitoring.regression import STEP, Series

LEVELS = 20


def quiet(random, days=1461, memory=0.7, levels=LEVELS, uneven=True):
    """(day, level) with 0.4 K of noise, of which two thirds has a memory, and a season. Gaps fall mostly in winter."""
    day = np.arange(days)
    slow = lfilter([np.sqrt(1 - memory**2)], [1, -memory], random.normal(size=(days + 200, levels)), axis=0)[200:]
    slow = lfilter([0.8], [1, -0.6], slow, axis=1)
    season = np.cos(2 * np.pi * day / 365.25 + random.uniform(0, 6))[:, None] * random.uniform(0.2, 0.8, levels)
    values = 0.4 * (0.82 * slow + 0.57 * random.normal(size=slow.shape)) + season
    if not uneven:
        return day, values
    kept = random.random(days) < (0.4 + 0.5 * day / days) * (0.7 + 0.3 * np.sin(2 * np.pi * day / 365.25))
    kept[(start := random.integers(100, days - 200)) : start + 90], kept[0] = False, True
    return day[kept], values[kept]


def changes_of(day, values):
    return find_changes(Series.binned(day, values, np.ones((len(day), 1))))


def alerts_of(sites):
    """The site, kind and size of each, from each site's days and values."""
    found = []
    for site, (day, values) in enumerate(sites):
        weekly, count = Series.binned(day, values, np.ones((len(day), 1))), values.shape[1]
        changes = find_changes(weekly)
        for each in clusters_of(weekly, changes, np.arange(count), 3, np.full(count, 0.1), np.full(count, 0.02)):
            own = each.series[0], each.slots[0]
            found.append(
                (
                    each.p_value,
                    site,
                    "step" if changes.terms.kinds[own] == STEP else "drift",
                    changes.sizes[own],
                )
            )
    p_values, groups = (np.array([each[index] for each in found]) for index in range(2))
    return [each[1:] for each, real in zip(found, discoveries(p_values, groups, len(sites), 0.05), strict=True) if real]


def false_alarms(archives, **weather):
    """The share of quiet archives, of five sites each, with any drift or step alert."""
    return np.mean(
        [
            bool(alerts_of([quiet(random, **weather) for _ in range(5)]))
            for random in map(np.random.default_rng, range(archives))
        ]
    )


def trend_coverage(seeds, **weather):
    covered = []
    for random in map(np.random.default_rng, range(seeds)):
        day, values = quiet(random, **weather)
        changes = changes_of(day, values + (slopes := random.uniform(-0.2, 0.2, LEVELS)) * day[:, None] / 365.25)
        covered.append(np.abs(changes.slope - slopes) <= changes.slope_margin)
    return np.mean(covered)


def kinds_found(seeds, kind, size):
    """How often each list of alerts comes of one planted step, or one drift in K a year."""
    found = []
    for random in map(np.random.default_rng, range(seeds)):
        day, values = quiet(random)
        values[:, 5:12] += size * (day >= random.integers(200, 1260) if kind == "step" else day / 365.25)[:, None]
        found.append("+".join(sorted(each[1] for each in alerts_of([(day, values)]))) or "none")
    return {str(name): int(count) for name, count in zip(*np.unique(found, return_counts=True), strict=True)}
