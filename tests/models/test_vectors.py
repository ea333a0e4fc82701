import numba
import numpy as np
import pytest
from spikeloom.models.numerics.vectors import LANES, PRODUCTS, dot_products, transpose


def any_int16(seed, shape):
    return np.random.default_rng(seed).integers(-32768, 32768, shape, np.int16)


@pytest.mark.parametrize("shape", [(0, 9), (1, 1), (7, 8), (8, 8), (9, 23), (41, 16), (100, 67)])
def test_transpose_moves_every_value_and_writes_nowhere_else(shape):
    source, memory = any_int16(1, shape), np.full(shape[0] * shape[1] + 32, 77, np.int16)
    target = memory[16 : len(memory) - 16].reshape(shape[::-1])
    transpose(source, target)
    assert np.array_equal(target, source.T)
    assert (memory[:16] == 77).all() and (memory[-16:] == 77).all()


@numba.njit
def products(values, first, stride, weights, vectors):
    return dot_products(values, first, stride, weights, vectors)


@pytest.mark.parametrize(("first", "stride", "vectors"), [(0, 16, 22), (3, 1, 1), (5, 7, 4), (0, 4, 0)])
def test_dot_products_wrap_at_32_bits(first, stride, vectors):
    values, weights = any_int16(2, 500), any_int16(3, 400)
    values[:40] = weights[:40] = -32768  # a pair of these overflows the instruction that multiplies and adds
    length = vectors * LANES
    exact = [
        values[first + index * stride :][:length].astype(np.int64) @ weights[:length]
        for index in range(PRODUCTS)
    ]
    assert products(values, first, stride, weights, vectors) == tuple(np.array(exact).astype(np.int32))


def test_arrays_with_gaps_are_refused():
    with pytest.raises(numba.TypingError):
        products(any_int16(2, 500)[::2], 0, 1, any_int16(3, 400), 1)
