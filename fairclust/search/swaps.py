"""Swap descent in the manner of FasterPAM, on a smooth maximum of the groups' costs.

Each point keeps its nearest and second-nearest center, so one scan of a candidate prices all k
swaps. The smooth maximum is convex in the group costs, so a swap that does not improve its tangent
cannot improve it: one scan with mixed weights rules out most swaps, however many groups there are.
"""

import math

import numpy as np

from fairclust.base.arrays import Floats, Floats32, Indices
from fairclust.base.jit import kernel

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


@kernel
def descend(
    costs: Floats32,
    caps: Floats32,
    starts: Indices,
    groups: Indices,
    weights: Floats,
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
    owner, first, second = slots[0], nearest[0], nearest[1]
    losses, changes = np.empty((k + 1, num_groups)), np.empty((k + 1, num_groups))
    mixed_losses, mixed_changes = np.empty(k + 1), np.empty(k + 1)
    slopes, shared, moved = np.empty(num_groups), np.empty(num_groups), np.empty(num_groups)
    mixed, touched = np.empty(num_points), np.empty(num_points + 1, np.uintp)
    is_promising = np.empty(k + 1, np.bool_)
    least, value, margin, is_stale, num_idle = np.inf, np.inf, 0.0, True, 0

    num_swaps = 0
    for scan in range((max_swaps + 1) * len(candidates) + 1):
        if is_stale:
            for j in range(num_groups):
                totals[j] = 0.0
                for slot in range(k + 1):
                    losses[slot, j] = 0.0
            for u in range(num_points):
                for e in range(starts[u], starts[u + 1]):
                    totals[groups[e]] += weights[e] * first[u]
                    losses[owner[u], groups[e]] += weights[e] * (np.float64(second[u]) - first[u])
            top = 0.0
            for j in range(num_groups):
                top = max(top, totals[j])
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
            for slot in range(k + 1):
                mixed_losses[slot] = 0.0
                for j in range(num_groups):
                    mixed_losses[slot] += slopes[j] * losses[slot, j]
            for u in range(num_points):
                mixed[u] = 0.0
                for e in range(starts[u], starts[u + 1]):
                    mixed[u] += slopes[groups[e]] * weights[e]
            is_stale = False
        if num_idle >= len(candidates) or num_swaps == max_swaps:
            break
        num_idle += 1
        candidate = candidates[scan % len(candidates)]
        row = costs[candidate]

        num_touched, mixed_shared = 0, 0.0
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
        for slot in range(k + 1):
            mixed_changes[slot] = mixed_losses[slot]
        for i in range(num_touched):
            q = touched[i]
            kept = np.float64(max(row[q], first[q]))
            mixed_shared += mixed[q] * (row[q] - kept)
            mixed_changes[np.uintp(owner[q])] += mixed[q] * (kept - second[q])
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
        for i in range(num_touched):
            q = touched[i]
            if row[q] < first[q] or is_promising[owner[q]]:
                kept = np.float64(max(row[q], first[q]))
                for e in range(starts[q], starts[np.intp(q) + 1]):
                    shared[groups[e]] += weights[e] * (row[q] - kept)
                    changes[owner[q], groups[e]] += weights[e] * (kept - second[q])
        chosen, lowest = -1, value - margin
        for slot in range(k):
            if is_promising[slot]:
                for j in range(num_groups):
                    moved[j] = shared[j] + changes[slot, j]
                after = _smooth_max(moved, sharpness)
                if after < lowest:
                    chosen, lowest = slot, after
        if chosen < 0:
            continue

        centers[chosen] = candidate
        for u in range(num_points):
            if owner[u] == chosen or slots[1, u] == chosen:
                _rank(costs, centers, u, caps[u], slots, nearest)
            elif row[u] < first[u]:
                slots[1, u], second[u], owner[u], first[u] = owner[u], first[u], chosen, row[u]
            elif row[u] < second[u]:
                slots[1, u], second[u] = chosen, row[u]
        is_stale, num_idle, num_swaps = True, 1, num_swaps + 1
    return least, num_idle >= len(candidates)
