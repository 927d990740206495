"""The 101-level grid of the forward model, and interpolation in pressure."""

import numpy as np

from .arrays import Floats

_INDEX = np.arange(101, 0, -1)
LEVELS_HPA: Floats = (-1.55079e-4 * _INDEX**2 - 5.59365e-2 * _INDEX + 7.45162) ** 3.5  # top first
LEVEL_COUNT = len(LEVELS_HPA)
STANDARD_SURFACE_HPA = 1013.25


def levels_down_to(surface_pressure_hpa: float) -> Floats:
    """The grid with every level under the ground lifted to the surface."""
    return np.minimum(LEVELS_HPA, surface_pressure_hpa)


def surface_level(surface_pressure_hpa: float) -> int:
    """Index of the level that stands for the air at the surface."""
    return min(int(np.searchsorted(LEVELS_HPA, surface_pressure_hpa)), LEVEL_COUNT - 1)


def without_underground(pressure_hpa: Floats, surface_pressure_hpa: float) -> Floats:
    """NaN for the levels that a model extrapolates under its ground. Half a hectopascal allows for rounding."""
    return np.where(pressure_hpa > surface_pressure_hpa + 0.5, np.nan, pressure_hpa)


def widest_gap(pressure_hpa: Floats) -> float:
    """The widest step in ln p that is no gap among these levels.

    About 5 km for a coarse report, the widest step between standard levels, and down to 1 km for a fine one.
    """
    steps = np.diff(np.log(np.unique(pressure_hpa[pressure_hpa > 0])))
    return float(np.clip(40 * np.median(steps), 0.14, 0.7)) if len(steps) else 0.7


def interpolate(pressure_hpa: Floats, values: Floats, wanted_hpa: Floats, widest_gap: float = np.inf) -> Floats:
    """Linear in ln p, from levels in any order; values at a repeated pressure are averaged.

    NaN outside the levels that have a value, and inside a gap wider than `widest_gap` in ln p.
    """
    known = np.isfinite(values) & (pressure_hpa > 0)
    if not known.any():
        return np.full(len(wanted_hpa), np.nan)
    log_p, level = np.unique(np.log(pressure_hpa[known]), return_inverse=True)
    means = np.bincount(level, values[known]) / np.bincount(level)
    wanted = np.log(wanted_hpa)
    rounding = 1e-6  # 1000 hPa that went through float32 is still 1000 hPa
    above = np.searchsorted(log_p, wanted + rounding, side="right") - 1
    below = np.searchsorted(log_p, wanted - rounding, side="left")
    inside = (above >= 0) & (below < len(log_p))
    gap = log_p[np.minimum(below, len(log_p) - 1)] - log_p[above]
    return np.where(inside & (gap <= widest_gap), np.interp(wanted, log_p, means), np.nan)


def hybrid_pressure_hpa(a_pa: Floats, b: Floats, surface_pressure_hpa: Floats) -> Floats:
    """ECMWF's full levels, (column, level), from the coefficients of its half levels."""
    half = a_pa / 100 + b * surface_pressure_hpa[:, None]
    return (half[:, 1:] + half[:, :-1]) / 2
