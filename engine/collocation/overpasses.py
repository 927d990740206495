"""Which footprints belong to one overpass."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..physics.arrays import Integers, Times

_LONGEST_PAUSE = np.timedelta64(10, "m")
_LONGEST_OVERPASS = np.timedelta64(50, "m")  # half an orbit, for data that never pause


def label_overpasses(group: Integers, time: Times) -> Integers:
    """A number for each unbroken run of times within a group, such as one platform at one site."""
    order = np.lexsort((time, group))
    group, time = group[order], time[order]
    starts = np.ones(len(time), bool)
    starts[1:] = (np.diff(group) != 0) | (np.diff(time) > _LONGEST_PAUSE)
    piece = (time - time[starts][np.cumsum(starts) - 1]) // _LONGEST_OVERPASS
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
