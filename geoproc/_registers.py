"""Primitives that keep short vectors and small matrices in the processor's vector registers.

`size` is a tuple as long as the vectors, such as a model's states. A tuple's length is part of its
type, so numba compiles loops of a fixed length for each size, and unrolls them. The empty tuple
selects loops of any length.

Each plain function says what is meant, and its overload how that is compiled.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import carray, types
from numba.core.cgutils import alloca_once
from numba.extending import intrinsic, overload

from ._arrays import JIT_OPTIONS, Array

Size = tuple[Any, ...]


def size_of(states: int) -> Size:
    """Each size is compiled apart, so beyond the small ones only whole registers get their own."""
    return (0,) * states if states <= 8 or states in (16, 24, 32) else ()


def single(length: int) -> Size:
    """The size of vectors in single precision."""
    return (np.float32(0),) * length


def scratch(size: Size, shape: int | tuple[int, int]) -> Array:
    """An empty vector or square matrix of `size`. It must not outlive the kernel that asks."""
    return np.empty(shape)


def axpy(size: Size, target: Array, factor: float | np.float32, source: Array) -> None:
    """target += factor * source, for contiguous vectors of `size`."""
    for i in range(len(target)):
        target[i] += factor * source[i]


@intrinsic
def _room(typing: Any, size: Any) -> Any:
    number = types.float32 if size.dtype == types.float32 else types.float64

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        room = alloca_once(builder, context.get_value_type(number), len(size) ** 2)
        room.align = 64  # bytes in a cache line, which a row should not straddle
        return room

    return types.CPointer(number)(size), generate


@overload(scratch, inline="always", strict=False)  # inlined, to lie in the kernel's own frame
def _scratch_on_the_stack(size: Any, shape: Any) -> Any:
    """Arrays on the heap might overlap, so the compiler would store and reload every element."""
    if len(size):
        return lambda size, shape: carray(_room(size), shape)
    return lambda size, shape: np.empty(shape)


@intrinsic
def _vector_axpy(typing: Any, size: Any, target: Any, factor: Any, source: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        row = ir.VectorType(context.get_value_type(target.dtype), len(size))
        align = target.dtype.bitwidth // 8
        to, of = (
            builder.bitcast(
                context.make_array(kind)(context, builder, array).data, row.as_pointer()
            )
            for kind, array in ((target, arguments[1]), (source, arguments[3]))
        )
        factors = ir.Constant(row, None)
        for i in range(len(size)):
            factors = builder.insert_element(factors, arguments[2], ir.IntType(32)(i))
        term = builder.fmul(factors, builder.load(of, align=align), flags=["contract"])
        total = builder.fadd(builder.load(to, align=align), term, flags=["contract"])
        builder.store(total, to, align=align)
        return context.get_dummy_value()

    if target.layout == source.layout == "C" and target.dtype == source.dtype:
        return types.void(size, target, target.dtype, source), generate
    return None


@overload(axpy, jit_options=JIT_OPTIONS, strict=False)
def _axpy_in_one_instruction(size: Any, target: Any, factor: Any, source: Any) -> Any:
    """Numba unrolls a short loop, but leaves its arithmetic scalar."""
    if len(size):
        return lambda size, target, factor, source: _vector_axpy(size, target, factor, source)
    return axpy


def combine(size: Size, weights: Array, rows: Array, out: Array) -> None:
    """out = weights @ rows, for a square matrix of `size`."""
    for j in range(len(out)):
        out[j] = 0.0
    for n in range(len(out)):
        if weights[n] != 0.0:  # large models are mostly block diagonal
            axpy(size, out, weights[n], rows[n])


@intrinsic
def _vector_combine(typing: Any, size: Any, weights: Any, rows: Any, out: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        k, number = len(size), ir.IntType(32)
        row = ir.VectorType(ir.DoubleType(), k)
        first, matrix, target = (
            context.make_array(kind)(context, builder, array).data
            for kind, array in zip(signature.args[1:], arguments[1:], strict=True)
        )
        total = ir.Constant(row, None)
        for n in range(k):
            weight = builder.load(builder.gep(first, [number(n)]))
            one = builder.insert_element(ir.Constant(row, None), weight, number(0))
            factors = builder.shuffle_vector(one, one, ir.Constant(ir.VectorType(number, k), None))
            of = builder.bitcast(builder.gep(matrix, [number(n * k)]), row.as_pointer())
            term = builder.fmul(factors, builder.load(of, align=8), flags=["contract"])
            total = builder.fadd(total, term, flags=["contract"]) if n else term
        builder.store(total, builder.bitcast(target, row.as_pointer()), align=8)
        return context.get_dummy_value()

    return types.void(size, weights, rows, out), generate


@overload(combine, jit_options=JIT_OPTIONS, strict=False)
def _combine_in_registers(size: Any, weights: Any, rows: Any, out: Any) -> Any:
    if len(size):
        return lambda size, weights, rows, out: _vector_combine(size, weights, rows, out)
    return combine
