"""An order of places in which neighbours stand side by side, as in a k-d tree."""

import numpy as np

from fairclust.base.arrays import Floats, Indices
from fairclust.base.jit import inlined, kernel
from fairclust.distances.embedding import embedded, magnitude
from fairclust.distances.kernels import LEAF

_MOST_SPANS = 128  # that wait to be split: one for each halving


def spatial_order(coordinates: Floats) -> Indices:
    """Each run of LEAF places lies close together. Takes time places × axes × log places."""
    order = np.arange(len(coordinates))
    _arrange(np.ascontiguousarray(coordinates / magnitude(coordinates.ravel())), order, LEAF)
    return order


def distinct_places(coordinates: Floats, metric: str, apart: Indices) -> tuple[Indices, Indices]:
    """The first row at each place, in spatial order, and each row's position among those.

    The rows in `apart` merge with nothing: two fixed sites at one place both count toward k.
    """
    tags = np.zeros(len(coordinates))
    tags[apart] = 1 + np.arange(len(apart))
    rows = np.column_stack([coordinates + 0.0, tags])  # adding zero makes -0.0 the same as 0.0
    as_bytes = np.ascontiguousarray(rows).view(np.dtype((np.void, 8 * rows.shape[1]))).ravel()
    _, first, inverse = np.unique(as_bytes, return_index=True, return_inverse=True)
    order = spatial_order(embedded(coordinates[first], metric))
    return first[order], np.argsort(order)[inverse]


@inlined
def widest_axis(rows: Floats, start: int, stop: int) -> int:
    chosen, widest = 0, -1.0
    for a in range(rows.shape[1]):
        total = squares = 0.0
        for u in range(start, stop):
            step = rows[u, a] - rows[start, a]
            total, squares = total + step, squares + step * step
        if squares - total * total / (stop - start) > widest:
            chosen, widest = a, squares - total * total / (stop - start)
    return chosen


@inlined
def select(rows: Floats, order: Indices, axis: int, low: int, middle: int, high: int) -> None:
    """Hoare's selection: no row before `middle` is then higher on the axis than one after it."""
    while low < high:
        pivot, i, j = rows[middle, axis], low, high
        while i <= j:
            while rows[i, axis] < pivot:
                i += 1
            while rows[j, axis] > pivot:
                j -= 1
            if i <= j:
                order[i], order[j] = order[j], order[i]
                for a in range(rows.shape[1]):
                    rows[i, a], rows[j, a] = rows[j, a], rows[i, a]
                i, j = i + 1, j - 1
        low, high = i if j < middle else low, j if middle < i else high


@kernel
def _arrange(rows: Floats, order: Indices, leaf: int) -> None:
    stops, start, depth = np.empty(_MOST_SPANS, np.intp), 0, 0
    stops[0] = len(order)
    while depth >= 0:
        size = stops[depth] - start
        # Splitting goes on below a leaf, because the search skips shorter runs.
        unit = leaf if size > leaf else leaf // 2
        if size <= unit:
            start, depth = stops[depth], depth - 1
            continue
        middle = start + unit * max(1, (size + unit) // (2 * unit))
        select(rows, order, widest_axis(rows, start, stops[depth]), start, middle, stops[depth] - 1)
        depth += 1
        stops[depth] = middle
