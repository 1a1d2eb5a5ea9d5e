"""Dijkstra's search, and the sweep that takes its place in a contraction hierarchy.

All costs are whole multiples of one power of two, so every sum is exact. The two ways of searching
then agree to the last bit, and lengths may be compared for equality.
"""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from fairclust.base.arrays import Floats, Indices
from fairclust.base.heap import pop, push
from fairclust.base.jit import kernel

Nodes = NDArray[np.int32]


class Arcs(NamedTuple):
    """Each node's arcs stand together."""

    starts: Indices  # (nodes + 1,)
    others: Nodes  # (arcs,)
    costs: Floats  # (arcs,) finite


class Search(NamedTuple):
    """What the last search found, and room for the next. It is for one thread."""

    lengths: Floats  # (nodes,) infinite for those that it did not reach
    reached: Nodes  # the others come first, the nearest before all
    size: Indices  # (1,) how many those are
    keys: Floats  # of the heap
    items: Nodes

    @classmethod
    def room(cls, num_nodes: int, num_arcs: int) -> Self:
        size = num_nodes + num_arcs  # each source and each arc adds at most one entry
        reached, items = np.empty(num_nodes, np.int32), np.empty(size, np.int32)
        return cls(np.full(num_nodes, np.inf), reached, np.zeros(1, np.intp), np.empty(size), items)


class Sweep(NamedTuple):
    """The part of a hierarchy that lies above some nodes, from the top down."""

    slots: Nodes  # (nodes,) each one's position in it, or -1
    arcs: Arcs  # into each position, from earlier ones


@kernel
def search(arcs: Arcs, sources: Nodes, offsets: Floats, limit: float, found: Search) -> None:
    """From the nearest of the sources, each with its offset, to all nodes within the limit."""
    lengths, keys, items, size, count = found.lengths, found.keys, found.items, 0, 0
    for i in range(found.size[0]):
        lengths[found.reached[i]] = np.inf
    for i, node in enumerate(sources):
        if offsets[i] < lengths[node] and offsets[i] <= limit:
            lengths[node] = offsets[i]
    for i, node in enumerate(sources):  # of several sources at one node, one enters the heap
        if offsets[i] == lengths[node] < np.inf:
            push(keys, items, size, -offsets[i], node)
            lengths[node], size = np.nan, size + 1
    for i in range(size):
        lengths[items[i]] = -keys[i]
    while size:
        length, node = -keys[0], items[0]
        pop(keys, items, size)
        size -= 1
        if length > lengths[node]:
            continue
        found.reached[count], count = node, count + 1
        for e in range(arcs.starts[node], arcs.starts[node + 1]):
            other, onward = arcs.others[e], length + arcs.costs[e]
            if onward < lengths[other] and onward <= limit:
                push(keys, items, size, -onward, other)
                lengths[other], size = onward, size + 1
    found.size[0] = count


@kernel
def nearest_sources(arcs: Arcs, sources: Nodes, offsets: Floats, found: Search) -> Indices:
    """(nodes,) after a search from the sources, the first that is nearest to each, or -1."""
    lengths, waiting, labels = found.lengths, found.items, np.empty(len(found.lengths), np.intp)
    labels[:] = -1
    for i, source in enumerate(sources):
        if labels[source] >= 0 or not offsets[i] == lengths[source] < np.inf:
            continue
        labels[source], waiting[0], size = i, source, 1
        while size:
            node, size = waiting[size - 1], size - 1
            for e in range(arcs.starts[node], arcs.starts[node + 1]):
                other = arcs.others[e]
                if labels[other] < 0 and lengths[node] + arcs.costs[e] == lengths[other]:
                    labels[other], waiting[size], size = i, other, size + 1
    return labels


@kernel
def sweep_down(sweep: Sweep, upward: Search, lengths: Floats) -> None:
    """The lengths by position, from a search that went only up the hierarchy."""
    arcs = sweep.arcs
    for slot in range(len(lengths)):
        lengths[slot] = np.inf
    for node in upward.reached[: upward.size[0]]:
        if sweep.slots[node] >= 0:
            lengths[sweep.slots[node]] = upward.lengths[node]
    for slot in range(len(lengths)):
        least = lengths[slot]
        for e in range(arcs.starts[slot], arcs.starts[slot + 1]):
            onward = lengths[np.uint32(arcs.others[e])] + arcs.costs[e]
            least = onward if onward < least else least
        lengths[slot] = least
