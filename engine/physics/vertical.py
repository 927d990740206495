"""The 101-level grid of the forward model, and interpolation in pressure."""

import numpy as np

from .arrays import Floats

_INDEX = np.arange(101, 0, -1)
LEVELS_HPA: Floats = (-1.55079e-4 * _INDEX**2 - 5.59365e-2 * _INDEX + 7.45162) ** 3.5  # top first
LEVEL_COUNT = len(LEVELS_HPA)
STANDARD_SURFACE_HPA = 1013.25


def levels_down_to(surface_pressure_hpa: float | Floats) -> Floats:
    """The grid with every level under the ground lifted to the surface."""
    return np.minimum(LEVELS_HPA, surface_pressure_hpa)


def surface_level(surface_pressure_hpa: float) -> int:
    """Index of the level that stands for the air at the surface."""
    return min(int(LEVELS_HPA.searchsorted(surface_pressure_hpa)), LEVEL_COUNT - 1)


def without_underground(pressure_hpa: Floats, surface_pressure_hpa: float) -> Floats:
    """NaN for the levels that a model extrapolates under its ground. Half a hectopascal allows for rounding."""
    return np.where(pressure_hpa > surface_pressure_hpa + 0.5, np.nan, pressure_hpa)


def widest_gap(pressure_hpa: Floats) -> float:
    """The widest step in ln p that is no gap among these levels.

    About 5 km for a coarse report, the widest step between standard levels, and down to 1 km for a fine one.
    """
    log_p = np.sort(np.log(pressure_hpa[pressure_hpa > 0]))
    steps = np.sort((log_p[1:] - log_p[:-1])[log_p[1:] > log_p[:-1]])
    if not (count := len(steps)):
        return 0.7
    median = float(steps[count // 2] + steps[(count - 1) // 2]) / 2
    return min(max(40 * median, 0.14), 0.7)


def interpolate(pressure_hpa: Floats, values: Floats, wanted_hpa: Floats, widest_gap: float = np.inf) -> Floats:
    """Linear in ln p, from levels in any order; values at a repeated pressure are averaged.

    NaN outside the levels that have a value, and inside a gap wider than `widest_gap` in ln p.
    """
    known = np.isfinite(values) & (pressure_hpa > 0)
    if not known.any():
        return np.full(len(wanted_hpa), np.nan)
    log_p, means, wanted = np.log(pressure_hpa[known][::-1]), values[known][::-1], np.log(wanted_hpa)
    if not ((steps := log_p[1:] - log_p[:-1]) > 0).all():
        log_p, level = np.unique(log_p, return_inverse=True)
        means, steps = np.bincount(level, means) / np.bincount(level), np.diff(log_p)
    rounding = 1e-6  # 1000 hPa that went through float32 is still 1000 hPa
    result = np.interp(wanted, log_p, means)
    result[~((wanted >= log_p[0] - rounding) & (wanted <= log_p[-1] + rounding))] = np.nan
    for above in (steps > widest_gap).nonzero()[0]:
        result[(wanted > log_p[above] + rounding) & (wanted < log_p[above + 1] - rounding)] = np.nan
    return np.asarray(result)


def hybrid_pressure_hpa(a_pa: Floats, b: Floats, surface_pressure_hpa: Floats) -> Floats:
    """ECMWF's full levels, (column, level), from the coefficients of its half levels."""
    half = a_pa / 100 + b * surface_pressure_hpa[:, None]
    return (half[:, 1:] + half[:, :-1]) / 2
