import numba
import numpy as np
import pytest
from spikeloom.models.numerics.interleaved import where_set
from spikeloom.models.numerics.noise import median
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


@pytest.mark.parametrize("share", [0.03, 0.5, 1])
@pytest.mark.parametrize("shape", [(1, 61), (3, 40), (8, 8), (67, 33)])
def test_set_flags_are_found_in_order_of_frame_in_any_layout(shape, share):
    flags = np.random.default_rng(4).random(shape) < share
    flags[-1, -1] = True
    for stored in flags, np.asfortranarray(flags), np.repeat(flags, 2, axis=1)[:, ::2]:
        assert np.array_equal(where_set(stored)[::-1], np.nonzero(flags.T))


@pytest.mark.parametrize("axis", [0, 1, -1])
def test_the_quick_median_is_numpys(axis):
    values = np.random.default_rng(5).standard_normal((6, 7, 1), np.float32)
    assert np.array_equal(median(values, axis), np.median(values, axis))
