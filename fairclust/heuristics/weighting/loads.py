"""A plan under capacities on near pairs, whose changes can be tried and taken back.

No center is overfull once a move is whole, so the plan counts whenever the search stops.
"""

from typing import NamedTuple, Self

import numpy as np

from fairclust.base.arrays import Floats, Floats32, Indices
from fairclust.base.jit import borrowed, inlined, kernel
from fairclust.heuristics.weighting.aims import Aims, penalty
from fairclust.heuristics.weighting.pairs import LISTED_WITH_LOADS, Narrow, NearPairs, add_up


class Loaded(NamedTuple):
    """Beyond the centers' slots there is one for the site that is being tried.

    The slot -1, which is the last in each array, takes the unserved and has no limit.
    """

    loads: Floats  # (points,)
    site_limits: Floats  # (sites,)
    centers: Indices  # (slots + 2,) sites
    slots: Indices  # (sites,) of each, or -1
    limits: Floats  # (slots + 2,) negative for one that takes nobody
    filled: Floats  # (slots + 2,)
    firsts: Narrow  # (slots + 2,) the start of each one's list of points, or -1
    links: Narrow  # (points, 2) the point before and the point after in that list
    owners: Narrow  # (points,) slots
    costs: Floats32  # (points,)
    totals: Floats  # (groups,)
    counts: Narrow  # (points,) of its listed centers
    listed: Narrow  # (points, some) their slots, the nearest first
    listed_costs: Floats32  # likewise
    tried_costs: Floats32  # (points,) at the site that is being tried, or infinite
    journal: Narrow  # (changes, 2) the point, and its slot before
    journal_values: Floats  # (changes, 3) its cost before, and both slots' loads before
    num_changes: Indices  # (1,) in the journal
    work: Indices  # (1,) in pairs

    @classmethod
    def of(
        cls, pairs: NearPairs, loads: Floats, limits: Floats, centers: Indices, owners: Indices,
        costs: Floats32, num_groups: int,
    ) -> Self:  # fmt: skip
        size, k = len(loads), len(centers)
        shape, changes = (size, min(LISTED_WITH_LOADS, k + 1)), 4 * size
        state = cls(
            loads, limits, np.append(centers, [-1, -1]), np.full(len(limits), -1),
            np.append(limits[centers], [-1, np.inf]), np.zeros(k + 2), np.full(k + 2, -1, np.int32),
            np.empty((size, 2), np.int32), owners.astype(np.int32), costs, np.zeros(num_groups),
            np.zeros(size, np.int32), np.empty(shape, np.int32), np.empty(shape, np.float32),
            np.full(size, np.inf, np.float32),
            np.empty((changes, 2), np.int32), np.empty((changes, 3)),
            np.zeros(1, np.intp), np.zeros(1, np.intp),
        )  # fmt: skip
        _list_all(pairs, state)
        return state


@kernel
def _list_all(pairs: NearPairs, state: Loaded) -> None:
    for slot in range(len(state.centers) - 2):
        _list(pairs, state, slot)
    for u in range(len(state.owners)):
        _link(state, u, state.owners[u])
        state.filled[state.owners[u]] += state.loads[u]
    add_up(pairs, state.costs, state.totals)


@inlined
def _link(state: Loaded, u: int, slot: int) -> None:
    state.owners[u], state.links[u, 0], state.links[u, 1] = slot, -1, state.firsts[slot]
    if state.firsts[slot] >= 0:
        state.links[state.firsts[slot], 0] = u
    state.firsts[slot] = u


@inlined
def _relink(state: Loaded, u: int, slot: int) -> None:
    before, after = state.links[u, 0], state.links[u, 1]
    if before >= 0:
        state.links[before, 1] = after
    else:
        state.firsts[state.owners[u]] = after
    if after >= 0:
        state.links[after, 0] = before
    _link(state, u, slot)


@inlined
def rise(pairs: NearPairs, state: Loaded, aims: Aims, u: int, cost: float) -> float:
    """Of the penalty, if the point alone had this cost."""
    total, change = 0.0, np.float64(cost) - np.float64(state.costs[u])
    for e in range(pairs.entry_starts[u], pairs.entry_starts[u + 1]):
        j, before = pairs.groups[e], state.totals[pairs.groups[e]]
        total += penalty(aims, j, before + pairs.weights[e] * change) - penalty(aims, j, before)
    return total


@inlined
def _set_cost(pairs: NearPairs, state: Loaded, u: int, cost: float) -> None:
    change, state.costs[u] = np.float64(cost) - np.float64(state.costs[u]), cost
    for e in range(pairs.entry_starts[u], pairs.entry_starts[u + 1]):
        state.totals[pairs.groups[e]] += pairs.weights[e] * change


@inlined
def send(pairs: NearPairs, state: Loaded, aims: Aims, u: int, slot: int, cost: float) -> float:
    """To another slot, whether it has room or not. Returns by how much the penalty rises."""
    at, old, found = state.num_changes[0], state.owners[u], rise(pairs, state, aims, u, cost)
    state.journal[at, 0], state.journal[at, 1], state.num_changes[0] = u, old, at + 1
    state.journal_values[at, 0] = state.costs[u]
    state.journal_values[at, 1], state.journal_values[at, 2] = state.filled[old], state.filled[slot]
    state.filled[old] -= state.loads[u]
    state.filled[slot] += state.loads[u]
    state.work[0] += 20
    _relink(state, u, slot)
    _set_cost(pairs, state, u, cost)
    return found


@inlined
def take_back(pairs: NearPairs, state: Loaded, count: int) -> None:
    """All changes but the first so many."""
    for at in range(state.num_changes[0] - 1, count - 1, -1):
        u, old = state.journal[at, 0], state.journal[at, 1]
        state.filled[old] = state.journal_values[at, 1]
        state.filled[state.owners[u]] = state.journal_values[at, 2]
        _relink(state, u, old)
        _set_cost(pairs, state, u, state.journal_values[at, 0])
    state.num_changes[0] = count


@inlined
def keep(state: Loaded) -> None:
    """The changes so far."""
    state.num_changes[0] = 0


@inlined
def has_room(state: Loaded, slot: int, u: int) -> bool:
    return bool(state.filled[slot] + state.loads[u] <= state.limits[slot])


@inlined
def nearest_with_room(pairs: NearPairs, state: Loaded, u: int) -> tuple[int, float]:
    """Of the slots other than the point's own, with the cost there, which may be infinite."""
    best, least, tried = -1, float(pairs.unlisted[u]), len(state.centers) - 2
    if state.tried_costs[u] < least and state.owners[u] != tried and has_room(state, tried, u):
        best, least = tried, state.tried_costs[u]
    for at in range(state.counts[u]):
        slot, cost = state.listed[u, at], state.listed_costs[u, at]
        state.work[0] += 1
        if cost >= least:
            break
        if slot != state.owners[u] and has_room(state, slot, u):
            best, least = slot, cost
            break
    return best, least


@kernel
def replace_center(pairs: NearPairs, state: Loaded, slot: int, site: int) -> None:
    """The slot has no points left. It takes the site that was tried, with that one's points."""
    pairs, state = borrowed((pairs, state))
    old, tried = state.centers[slot], len(state.centers) - 2
    for i in range(pairs.starts[old], pairs.starts[old + 1]):
        u, count = pairs.points[i], 0
        for at in range(state.counts[u]):
            state.listed[u, count] = state.listed[u, at]
            state.listed_costs[u, count] = state.listed_costs[u, at]
            count += state.listed[u, at] != slot
        state.counts[u] = count
    while state.firsts[tried] >= 0:
        _relink(state, state.firsts[tried], slot)
    state.filled[slot], state.filled[tried] = state.filled[tried], 0.0
    state.slots[old], state.centers[slot], state.limits[slot] = -1, site, state.site_limits[site]
    state.work[0] += 20 * (pairs.starts[site + 1] - pairs.starts[site])
    _list(pairs, state, slot)


@inlined
def _list(pairs: NearPairs, state: Loaded, slot: int) -> None:
    site, size = state.centers[slot], state.listed.shape[1]
    state.slots[site] = slot
    for i in range(pairs.starts[site], pairs.starts[site + 1]):
        u, cost = pairs.points[i], pairs.costs[i]
        at, state.counts[u] = state.counts[u], min(state.counts[u] + 1, size)
        while at > 0 and cost < state.listed_costs[u, at - 1]:
            if at < size:
                state.listed[u, at] = state.listed[u, at - 1]
                state.listed_costs[u, at] = state.listed_costs[u, at - 1]
            at -= 1
        if at < size:
            state.listed[u, at], state.listed_costs[u, at] = slot, cost
