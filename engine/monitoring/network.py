"""What the sites of a network say together, with errors that include how far they disagree."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.optimize import brentq

from ..physics.arrays import Floats
from .changes import margin_of, trend_beside
from .findings import Analysed
from .panel import Row
from .regression import STEP, YEAR_DAYS, Terms

_NORMAL_MARGIN = 1.96
_SAME_STEP_YEARS = 0.1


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
    return Pooled(size, error, error * float(stats.t.ppf(0.975, freedom)), between**0.5)


def network_trends(sites: Sequence[Analysed], whole: Analysed) -> Row:
    """Columns by level. Each site's slope is fitted beside its own steps and those of the whole network."""
    slopes, margins = np.full((2, len(sites), len(whole.position)), np.nan)
    for index, site in enumerate(sites):
        levels = np.searchsorted(whole.position, site.position)[site.has_trend]
        slopes[index, levels], margins[index, levels] = _slopes_of(site, whole)[:, site.has_trend]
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
        "sites": np.maximum(counts, 1),
        "between_sites_sd": between_sd,
        "steps": (changes.terms.kinds == STEP).sum(axis=1),
        "first_day": whole.first_days,
        "last_day": whole.last_days,
    }
    return {name: values[whole.has_trend] for name, values in columns.items()}


def _slopes_of(site: Analysed, whole: Analysed) -> Floats:
    """(slope or margin, level)."""
    shared = whole.changes.terms[np.searchsorted(whole.position, site.position)]
    is_step = shared.kinds == STEP
    if site is whole or not is_step.any():
        return np.array([site.changes.slope, site.changes.slope_margin])
    years = shared.years + (whole.first_day - site.first_day) / np.timedelta64(1, "D") / YEAR_DAYS
    is_step &= (years > 0) & (years < site.series.years[-1])
    own = site.changes.terms
    is_own_too = (np.abs(own.years[:, None] - years[..., None]) < _SAME_STEP_YEARS) & (own.kinds == STEP)[:, None]
    terms = Terms(np.hstack([own.kinds, STEP * (is_step & ~is_own_too.any(axis=2))]), np.hstack([own.years, years]))
    fit = trend_beside(site.series, terms)
    return np.array([fit.sizes[:, 0], margin_of(fit)])


def sizes_at(sites: Sequence[Analysed], change: Row) -> Floats:
    """(size or error, site): how much of a change each site has. One that has too little data then is left out."""
    found = (site.size_of(change) for site in sites)
    return np.array([each for each in found if each]).reshape(-1, 2).T
