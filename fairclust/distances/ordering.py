"""An order of places in which neighbours stand side by side, as in a k-d tree."""

import numpy as np

from fairclust.base.arrays import Flags, Floats, Indices, inverse
from fairclust.base.jit import inlined, kernel
from fairclust.distances.embedding import embedded, magnitude
from fairclust.distances.kernels import LEAF

_MOST_SPANS = 128  # that wait to be split: one for each halving


def spatial_order(coordinates: Floats) -> Indices:
    """Each run of LEAF places lies close together. Takes time places × axes × log places."""
    return _order_of(np.array(coordinates, np.float64, order="C"))


def distinct_places(coordinates: Floats, metric: str, apart: Indices) -> tuple[Indices, Indices]:
    """The first row at each place, in spatial order, and each row's position among those.

    The rows in `apart` merge with nothing: two fixed sites at one place both count toward k.
    """
    rows, is_first = _by_bytes(coordinates, apart)
    first = rows[is_first]
    order = _order_of(embedded(coordinates.take(first, axis=0), metric))
    positions = np.empty_like(rows)
    positions[rows] = inverse(order)[is_first.cumsum() - 1]
    return first[order], positions


def _order_of(vectors: Floats) -> Indices:
    """Overwrites the vectors."""
    order = np.arange(len(vectors))
    vectors /= magnitude(np.array([vectors.min(initial=0), vectors.max(initial=0)]))
    _arrange(vectors, order, LEAF)
    return order


def _by_bytes(coordinates: Floats, apart: Indices) -> tuple[Indices, Flags]:
    """The rows in a stable order of their bytes, and in that order whether each is a new place."""
    # Adding zero makes -0.0 the same as 0.0.
    keys = (coordinates[:, 0] + 0.0).view(">u8").astype(np.uint64)
    order = np.argsort(keys)
    keys, is_first = keys[order], np.ones(len(keys), np.bool_)
    is_first[1:] = keys[1:] != keys[:-1]
    # Whole rows are slow to compare, so only those that share their first axis are.
    tied = np.flatnonzero(~(is_first & np.roll(is_first, -1)))
    rows, tags = np.sort(order[tied]), np.zeros(len(keys))
    tags[apart] = 1 + np.arange(len(apart))
    whole = np.ascontiguousarray(np.column_stack([coordinates[rows] + 0.0, tags[rows]]))
    as_bytes = whole.view(np.dtype((np.void, 8 * whole.shape[1]))).ravel()
    within = np.argsort(as_bytes, kind="stable")
    order[tied], as_bytes = rows[within], as_bytes[within]
    is_first[tied[1:]] = as_bytes[1:] != as_bytes[:-1]
    return order, is_first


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
