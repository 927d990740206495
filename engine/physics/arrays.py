"""Names for the array types that the science passes around."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.integer[Any]]
Booleans = NDArray[np.bool_]
Times = NDArray[np.datetime64]


def log_of(amount: Floats) -> Floats:
    """NaN where the amount is not positive: files round the driest air to zero."""
    return np.asarray(np.log(np.where(amount > 0, amount, np.nan)))
