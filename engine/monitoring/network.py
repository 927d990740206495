"""What the sites of a network say together, with errors that include how far they disagree."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import stdtrit

from ..physics.arrays import Floats
from .findings import Analysed
from .panel import Row

_NORMAL_MARGIN = 1.96


@dataclass(frozen=True)
class Pooled:
    size: float
    error: float
    margin: float  # half its 95 % interval
    between_sd: float  # of the true sizes; NaN for one


def pooled(sizes: Floats, errors: Floats) -> Pooled:
    """A random-effects mean: Paule and Mandel's (1982) spread, and Knapp and Hartung's (2003) interval."""
    variances = np.maximum(errors**2, 1e-30)
    freedom = len(sizes) - 1
    if not freedom:
        return Pooled(float(sizes[0]), float(errors[0]), _NORMAL_MARGIN * float(errors[0]), np.nan)

    def excess(between: float) -> float:
        weights = 1 / (variances + between)
        return float(weights @ (sizes - np.average(sizes, weights=weights)) ** 2 - freedom)

    most = 2 * float(np.var(sizes, ddof=1))
    between = float(brentq(excess, 0, most, xtol=1e-9 * most)) if excess(0) > 0 else 0.0
    weights = 1 / (variances + between)
    error = float(weights.sum() ** -0.5)
    size = float(np.average(sizes, weights=weights))
    return Pooled(size, error, error * float(stdtrit(freedom, 0.975)), between**0.5)


def network_trends(sites: Sequence[Analysed], whole: Analysed) -> Row:
    """Columns by level. Where under two sites have a year of their own, the slope is that of the joined series."""
    slopes, margins = np.full((2, len(sites), len(whole.position)), np.nan)
    joined = np.zeros(len(whole.position), int)
    for index, site in enumerate(sites):
        levels = np.searchsorted(whole.position, site.position)
        joined[levels] += 1
        slopes[index, levels] = np.where(site.has_trend, site.changes.slope, np.nan)
        margins[index, levels] = site.changes.slope_margin
    changes = whole.changes
    slope, error, margin = changes.slope.copy(), changes.slope_se.copy(), changes.slope_margin.copy()
    between_sd = np.full(len(slope), np.nan)
    counts = np.isfinite(slopes).sum(axis=0)
    for level in np.flatnonzero(counts > 1):
        known = np.isfinite(slopes[:, level])
        mean = pooled(slopes[known, level], margins[known, level] / _NORMAL_MARGIN)
        slope[level] = mean.size
        between_sd[level] = mean.between_sd
        # Slow noise that all sites share is no part of their spread, and shows only in the series of the whole.
        error[level] = max(error[level], mean.error)
        margin[level] = max(margin[level], mean.margin)
    columns = {
        "pressure_hpa": whole.position,
        "slope_per_year": slope,
        "slope_se": error,
        "slope_low": slope - margin,
        "slope_high": slope + margin,
        "sites": np.where(counts > 1, counts, joined),
        "between_sites_sd": between_sd,
        "steps": changes.steps,
        "first_day": whole.first_days,
        "last_day": whole.last_days,
    }
    return {name: values[whole.has_trend] for name, values in columns.items()}


def sizes_at(sites: Sequence[Analysed], change: Row) -> Floats:
    """(size or error, site): how much of a change each site has. One that has too little data then is left out."""
    found = (site.size_of(change) for site in sites)
    return np.array([each for each in found if each]).reshape(-1, 2).T
