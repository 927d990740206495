"""The channels whose reconstructed radiances hold all that the scores do."""

import numpy as np

from ..physics.arrays import Booleans, Floats, Integers


class TooFewDimensions(Exception):
    """The channels on offer cannot stand for all the vectors of a space."""


def select_rows(vectors: Floats, *, progressive: bool = True, banned: Booleans | None = None) -> Integers:
    """As many rows as there are columns, in the order chosen: each time the one with the most that is new.

    The progressive variant judges the j-th choice by the first j columns alone.
    """
    left = vectors.copy()
    chosen = []
    allowed = np.ones(len(vectors), bool) if banned is None else ~banned
    for step in range(1, vectors.shape[1] + 1):
        sizes = np.where(allowed, np.linalg.norm(left[:, :step] if progressive else left, axis=1), 0)
        if sizes.max() < 1e-10:
            raise TooFewDimensions(f"the channels that are not banned span fewer than {vectors.shape[1]} dimensions")
        row = int(np.argmax(sizes))
        chosen.append(row)
        left -= np.outer(left @ left[row], left[row]) / (left[row] @ left[row])
    return np.array(chosen)
