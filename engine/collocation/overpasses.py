"""Which footprints belong to one overpass."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..physics.arrays import Integers, Times

_LONGEST_PAUSE = np.timedelta64(10, "m")
_LONGEST_OVERPASS = np.timedelta64(50, "m")  # half an orbit, for data that never pause
_EPOCH = np.datetime64("2000-01-01")
FELT_FOR_MINUTES = 70  # no time further off than this bears on an overpass that is cut by the clock


def label_overpasses(group: Integers, time: Times, *, by_the_clock: bool = False) -> Integers:
    """A number for each unbroken run of times within a group, such as one platform at one site.

    A long run is cut at intervals from its start or, `by_the_clock`, at times that are the same wherever it starts.
    """
    order = np.lexsort((time, group))
    group, time = group[order], time[order]
    starts = np.ones(len(time), bool)
    starts[1:] = (np.diff(group) != 0) | (np.diff(time) > _LONGEST_PAUSE)
    run = np.cumsum(starts) - 1
    piece = (time - time[starts][run]) // _LONGEST_OVERPASS
    if by_the_clock:
        piece = np.where(np.isin(run, run[piece > 0]), (time - _EPOCH) // _LONGEST_OVERPASS, 0)
    starts[1:] |= np.diff(piece) != 0
    labels = np.empty(len(time), int)
    labels[order] = np.cumsum(starts) - 1
    return labels


def merge_linked(overpass: Integers, reference: Integers) -> Integers:
    """One label for all overpasses that share a reference, and so share its error."""
    if not len(overpass):
        return overpass
    size = overpass.max() + reference.max() + 2
    links = coo_array((np.ones(len(overpass)), (overpass, overpass.max() + 1 + reference)), shape=(size, size))
    return np.asarray(connected_components(links, directed=False)[1][overpass])
