"""Sums that a kernel keeps in vector registers: one unsigned number in each of `LANES` lanes.

They have 8 or 16 bits, and stay at their largest value rather than overflow. `add_scaled` works on doubles.
These steps can be called only from kernels, and check no bounds.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from mixsplit.runtime.arrays import Array

LANES, DOUBLES = 32, 8
_BYTES, _WORDS = ir.VectorType(ir.IntType(8), LANES), ir.VectorType(ir.IntType(16), LANES)
_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_HUGE_PAGE = 2**21
_intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = intrinsic


class _Sums(types.Type):  # type: ignore[misc]
    """The types by which numba knows the sums."""


_BYTE_SUMS, _WORD_SUMS, _ROWS = _Sums("ByteSums"), _Sums("WordSums"), types.uint8[:, ::1]
register_model(_Sums)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, _BYTES if kind == _BYTE_SUMS else _WORDS)
)


def zero_rows(count: int) -> Array:
    """Return rows of a byte for each lane, aligned so that they lie in few cache lines and pages."""
    room = np.zeros(count * LANES + _HUGE_PAGE, np.uint8)
    return room[-room.ctypes.data % _HUGE_PAGE :][: count * LANES].reshape(count, LANES)


def _load(context: Any, builder: Any, kind: Any, array: Any, row: Any = None) -> Any:
    """Return a row of a table of bytes, or all of an array of floats."""
    data = context.make_array(kind)(context, builder, array).data
    if row is None:
        return builder.load(builder.bitcast(data, _FLOATS.as_pointer()), align=4)
    return builder.load(builder.gep(builder.bitcast(data, _BYTES.as_pointer()), [row]), align=1)


def _in_all_lanes(builder: Any, number: Any, lanes: int = LANES) -> Any:
    blank = ir.Constant(ir.VectorType(number.type, lanes), None)
    first = builder.insert_element(blank, number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, blank, ir.Constant(ir.VectorType(ir.IntType(32), lanes), None))


def _added(builder: Any, sums: Any, more: Any) -> Any:
    kind, name = ir.FunctionType(sums.type, [sums.type] * 2), f"llvm.uadd.sat.v{LANES}{sums.type.element}"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [sums, more])


def _bits(builder: Any, truths: Any) -> Any:
    return builder.zext(builder.bitcast(truths, ir.IntType(LANES)), ir.IntType(64))


@_intrinsic
def zero_bytes(_: Any) -> Any:
    """Return sums of 8 bits that are all 0."""
    return _BYTE_SUMS(), lambda *_: ir.Constant(_BYTES, None)


@_intrinsic
def plus_row(_: Any, sums: Any, rows: Any, row: Any) -> Any:
    """Return ``sums + rows[row]``."""

    def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return _added(builder, given[0], _load(context, builder, _ROWS, *given[1:]))

    return _BYTE_SUMS(_BYTE_SUMS, _ROWS, types.uint64), build


@_intrinsic
def above_row(_: Any, sums: Any, rows: Any, row: Any) -> Any:
    """Return a bit for each lane in which ``sums > rows[row]``."""

    def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return _bits(
            builder, builder.icmp_unsigned(">", given[0], _load(context, builder, _ROWS, *given[1:]))
        )

    return types.int64(_BYTE_SUMS, _ROWS, types.uint64), build


@_intrinsic
def zero_words(_: Any) -> Any:
    """Return sums of 16 bits that are all 0."""
    return _WORD_SUMS(), lambda *_: ir.Constant(_WORDS, None)


@_intrinsic
def plus_weighted(_: Any, sums: Any, rows: Any, row: Any, weight: Any) -> Any:
    """Return ``sums + weight * rows[row]``, for a weight of at most 255."""

    def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        widened = builder.zext(_load(context, builder, _ROWS, *given[1:3]), _WORDS)
        return _added(builder, given[0], builder.mul(widened, _in_all_lanes(builder, given[3])))

    return _WORD_SUMS(_WORD_SUMS, _ROWS, types.uint64, types.uint16), build


@_intrinsic
def above_blend(_: Any, sums: Any, a: Any, first: Any, b: Any, second: Any) -> Any:
    """Return a bit for each lane in which ``sums > a * first + b * second``, for numbers a and b."""

    def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        products = (
            builder.fmul(_in_all_lanes(builder, number), _load(context, builder, signature.args[2], array))
            for number, array in (given[1:3], given[3:5])
        )
        sums = builder.uitofp(given[0], _FLOATS)
        return _bits(builder, builder.fcmp_ordered(">", sums, builder.fadd(*products)))

    return types.int64(_WORD_SUMS, *[types.float32, types.float32[::1]] * 2), build


@_intrinsic
def sum_in(_: Any, sums: Any, lane: Any) -> Any:
    """Return one lane's sum."""
    return types.uint16(_WORD_SUMS, types.int64), lambda _, builder, __, given: builder.extract_element(
        *given
    )


@_intrinsic
def add_scaled(_: Any, values: Any, target: Any, source: Any, factor: Any) -> Any:
    """Add ``factor`` times the `DOUBLES` values from ``source`` on to those from ``target`` on."""

    def build(context: Any, builder: Any, signature: Any, given: Any) -> None:
        data = context.make_array(signature.args[0])(context, builder, given[0]).data
        kind = ir.VectorType(ir.DoubleType(), DOUBLES).as_pointer()
        target, source = (builder.bitcast(builder.gep(data, [place]), kind) for place in given[1:3])
        added = builder.fmul(_in_all_lanes(builder, given[3], DOUBLES), builder.load(source, align=8))
        builder.store(builder.fadd(builder.load(target, align=8), added), target, align=8)

    return types.void(types.float64[::1], types.int64, types.int64, types.float64), build


@_intrinsic
def lowest_bit(_: Any, bits: Any) -> Any:
    """Return the place of the lowest bit that is set."""
    return types.int64(types.int64), lambda _, builder, __, given: builder.cttz(*given, cgutils.true_bit)
