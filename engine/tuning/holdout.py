"""The share of scenes that a tuning does not see."""

import numpy as np

from ..physics.arrays import Booleans, Integers


def hold_out(reference: Integers, share: float, seed: int) -> Booleans:
    """About `share` of the scenes. Those with the same reference stay together, and one reference stays in."""
    _, group, sizes = np.unique(reference, return_inverse=True, return_counts=True)
    order = np.random.default_rng(seed).permutation(len(sizes))
    held_so_far = np.r_[0, np.cumsum(sizes[order])[:-1]]
    count = int(np.argmin(np.abs(held_so_far - share * len(reference))))
    return np.isin(group, order[: max(count, share > 0 and len(sizes) > 1)])
