"""How errors of each channel, taken as independent, spread into the retrieved coefficients."""

import numpy as np

from ..forward.kernel import compiled
from ..physics.arrays import Floats
from ..retrieval.errors import MeasurementErrors
from ..retrieval.weighting import banded_factor


def gain_times(errors: MeasurementErrors, per_k: Floats, by_channel: Floats, sd: Floats) -> Floats:
    """(channel, coefficient): the gain's transpose S⁻¹ K P, with each row times its channel's `sd`.

    `by_channel` is K P in single precision, and is overwritten. The errors have no shared patterns.
    """
    factor = banded_factor(errors.noise_band, errors.own_k * per_k).astype(np.float32)
    _divide_by_covariance(factor, by_channel)
    by_channel *= sd.astype(np.float32)[:, None]
    return by_channel


@compiled
def _divide_by_covariance(factor: Floats, columns: Floats) -> None:
    """Forward and then backward substitution in place, given `banded_factor`."""
    count, width = columns.shape
    for channel in range(count):
        row = columns[channel]
        for lag in range(1, min(factor.shape[1], channel + 1)):
            other, weight = columns[channel - lag], factor[channel, lag]
            for i in range(width):
                row[i] -= weight * other[i]
        scale = factor[channel, 0]
        for i in range(width):
            row[i] *= scale
    for channel in range(count - 1, -1, -1):
        row = columns[channel]
        for lag in range(1, min(factor.shape[1], count - channel)):
            other, weight = columns[channel + lag], factor[channel + lag, lag]
            for i in range(width):
                row[i] -= weight * other[i]
        scale = factor[channel, 0]
        for i in range(width):
            row[i] *= scale
