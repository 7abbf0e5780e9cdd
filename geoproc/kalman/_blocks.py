"""Steps on matrices of 16, 24 or 32 states, in blocks of eight by eight that stay in registers.

`_algebra` calls each in place of its plain loops. A block is a list of its rows.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core.cgutils import alloca_once_value, for_range
from numba.extending import intrinsic

SIDE = 8  # doubles in the widest register
_INDEX, _LANE, _ROW = ir.IntType(64), ir.IntType(32), ir.VectorType(ir.DoubleType(), SIDE)
_FUSED = ["contract"]
# Rows of a product that are summed at once. Narrower registers cannot hold a whole block.
_AT_ONCE = SIDE if binding.get_host_cpu_features().get("avx512f") else SIDE // 2


class _Emitter:
    """Writes the instructions. Places are numbers, or values that the running code computes."""

    def __init__(self, builder: Any, states: int) -> None:
        self.builder, self.states = builder, states

    def _at(self, data: Any, row: Any, column: Any, down: int = 0) -> Any:
        row, column = (_INDEX(n) if isinstance(n, int) else n for n in (row, column))
        first = self.builder.add(self.builder.mul(row, _INDEX(self.states)), column)
        return self.builder.gep(self.builder.gep(data, [first]), [_INDEX(down * self.states)])

    def load(self, data: Any, row: Any, column: Any, count: int = SIDE) -> list[Any]:
        places = (self._at(data, row, column, n) for n in range(count))
        return [
            self.builder.load(self.builder.bitcast(p, _ROW.as_pointer()), align=8) for p in places
        ]

    def store(self, data: Any, row: Any, column: Any, block: list[Any]) -> None:
        for n, values in enumerate(block):
            place = self.builder.bitcast(self._at(data, row, column, n), _ROW.as_pointer())
            self.builder.store(values, place, align=8)

    def _shuffled(self, first: Any, second: Any, lanes: list[int]) -> Any:
        return self.builder.shuffle_vector(first, second, ir.VectorType(_LANE, SIDE)(lanes))

    def repeated(self, number: Any) -> Any:
        one = self.builder.insert_element(_ROW(None), number, _LANE(0))
        return self._shuffled(one, one, [0] * SIDE)

    def spread(self, data: Any, row: Any, column: Any, among: range) -> list[Any]:
        """Rows of a block, that each repeat one element of this column."""
        return [self.repeated(self.builder.load(self._at(data, row, column, n))) for n in among]

    def flipped(self, block: list[Any]) -> list[Any]:
        """Each round swaps one bit of the row's number with that bit of the column's."""
        for bit in 1, 2, 4:
            low = [SIDE + j - bit if j & bit else j for j in range(SIDE)]
            high = [SIDE + j if j & bit else j + bit for j in range(SIDE)]
            block = [
                self._shuffled(block[i & ~bit], block[i | bit], high if i & bit else low)
                for i in range(SIDE)
            ]
        return block

    def added(self, first: list[Any], second: list[Any]) -> list[Any]:
        return [self.builder.fadd(a, b, flags=_FUSED) for a, b in zip(first, second, strict=True)]

    def scaled(self, block: list[Any], row: Any) -> list[Any]:
        return [self.builder.fmul(each, row, flags=_FUSED) for each in block]

    def product(self, left: Any, right: Any, row: Any, column: Any) -> list[Any]:
        """One block of it. Were this loop written out, its loads would be hoisted and spilled."""
        sums = [alloca_once_value(self.builder, _ROW(None)) for _ in range(SIDE)]
        for first in range(0, SIDE, _AT_ONCE):
            own = sums[first : first + _AT_ONCE]
            with for_range(self.builder, _INDEX(self.states)) as loop:
                weights = self.spread(left, row, loop.index, range(first, first + _AT_ONCE))
                terms = self.scaled(weights, *self.load(right, loop.index, column, 1))
                grown = self.added([*map(self.builder.load, own)], terms)
                for total, place in zip(grown, own, strict=True):
                    self.builder.store(total, place)
        return [*map(self.builder.load, sums)]

    def over_rows(self, step: Callable[[Any, Any], None]) -> None:
        """Calls `step` with the place of each register's worth, in the order of memory."""
        with for_range(self.builder, _INDEX(self.states)) as rows:
            for column in range(0, self.states, SIDE):
                step(rows.index, column)

    def over_blocks(self, step: Callable[[Any, Any], None], lower: bool = False) -> None:
        """Calls `step` with each block's first row and column."""
        builder, count = self.builder, _INDEX(self.states // SIDE)
        with (
            for_range(builder, count) as rows,
            for_range(builder, builder.add(rows.index, _INDEX(1)) if lower else count) as columns,
        ):
            step(*(builder.mul(each.index, _INDEX(SIDE)) for each in (rows, columns)))

    def symmetrise(self, data: Any, row: Any, column: Any) -> None:
        block, across = self.load(data, row, column), self.flipped(self.load(data, column, row))
        mean = self.scaled(self.added(block, across), _ROW([0.5] * SIDE))
        self.store(data, row, column, mean)
        self.store(data, column, row, self.flipped(mean))


def _emitted(write: Callable[..., None], size: Any, *kinds: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if len(size) > SIDE:  # other sizes have the call, in a branch that they never take
            data = [
                context.make_array(kind)(context, builder, value).data
                if kind != types.float64
                else value
                for kind, value in zip(kinds, arguments[1:], strict=True)
            ]
            write(_Emitter(builder, len(size)), *data)
        return context.get_dummy_value()

    contiguous = all(getattr(kind, "layout", "C") == "C" for kind in kinds)
    return (types.void(size, *kinds), generate) if contiguous or len(size) <= SIDE else None


@intrinsic
def copy(typing: Any, size: Any, source: Any, out: Any) -> Any:
    def write(emit: _Emitter, source: Any, out: Any) -> None:
        emit.over_rows(lambda i, j: emit.store(out, i, j, emit.load(source, i, j, 1)))

    return _emitted(write, size, source, out)


@intrinsic
def add(typing: Any, size: Any, source: Any, factor: Any, out: Any) -> Any:
    def write(emit: _Emitter, source: Any, factor: Any, out: Any) -> None:
        def step(i: Any, j: Any) -> None:
            scaled = emit.scaled(emit.load(out, i, j, 1), emit.repeated(factor))
            emit.store(out, i, j, emit.added(emit.load(source, i, j, 1), scaled))

        emit.over_rows(step)

    return _emitted(write, size, source, types.float64, out)


@intrinsic
def sandwich(typing: Any, size: Any, outer: Any, inner: Any, out: Any, work: Any) -> Any:
    def write(emit: _Emitter, outer: Any, inner: Any, out: Any, work: Any) -> None:
        def first(i: Any, j: Any) -> None:
            emit.store(work, j, i, emit.flipped(emit.product(outer, inner, i, j)))

        def second(i: Any, j: Any) -> None:
            block = emit.product(outer, work, i, j)
            emit.store(out, j, i, emit.flipped(block))
            emit.store(out, i, j, block)
            with emit.builder.if_then(emit.builder.icmp_signed("==", i, j)):
                emit.symmetrise(out, i, j)

        emit.over_blocks(first)
        emit.over_blocks(second, lower=True)

    return _emitted(write, size, outer, inner, out, work)


@intrinsic
def symmetrise(typing: Any, size: Any, matrix: Any) -> Any:
    def write(emit: _Emitter, matrix: Any) -> None:
        emit.over_blocks(lambda i, j: emit.symmetrise(matrix, i, j), lower=True)

    return _emitted(write, size, matrix)


@intrinsic
def times(typing: Any, size: Any, matrix: Any, vector: Any, out: Any) -> Any:
    def write(emit: _Emitter, matrix: Any, vector: Any, out: Any) -> None:
        starts = range(0, emit.states, SIDE)
        for i in starts:
            terms = (
                emit.scaled(emit.load(matrix, i, j), *emit.load(vector, 0, j, 1)) for j in starts
            )
            sums = emit.flipped(reduce(emit.added, terms))  # so that eight rows add up at once
            emit.store(out, 0, i, reduce(emit.added, ([each] for each in sums)))

    return _emitted(write, size, matrix, vector, out)
