"""Products Aᵀ B of small matrices, for compiled code.

BLAS first copies both factors into its own layout, which at these sizes takes a third of its time. This reads them
where they lie. In return, callers pad A to a multiple of `ROWS` columns, and B to whole cache lines.
"""

from typing import Any

import numpy as np

from ..physics.arrays import Floats
from .instructions import LINE_BYTES, ROWS, add_patch
from .kernel import compiled

SINGLES, DOUBLES = LINE_BYTES // 4, LINE_BYTES // 8  # in a cache line
_ROWS_AT_ONCE = 64


@compiled
def rounded_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple


@compiled
def aligned_zeros(rows: int, columns: int, dtype: Any) -> Floats:
    """Starting on a cache line, since a vector that straddles two takes twice as long to read."""
    spare = np.zeros(rows * columns + SINGLES, dtype)
    start = -np.int64(spare.ctypes.data) % LINE_BYTES // spare.itemsize
    return spare[start : start + rows * columns].reshape(rows, columns)


def padded(matrix: Floats, multiple: int, dtype: Any = np.float32) -> Floats:
    """With columns of zeros added."""
    result = aligned_zeros(len(matrix), rounded_up(matrix.shape[1], multiple), np.dtype(dtype))
    result[:, : matrix.shape[1]] = matrix
    return result


def rows_times(rows: Floats, matrix: Floats) -> Floats:
    """`rows @ matrix` for a `padded` single-precision matrix, summed in double precision.

    Unlike BLAS it rounds a row in the same way in any batch, so a scene's result does not depend on its neighbours.
    """
    total = np.zeros((rounded_up(len(rows), ROWS), matrix.shape[1]))
    add_long_product(padded(rows.T, ROWS), matrix, total)
    return total[: len(rows)]


@compiled
def add_long_product(left: Floats, right: Floats, total: Floats) -> None:
    """`add_product` a few rows at a time, so that both factors stay in the nearest cache."""
    for first in range(0, len(left), _ROWS_AT_ONCE):
        add_product(left[first : first + _ROWS_AT_ONCE], right[first : first + _ROWS_AT_ONCE], total)


@compiled
def add_product(left: Floats, right: Floats, total: Floats) -> None:
    """Adds leftᵀ right to `total`, which may be of higher precision. All have contiguous rows."""
    for column in range(0, right.shape[1], _lanes(left.shape, right.shape, total.shape, right.itemsize)):
        for row in range(0, left.shape[1], ROWS):
            add_patch(left, right, total, row, column)


@compiled
def add_lower_product(left: Floats, right: Floats, total: Floats) -> None:
    """The same, but only the lower triangle is sure to be done."""
    for column in range(0, right.shape[1], _lanes(left.shape, right.shape, total.shape, right.itemsize)):
        for row in range(column, left.shape[1], ROWS):
            add_patch(left, right, total, row, column)


@compiled
def _lanes(left: tuple[int, ...], right: tuple[int, ...], total: tuple[int, ...], item_bytes: int) -> int:
    """How many numbers fill a cache line, given that these shapes fit."""
    lanes = LINE_BYTES // item_bytes
    if left[1] % ROWS or right[1] % lanes or left[0] != right[0] or total[0] < left[1] or total[1] < right[1]:
        raise IndexError("the matrices are not padded to fit")
    return lanes


@compiled
def mirror(square: Floats) -> None:
    """Copies the lower triangle over the upper."""
    for row in range(len(square)):
        for column in range(row):
            square[column, row] = square[row, column]


@compiled
def add_weighted_rows(matrix: Floats, weights: Floats, total: Floats) -> None:
    """Adds `weights @ matrix` to `total`, in its precision."""
    for row in range(len(matrix)):
        values, weight = matrix[row], np.float64(weights[row])
        for i in range(len(total)):
            total[i] += weight * values[i]


@compiled
def copy_rows(source: Floats, target: Floats) -> None:
    """As much as fills the target. Numba's assignment to a slice does not vectorise."""
    for row in range(len(target)):
        values, into = source[row], target[row]
        for i in range(len(into)):
            into[i] = values[i]
