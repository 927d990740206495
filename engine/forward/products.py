"""Products Aᵀ B of small matrices, for compiled code.

BLAS first copies both factors into its own layout, which at these sizes takes a third of its time. This reads them
where they lie. In return, callers pad A to a multiple of `ROWS` columns, and B to whole cache lines.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir  # type: ignore[import-untyped]
from numba import extending, types
from numba.core import cgutils

from ..physics.arrays import Floats
from .kernel import compiled

ROWS = 4
_LINE_BYTES = 64
SINGLES, DOUBLES = _LINE_BYTES // 4, _LINE_BYTES // 8  # in a cache line
_intrinsic: Callable[..., Callable[..., None]] = extending.intrinsic
_code: Any = cgutils


@compiled
def rounded_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple


@compiled
def aligned_zeros(rows: int, columns: int, dtype: Any) -> Floats:
    """Starting on a cache line, since a vector that straddles two takes twice as long to read."""
    spare = np.zeros(rows * columns + SINGLES, dtype)
    start = -np.int64(spare.ctypes.data) % _LINE_BYTES // spare.itemsize
    return spare[start : start + rows * columns].reshape(rows, columns)


def padded(matrix: Floats, multiple: int, dtype: Any = np.float32) -> Floats:
    """With columns of zeros added."""
    result = aligned_zeros(len(matrix), rounded_up(matrix.shape[1], multiple), np.dtype(dtype))
    result[:, : matrix.shape[1]] = matrix
    return result


@_intrinsic
def _add_patch(_: Any, left: Any, right: Any, total: Any, row: Any, column: Any) -> Any:
    """`ROWS` rows by one cache line of the product. Numba has no vector type that would keep them in registers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        a, b, out = (context.make_array(signature.args[i])(context, builder, arguments[i]) for i in range(3))
        lanes, index = _LINE_BYTES * 8 // right.dtype.bitwidth, arguments[3].type
        vector, wide = (ir.VectorType(context.get_data_type(each.dtype), lanes) for each in (right, total))

        def address(array: Any, row: Any, column: Any, kind: Any) -> Any:
            start = _code.pointer_add(builder, array.data, builder.mul(row, builder.extract_value(array.strides, 0)))
            return builder.bitcast(builder.gep(start, [column]), kind.as_pointer())

        sums = [_code.alloca_once_value(builder, vector(None)) for _ in range(ROWS)]
        rows = [builder.add(arguments[3], index(offset)) for offset in range(ROWS)]
        with _code.for_range(builder, builder.extract_value(a.shape, 0)) as loop:
            line = builder.load(address(b, loop.index, arguments[4], vector), align=4)
            for each, sum_ in zip(rows, sums, strict=True):
                one = builder.load(address(a, loop.index, each, vector.element))
                one = builder.insert_element(vector(None), one, ir.IntType(32)(0))
                spread = builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), lanes)(None))
                term = builder.fmul(spread, line, flags=["contract"])
                builder.store(builder.fadd(builder.load(sum_), term, flags=["contract"]), sum_)
        for each, sum_ in zip(rows, sums, strict=True):
            target, value = address(out, each, arguments[4], wide), builder.load(sum_)
            value = value if wide == vector else builder.fpext(value, wide)
            builder.store(builder.fadd(builder.load(target, align=4), value), target, align=4)

    if left.dtype != right.dtype or total.dtype.bitwidth < right.dtype.bitwidth:
        return None
    return types.void(left, right, total, types.intp, types.intp), generate


@compiled
def add_product(left: Floats, right: Floats, total: Floats, lower: bool = False) -> None:
    """Adds leftᵀ right to `total`, which may be of higher precision. All have contiguous rows.

    With `lower`, only the lower triangle is sure to be done.
    """
    (depth, rows), columns, lanes = left.shape, right.shape[1], _LINE_BYTES // right.itemsize
    if rows % ROWS or columns % lanes or len(right) != depth or len(total) < rows or total.shape[1] < columns:
        raise IndexError("the matrices are not padded to fit")
    for column in range(0, columns, lanes):
        for row in range(column if lower else 0, rows, ROWS):
            _add_patch(left, right, total, row, column)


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
