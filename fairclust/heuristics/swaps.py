"""Swap descent in the manner of FasterPAM, on a smooth maximum of the groups' costs.

Each point keeps its nearest and second-nearest center, so one scan of a candidate prices all k
swaps. The smooth maximum is convex in the group costs, so a swap that does not improve its tangent
cannot improve it: one scan with mixed weights rules out most swaps, however many groups there are.
"""

import math

import numpy as np
from numpy.typing import NDArray

from fairclust.base.arrays import Flags, Floats, Floats32, Indices
from fairclust.base.jit import inlined, kernel

Demand = tuple[Indices, Indices, Floats]  # as `Instance.weight_arrays`
Unsigned = NDArray[np.uintp]  # indices that need no check for a sign

_RUN = 32  # points that are skipped together when the candidate is near none of them
# Below this share of the cost that the weights are scaled to, plans are no longer told apart well.
RESOLVED_SHARE = 1e-3
_MARGIN = 1e-9  # the share of the cost that a swap must save


@kernel
def _rank(
    costs: Floats32, centers: Indices, u: int, cap: float, slots: Indices, nearest: Floats32
) -> None:
    """Find point u's two nearest centers. Slot k stands for having none, at the cap's cost."""
    first = second = len(centers)
    least = next_least = cap
    for slot in range(len(centers)):
        cost = costs[centers[slot], u]
        if cost < least:
            second, next_least, first, least = first, least, slot, cost
        elif cost < next_least:
            second, next_least = slot, cost
    slots[0, u], slots[1, u], nearest[0, u], nearest[1, u] = first, second, least, next_least


@kernel
def _smooth_max(values: Floats, sharpness: float) -> float:
    """log Σ exp(sharpness·value) / sharpness."""
    top, total = -np.inf, 0.0
    for value in values:
        top = max(top, value)
    for value in values:
        exponent = sharpness * (value - top)
        if exponent > -30:
            total += math.exp(exponent)
    return top + math.log(total) / sharpness


@inlined
def _add_up(
    demand: Demand, owner: Indices, nearest: Floats32, totals: Floats, losses: Floats
) -> float:
    """Each group's cost, and what it loses if a center closes. Returns the largest cost."""
    starts, groups, weights = demand
    first, second = nearest[0], nearest[1]
    for j in range(len(totals)):
        totals[j] = 0.0
        for slot in range(len(losses)):
            losses[slot, j] = 0.0
    for u in range(len(owner)):
        for e in range(starts[u], starts[u + 1]):
            totals[groups[e]] += weights[e] * first[u]
            losses[owner[u], groups[e]] += weights[e] * (np.float64(second[u]) - first[u])
    top = 0.0
    for j in range(len(totals)):
        top = max(top, totals[j])
    return top


@inlined
def _mix(
    demand: Demand, slopes: Floats, losses: Floats, mixed: Floats, mixed_losses: Floats
) -> None:
    """The points' weights and the centers' losses on the tangent of the smooth maximum."""
    starts, groups, weights = demand
    for slot in range(len(losses)):
        mixed_losses[slot] = 0.0
        for j in range(len(slopes)):
            mixed_losses[slot] += slopes[j] * losses[slot, j]
    for u in range(len(mixed)):
        mixed[u] = 0.0
        for e in range(starts[u], starts[u + 1]):
            mixed[u] += slopes[groups[e]] * weights[e]


@inlined
def _touch(row: Floats32, second: Floats32, touched: Unsigned) -> int:
    """List the points to which the candidate is nearer than their second center."""
    num_points, num_touched = len(row), 0
    for start in range(0, num_points, _RUN):
        run, count = np.uintp(start), 0
        if start + _RUN <= num_points:
            for i in range(_RUN):
                count += row[run + np.uintp(i)] < second[run + np.uintp(i)]
            if count == 0:
                continue
        for q in range(run, np.uintp(min(start + _RUN, num_points))):
            touched[np.uintp(num_touched)] = q
            num_touched += row[q] < second[q]
    return num_touched


@inlined
def _price_on_tangent(
    row: Floats32,
    touched: Unsigned,
    owner: Indices,
    nearest: Floats32,
    mixed: Floats,
    changes: Floats,
) -> float:
    """Add to each slot's loss what the candidate makes up. Returns the change that all share."""
    first, second, shared = nearest[0], nearest[1], 0.0
    for i in range(len(touched)):
        q = touched[i]
        kept = np.float64(max(row[q], first[q]))
        shared += mixed[q] * (row[q] - kept)
        changes[np.uintp(owner[q])] += mixed[q] * (kept - second[q])
    return shared


@inlined
def _price_by_group(
    row: Floats32,
    touched: Unsigned,
    owner: Indices,
    nearest: Floats32,
    demand: Demand,
    is_promising: Flags,
    shared: Floats,
    changes: Floats,
) -> None:
    """The same for each group, and for the promising slots only."""
    starts, groups, weights = demand
    first, second = nearest[0], nearest[1]
    for i in range(len(touched)):
        q = touched[i]
        if row[q] < first[q] or is_promising[owner[q]]:
            kept = np.float64(max(row[q], first[q]))
            for e in range(starts[q], starts[np.intp(q) + 1]):
                shared[groups[e]] += weights[e] * (row[q] - kept)
                changes[owner[q], groups[e]] += weights[e] * (kept - second[q])


@inlined
def _best_slot(
    is_promising: Flags, shared: Floats, changes: Floats, sharpness: float, lowest: float
) -> int:
    """The slot whose swap leaves the least smooth maximum, or -1 if none is below `lowest`."""
    chosen = -1
    for slot in range(len(is_promising)):
        if is_promising[slot]:
            for j in range(len(shared)):
                changes[slot, j] += shared[j]
            after = _smooth_max(changes[slot], sharpness)
            if after < lowest:
                chosen, lowest = slot, after
    return chosen


@inlined
def _reassign(
    costs: Floats32,
    caps: Floats32,
    centers: Indices,
    chosen: int,
    slots: Indices,
    nearest: Floats32,
) -> None:
    """Renew each point's two nearest centers after the chosen slot has got a new site."""
    row, owner, first, second = costs[centers[chosen]], slots[0], nearest[0], nearest[1]
    for u in range(len(row)):
        if owner[u] == chosen or slots[1, u] == chosen:
            _rank(costs, centers, u, caps[u], slots, nearest)
        elif row[u] < first[u]:
            slots[1, u], second[u], owner[u], first[u] = owner[u], first[u], chosen, row[u]
        elif row[u] < second[u]:
            slots[1, u], second[u] = chosen, row[u]


@kernel
def descend(
    costs: Floats32,
    caps: Floats32,
    demand: Demand,
    candidates: Indices,
    num_fixed: int,
    sharpness: float,
    max_swaps: int,
    centers: Indices,
    best: Indices,
    totals: Floats,
) -> tuple[float, bool]:
    """Swap `centers` in place until no candidate helps, or `max_swaps` are made.

    `costs` is (sites, points), at most `caps`; the first `num_fixed` centers stay. `totals` gets
    the final group costs, and `best` the plan with the least plain maximum on the way. Returns
    that maximum, and whether the descent ended by itself.
    """
    k, num_points, num_groups = len(centers), costs.shape[1], len(totals)
    slots, nearest = np.empty((2, num_points), np.intp), np.empty((2, num_points), np.float32)
    for u in range(num_points):
        _rank(costs, centers, u, caps[u], slots, nearest)
    losses, changes = np.empty((k + 1, num_groups)), np.empty((k + 1, num_groups))
    mixed_losses, mixed_changes = np.empty(k + 1), np.empty(k + 1)
    slopes, shared = np.empty(num_groups), np.empty(num_groups)
    mixed, scratch = np.empty(num_points), np.empty(num_points + 1, np.uintp)
    owner, second, is_promising = slots[0], nearest[1], np.empty(k + 1, np.bool_)
    least, value, margin, is_stale, num_idle, num_swaps = np.inf, np.inf, 0.0, True, 0, 0

    for scan in range((max_swaps + 1) * len(candidates) + 1):
        if is_stale:
            top = _add_up(demand, owner, nearest, totals, losses)
            if top < least:
                least = top
                for slot in range(k):
                    best[slot] = centers[slot]
            # A swap is priced by differences, which round. This value depends on the plan alone,
            # so while it falls no plan can come back.
            before, value = value, _smooth_max(totals, sharpness)
            if not value < before:
                return least, True
            margin = _MARGIN * max(top, RESOLVED_SHARE)
            for j in range(num_groups):
                slopes[j] = math.exp(max(sharpness * (totals[j] - value), -60.0))
            _mix(demand, slopes, losses, mixed, mixed_losses)
            is_stale = False
        if num_idle >= len(candidates) or num_swaps == max_swaps:
            break
        num_idle += 1
        candidate = candidates[scan % len(candidates)]
        row = costs[candidate]
        touched = scratch[: _touch(row, second, scratch)]

        for slot in range(k + 1):
            mixed_changes[slot] = mixed_losses[slot]
        mixed_shared = _price_on_tangent(row, touched, owner, nearest, mixed, mixed_changes)
        num_promising = 0
        for slot in range(k + 1):
            is_promising[slot] = (
                num_fixed <= slot < k and mixed_shared + mixed_changes[slot] < -margin
            )
            if is_promising[slot]:
                num_promising += 1
                for j in range(num_groups):
                    changes[slot, j] = losses[slot, j]
        if num_promising == 0:
            continue

        for j in range(num_groups):
            shared[j] = totals[j]
        _price_by_group(row, touched, owner, nearest, demand, is_promising, shared, changes)
        chosen = _best_slot(is_promising, shared, changes, sharpness, value - margin)
        if chosen >= 0:
            centers[chosen] = candidate
            _reassign(costs, caps, centers, chosen, slots, nearest)
            is_stale, num_idle, num_swaps = True, 1, num_swaps + 1
    return least, num_idle >= len(candidates)
