"""The moves of group weighting, which does for groups what row weighting does for a set cover.

A smooth maximum stalls where hundreds of groups tie, since one swap mends only one of them. So each
group has a target, and a weight that rises for as long as no swap brings it down to that.
"""

from typing import NamedTuple

import numpy as np

from fairclust.base.arrays import Floats, Indices
from fairclust.base.jit import inlined, kernel
from fairclust.heuristics.ledger import Ledger, book, fee
from fairclust.heuristics.weighting.state import NearPairs, SparseState, renew_losses, swap

_JUMP = 0.02  # of the penalty at the target, beside a slope of 1 above it
_TAIL, _TAIL_WIDTH = 0.006, 0.3  # below it, so that a large group tidies up and can spare a center
_NUM_TRIES = 12  # sites in a move
_NUM_SPARE = 6  # the centers that are cheapest to close, which each of those may replace
_NUM_REPRICED = 48  # centers in a move, besides those that a swap touches
_RISE = 0.05  # of the mean weight
_FADE, _FADE_MOVES = 0.98, 2.0  # of the weights above 1, after so many moves for each group
_SHUT_MOVES = 5
_TARGET_STEP = 5e-4
_LEAST_GAIN = 1e-12
_MOVE_WORK = 2000  # in pairs, besides those that it looks at


class Aims(NamedTuple):
    """With `shares` the targets are limits, and the weighted sum of the costs is lowered."""

    targets: Floats  # (groups,) positive
    least: Floats  # (groups,) a little more than each would cost with every site open
    weights: Floats  # (groups,)
    shares: Floats  # (groups,) or all 0
    member_starts: Indices  # (groups + 1,) with the next two: the weights, group by group
    members: Indices
    demand: Floats


class Scratch(NamedTuple):
    prices: Floats  # (slots,) by how much each one's closing raised the penalty, when last seen
    shut_until: Indices  # (sites,) a move's number
    changes: Floats  # (groups,) by a site's opening; 0 between tries
    touched_groups: Indices
    group_marks: Indices
    refunds: Floats  # as `losses`: what that site makes up for
    touched_slots: Indices
    slot_marks: Indices
    counters: Indices  # moves, and tries


@inlined
def _penalty(aims: Aims, j: int, cost: float) -> float:
    excess, weight = float(cost / aims.targets[j] - 1), float(aims.weights[j])
    if aims.shares[j] > 0:
        return float(aims.shares[j]) * cost + (weight * (1 + excess) if excess > 0 else 0.0)
    return weight * (_JUMP + excess if excess > 0 else _TAIL * max(0.0, 1 + excess / _TAIL_WIDTH))


@inlined
def _closing(state: SparseState, aims: Aims, own: Scratch, slot: int, has_refunds: bool) -> float:
    """By how much the penalty rises, after the changes of the site that is being tried."""
    rise = 0.0 if state.loss_counts[slot] >= 0 else np.inf
    for at in range(state.loss_counts[slot]):
        j, loss = state.loss_groups[slot, at], state.losses[slot, at]
        before = state.totals[j] + own.changes[j]
        after = before + loss - (own.refunds[slot, at] if has_refunds else 0.0)
        rise += _penalty(aims, j, after) - _penalty(aims, j, before)
    return rise


@kernel
def _try(
    pairs: NearPairs, state: SparseState, aims: Aims, own: Scratch, ledger: Ledger | None,
    site: int, spare: Indices,
) -> tuple[float, int]:  # fmt: skip
    """The least change of the penalty by opening the site, and the slot that it then takes."""
    own.counters[1] = mark = own.counters[1] + 1
    num_groups = num_slots = 0
    for i in range(pairs.starts[site], pairs.starts[site + 1]):
        u, cost = pairs.points[i], pairs.costs[i]
        if cost >= state.second[u]:
            continue
        slot, saving = state.owners[u], np.float64(state.first[u]) - cost
        is_listed = slot >= 0 and state.loss_counts[slot] >= 0
        if is_listed and own.slot_marks[slot] != mark:
            own.slot_marks[slot], own.touched_slots[num_slots] = mark, slot
            num_slots += 1
            for at in range(state.loss_counts[slot]):
                own.refunds[slot, at] = 0.0
        refund = np.float64(state.second[u]) - max(cost, state.first[u])
        for e in range(pairs.entry_starts[u], pairs.entry_starts[u + 1]):
            if is_listed:
                own.refunds[slot, state.places[e]] += pairs.weights[e] * refund
            if saving > 0:
                j = pairs.groups[e]
                own.changes[j] -= pairs.weights[e] * saving
                if own.group_marks[j] != mark:
                    own.group_marks[j], own.touched_groups[num_groups] = mark, j
                    num_groups += 1
    opening, least, best = 0.0, np.inf, -1
    for j in own.touched_groups[:num_groups]:
        opening += _penalty(aims, j, state.totals[j] + own.changes[j])
        opening -= _penalty(aims, j, state.totals[j])
    for i in range(num_slots + len(spare)):
        slot = own.touched_slots[i] if i < num_slots else spare[i - num_slots]
        if slot >= 0 and fee(ledger, state.centers[slot], site) < np.inf:
            rise = _closing(state, aims, own, slot, own.slot_marks[slot] == mark)
            if rise < least:
                least, best = rise, slot
    for j in own.touched_groups[:num_groups]:
        own.changes[j] = 0.0
    return opening + least, best


@inlined
def _below(random: np.random.Generator, count: int) -> int:
    return int(random.random() * count)


@inlined
def _near(pairs: NearPairs, u: int, random: np.random.Generator) -> int:
    first, end = pairs.near_starts[u], pairs.near_starts[u + 1]
    return int(pairs.near_sites[first + _below(random, end - first)]) if end > first else -1


@inlined
def _costly_point(state: SparseState, aims: Aims, j: int, random: np.random.Generator) -> int:
    """The costliest of a few of the group's points, each counted by lot."""
    first, size = aims.member_starts[j], aims.member_starts[j + 1] - aims.member_starts[j]
    best, most = aims.members[first], -1.0
    for attempt in range(32):
        if attempt >= 3 and most > 0:
            break
        i = first + _below(random, size)
        cost = aims.demand[i] * state.first[aims.members[i]] * random.random()
        if cost > most:
            best, most = aims.members[i], cost
    return int(best)


@inlined
def _drawn_site(pairs: NearPairs, state: SparseState, u: int, random: np.random.Generator) -> int:
    """A small shift of the point's center, or a site that is nearer to it. -1 if none is found."""
    if random.random() < 1 / 3 and state.owners[u] >= 0:
        return _near(pairs, pairs.homes[state.centers[state.owners[u]]], random)
    site = _near(pairs, u, random)
    size = pairs.starts[site + 1] - pairs.starts[site] if site >= 0 else 0
    for _ in range(6 if size else 0):
        i = pairs.starts[site] + _below(random, size)
        if pairs.costs[i] < state.first[u]:
            return _near(pairs, pairs.points[i], random)
    return site


@inlined
def _cheapest(prices: Floats, spare: Indices) -> None:
    size = 0
    for slot in range(len(prices)):
        if size == len(spare) and prices[slot] >= prices[spare[-1]]:
            continue
        size = min(size + 1, len(spare))
        at = size - 1
        while at > 0 and prices[slot] < prices[spare[at - 1]]:
            spare[at], at = spare[at - 1], at - 1
        spare[at] = slot


@inlined
def _group_to_mend(state: SparseState, aims: Aims, random: np.random.Generator) -> int:
    """One of those above their targets, or -1."""
    count = 0
    for j in range(len(state.totals)):
        count += state.totals[j] > aims.targets[j]
    left = _below(random, count)
    for j in range(len(state.totals) if count else 0):
        if state.totals[j] > aims.targets[j]:
            if left == 0:
                return j
            left -= 1
    return -1


@inlined
def _lower_targets(state: SparseState, aims: Aims) -> bool:
    """A group that can cost no less is held there, and the others go on. False if none can."""
    top = 0.0
    for j in range(len(state.totals)):
        top = max(top, state.totals[j]) if state.totals[j] > aims.least[j] else top
    for j in range(len(state.totals)):
        aims.targets[j] = max(top * (1 - _TARGET_STEP), aims.least[j])
    return top > 0


@kernel
def search(
    pairs: NearPairs, state: SparseState, aims: Aims, own: Scratch, ledger: Ledger | None,
    max_work: float, best: Indices, random: np.random.Generator,
) -> float:  # fmt: skip
    """Whenever all targets are met, the plan goes into `best` and they fall. Returns the work,
    which is infinite once nothing is left to gain. Where they are limits, `best` is left alone.
    """
    k, num_groups, has_limits = len(state.centers), len(state.totals), aims.shares[0] > 0
    spare, work, mean = np.full(min(_NUM_SPARE, k), -1), 0.0, aims.weights.mean()
    for slot in range(k):
        own.prices[slot] = _closing(state, aims, own, slot, False)
    while work < max_work:
        own.counters[0] = move = own.counters[0] + 1
        j = -1 if has_limits else _group_to_mend(state, aims, random)
        if j < 0 and not has_limits:
            for slot in range(k):
                best[slot] = state.centers[slot]
            if not _lower_targets(state, aims):
                return np.inf
            continue
        for i in range(min(_NUM_REPRICED, k)):
            slot = (move * _NUM_REPRICED + i) % k
            own.prices[slot] = _closing(state, aims, own, slot, False)
        _cheapest(own.prices, spare)
        least, chosen, replaced = -_LEAST_GAIN, -1, -1
        work += _MOVE_WORK + (k + num_groups) / 4
        for _ in range(_NUM_TRIES):
            u = _below(random, len(state.first)) if j < 0 else _costly_point(state, aims, j, random)
            site = _drawn_site(pairs, state, u, random)
            if site >= 0 and state.slots[site] < 0 and own.shut_until[site] < move:
                change, slot = _try(pairs, state, aims, own, ledger, site, spare)
                work += pairs.starts[site + 1] - pairs.starts[site]
                if change < least:
                    least, chosen, replaced = change, site, slot
        if chosen >= 0:
            own.shut_until[state.centers[replaced]] = move + _SHUT_MOVES
            book(ledger, state.centers[replaced], chosen)
            swap(pairs, state, replaced, chosen)
            for slot in state.stale[: renew_losses(pairs, state)]:
                own.prices[slot] = _closing(state, aims, own, slot, False)
            work += 12 * (pairs.starts[chosen + 1] - pairs.starts[chosen])
        elif j >= 0:
            aims.weights[j] += _RISE * mean
            mean += _RISE * mean / num_groups
        if j >= 0 and move % int(_FADE_MOVES * num_groups) == 0:
            for other in range(num_groups):
                aims.weights[other] = 1 + _FADE * (aims.weights[other] / mean - 1)
            mean = 1.0
    return work
