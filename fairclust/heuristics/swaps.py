"""Swap descent in the manner of FasterPAM, on a smooth maximum of the groups' costs.

Each point keeps its two least costs, so one scan of a candidate's rows prices all k swaps. The
smooth maximum is convex in the group costs, so a swap that does not improve on a tangent cannot
improve it: one scan with mixed weights rules out most swaps, however many groups there are. That
holds for the tangent at an earlier plan too, which is kept for as long as it rules out enough.

Under a budget, money has a price too, and a swap into an empty slot adds a center.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fairclust.base.arrays import Flags, Floats, Floats32, Indices
from fairclust.base.jit import inlined, kernel
from fairclust.distances.base import RUN
from fairclust.heuristics.ledger import Ledger, book, fee
from fairclust.heuristics.swap_state import EMPTY, SwapState, mix, swap

# Below this share of the cost that the weights are scaled to, plans are no longer told apart well.
RESOLVED_SHARE = 1e-3
_MARGIN = 1e-9  # the share of the cost that a swap must save
_HALF_RUN = RUN // 2  # points that are skipped together when the candidate is near none of them
_NO_SLOPE = -60.0  # its logarithm
# A candidate is priced in full against so many centers out of its reach: all, if they are no more
# than the upper number, and else one for each group.
_FAR_SLOTS = 16, 80
_SCANNED_SLOTS = 1024  # for each swap or candidate, so that neither takes time k
_STALE_SHARE = 0.5  # of the points, whose pricing or renewal pays for a new tangent


class SmoothMax(NamedTuple):
    """log Σ exp(sharpness·(cost + offset)) / sharpness, over the groups."""

    sharpness: float
    offsets: Floats  # (groups,)


class _Pricing(NamedTuple):
    """Scratch space for one candidate."""

    points: NDArray[np.uintp]  # to which it is nearer than their second center
    costs: Floats32  # of those
    refunds: Floats  # (k + 1,) what it makes up of each slot's mixed loss; 0 between candidates
    slots: Indices  # whose swap may pay
    is_promising: Flags  # (k + 1,) whether a slot is among those
    shared: Floats  # (groups,) the costs with the candidate open, and no center closed
    changes: Floats  # (k + 1, groups)
    after: Floats  # (groups,) the costs after one swap
    slopes: Floats  # (groups,) of the smooth maximum at the present plan


@kernel
def smooth_max(costs: Floats, objective: SmoothMax) -> float:
    top, total = -np.inf, 0.0
    for j in range(len(costs)):
        top = max(top, costs[j] + objective.offsets[j])
    for j in range(len(costs)):
        exponent = objective.sharpness * (costs[j] + objective.offsets[j] - top)
        if exponent > -30:
            total += math.exp(exponent)
    return top + math.log(total) / objective.sharpness


@inlined
def _touch(state: SwapState, site: int, pricing: _Pricing) -> int:
    """List the points to which the candidate is nearer than their second center."""
    starts, runs, rows = state.near.of_site
    costs = state.near.costs
    second = state.second
    count = 0
    for e in range(np.uintp(starts[site]), np.uintp(starts[site + 1])):
        row, at = rows[e], np.uintp(runs[e]) * np.uintp(RUN)
        for half in (np.uintp(0), np.uintp(_HALF_RUN)):
            num_near = 0
            for i in range(_HALF_RUN):
                num_near += costs[row, half + np.uintp(i)] < second[at + half + np.uintp(i)]
            for lane in range(half, half + np.uintp(_HALF_RUN if num_near else 0)):
                pricing.points[np.uintp(count)] = at + lane
                pricing.costs[np.uintp(count)] = costs[row, lane]
                count += costs[row, lane] < second[at + lane]
    return count


@inlined
def _price_on_tangent(state: SwapState, pricing: _Pricing, count: int) -> tuple[float, int]:
    """List the slots with a refund, and work it out. Returns the change that all share."""
    shared, refund, last, num_slots = 0.0, 0.0, -1, 0
    for i in range(count):
        q, cost = pricing.points[i], pricing.costs[i]
        if state.owner[q] != last:  # which is rare, since the points stand cluster by cluster
            pricing.refunds[last] += refund
            refund, last = 0.0, state.owner[q]
            pricing.slots[num_slots] = last
            num_slots += not pricing.is_promising[last]
            pricing.is_promising[last] = True
        kept = np.float64(max(cost, state.first[q]))
        shared += state.mixed[q] * (cost - kept)
        refund += state.mixed[q] * (state.second[q] - kept)
    pricing.refunds[last] += refund
    return shared, num_slots


@inlined
def _sift(
    state: SwapState, ledger: Ledger | None, site: int, pricing: _Pricing, count: int,
    room: float,
) -> int:  # fmt: skip
    """Keep the listed slots whose loss, less the refund, is below `room`."""
    num_kept = 0
    for i in range(count):
        slot = pricing.slots[i]
        loss, pricing.refunds[slot] = state.mixed_losses[slot] - pricing.refunds[slot], 0.0
        if ledger is not None and slot < len(state.centers):
            loss += fee(ledger, state.centers[slot], site)
        pricing.is_promising[slot] = slot < len(state.centers) and loss < room
        pricing.slots[num_kept] = slot
        num_kept += pricing.is_promising[slot]
    return num_kept


@inlined
def _price_by_group(state: SwapState, pricing: _Pricing, count: int, num_slots: int) -> None:
    """The same for each group, and for the promising slots only."""
    (starts, groups, weights), shared, changes = state.demand, pricing.shared, pricing.changes
    for j in range(len(shared)):
        shared[j] = state.totals[j]
    for i in range(num_slots):
        for j in range(len(shared)):
            changes[pricing.slots[i], j] = state.losses[pricing.slots[i], j]
    for i in range(count):
        q, cost = pricing.points[i], pricing.costs[i]
        slot, kept = np.uintp(state.owner[q]), np.float64(max(cost, state.first[q]))
        if cost < kept or pricing.is_promising[slot]:
            for e in range(np.uintp(starts[q]), np.uintp(starts[np.intp(q) + 1])):
                shared[np.uintp(groups[e])] += weights[e] * (cost - kept)
                changes[slot, np.uintp(groups[e])] += weights[e] * (kept - state.second[q])


@inlined
def _far_loss(state: SwapState, ledger: Ledger | None, slot: int, site: int) -> float:
    return float(state.mixed_losses[slot] + fee(ledger, state.centers[slot], site))


@inlined
def _cheapest_for(state: SwapState, ledger: Ledger | None, site: int, slot: int) -> int:
    """From the slot with the least mixed loss on, the one that is cheapest with its fee."""
    chosen, least, count = slot, np.inf, len(state.centers)
    if ledger is not None:
        for step in range(min(count, _SCANNED_SLOTS)):
            other = (slot + step) % count
            loss = _far_loss(state, ledger, other, site)
            if loss < least:
                chosen, least = other, loss
    return chosen


@inlined
def _best_slot(
    state: SwapState,
    ledger: Ledger | None,
    site: int,
    pricing: _Pricing,
    num_slots: int,
    far: tuple[int, float],
    objective: SmoothMax,
    value: float,
    lowest: float,
) -> int:
    """The slot whose swap leaves the least smooth maximum, or -1 if none is below `lowest`.

    `far` has the cheapest slot, and the room for its mixed loss.
    """
    chosen, (slot, room), k = -1, far, len(state.centers)
    num_far = k if k <= _FAR_SLOTS[1] else min(max(len(state.totals), _FAR_SLOTS[0]), _FAR_SLOTS[1])
    count, most, first = num_slots, num_slots + num_far, slot
    is_worth = _far_loss(state, ledger, slot, site) < room
    for _ in range(min(k, _SCANNED_SLOTS) if is_worth else 0):
        is_new = not pricing.is_promising[slot]
        if ledger is not None and state.centers[slot] == EMPTY:  # all such slots are alike
            is_new = slot == first or state.centers[first] != EMPTY
        if _far_loss(state, ledger, slot, site) < room and is_new:
            pricing.slots[count] = slot
            count += 1
            if count == most:
                break
        slot = slot + 1 if slot + 1 < k else 0

    after, (sharpness, offsets) = pricing.after, objective
    for i in range(count):
        slot, num_over, total = pricing.slots[i], 0, 0.0
        paid = fee(ledger, state.centers[slot], site)
        for j in range(len(after)):
            change = pricing.changes[slot, j] if i < num_slots else state.losses[slot, j]
            after[j] = pricing.shared[j] + change
            num_over += after[j] + offsets[j] >= lowest - paid
        if num_over:
            continue
        for j in range(len(after)):  # where groups live apart, few of them change
            exponent = max(sharpness * (after[j] + offsets[j] - value), _NO_SLOPE)
            total += pricing.slopes[j] if after[j] == state.totals[j] else math.exp(exponent)
        found = (
            value + math.log(total) / sharpness
            if 1e-6 < total < 1e6
            else smooth_max(after, objective)
        )
        if found + paid < lowest:
            chosen, lowest = slot, found + paid
    return chosen


@kernel
def close_dear(state: SwapState, ledger: Ledger, objective: SmoothMax) -> None:
    """Close centers while one saves less than its cost is worth, the least useful first."""
    after, is_tried = np.empty(len(state.totals)), np.zeros(len(state.centers), np.bool_)
    surpluses = np.full(len(state.centers), np.inf)
    for slot in range(len(state.centers)):
        surpluses[slot] = _surplus(state, ledger, slot, objective, after)
    while True:
        slot = -1
        for other in range(len(surpluses)):
            if not is_tried[other] and surpluses[other] < (0.0 if slot < 0 else surpluses[slot]):
                slot = other
        if slot < 0:
            return
        is_tried[slot] = True
        if _surplus(state, ledger, slot, objective, after) < 0:
            book(ledger, state.centers[slot], EMPTY)
            swap(state, slot, EMPTY)


@inlined
def _surplus(
    state: SwapState, ledger: Ledger, slot: int, objective: SmoothMax, after: Floats
) -> float:
    if state.centers[slot] == EMPTY:
        return np.inf
    for j in range(len(after)):
        after[j] = state.totals[j] + state.losses[slot, j]
    loss = smooth_max(after, objective) - smooth_max(state.totals, objective)
    return loss + fee(ledger, state.centers[slot], EMPTY)


@kernel
def descend(
    state: SwapState,
    ledger: Ledger | None,
    candidates: Indices,
    allowed: Floats,
    objective: SmoothMax,
    max_swaps: int,
    best: Indices,
    settles: bool,
) -> tuple[float, bool]:
    """Swap until no candidate helps, or `max_swaps` are made.

    With (candidates,) `allowed` rises of the smooth maximum, it anneals: each is tried once.
    If it `settles`, a candidate is tried again only once the plan has changed around it.
    `best` gets the plan with the least plain maximum on the way. Returns that maximum, and whether
    the descent ended by itself.
    """
    (k, size), totals = (len(state.centers), len(state.owner)), state.totals
    pricing = _Pricing(
        np.empty(size + 1, np.uintp), np.empty(size + 1, np.float32), np.zeros(k + 1),
        np.empty(k + 2, np.intp), np.zeros(k + 1, np.bool_), np.empty(len(totals)),
        np.zeros((k + 1, len(totals))), np.empty(len(totals)), np.empty(len(totals)),
    )  # fmt: skip
    slopes, is_annealed = np.empty(len(totals)), len(allowed) > 0
    least, value, margin, tangent, slack, cheapest = np.inf, np.inf, 0.0, 0.0, 0.0, 0
    has_moved, wear, num_idle, num_swaps, cheapest_loss = True, size, 0, 0, 0.0
    paid = 0.0  # for the last swap
    unsaved, num_unsaved = np.arange(k + max_swaps), k  # the slots in which `best` lags behind

    for scan in range((max_swaps + 1) * len(candidates) + 1):
        if has_moved:
            top = -np.inf
            for total in totals:
                top = max(top, total)
            if top < least:
                least = top
                for slot in unsaved[:num_unsaved]:
                    best[slot] = state.centers[slot]
                num_unsaved = 0
            # A swap is priced by differences, which round. While this falls, no plan returns.
            before, value = value, smooth_max(totals, objective)
            if not (is_annealed or value + paid < before - margin / 2):
                return least, True
            margin = _MARGIN * max(top, RESOLVED_SHARE)
            for j in range(len(totals)):
                exponent = objective.sharpness * (totals[j] + objective.offsets[j] - value)
                pricing.slopes[j] = math.exp(max(exponent, _NO_SLOPE))
        is_worn = wear >= _STALE_SHARE * size and (has_moved or slack > margin)
        if is_worn:
            tangent, wear = value, 0
            for j in range(len(totals)):
                slopes[j] = pricing.slopes[j]
                tangent -= slopes[j] * totals[j]
            mix(state, slopes)
        if has_moved or is_worn:
            is_due = is_worn or num_swaps % (1 + k // _SCANNED_SLOTS) == 0
            if is_due or state.mixed_losses[cheapest] > cheapest_loss:
                cheapest = int(np.argmin(state.mixed_losses[: max(k, 1)]))
            slack, cheapest_loss, has_moved = value - tangent, state.mixed_losses[cheapest], False
            for j in range(len(totals)):
                slack -= slopes[j] * totals[j]
        if (scan if is_annealed else num_idle) >= len(candidates) or num_swaps == max_swaps:
            break
        num_idle += 1
        site, rise = candidates[scan % len(candidates)], allowed[scan] if is_annealed else -margin
        if state.slot_of[site] != EMPTY or k == 0 or state.is_settled[site]:
            continue
        state.is_settled[site] = settles

        count = _touch(state, site, pricing)
        shared, num_slots = _price_on_tangent(state, pricing, count)
        room = slack + rise - shared
        num_slots = _sift(state, ledger, site, pricing, num_slots, room)
        spare = _cheapest_for(state, ledger, site, cheapest)
        if not (num_slots or _far_loss(state, ledger, spare, site) < room):
            continue
        _price_by_group(state, pricing, count, num_slots)
        chosen = _best_slot(
            state, ledger, site, pricing, num_slots, (spare, room), objective, value, value + rise
        )
        for i in range(num_slots):
            pricing.is_promising[pricing.slots[i]] = False
        wear += count * (len(totals) > 1)
        if chosen >= 0:
            paid = fee(ledger, state.centers[chosen], site)
            book(ledger, state.centers[chosen], site)
            wear += swap(state, chosen, site) * (len(totals) > 1)
            unsaved[num_unsaved], num_unsaved = chosen, num_unsaved + 1
            has_moved, num_idle, num_swaps = True, 1, num_swaps + 1
    return least, num_idle >= len(candidates)
