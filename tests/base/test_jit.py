from typing import NamedTuple

import numba
import numpy as np

from fairclust.base.jit import LANES, borrowed, kernel, lowest_bit, on_stack, view


class Named(NamedTuple):
    values: np.ndarray
    others: tuple


def test_a_kernel_works_where_it_cannot_be_kept():
    names = {}
    exec("def double(x): return 2 * x", names)  # numba finds no folder for code without a file
    assert kernel(names["double"])(4) == 8


def test_borrowed_arrays_share_their_memory():
    lend = numba.njit(lambda arrays: borrowed((arrays,))[0])
    own = Named(np.arange(3.0), (np.arange(8)[::2], np.ones((2, 2))))
    lent = lend(own)
    for array, original in zip((lent[0], *lent[1]), (own[0], *own[1]), strict=True):
        assert np.shares_memory(array, original)
        assert np.array_equal(array, original)


def test_scratch_space_in_a_loop_does_not_grow_the_stack():
    @numba.njit
    def total(values, count):
        found = 0.0
        for i in range(count):
            scratch = view(on_stack(np.float64), LANES)
            scratch[:] = values
            found += scratch[i % LANES]
        return found

    assert total(np.arange(float(LANES)), 4000 * LANES) == 4000 * sum(range(LANES))


def test_the_lowest_bit_of_a_word():
    find = numba.njit(lambda word: lowest_bit(word))
    assert [find(np.uint64(word)) for word in (1, 12, 1 << 63)] == [0, 2, 63]
