"""A plan on near pairs, with what each center's closing would cost each group.

Nothing here is points × groups or centers × groups. A swap renews only its two sites' pairs.
"""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from fairclust.base.arrays import Floats, Floats32, Indices
from fairclust.base.jit import inlined, kernel
from fairclust.heuristics.weighting.pairs import Narrow, NearPairs, add_up

_LISTED_CENTERS = 12  # for each point. One that has more near it forgets the farthest.


class SparseState(NamedTuple):
    centers: Indices  # (slots,) sites
    slots: Indices  # (sites,) of each, or -1
    counts: Narrow  # (points,) of its listed centers
    listed: Narrow  # (points, some) their slots
    listed_costs: Floats32  # likewise
    owners: Narrow  # (points,) the slot of the nearest, or -1
    first: Floats32  # (points,) its cost
    second: Floats32  # and that without it
    totals: Floats  # (groups,)
    loss_counts: Indices  # (slots,) of the groups that it serves; -1 if they are too many to list
    loss_groups: Narrow  # (slots, some)
    losses: Floats  # likewise: by how much each would cost more without it
    places: Narrow  # (entries,) the group's position in the list of the point's center
    last_places: Narrow  # (groups,) that position in the list that was renewed last
    is_stale: NDArray[np.bool_]  # (slots,) whether its list is
    stale: Indices  # (slots + 1,) those slots, and last their number

    @classmethod
    def of(cls, pairs: NearPairs, centers: Indices, num_groups: int, most_groups: int) -> Self:
        """`most_groups` is the most that one center may serve, and still be closed."""
        k, size, far = len(centers), len(pairs.unlisted), pairs.unlisted
        totals = np.bincount(
            pairs.groups, pairs.weights * far.repeat(np.diff(pairs.entry_starts)), num_groups
        )
        shape, lists = (size, _LISTED_CENTERS), (k, most_groups)
        state = cls(
            centers.copy(), np.full(len(pairs.homes), -1), np.zeros(size, np.int32),
            np.empty(shape, np.int32), np.empty(shape, np.float32), np.full(size, -1, np.int32),
            far.copy(), far.copy(), totals.astype(np.float64), np.zeros(k, np.intp),
            np.empty(lists, np.int32), np.empty(lists), np.zeros(len(pairs.groups), np.int32),
            np.zeros(num_groups, np.int32), np.zeros(k, np.bool_), np.zeros(k + 1, np.intp),
        )  # fmt: skip
        _open_all(pairs, state)
        return state


@kernel
def _open_all(pairs: NearPairs, state: SparseState) -> None:
    for slot in range(len(state.centers)):
        _open(pairs, state, slot, state.centers[slot])
    add_up(pairs, state.first, state.totals)
    renew_losses(pairs, state)


@kernel
def swap(pairs: NearPairs, state: SparseState, slot: int, site: int) -> None:
    """The lists of losses are then stale."""
    old, spare = state.centers[slot], len(state.centers)
    state.slots[old] = -1
    # The new site opens first, or the points would pass through costs that swamp the totals.
    _open(pairs, state, spare, site)
    for i in range(pairs.starts[old], pairs.starts[old + 1]):
        u = pairs.points[i]
        for at in range(state.counts[u]):
            if state.listed[u, at] == slot:
                state.counts[u] = last = state.counts[u] - 1
                state.listed[u, at] = state.listed[u, last]
                state.listed_costs[u, at] = state.listed_costs[u, last]
                if pairs.costs[i] <= state.second[u]:
                    _rank(pairs, state, u)
                break
    for i in range(pairs.starts[site], pairs.starts[site + 1]):
        u = pairs.points[i]
        state.owners[u] = slot if state.owners[u] == spare else state.owners[u]
        for at in range(state.counts[u]):
            state.listed[u, at] = slot if state.listed[u, at] == spare else state.listed[u, at]
    state.centers[slot], state.slots[site] = site, slot
    _mark(state, slot)


@inlined
def _open(pairs: NearPairs, state: SparseState, slot: int, site: int) -> None:
    state.slots[site] = slot
    for i in range(pairs.starts[site], pairs.starts[site + 1]):
        u, cost = pairs.points[i], pairs.costs[i]
        at = state.counts[u]
        if at < _LISTED_CENTERS:
            state.counts[u] += 1
        else:
            at = 0
            for other in range(_LISTED_CENTERS):
                at = other if state.listed_costs[u, other] > state.listed_costs[u, at] else at
            if state.listed_costs[u, at] <= cost:
                continue
        state.listed[u, at], state.listed_costs[u, at] = slot, cost
        if cost < state.second[u]:
            _rank(pairs, state, u)


@inlined
def _rank(pairs: NearPairs, state: SparseState, u: int) -> None:
    owner, first, second = -1, pairs.unlisted[u], pairs.unlisted[u]
    for at in range(state.counts[u]):
        cost = state.listed_costs[u, at]
        if cost < first:
            owner, first, second = state.listed[u, at], cost, first
        elif cost < second:
            second = cost
    change = np.float64(first) - np.float64(state.first[u])
    for e in range(pairs.entry_starts[u], pairs.entry_starts[u + 1]):
        state.totals[pairs.groups[e]] += pairs.weights[e] * change
    _mark(state, state.owners[u])
    _mark(state, owner)
    state.owners[u], state.first[u], state.second[u] = owner, first, second


@inlined
def _mark(state: SparseState, slot: int) -> None:
    if 0 <= slot < len(state.centers) and not state.is_stale[slot]:
        state.is_stale[slot], state.stale[state.stale[-1]] = True, slot
        state.stale[-1] += 1


@kernel
def renew_losses(pairs: NearPairs, state: SparseState) -> int:
    """Of the stale slots, which stay in front of `stale`. Returns their number."""
    count, state.stale[-1] = state.stale[-1], 0
    for slot in state.stale[:count]:
        site, size, state.is_stale[slot] = state.centers[slot], 0, False
        for i in range(pairs.starts[site], pairs.starts[site + 1]):
            u = pairs.points[i]
            if state.owners[u] != slot or size < 0:
                continue
            step = np.float64(state.second[u]) - np.float64(state.first[u])
            for e in range(pairs.entry_starts[u], pairs.entry_starts[u + 1]):
                at = state.last_places[pairs.groups[e]]
                if at >= size or state.loss_groups[slot, at] != pairs.groups[e]:
                    at = size
                if at == state.losses.shape[1]:
                    size = -1
                    break
                if at == size:
                    state.loss_groups[slot, at], state.losses[slot, at] = pairs.groups[e], 0.0
                    size += 1
                state.places[e] = state.last_places[pairs.groups[e]] = at
                state.losses[slot, at] += pairs.weights[e] * step
        state.loss_counts[slot] = size
    return int(count)
