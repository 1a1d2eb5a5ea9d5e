"""Nodes are taken out of a graph, and shortcuts keep the lengths between the others."""

from typing import NamedTuple, Self

import numpy as np

from fairclust.base.arrays import Flags, Floats, Indices, spans
from fairclust.base.heap import pop, push
from fairclust.base.jit import inlined, kernel
from fairclust.distances.roads.searches import Arcs, Nodes, Sweep

_WITNESS_NODES = 60  # settled in the search for a way round a node; fewer only add shortcuts
_WITNESS_ENTRIES = 1 << 14
_SHORTCUT_WEIGHT = 4.0  # in a node's turn, of the shortcuts for each arc that goes; a level is 1
_NODES_AT_ONCE = 1 << 12  # between chances to interrupt


class Links(NamedTuple):
    """Each node's neighbours, with the costs in both directions, in a pool with room to grow."""

    firsts: Indices  # (nodes,)
    sizes: Indices
    rooms: Indices
    others: Nodes  # (pool,)
    costs: Floats  # (pool, 2) to the neighbour, and from it; infinite where there is no arc
    used: Indices  # (1,) of the pool

    @classmethod
    def of(cls, num_nodes: int, ends: Nodes, costs: Floats) -> Self:
        """From (edges, 2) ends and costs, forwards and back. Of parallel arcs the least stays."""
        rooms = np.bincount(ends.ravel(), minlength=num_nodes)
        others, own = np.empty(ends.size, np.int32), np.empty((ends.size, 2))
        links = cls(rooms.cumsum() - rooms, 0 * rooms, rooms, others, own, np.array([ends.size]))
        _link_all(links, np.ascontiguousarray(ends, np.int32), np.ascontiguousarray(costs))
        return links

    def arcs(self, nodes: Indices, side: int, numbers: Indices | None = None) -> Arcs:
        """Out of the nodes (side 0), or into them (1). `numbers` gives the neighbours new ones."""
        entries = spans(self.firsts[nodes], self.sizes[nodes])
        is_arc = np.isfinite(self.costs[entries, side])
        starts = np.append(0, is_arc.cumsum())[np.append(0, self.sizes[nodes].cumsum())]
        others = self.others[entries[is_arc]]
        others = others if numbers is None else numbers[others].astype(np.int32)
        return Arcs(starts, others, self.costs[entries[is_arc], side])

    def grown(self) -> Self:
        more = len(self.others) + 1
        others, costs = np.pad(self.others, (0, more)), np.pad(self.costs, ((0, more), (0, 0)))
        return self._replace(others=others, costs=costs)


class Hierarchy(NamedTuple):
    """A contraction hierarchy: some shortest way first only climbs it, and then only descends."""

    order: Nodes  # from the bottom to the top
    upward: Arcs  # out of each node, to higher ones
    downward: Arcs  # into each node, from higher ones

    @classmethod
    def of(cls, arcs: Arcs) -> Self:
        nodes = np.arange(count := len(arcs.starts) - 1)
        ends = np.column_stack([nodes.repeat(np.diff(arcs.starts)), arcs.others])
        links = Links.of(count, ends, np.column_stack([arcs.costs, np.full(len(ends), np.inf)]))
        queue = _Queue(
            np.full(count, np.inf), nodes.astype(np.int32), np.array([count]), np.zeros(count)
        )
        room = _Witness(
            np.full(count, np.inf),
            np.empty(_WITNESS_ENTRIES, np.int32),
            np.empty(_WITNESS_ENTRIES),
            np.empty(_WITNESS_ENTRIES, np.int32),
        )
        while queue.size[0]:
            if not _contract_some(links, queue, room):
                links = links.grown()
        # A node's links were left as they were when it went, so they all lead upward.
        return cls(queue.nodes[::-1].copy(), links.arcs(nodes, 0), links.arcs(nodes, 1))

    def above(self, nodes: Nodes) -> Sweep:
        is_needed = np.zeros(len(self.order), np.bool_)
        is_needed[nodes] = True
        _mark_above(self.order, self.downward, is_needed)
        needed, slots = (
            self.order[is_needed[self.order]][::-1],
            np.full(len(self.order), -1, np.int32),
        )
        slots[needed] = np.arange(len(needed))
        starts, others, costs = self.downward
        sizes = starts[needed + 1] - starts[needed]
        entries = spans(starts[needed], sizes)
        return Sweep(
            slots, Arcs(np.append(0, sizes.cumsum()), slots[others[entries]], costs[entries])
        )


class _Queue(NamedTuple):
    """A heap of the nodes that are left. Those that went stand behind it, the last one first."""

    keys: Floats
    nodes: Nodes
    size: Indices  # (1,)
    levels: Floats  # (nodes,) how many lie below each in a row


class _Witness(NamedTuple):
    lengths: Floats  # (nodes,) infinite between searches
    touched: Nodes
    keys: Floats
    items: Nodes


@kernel
def drop_chains(links: Links, is_kept: Flags) -> None:
    """Take out the nodes with at most two neighbours, while there are any. That adds no arc."""
    waiting = np.empty(len(is_kept) + 2, np.int32)
    for start in range(len(is_kept)):
        waiting[0], size = start, 1
        while size:
            node, size = waiting[size - 1], size - 1
            first, count = links.firsts[node], links.sizes[node]
            if is_kept[node] or count > 2:
                continue
            for e in range(first, first + count):
                _unlink(links, links.others[e], node)
                waiting[size], size = links.others[e], size + 1
            if count == 2:
                ends, costs = links.others[first : first + 2], links.costs[first : first + 2]
                _link(links, ends[0], ends[1], costs[0, 1] + costs[1, 0], costs[1, 1] + costs[0, 0])
            links.sizes[node] = 0


@inlined
def _note(links: Links, node: int, other: int, to: float, back: float) -> None:
    e, stop = links.firsts[node], links.firsts[node] + links.sizes[node]
    while e < stop and links.others[e] != other:
        e += 1
    if e == stop:
        links.others[e], links.costs[e, 0], links.costs[e, 1] = other, np.inf, np.inf
        links.sizes[node] += 1
    links.costs[e, 0], links.costs[e, 1] = min(links.costs[e, 0], to), min(links.costs[e, 1], back)


@kernel
def _link(links: Links, node: int, other: int, to: float, back: float) -> None:
    """Both must have room."""
    if node != other and min(to, back) < np.inf:
        _note(links, node, other, to, back)
        _note(links, other, node, back, to)


@kernel
def _link_all(links: Links, ends: Nodes, costs: Floats) -> None:
    for e in range(len(ends)):
        _link(links, ends[e, 0], ends[e, 1], costs[e, 0], costs[e, 1])


@inlined
def _move(links: Links, source: int, target: int) -> None:
    links.others[target] = links.others[source]
    links.costs[target, 0], links.costs[target, 1] = links.costs[source, 0], links.costs[source, 1]


@kernel
def _unlink(links: Links, node: int, other: int) -> None:
    e = links.firsts[node]
    while links.others[e] != other:
        e += 1
    links.sizes[node] -= 1
    _move(links, links.firsts[node] + links.sizes[node], e)


@kernel
def _search_around(links: Links, start: int, avoided: int, limit: float, room: _Witness) -> int:
    """Lengths that are no less than the true ones. Returns how many nodes it touched."""
    lengths, keys, items = room.lengths, room.keys, room.items
    lengths[start], room.touched[0], keys[0], items[0] = 0.0, start, 0.0, start
    size, count, num_settled = 1, 1, 0
    while size and num_settled < _WITNESS_NODES:
        length, node = -keys[0], items[0]
        pop(keys, items, size)
        size -= 1
        if length > lengths[node]:
            continue
        num_settled += 1
        for e in range(links.firsts[node], links.firsts[node] + links.sizes[node]):
            other, onward = links.others[e], length + links.costs[e, 0]
            if (
                onward < lengths[other]
                and onward <= limit
                and other != avoided
                and count < len(keys)
            ):
                push(keys, items, size, -onward, other)
                lengths[other], room.touched[count] = onward, other
                size, count = size + 1, count + 1
    return count


@kernel
def _find_shortcuts(links: Links, node: int, room: _Witness, is_needed: Flags) -> float:
    """Marks the pairs of its neighbours that need one. Returns their number for each arc."""
    first, size = links.firsts[node], links.sizes[node]
    others, costs = links.others[first : first + size], links.costs[first : first + size]
    num_arcs = num_needed = 0
    for i in range(size):
        num_arcs += int(costs[i, 0] < np.inf) + int(costs[i, 1] < np.inf)
        longest = -np.inf
        for j in range(size):
            is_needed[i, j] = j != i and costs[i, 1] + costs[j, 0] < np.inf
            longest = max(longest, costs[j, 0]) if is_needed[i, j] else longest
        if longest < 0:
            continue
        count = _search_around(links, others[i], node, costs[i, 1] + longest, room)
        for j in range(size):
            is_needed[i, j] &= room.lengths[others[j]] > costs[i, 1] + costs[j, 0]
            num_needed += is_needed[i, j]
        for touched in room.touched[:count]:
            room.lengths[touched] = np.inf
    return num_needed / max(num_arcs, 1)


@kernel
def _make_room(links: Links, node: int, wanted: int) -> bool:
    """Whether the pool had it."""
    if links.rooms[node] < wanted:
        if links.used[0] + 2 * wanted > len(links.others):
            return False
        for i in range(links.sizes[node]):
            _move(links, links.firsts[node] + i, links.used[0] + i)
        links.firsts[node], links.rooms[node] = links.used[0], 2 * wanted
        links.used[0] += 2 * wanted
    return True


@kernel
def _contract_some(links: Links, queue: _Queue, room: _Witness) -> bool:
    """False if the pool has to grow first. A node's key is renewed only when its turn comes."""
    keys, nodes = queue.keys, queue.nodes
    for _ in range(_NODES_AT_ONCE):
        size = queue.size[0]
        if not size:
            break
        node = nodes[0]
        first, count = links.firsts[node], links.sizes[node]
        others, costs = links.others[first : first + count], links.costs[first : first + count]
        is_needed = np.empty((count, count), np.bool_)
        key = -queue.levels[node] - _SHORTCUT_WEIGHT * _find_shortcuts(links, node, room, is_needed)
        if key < max(keys[min(1, size - 1)], keys[min(2, size - 1)]) and size > 1:
            pop(keys, nodes, size)
            push(keys, nodes, size - 1, key, node)
            continue
        for other in others:
            if not _make_room(links, other, links.sizes[other] + count - 2):
                return False
        for other in others:
            _unlink(links, other, node)
            queue.levels[other] = max(queue.levels[other], queue.levels[node] + 1)
        for i in range(count):
            for j in range(count):
                if is_needed[i, j]:
                    _link(links, others[i], others[j], costs[i, 1] + costs[j, 0], np.inf)
        pop(keys, nodes, size)
        nodes[size - 1], queue.size[0] = node, size - 1
    return True


@kernel
def _mark_above(order: Nodes, downward: Arcs, is_needed: Flags) -> None:
    for node in order:
        if is_needed[node]:
            for e in range(downward.starts[node], downward.starts[node + 1]):
                is_needed[downward.others[e]] = True
