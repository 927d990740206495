"""Cholesky's factor of a small matrix, and division by it, for compiled code. Sizes are whole cache lines."""

import numpy as np

from ..forward.instructions import ROWS
from ..forward.kernel import compiled
from ..forward.products import DOUBLES, add_product, aligned_zeros
from ..physics.arrays import Floats


@compiled
def negated_root(covariance: Floats) -> Floats:
    """−R, upper triangular, with Rᵀ R the covariance. It reads the upper triangle, and spoils it.

    The sign lets `add_product` subtract.
    """
    size = len(covariance)
    root = aligned_zeros(size, size, np.float64)
    for first in range(0, size, ROWS):
        left, last = first - first % DOUBLES, first + ROWS
        add_product(root[:first, first:last], covariance[:first, left:], covariance[first:last, left:])
        for row in range(first, last):
            values, negated = covariance[row, row:], root[row, row:]
            for earlier in range(first, row):
                _add_times(root[earlier, row], covariance[earlier, row:], values)
            if values[0] <= 0:
                raise np.linalg.LinAlgError("a covariance or a curvature is not positive definite")
            scale = 1 / np.sqrt(values[0])
            for i in range(len(values)):
                values[i] *= scale
                negated[i] = -values[i]
    return root


@compiled
def whiten_in_place(root: Floats, columns: Floats) -> None:
    """C becomes R⁻ᵀ C, given `negated_root`."""
    for first in range(0, len(root), ROWS):
        add_product(root[:first, first : first + ROWS], columns[:first], columns[first : first + ROWS])
        for row in range(first, first + ROWS):
            values, scale = columns[row], -1 / root[row, row]
            for earlier in range(first, row):
                _add_times(root[earlier, row], columns[earlier], values)
            for i in range(len(values)):
                values[i] *= scale


@compiled
def divide_by_square(root: Floats, vector: Floats) -> Floats:
    """(Rᵀ R)⁻¹ v, given `negated_root`, which may be padded."""
    result, count = vector.copy(), len(vector)
    for row in range(count):
        result[row] /= -root[row, row]
        _add_times(result[row], root[row, row + 1 :], result[row + 1 :])
    for row in range(count - 1, -1, -1):
        total, values, later = result[row], root[row, row + 1 :], result[row + 1 :]
        for i in range(len(later)):
            total += values[i] * later[i]
        result[row] = -total / root[row, row]
    return result


@compiled
def _add_times(weight: float, values: Floats, total: Floats) -> None:
    for i in range(len(total)):
        total[i] += weight * values[i]
