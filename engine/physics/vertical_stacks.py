"""Interpolation and gaps for many profiles at once. `vertical` is the plain twin, and takes any profile.

Arrays are (profile, level). Each profile has two levels or more, in falling pressure, and a value at each.
The wanted pressures are (pressure) for all, or (profile, pressure).
"""

from collections.abc import Sequence

import numpy as np

from .arrays import Booleans, Floats
from .vertical import FEWEST_STANDARD_LEVELS, NARROWEST_GAP, ROUNDING, STANDARD_LEVELS_HPA, is_standard, widest_gap_for


def interpolate_stack(pressure_hpa: Floats, columns: Sequence[Floats], wanted_hpa: Floats) -> Floats:
    """(profile, column, pressure), as by `interpolate`."""
    log_p = np.log(pressure_hpa[:, ::-1])
    wanted = np.broadcast_to(np.log(wanted_hpa), (len(log_p), wanted_hpa.shape[-1]))
    values = np.stack([column[:, ::-1] for column in columns], axis=1)
    result = np.empty((*values.shape[:2], wanted.shape[1]))
    for own_wanted, own_log_p, own_values, own_result in zip(wanted, log_p, values, result, strict=True):
        for index in range(len(columns)):
            own_result[index] = np.interp(own_wanted, own_log_p, own_values[index])
    is_within = (wanted >= log_p[:, :1] - ROUNDING) & (wanted <= log_p[:, -1:] + ROUNDING)
    np.copyto(result, np.nan, where=~is_within[:, None])
    return result


def is_in_a_gap(pressure_hpa: Floats, wanted_hpa: Floats) -> Booleans:
    """(profile, pressure), as by `is_inside` of `gaps_hpa`."""
    top_hpa, bottom_hpa = pressure_hpa[:, 1:], pressure_hpa[:, :-1]
    steps = -np.diff(np.log(pressure_hpa))
    usual_step = np.median(steps, axis=1)[:, None]
    is_gap = steps > widest_gap_for(usual_step)
    could_skip = (steps > NARROWEST_GAP) & ((steps > 5 * usual_step) | _have_standard_levels(pressure_hpa)[:, None])
    is_gap[could_skip] |= _is_between(STANDARD_LEVELS_HPA, top_hpa[could_skip], bottom_hpa[could_skip]).any(axis=1)
    wanted_hpa = np.broadcast_to(wanted_hpa, (len(pressure_hpa), wanted_hpa.shape[-1]))
    inside = np.zeros(wanted_hpa.shape, bool)
    for place in np.flatnonzero(is_gap.any(axis=0)):
        inside |= is_gap[:, place, None] & _is_between(wanted_hpa, top_hpa[:, place], bottom_hpa[:, place])
    return inside


def _have_standard_levels(pressure_hpa: Floats) -> Booleans:
    in_range = (pressure_hpa[:, -1:] <= STANDARD_LEVELS_HPA) & (pressure_hpa[:, :1] >= STANDARD_LEVELS_HPA)
    distinct_hpa, places = np.unique(pressure_hpa, return_inverse=True)
    counts = is_standard(distinct_hpa)[places].sum(axis=1)
    return np.asarray(counts >= np.maximum(2 / 3 * in_range.sum(axis=1), FEWEST_STANDARD_LEVELS))


def _is_between(pressure_hpa: Floats, top_hpa: Floats, bottom_hpa: Floats) -> Booleans:
    return (pressure_hpa > top_hpa[:, None] * (1 + ROUNDING)) & (pressure_hpa < bottom_hpa[:, None] * (1 - ROUNDING))
