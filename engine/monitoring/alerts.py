"""From the changes of single series to a few alerts."""

from dataclasses import dataclass

import numpy as np

from ..physics.arrays import Booleans, Floats, Integers
from .changes import KEPT_P, Changes, sizes_of
from .regression import NONE, STEP, Fit, Series

SEVERITIES = ("slight", "considerable", "severe")
_HALF, _CLEAREST = 0.5, 8


@dataclass(frozen=True)
class Cluster:
    series: Integers  # the one that it is named by, and then those in which it is clearest
    slots: Integers
    members: Integers
    p_value: float  # allowing for the number of series


def neighbours_of(index: int, flagged: Booleans, position: Floats, reach: float) -> Integers:
    """The flagged series that can be reached from this one in hops of at most `reach`. Positions rise."""
    members = np.flatnonzero(flagged)
    run = np.r_[0, np.cumsum(np.diff(position[members]) > reach)]
    return np.asarray(members[run == run[np.searchsorted(members, index)]])


def clusters_of(
    series: Series, changes: Changes, position: Floats, reach: float, least_step: Floats, least_drift: Floats
) -> list[Cluster]:
    """The clearest change takes in those of its neighbours that it can explain, whatever kind or date they were given.

    A change under the least that matters starts no cluster.
    """
    terms, ratios, p_values = changes.terms, np.abs(changes.sizes) / changes.errors, changes.p_values * len(position)
    is_step, free, clusters = terms.kinds == STEP, terms.kinds != NONE, []
    can_lead = (np.abs(changes.sizes) >= np.where(is_step, least_step[:, None], least_drift[:, None])) & (p_values < 1)
    while (free & can_lead).any():
        first = np.unravel_index(np.argmax(ratios * (free & can_lead)), free.shape)
        alone = sizes_of(series, int(terms.kinds[first]), float(terms.years[first]))
        bridges = alone / alone[first[0]] > _HALF  # they may share it, though they are too noisy to show it
        near = neighbours_of(int(first[0]), free.any(axis=1) | bridges, position, reach)
        near, explained = near[free[near].any(axis=1)], np.zeros_like(free)
        beside = Fit(series[near], terms[near].and_one(terms.kinds[first], terms.years[first]))
        explained[near] = free[near] & (beside.p_values[:, 1:] > KEPT_P)
        explained[first] = True
        members = neighbours_of(int(first[0]), explained.any(axis=1) | bridges, position, reach)
        members = members[explained[members].any(axis=1)]
        explained[np.setdiff1d(near, members)] = False
        votes = [
            np.sum(ratios[own] ** 2) * (own & can_lead).any() for own in (explained & is_step, explained & ~is_step)
        ]
        alike = explained & (is_step == (votes[0] > votes[1]))
        order = np.argsort(-(ratios + 1e9 * can_lead)[alike], kind="stable")
        shares = changes.sizes[alike][order] / changes.sizes[alike][order[0]]
        clearest = np.argwhere(alike)[order][shares > _HALF][:_CLEAREST]
        named = _typical(changes, alike & can_lead, clearest[0])
        chosen = np.vstack([named, clearest[(clearest != named).any(axis=1)]])
        clusters.append(Cluster(chosen[:, 0], chosen[:, 1], members, float(p_values[explained & can_lead].min())))
        free &= ~explained
        # What is left of a member must stand out beside the change that it shares.
        p_values[members] = np.maximum(p_values[members], beside.p_values[np.isin(near, members), 1:] * len(position))
        can_lead &= p_values < 1
    return clusters


def _typical(changes: Changes, among: Booleans, clearest: Integers) -> Integers:
    """Chance has helped the clearest. This is the series and slot of median size among those that may be as large."""
    best_size = changes.sizes[tuple(clearest)]
    best_error = changes.errors[tuple(clearest)]
    sizes = np.sign(best_size) * changes.sizes
    as_large = among & (abs(best_size) - sizes < 3 * np.hypot(changes.errors, best_error))
    as_large &= changes.errors <= 2 * best_error
    return np.asarray(np.argwhere(as_large)[np.argsort(sizes[as_large], kind="stable")[as_large.sum() // 2]])


def discoveries(p_values: Floats, group: Integers, families: int, rate: float) -> Booleans:
    """Benjamini and Hochberg within each group, such as a site, on its share of the rate.

    So what one group holds cannot loosen another's threshold. `families` counts the sets of series searched in all.
    """
    found = np.zeros(len(p_values), bool)
    for each in np.unique(group):
        own = np.flatnonzero(group == each)[np.argsort(p_values[group == each], kind="stable")]
        passes = p_values[own] <= rate * np.arange(1, len(own) + 1) / (2 * families)  # steps and drifts
        found[own[: np.max(np.flatnonzero(passes), initial=-1) + 1]] = True
    return found


def weights_for(share_of_families: float, least_share_of_rate: float) -> tuple[float, float]:
    """What to divide p-values by, in some families and in the others. The mean weight is 1, so the rate holds."""
    if not 0 < share_of_families < least_share_of_rate:
        return 1.0, 1.0
    return least_share_of_rate / share_of_families, (1 - least_share_of_rate) / (1 - share_of_families)


def severity_of(size: float, least: float) -> str:
    return SEVERITIES[int(np.digitize(abs(size) / least, (3, 10)))]
