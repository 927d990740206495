"""Two things that Numba cannot say, written for LLVM, which turns them into any processor's own instructions."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir  # type: ignore[import-untyped]
from numba import extending, types
from numba.core import cgutils

ROWS = 4
LINE_BYTES = 64  # of the cache

_intrinsic: Callable[..., Callable[..., None]] = extending.intrinsic
_code: Any = cgutils


@_intrinsic
def add_patch(_: Any, left: Any, right: Any, total: Any, row: Any, column: Any) -> Any:
    """`ROWS` rows by one cache line of leftᵀ right, summed in registers and then added to `total`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        a, b, out = (context.make_array(signature.args[i])(context, builder, arguments[i]) for i in range(3))
        lanes, index = LINE_BYTES * 8 // right.dtype.bitwidth, arguments[3].type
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


@_intrinsic
def prefetch(_: Any, array: Any, first: Any, count: Any) -> Any:
    """Asks for these elements of a contiguous array ahead of need. Past the array's end it does nothing."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data, index = context.make_array(array)(context, builder, arguments[0]).data, arguments[1].type
        size, flag = index(context.get_abi_sizeof(data.type.pointee)), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [_code.voidptr_t, flag, flag, flag])
        ask = _code.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        start, stop = (builder.mul(each, size) for each in (arguments[1], builder.add(arguments[1], arguments[2])))
        with _code.for_range_slice(builder, start, stop, index(LINE_BYTES)) as (offset, _):
            to_read, second_level, of_data = flag(0), flag(2), flag(1)
            builder.call(
                ask, [_code.pointer_add(builder, data, offset, _code.voidptr_t), to_read, second_level, of_data]
            )

    return types.void(array, types.intp, types.intp), generate
