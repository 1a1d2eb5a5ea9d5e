"""The moves of group weighting, which does for groups what row weighting does for a set cover."""

from typing import NamedTuple

import numpy as np

from fairclust.base.arrays import Floats, Indices
from fairclust.base.jit import inlined, kernel
from fairclust.heuristics.ledger import Ledger, book
from fairclust.heuristics.weighting.aims import (
    LEAST_GAIN,
    SHUT_MOVES,
    Aims,
    charge,
    drawn_point,
    drawn_site,
    find_spare,
    group_to_mend,
    lower_targets,
    penalty,
    reweigh,
    reweigh_money,
)
from fairclust.heuristics.weighting.pairs import NearPairs
from fairclust.heuristics.weighting.state import SparseState, renew_losses, swap

_NUM_TRIES = 12  # sites in a move
_NUM_SPARE = 6  # the centers that are cheapest to close, which each of those may replace
_NUM_REPRICED = 48  # centers in a move, besides those that a swap touches
_FEW_GROUPS = 8  # a center with more takes work for each, and is repriced less often
_MOVE_WORK = 2000  # in pairs, besides those that it looks at


class Scratch(NamedTuple):
    prices: Floats  # (slots,) by how much each one's closing raised the penalty, when last seen
    shut_until: Indices  # (sites,) a move's number
    changes: Floats  # (groups,) by a site's opening; 0 between tries
    touched_groups: Indices
    group_marks: Indices
    refunds: Floats  # as `losses`: what that site makes up for
    touched_slots: Indices
    slot_marks: Indices
    counters: Indices  # moves, tries, and the work of long lists of losses


@inlined
def _closing(state: SparseState, aims: Aims, own: Scratch, slot: int, has_refunds: bool) -> float:
    """By how much the penalty rises, after the changes of the site that is being tried."""
    rise = 0.0 if state.loss_counts[slot] >= 0 else np.inf
    own.counters[2] += max(state.loss_counts[slot] - _FEW_GROUPS, 0)
    for at in range(state.loss_counts[slot]):
        j, loss = state.loss_groups[slot, at], state.losses[slot, at]
        before = state.totals[j] + own.changes[j]
        after = before + loss - (own.refunds[slot, at] if has_refunds else 0.0)
        rise += penalty(aims, j, after) - penalty(aims, j, before)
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
        opening += penalty(aims, j, state.totals[j] + own.changes[j])
        opening -= penalty(aims, j, state.totals[j])
    for i in range(num_slots + len(spare)):
        slot = own.touched_slots[i] if i < num_slots else spare[i - num_slots]
        paid = charge(ledger, aims, state.centers[slot], site) if slot >= 0 else np.inf
        if paid < np.inf and (i < num_slots or opening + paid + own.prices[slot] / 2 < 0):
            rise = paid + _closing(state, aims, own, slot, own.slot_marks[slot] == mark)
            if rise < least:
                least, best = rise, slot
    for j in own.touched_groups[:num_groups]:
        own.changes[j] = 0.0
    return opening + least, best


@kernel
def search(
    pairs: NearPairs, state: SparseState, aims: Aims, own: Scratch, ledger: Ledger | None,
    max_work: float, best: Indices, random: np.random.Generator,
) -> float:  # fmt: skip
    """Whenever all targets are met, the plan goes into `best` and they fall. Returns the work,
    which is infinite once nothing is left to gain. Where they are limits, `best` is left alone.
    """
    k, num_groups, has_limits = len(state.centers), len(state.totals), aims.shares[0] > 0
    spare, work, mean = np.full(_NUM_SPARE + 1, -1), 0.0, aims.weights.mean()
    values, nowhere = np.empty(len(spare)), len(state.slots) - 1
    for slot in range(k):
        own.prices[slot] = _closing(state, aims, own, slot, False)
    share = _FEW_GROUPS / max(state.loss_counts.mean(), _FEW_GROUPS)
    num_repriced = min(1 + int((_NUM_REPRICED - 1) * share), k)
    while work < max_work:
        own.counters[0] = move = own.counters[0] + 1
        j = -1 if has_limits else group_to_mend(state.totals, aims, random)
        if j < 0 and not has_limits:
            for slot in range(k):
                best[slot] = state.centers[slot]
            if not lower_targets(state.totals, aims):
                return np.inf
            continue
        for i in range(num_repriced):
            slot = (move * num_repriced + i) % k
            own.prices[slot] = _closing(state, aims, own, slot, False)
        find_spare(own.prices, state.centers, ledger, aims, spare, values)
        least, chosen, replaced = -LEAST_GAIN, -1, -1
        work += _MOVE_WORK + (k + num_groups) / 4 + own.counters[2]
        own.counters[2] = 0
        for attempt in range(_NUM_TRIES):
            is_for_all = ledger is not None and attempt % 3 == 0  # money may be saved anywhere
            u = drawn_point(state.first, aims, -1 if is_for_all else j, random)
            site = drawn_site(pairs, state.centers, state.owners, state.first, u, random)
            if site >= 0 and state.slots[site] < 0 and own.shut_until[site] < move:
                change, slot = _try(pairs, state, aims, own, ledger, site, spare)
                work += pairs.starts[site + 1] - pairs.starts[site]
                if change < least:
                    least, chosen, replaced = change, site, slot
        if ledger is not None and spare[0] >= 0 and values[0] < least:
            change = _closing(state, aims, own, spare[0], False)
            own.prices[spare[0]] = change
            if change + charge(ledger, aims, state.centers[spare[0]], nowhere) < least:
                chosen, replaced = nowhere, spare[0]
        reweigh_money(ledger, aims)
        if chosen >= 0:
            own.shut_until[state.centers[replaced]] = move + SHUT_MOVES
            book(ledger, state.centers[replaced], chosen)
            swap(pairs, state, replaced, chosen)
            for slot in state.stale[: renew_losses(pairs, state)]:
                own.prices[slot] = _closing(state, aims, own, slot, False)
            work += 12 * (pairs.starts[chosen + 1] - pairs.starts[chosen])
        if j >= 0:
            mean = reweigh(aims, j, chosen < 0, move, mean)
    return work
