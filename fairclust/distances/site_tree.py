"""A k-d tree over sites, which a whole leaf of points walks together."""

from typing import NamedTuple

import numpy as np

from fairclust.base.arrays import Floats, Indices
from fairclust.base.jit import inlined, kernel, on_stack, view
from fairclust.distances.kernels import (
    LEAF,
    add_step,
    as_span,
    fill_spans,
    finish_spans,
    span_between,
)
from fairclust.distances.ordering import select, widest_axis

_BUCKET = 8  # the most sites of a node without children
_MOST_WAITING = 128  # nodes: one for each level


class SiteTree(NamedTuple):
    """Node i has the children 2i + 1 and 2i + 2, unless it is in the last half."""

    places: Floats  # (sites, axes) in the tree's order
    positions: Indices  # (sites,) of those, as they were given
    ranges: Indices  # (nodes, 2) of the places
    boxes: Floats  # (nodes, 2, axes)

    @classmethod
    def of(cls, places: Floats) -> "SiteTree":
        """Takes time sites × axes × log sites."""
        num_nodes = 2 ** (1 + (max(len(places) - 1, 0) // _BUCKET).bit_length()) - 1
        ranges, boxes = np.empty((num_nodes, 2), np.intp), np.empty((num_nodes, 2, places.shape[1]))
        tree = cls(places.copy(), np.arange(len(places)), ranges, boxes)
        _build(tree)
        return tree


@kernel
def _build(tree: SiteTree) -> None:
    places, ranges, boxes = tree.places, tree.ranges, tree.boxes
    ranges[0, 0], ranges[0, 1] = 0, len(places)
    for node in range(len(ranges)):
        start, stop = ranges[node, 0], ranges[node, 1]
        for a in range(places.shape[1]):
            low, high = np.inf, -np.inf
            for v in range(start, stop):
                low, high = min(low, places[v, a]), max(high, places[v, a])
            boxes[node, 0, a], boxes[node, 1, a] = low, high
        if node < len(ranges) // 2:
            middle = (start + stop) // 2
            select(
                places, tree.positions, widest_axis(places, start, stop), start, middle, stop - 1
            )
            ranges[2 * node + 1, 0], ranges[2 * node + 1, 1] = start, middle
            ranges[2 * node + 2, 0], ranges[2 * node + 2, 1] = middle, stop


@inlined
def _is_in_reach(
    axes: Floats,
    box: Floats,
    place: Floats,
    metric: int,
    limits: Floats,
    longest: float,
    out: Floats,
) -> bool:
    """Whether a site is within the limit of some point of a leaf. If so, `out` has the spans."""
    span = 0.0
    for a in range(len(place)):
        span = add_step(span, max(box[0, a] - place[a], place[a] - box[1, a]), metric)
    if span > longest:
        return False
    fill_spans(axes, place, metric, out)
    count = 0
    for i in range(LEAF):
        count += out[i] <= limits[i]
    return count > 0


@inlined
def _insert(row: Floats, position: int, labels: Indices, ranked: Floats) -> None:
    """Merge one site into a leaf's (count, LEAF) least distances. The first of equals wins."""
    for i in range(LEAF):
        is_first = (row[i] < ranked[0, i]) | ((row[i] == ranked[0, i]) & (position < labels[i]))
        labels[i] = position if is_first else labels[i]
    for rank in range(len(ranked)):
        for i in range(LEAF):
            own = ranked[rank, i]
            ranked[rank, i], row[i] = min(own, row[i]), max(own, row[i])


@kernel
def rank_sites(
    leaves: Floats, boxes: Floats, tree: SiteTree, metric: int, labels: Indices, ranked: Floats
) -> None:
    """Lower (leaves, count, LEAF) to the least distances, and label the nearest site."""
    row, limits = view(on_stack(np.float64), LEAF), view(on_stack(np.float64), LEAF)
    waiting = np.empty(_MOST_WAITING, np.intp)
    for leaf in range(len(leaves)):
        axes, box, own, longest = leaves[leaf], boxes[leaf], ranked[leaf], np.inf
        for i in range(LEAF):
            limits[i] = np.inf
        waiting[0], num_waiting = 0, 1
        while num_waiting:
            num_waiting -= 1
            node = waiting[num_waiting]
            if span_between(box, tree.boxes[node], metric) > longest:
                continue
            if node < len(tree.boxes) // 2:
                # The nearer child comes first, since it may rule out the other.
                left, right = 2 * node + 1, 2 * node + 2
                to_left = span_between(box, tree.boxes[left], metric)
                if span_between(box, tree.boxes[right], metric) < to_left:
                    left, right = right, left
                waiting[num_waiting], waiting[num_waiting + 1] = right, left
                num_waiting += 2
                continue
            for v in range(tree.ranges[node, 0], tree.ranges[node, 1]):
                if _is_in_reach(axes, box, tree.places[v], metric, limits, longest, row):
                    finish_spans(metric, row)
                    _insert(row, tree.positions[v], labels[leaf], own)
                    for i in range(LEAF):
                        limits[i] = as_span(own[-1, i], metric)
            longest = 0.0
            for i in range(LEAF):
                longest = max(longest, limits[i])


@kernel
def list_sites(
    leaves: Floats,
    boxes: Floats,
    tree: SiteTree,
    metric: int,
    limits: Floats,
    longest: Floats,
    counts: Indices,
    found: Indices,
) -> int:
    """List, leaf by leaf, the sites within (leaves, LEAF) limits on the spans.

    Returns how many leaves were done before `found` ran out of room.
    """
    row, waiting, total = view(on_stack(np.float64), LEAF), np.empty(_MOST_WAITING, np.intp), 0
    for leaf in range(len(leaves)):
        if total + len(tree.places) > len(found):
            return leaf
        axes, box, limit, first = leaves[leaf], boxes[leaf], limits[leaf], total
        waiting[0], num_waiting = 0, 1
        while num_waiting:
            num_waiting -= 1
            node = waiting[num_waiting]
            if span_between(box, tree.boxes[node], metric) > longest[leaf]:
                continue
            if node < len(tree.boxes) // 2:
                waiting[num_waiting], waiting[num_waiting + 1] = 2 * node + 2, 2 * node + 1
                num_waiting += 2
                continue
            for v in range(tree.ranges[node, 0], tree.ranges[node, 1]):
                found[total] = tree.positions[v]
                total += _is_in_reach(axes, box, tree.places[v], metric, limit, longest[leaf], row)
        counts[leaf] = total - first
    return len(leaves)
