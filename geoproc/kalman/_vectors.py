"""A number for each of `LANES` series, which compiled code adds and multiplies as if it were one.

Such a value stays in the processor's vector registers, where a row of an array would be stored and
loaded again at every step. Arrays of them have the lanes as their last axis.
"""

import math
import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.cgutils import get_item_pointer, unpack_tuple
from numba.extending import intrinsic, models, overload, register_model

from .._arrays import Array, compiled_in_place

LANES = 32
_CACHE_LINE = 8  # doubles
_ROW = ir.VectorType(ir.DoubleType(), LANES)
Rows = tuple[Array, Array, Array]  # a compressed matrix: where rows start, columns and values


def aligned(*shape: int) -> Array:
    """Zeros, with the lanes added. A vector across two cache lines costs twice as much."""
    size = math.prod(shape) * LANES
    room = np.zeros(size + _CACHE_LINE)
    first = -(room.ctypes.data // room.itemsize) % _CACHE_LINE
    return room[first : first + size].reshape(*shape, LANES)


def in_lanes(series: Array) -> Array:
    """From (series, ...) to (groups of series, ..., lanes), filled up with zeros."""
    out = aligned(-(-len(series) // LANES), *series.shape[1:])
    for group, first in zip(out, range(0, len(series), LANES), strict=True):
        some = np.moveaxis(series[first : first + LANES], 0, -1)
        group[..., : some.shape[-1]] = some
    return out


class _Vector(types.Type):  # type: ignore[misc]
    pass


_VECTOR = _Vector("Vector")
register_model(_Vector)(lambda manager, kind: models.PrimitiveModel(manager, kind, _ROW))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    index = [*unpack_tuple(builder, arguments[1]), context.get_constant(types.intp, 0)]
    first = get_item_pointer(context, builder, signature.args[0], array, index)
    return builder.bitcast(first, _ROW.as_pointer())


@intrinsic
def get(typing: Any, array: Any, index: Any) -> Any:
    """array[index], for a tuple of indices that are not negative."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _VECTOR(array, types.UniTuple(types.intp, len(index))), generate


@intrinsic
def put(typing: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return types.void(array, types.UniTuple(types.intp, len(index)), _VECTOR), generate


@intrinsic
def every(typing: Any, number: Any) -> Any:
    """The same number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        row = ir.Constant(_ROW, None)
        for lane in range(LANES):
            row = builder.insert_element(row, arguments[0], ir.IntType(32)(lane))
        return row

    return _VECTOR(types.float64), generate


def _define(function: Any, instruction: str) -> None:
    @intrinsic
    def apply(typing: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return getattr(builder, instruction)(*arguments, flags=["contract"])

        return _VECTOR(_VECTOR, _VECTOR), generate

    @overload(function, jit_options={"forceinline": True}, strict=False)
    def on_vectors(left: Any, right: Any) -> Any:
        return (lambda left, right: apply(left, right)) if left == right == _VECTOR else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


def compressed(matrix: Array) -> Rows:
    rows, columns = np.nonzero(matrix)
    starts = rows.searchsorted(np.arange(len(matrix) + 1))
    return starts.astype(np.uint32), columns.astype(np.uint32), matrix[rows, columns]


@compiled_in_place
def row_times(F: Rows, row: int, vectors: Array, which: int) -> Any:
    starts, columns, values = F
    first, total = starts[row], every(0.0)
    if starts[row + 1] - first == 2:  # as nearly every row has
        total = every(values[first]) * get(vectors, (which, columns[first]))
        return total + every(values[first + 1]) * get(vectors, (which, columns[first + 1]))
    for e in range(first, starts[row + 1]):
        total = total + every(values[e]) * get(vectors, (which, columns[e]))
    return total


@compiled_in_place
def inner(first: Array, i: int, second: Array, j: int) -> Any:
    total = every(0.0)
    for n in range(first.shape[1]):
        total = total + get(first, (i, n)) * get(second, (j, n))
    return total
