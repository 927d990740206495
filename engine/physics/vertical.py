"""The 101-level grid of the forward model, and interpolation in pressure."""

from itertools import pairwise

import numpy as np

from .arrays import Booleans, Floats

_INDEX = np.arange(101, 0, -1)
LEVELS_HPA: Floats = (-1.55079e-4 * _INDEX**2 - 5.59365e-2 * _INDEX + 7.45162) ** 3.5  # top first
LEVEL_COUNT = len(LEVELS_HPA)
STANDARD_SURFACE_HPA = 1013.25

STANDARD_LEVELS_HPA = np.array([1000.0, 925, 850, 700, 500, 400, 300, 250, 200, 150, 100, 70, 50, 30, 20, 10])
FEWEST_STANDARD_LEVELS = 6
NARROWEST_GAP = 0.14  # in ln p, about 1 km
ROUNDING = 1e-6  # 1000 hPa that went through float32 is still 1000 hPa


def levels_down_to(surface_pressure_hpa: float | Floats) -> Floats:
    """The grid with every level under the ground lifted to the surface."""
    return np.minimum(LEVELS_HPA, surface_pressure_hpa)


def surface_level(surface_pressure_hpa: float) -> int:
    """Index of the level that stands for the air at the surface."""
    return min(int(LEVELS_HPA.searchsorted(surface_pressure_hpa)), LEVEL_COUNT - 1)


def without_underground(pressure_hpa: Floats, surface_pressure_hpa: float | Floats) -> Floats:
    """NaN for the levels that a model extrapolates under its ground. Half a hectopascal allows for rounding."""
    return np.where(pressure_hpa > surface_pressure_hpa + 0.5, np.nan, pressure_hpa)


def widest_gap(pressure_hpa: Floats) -> float:
    """The widest step in ln p that is no gap among these levels.

    About 5 km for a coarse report, the widest step between standard levels, and down to 1 km for a fine one.
    """
    steps = np.diff(np.log(np.unique(pressure_hpa[pressure_hpa > 0])))
    return float(widest_gap_for(_middle_of(steps))) if len(steps) else 0.7


def widest_gap_for(usual_step: float | Floats) -> Floats:
    return np.asarray(np.minimum(np.maximum(40 * usual_step, NARROWEST_GAP), 0.7))


def _middle_of(values: Floats) -> float:
    """The median, without the overhead of NumPy's."""
    ordered = np.sort(values)
    return float(ordered[len(ordered) // 2] + ordered[(len(ordered) - 1) // 2]) / 2


def gaps_hpa(pressure_hpa: Floats, values: Floats) -> list[tuple[float, float]]:
    """The top and bottom of each hole in a profile. Levels are in any order, with NaN for a missing value.

    A report leaves out the levels along which the air is linear, but never a standard level. So a step of over 1 km
    across a standard level is a hole too, if that level is listed with no value, or the profile has most other
    standard levels, or its usual step is far smaller.
    """
    measured_hpa = np.unique(pressure_hpa[np.isfinite(values) & (pressure_hpa > 0)])
    steps = np.diff(np.log(measured_hpa))
    wide = np.flatnonzero(steps > NARROWEST_GAP)
    if not len(wide):
        return []
    usual_step = _middle_of(steps)
    widest = widest_gap_for(usual_step)
    could_be_gap = (steps[wide] > widest) | (measured_hpa[wide + 1] > STANDARD_LEVELS_HPA[-1])
    found = []
    for index in wide[could_be_gap].tolist():
        top_hpa, bottom_hpa = measured_hpa[index : index + 2].tolist()
        if steps[index] > widest:
            found.append((top_hpa, bottom_hpa))
        else:
            skipped_hpa = STANDARD_LEVELS_HPA[is_inside([(top_hpa, bottom_hpa)], STANDARD_LEVELS_HPA)]
            is_listed = (np.abs(pressure_hpa / skipped_hpa[:, None] - 1) < ROUNDING).any()
            is_skipped = len(skipped_hpa) and (steps[index] > 5 * usual_step or _has_standard_levels(measured_hpa))
            if is_listed or is_skipped:
                found.append((top_hpa, bottom_hpa))
    return found


def is_standard(pressure_hpa: Floats) -> Booleans:
    return np.asarray((np.abs(pressure_hpa[:, None] / STANDARD_LEVELS_HPA - 1) < ROUNDING).any(axis=1))


def _has_standard_levels(measured_hpa: Floats) -> bool:
    """Whether two thirds of those within its range are among these rising pressures."""
    in_range = (measured_hpa[0] <= STANDARD_LEVELS_HPA) & (measured_hpa[-1] >= STANDARD_LEVELS_HPA)
    return bool(is_standard(measured_hpa).sum() >= max(2 / 3 * in_range.sum(), FEWEST_STANDARD_LEVELS))


def between_standard_levels_hpa(pressure_hpa: Floats, values: Floats) -> list[tuple[float, float]]:
    """The steps of over 1 km in a report that has only the ground and the standard levels. Any other has none.

    Without its significant levels, nothing says that the air between is linear.
    """
    measured_hpa = np.unique(pressure_hpa[np.isfinite(values) & (pressure_hpa > 0)])
    if not (FEWEST_STANDARD_LEVELS <= len(measured_hpa) <= len(STANDARD_LEVELS_HPA) + 1):
        return []
    if not (is_standard(measured_hpa[:-1]).all() and _has_standard_levels(measured_hpa)):
        return []
    return [(top, bottom) for top, bottom in pairwise(measured_hpa.tolist()) if np.log(bottom / top) > NARROWEST_GAP]


def is_inside(gaps: list[tuple[float, float]], pressure_hpa: Floats) -> Booleans:
    inside = np.zeros(len(pressure_hpa), bool)
    for top_hpa, bottom_hpa in gaps:
        inside |= (pressure_hpa > top_hpa * (1 + ROUNDING)) & (pressure_hpa < bottom_hpa * (1 - ROUNDING))
    return inside


def interpolate_measured(pressure_hpa: Floats, values: Floats, wanted_hpa: Floats) -> Floats:
    """As `interpolate`, and NaN in the profile's gaps."""
    result = interpolate(pressure_hpa, values, wanted_hpa)
    result[is_inside(gaps_hpa(pressure_hpa, values), wanted_hpa)] = np.nan
    return result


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
    result = np.interp(wanted, log_p, means)
    result[~((wanted >= log_p[0] - ROUNDING) & (wanted <= log_p[-1] + ROUNDING))] = np.nan
    for above in (steps > widest_gap).nonzero()[0]:
        result[(wanted > log_p[above] + ROUNDING) & (wanted < log_p[above + 1] - ROUNDING)] = np.nan
    return np.asarray(result)


def hybrid_pressure_hpa(a_pa: Floats, b: Floats, surface_pressure_hpa: Floats) -> Floats:
    """ECMWF's full levels, (column, level), from the coefficients of its half levels."""
    half = a_pa / 100 + b * surface_pressure_hpa[:, None]
    return (half[:, 1:] + half[:, :-1]) / 2
