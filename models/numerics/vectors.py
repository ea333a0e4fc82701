"""Two operations on int16 for which the compiler does not find the processor's vector instructions by itself.

They are written in LLVM's portable vector operations, so they give the same results on any processor.
"""

from typing import Any

import numpy as np

from .kernel import borrowing, intrinsic

LANES = 16  # `dot_products` takes whole vectors of so many values
PRODUCTS = 6  # that it computes at once, so that they share the loads of the weights
_TILE = 8


@intrinsic
def dot_products(_: Any, values: Any, first: Any, stride: Any, weights: Any, vectors: Any) -> Any:
    """The dot products, modulo 2**32, of `vectors` vectors of `weights` with as many of `values`.

    There are PRODUCTS of them, which begin at `values[first]`, `values[first + stride]` and so on. Both arrays
    are contiguous, and no bound is checked.
    """
    from llvmlite import ir
    from numba import types
    from numba.core import cgutils

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sources, factors = (_Memory(context, builder, signature, arguments, at, LANES) for at in (0, 3))
        first, stride, vectors = arguments[1], arguments[2], arguments[4]
        wide, pairs = ir.VectorType(ir.IntType(32), LANES), ir.VectorType(ir.IntType(32), LANES // 2)
        totals = [cgutils.alloca_once_value(builder, pairs(None)) for _ in range(PRODUCTS)]
        with cgutils.for_range(builder, vectors) as loop:
            offset = builder.mul(loop.index, vectors.type(LANES))
            factor = builder.sext(factors.load(offset), wide)
            for index, total in enumerate(totals):
                start = builder.add(first, builder.mul(stride, stride.type(index)))
                products = builder.mul(builder.sext(sources.load(builder.add(start, offset)), wide), factor)
                even, odd = (_pick(builder, products, products, range(at, LANES, 2)) for at in (0, 1))
                builder.store(builder.add(builder.load(total), builder.add(even, odd)), total)
        add_up = cgutils.get_or_insert_function(
            builder.module,
            ir.FunctionType(pairs.element, [pairs]),
            f"llvm.vector.reduce.add.v{pairs.count}i32",
        )
        sums = [builder.call(add_up, [builder.load(total)]) for total in totals]
        return context.make_tuple(builder, signature.return_type, sums)

    if values == weights == types.int16[::1]:
        return types.UniTuple(types.int32, PRODUCTS)(
            values, types.intp, types.intp, weights, types.intp
        ), emit


@borrowing
def transpose(source: np.ndarray, target: np.ndarray) -> None:
    """`target[:] = source.T`, for contiguous arrays."""
    rows, columns = source.shape
    tiled_rows, tiled_columns = rows - rows % _TILE, columns - columns % _TILE
    for band in range(0, tiled_rows, 4 * _TILE):  # which fills whole cache lines of the target
        for column in range(0, tiled_columns, _TILE):
            for row in range(band, min(band + 4 * _TILE, tiled_rows), _TILE):
                _transpose_tile(source, row * columns + column, columns, target, column * rows + row, rows)
    for row in range(rows):
        for column in range(tiled_columns if row < tiled_rows else 0, columns):
            target[column, row] = source[row, column]


@intrinsic
def _transpose_tile(_: Any, source: Any, first: Any, stride: Any, target: Any, place: Any, step: Any) -> Any:
    from numba import types

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        source, target = (_Memory(context, builder, signature, arguments, at, _TILE) for at in (0, 3))

        def starts(first: Any, stride: Any) -> list[Any]:
            return [builder.add(first, builder.mul(stride, stride.type(row))) for row in range(_TILE)]

        rows, half = [source.load(start) for start in starts(*arguments[1:3])], _TILE // 2
        zipped = [lane + other for lane in range(_TILE) for other in (0, _TILE)]
        for _ in range(_TILE.bit_length() - 1):  # each round moves one bit of an index from row to column
            rows = [
                _pick(builder, upper, lower, lanes)
                for upper, lower in zip(rows[:half], rows[half:], strict=True)
                for lanes in (zipped[:_TILE], zipped[_TILE:])
            ]
        for row, start in zip(rows, starts(*arguments[4:6]), strict=True):
            target.store(start, row)

    if source == target == types.int16[:, ::1]:
        return types.void(source, types.intp, types.intp, target, types.intp, types.intp), emit


class _Memory:
    """Emits loads and stores of vectors, at flat indices into the array that is argument number `at`."""

    def __init__(
        self, context: Any, builder: Any, signature: Any, arguments: Any, at: int, lanes: int
    ) -> None:
        from llvmlite import ir

        self._builder, self._vector = builder, ir.VectorType(ir.IntType(16), lanes)
        self._data = context.make_array(signature.args[at])(context, builder, arguments[at]).data

    def load(self, index: Any) -> Any:
        return self._builder.load(self._address(index), align=2)

    def store(self, index: Any, vector: Any) -> None:
        self._builder.store(vector, self._address(index), align=2)

    def _address(self, index: Any) -> Any:
        return self._builder.bitcast(self._builder.gep(self._data, [index]), self._vector.as_pointer())


def _pick(builder: Any, first: Any, second: Any, lanes: Any) -> Any:
    """A vector of these lanes, of which those of `second` are numbered after those of `first`."""
    from llvmlite import ir

    return builder.shuffle_vector(first, second, ir.VectorType(ir.IntType(32), len(lanes))(list(lanes)))
