"""Swaps in float64 that serve the worst-off groups first, and then everyone in total."""

import math

import numpy as np

from fairclust.base.arrays import Flags, Floats, Indices
from fairclust.base.clock import Clock
from fairclust.base.jit import inlined, kernel
from fairclust.heuristics.swap_state import Demand
from fairclust.model.instance import Instance
from fairclust.model.plan import Plan, group_costs
from fairclust.model.stage import NUM_RANKED

_NOISE = 1e-14  # a smaller share of a group's cost is no change
_MARGIN = 1e-9  # and a smaller one no gain
_LEXIMIN_SWAPS = 50  # the most for each center


def leximin_swaps(
    instance: Instance, plan: Plan, sites: Indices, totals: Floats, clock: Clock
) -> Plan:
    """Swap while that lowers the few largest group costs, the largest first, or else the total.

    Unless it is cut short, no swap with one of the sites then makes a group better off and none
    worse. `totals` weighs the groups' costs in the total. A round over the sites takes time
    entries × sites.
    """
    distances, centers = instance.distances, plan.centers.copy()
    is_longest = math.isinf(instance.p)
    p = 1 if is_longest else instance.p
    with np.errstate(over="ignore"):
        rows = distances.block(centers) ** p
        state, num_swaps, num_idle = _state(instance, rows), 0, 0
        while num_idle < len(sites) and num_swaps < _LEXIMIN_SWAPS * len(centers):
            for place, block in distances.blocks(sites):
                block, at = block if p == 1 else block**p, 0
                while at < len(block) and num_idle < len(sites) and not clock.is_out:
                    is_allowed = instance.allowed.swaps(centers, sites[place][at:])
                    found, slot = _first_swap(
                        block[at:], *state, instance.weight_arrays, is_allowed, totals,
                        min(NUM_RANKED, len(totals)), is_longest,
                    )  # fmt: skip
                    at, num_idle = at + found + 1, num_idle + found
                    if slot >= 0:
                        centers[slot], rows[slot] = sites[place][at - 1], block[at - 1]
                        state, num_swaps, num_idle = _state(instance, rows), num_swaps + 1, 0
                if clock.is_out or num_idle >= len(sites):
                    return instance.plan(centers)
    return instance.plan(centers)


def _state(instance: Instance, rows: Floats) -> tuple[Indices, Floats, Floats, Floats]:
    """Each point's nearest center, its two least costs, and the groups' costs."""
    owners, points = rows.argmin(axis=0), np.arange(rows.shape[1])
    first = rows[owners, points]
    rows[owners, points] = np.inf
    second = rows.min(axis=0)
    rows[owners, points] = first
    power = instance.p if math.isinf(instance.p) else 1  # the rows are powers already
    return owners, first, second, group_costs(first, instance.weights, power)


@inlined
def _rank(costs: Floats, changes: Floats, largest: Floats) -> None:
    """The largest costs after the changes, in falling order."""
    for i in range(len(largest)):
        largest[i] = -1.0
    for j in range(len(costs)):
        cost = costs[j] + changes[j]
        for i in range(len(largest) if cost > largest[-1] else 0):
            if cost > largest[i]:
                cost, largest[i] = largest[i], cost


@inlined
def _is_better(
    costs: Floats, changes: Floats, totals: Floats, before: Floats, after: Floats
) -> bool:
    net, gross, has_gain = 0.0, 0.0, False
    for j in range(len(costs)):
        if abs(changes[j]) <= _NOISE * costs[j]:
            changes[j] = 0.0
        if not costs[j] + changes[j] <= before[0]:
            return False
        net, gross = net + totals[j] * changes[j], gross + totals[j] * abs(changes[j])
        has_gain |= changes[j] < -_MARGIN * costs[j]
    if not has_gain:
        return False
    _rank(costs, changes, after)
    for i in range(len(before)):
        if after[i] > before[i]:
            return False
        if after[i] < before[i] * (1 - _MARGIN):
            return True
    return net < -_MARGIN * gross


@inlined
def _change_sums(
    row: Floats, owners: Indices, first: Floats, second: Floats, demand: Demand, changes: Floats
) -> None:
    """(slots + 1, groups) what the groups' costs change by if the row's site takes each slot."""
    starts, groups, weights = demand
    shared = changes[-1]
    for u in range(len(owners)):
        step = min(row[u], second[u]) - first[u]
        into = shared if step < 0 else changes[owners[u]]
        for e in range(starts[u], starts[u + 1]):
            into[groups[e]] += weights[e] * step
    for slot in range(len(changes) - 1):
        for j in range(len(shared)):
            changes[slot, j] += shared[j]


@inlined
def _change_longest(
    row: Floats,
    owners: Indices,
    first: Floats,
    second: Floats,
    demand: Demand,
    costs: Floats,
    changes: Floats,
) -> None:
    """The same for the longest trips. Closing a center shortens none, so a maximum will do."""
    starts, groups, _ = demand
    opened = changes[-1]  # with the site open, and no center closed
    for u in range(len(owners)):
        for e in range(starts[u], starts[u + 1]):
            j, slot = groups[e], owners[u]
            opened[j] = max(opened[j], min(row[u], first[u]))
            changes[slot, j] = max(changes[slot, j], min(row[u], second[u]))
    for slot in range(len(changes) - 1):
        for j in range(len(costs)):
            changes[slot, j] = max(changes[slot, j], opened[j]) - costs[j]


@kernel
def _first_swap(
    block: Floats,
    owners: Indices,
    first: Floats,
    second: Floats,
    costs: Floats,
    demand: Demand,
    is_allowed: Flags,
    totals: Floats,
    num_ranked: int,
    is_longest: bool,
) -> tuple[int, int]:
    """The first row that improves the plan and the slot that it takes; or the row count and -1."""
    k, num_groups = is_allowed.shape[1], len(costs)
    changes = np.zeros((k + 1, num_groups))
    before, after = np.empty(num_ranked), np.empty(num_ranked)
    _rank(costs, changes[0], before)
    for v in range(len(block)):
        for slot in range(k + 1):
            for j in range(num_groups):
                changes[slot, j] = 0.0
        if is_longest:
            _change_longest(block[v], owners, first, second, demand, costs, changes)
        else:
            _change_sums(block[v], owners, first, second, demand, changes)
        for slot in range(k):
            if is_allowed[v, slot] and _is_better(costs, changes[slot], totals, before, after):
                return v, slot
    return len(block), -1
