"""Steps on whole registers, for the few inner loops in which the compiler does not find them itself.

They can be called only from kernels, and check no bounds.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from mixsplit.runtime.compiled import lean

LANES, ROWS = 64, 16
_LANE = ir.IntType(32)
_intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = intrinsic


def _address(context: Any, builder: Any, kind: Any, array: Any, place: Any, lanes: int) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    element = context.get_data_type(kind.dtype)
    return builder.bitcast(builder.gep(data, [place]), ir.VectorType(element, lanes).as_pointer())


@_intrinsic
def best_sums(_: Any, best: Any, start: Any, gains: Any, steps: Any) -> Any:
    """Set ``best[i] = max(best[i], gains[a, i] + best[i + steps[a]] over all a)`` for `LANES` places.

    They begin at ``start``. ``best`` is int32, ``gains`` int16, and all reads come before the write.
    """

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        (best, start, gains, steps), kinds = arguments, signature.args
        wide = ir.VectorType(_LANE, LANES)
        here = _address(context, builder, kinds[0], best, start, LANES)
        held = cgutils.alloca_once_value(builder, builder.load(here, align=4))
        width = builder.extract_value(context.make_array(kinds[2])(context, builder, gains).shape, 1)
        steps = context.make_array(kinds[3])(context, builder, steps)
        with cgutils.for_range(builder, steps.nitems) as loop:
            ahead = builder.add(start, builder.load(builder.gep(steps.data, [loop.index])))
            there = builder.load(_address(context, builder, kinds[0], best, ahead, LANES), align=4)
            row = builder.add(start, builder.mul(loop.index, width))
            gain = builder.load(_address(context, builder, kinds[2], gains, row, LANES), align=2)
            total, old = builder.add(there, builder.sext(gain, wide)), builder.load(held)
            builder.store(builder.select(builder.icmp_signed(">", total, old), total, old), held)
        builder.store(builder.load(held), here, align=4)

    return types.void(types.int32[::1], types.int64, types.int16[:, ::1], types.int64[::1]), build


@_intrinsic
def add_to_row(_: Any, sums: Any, row: Any, first: Any, second: Any, third: Any) -> Any:
    """Add three numbers to the first three of a row's four, in a flat array."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        sums, row, *numbers = arguments
        address = _address(context, builder, signature.args[0], sums, builder.shl(row, row.type(2)), 4)
        added = ir.Constant(address.type.pointee, [0.0] * 4)
        for lane, number in enumerate(numbers):
            added = builder.insert_element(added, number, _LANE(lane))
        builder.store(builder.fadd(builder.load(address, align=4), added), address, align=4)

    return types.void(types.float32[::1], types.int64, *[types.float32] * 3), build


@_intrinsic
def rows_to_columns(_: Any, sums: Any, row: Any, columns: Any) -> Any:
    """Copy the three numbers of `ROWS` such rows, from ``row`` on, to the same places in ``columns``."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        (sums, row, columns), kinds = arguments, signature.args
        source = _address(context, builder, kinds[0], sums, builder.shl(row, row.type(2)), 4 * ROWS)
        numbers = builder.load(source, align=4)
        width = builder.extract_value(context.make_array(kinds[2])(context, builder, columns).shape, 1)
        for column in range(3):
            lanes = ir.Constant(ir.VectorType(_LANE, ROWS), list(range(column, 4 * ROWS, 4)))
            place = builder.add(row, builder.mul(width, row.type(column)))
            target = _address(context, builder, kinds[2], columns, place, ROWS)
            builder.store(builder.shuffle_vector(numbers, numbers, lanes), target, align=4)

    return types.void(types.float32[::1], types.int64, types.float32[:, ::1]), build


@_intrinsic
def prefetch(_: Any, values: Any, place: Any) -> Any:
    """Ask for an element to be brought into the cache, without waiting for it."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, _LANE, _LANE, _LANE])
        function = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(function, [address, _LANE(0), _LANE(3), _LANE(1)])

    return types.void(values, types.int64), build


@_intrinsic
def bit_count(_: Any, bits: Any) -> Any:
    """Return the number of set bits."""
    return types.int64(types.uint64), lambda context, builder, signature, arguments: builder.ctpop(*arguments)


@lean
def quick_log(value: np.float32) -> np.float32:
    """Return the natural logarithm of a positive, normal number to within 1e-5, in a way that vectorises."""
    bits = np.int32(np.float32(value).view(np.int32) - np.int32(0x3F3504F3))  # mantissas from sqrt(1/2) on
    mantissa = np.int32((bits & np.int32(0x7FFFFF)) + np.int32(0x3F3504F3)).view(np.float32)
    ratio = (mantissa - np.float32(1)) / (mantissa + np.float32(1))
    series = np.float32(2) + ratio * ratio * (np.float32(2 / 3) + ratio * ratio * np.float32(2 / 5))
    return np.float32(np.float32(bits >> np.int32(23)) * np.float32(0.6931472) + ratio * series)
