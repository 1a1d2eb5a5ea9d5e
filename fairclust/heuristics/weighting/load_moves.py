"""The moves of group weighting under capacities, where a point need not go to its nearest center.

A point comes nearer, and turns others out if it must. A site takes a near center's points, or the
place of a far one whose points find room elsewhere. Each is done, priced and taken back.
"""

from typing import NamedTuple

import numpy as np

from fairclust.base.arrays import Floats, Indices
from fairclust.base.jit import borrowed, inlined, kernel
from fairclust.heuristics.ledger import Ledger, book
from fairclust.heuristics.weighting.aims import (
    LEAST_GAIN,
    SHUT_MOVES,
    Aims,
    below,
    charge,
    drawn_point,
    drawn_site,
    find_spare,
    group_to_mend,
    lower_targets,
    reweigh,
    reweigh_money,
)
from fairclust.heuristics.weighting.loads import (
    Loaded,
    has_room,
    keep,
    nearest_with_room,
    replace_center,
    rise,
    send,
    take_back,
)
from fairclust.heuristics.weighting.pairs import Narrow, NearPairs

_NUM_POINTS = 24  # that try to come nearer in a move, half of them from its group
_NUM_TRIES = 4  # sites in a move
_NUM_SPARE = 4  # the centers that are cheapest to close, which each of those may replace
_NUM_REPRICED = 8  # centers in a move
_MOST_MISFITS = 4  # points that are too large for what is left, before a site counts as full
_MOST_TURNED_OUT = 3  # by one point
_MOVE_WORK = 2000  # in pairs, besides those that it looks at


class LoadScratch(NamedTuple):
    prices: (
        Floats  # (free slots,) by how much each one's closing raised the penalty, when last seen
    )
    shut_until: Indices  # (sites,) a move's number
    takers: Indices  # (points,) those that would come to the site that is being tried
    gains: Floats  # (points,) theirs, for a unit of load
    num_moves: Indices  # (1,)


@kernel
def _close(pairs: NearPairs, state: Loaded, aims: Aims, slot: int) -> float:
    """Its points go to the nearest centers with room. Returns by how much the penalty rises."""
    pairs, state, aims = borrowed((pairs, state, aims))
    total = 0.0
    while state.firsts[slot] >= 0:
        u = state.firsts[slot]
        other, cost = nearest_with_room(pairs, state, u)
        if cost == np.inf:
            return np.inf
        total += send(pairs, state, aims, u, other, cost)
    return total


@kernel
def _fill(pairs: NearPairs, state: Loaded, aims: Aims, own: LoadScratch, site: int) -> float:
    """The site that is being tried takes the points that gain most by it, while it has room."""
    pairs, state, aims, own = borrowed((pairs, state, aims, own))
    tried, count, load, total, num_misfits = len(state.centers) - 2, 0, 0.0, 0.0, 0
    for i in range(pairs.starts[site], pairs.starts[site + 1]):
        u = pairs.points[i]
        if pairs.costs[i] < state.costs[u] and has_room(state, tried, u):
            own.takers[count], count, load = u, count + 1, load + state.loads[u]
    state.work[0] += pairs.starts[site + 1] - pairs.starts[site] + 10 * count
    must_choose = state.filled[tried] + load > state.limits[tried]
    for i in range(count if must_choose else 0):
        u = own.takers[i]
        own.gains[i] = rise(pairs, state, aims, u, state.tried_costs[u]) / (state.loads[u] + 1e-300)
    while count:
        best = count - 1
        for i in range(count if must_choose else 0):
            best = i if own.gains[i] < own.gains[best] else best
        u, count = own.takers[best], count - 1
        own.takers[best], own.gains[best] = own.takers[count], own.gains[count]
        state.work[0] += count // 4 * must_choose
        if has_room(state, tried, u):
            total += send(pairs, state, aims, u, tried, state.tried_costs[u])
        elif (num_misfits := num_misfits + 1) > _MOST_MISFITS:
            break
    return total


@kernel
def _exchange(
    pairs: NearPairs,
    state: Loaded,
    aims: Aims,
    own: LoadScratch,
    site: int,
    slot: int,
    is_near: bool,
) -> float:
    """A near center closes first, so that its points have the first claim on the site."""
    pairs, state, aims, own = borrowed((pairs, state, aims, own))
    total = 0.0 if is_near else _fill(pairs, state, aims, own, site)
    total += _close(pairs, state, aims, slot)
    return total + (_fill(pairs, state, aims, own, site) if is_near and total < np.inf else 0.0)


@inlined
def _set_tried(pairs: NearPairs, state: Loaded, site: int, is_tried: bool) -> None:
    state.limits[-2] = state.site_limits[site] if is_tried else -1.0
    for i in range(pairs.starts[site], pairs.starts[site + 1]):
        state.tried_costs[pairs.points[i]] = pairs.costs[i] if is_tried else np.inf
    state.work[0] += pairs.starts[site + 1] - pairs.starts[site]


@kernel
def _try(
    pairs: NearPairs, state: Loaded, aims: Aims, own: LoadScratch, ledger: Ledger | None,
    site: int, near: Indices, spare: Indices,
) -> tuple[float, int, bool]:  # fmt: skip
    """The least change of the penalty by opening the site, the slot that it then takes, and
    whether that is a near one."""
    pairs, state, aims, own = borrowed((pairs, state, aims, own))
    least, best, is_near = np.inf, -1, False
    _set_tried(pairs, state, site, True)
    for slot in near:
        is_free = 0 <= slot < len(own.prices)
        paid = charge(ledger, aims, state.centers[slot], site) if is_free else np.inf
        if paid < np.inf:
            change = paid + _exchange(pairs, state, aims, own, site, slot, True)
            take_back(pairs, state, 0)
            if change < least:
                least, best, is_near = change, slot, True
    opening, count = _fill(pairs, state, aims, own, site), state.num_changes[0]
    for slot in spare:
        paid = charge(ledger, aims, state.centers[slot], site) if slot >= 0 else np.inf
        if opening + paid + own.prices[slot] / 2 < min(least, 0.0):
            change = opening + paid + _close(pairs, state, aims, slot)
            take_back(pairs, state, count)
            if change < least:
                least, best, is_near = change, slot, False
    take_back(pairs, state, 0)
    _set_tried(pairs, state, site, False)
    return least, best, is_near


@inlined
def _to_turn_out(
    pairs: NearPairs, state: Loaded, aims: Aims, newcomer: int, excess: float
) -> tuple[int, int, float]:
    """The point of its center that makes room most cheaply, or -1; its next slot, and its cost."""
    u, least, leaving, slot, cost = state.firsts[state.owners[newcomer]], np.inf, -1, -1, 0.0
    while u >= 0:
        if u != newcomer and state.loads[u] > 0:
            other, own = nearest_with_room(pairs, state, u)
            if own < np.inf:
                price = rise(pairs, state, aims, u, own) + LEAST_GAIN * own  # which breaks ties
                price /= min(state.loads[u], excess)
                if price < least:
                    least, leaving, slot, cost = price, u, other, own
        u = state.links[u, 1]
        state.work[0] += 10
    return leaving, slot, cost


@kernel
def _come_nearer(
    pairs: NearPairs, state: Loaded, aims: Aims, u: int, random: np.random.Generator
) -> None:
    """To a nearer center, which may send others away for it, if that lowers the penalty."""
    pairs, state, aims = borrowed((pairs, state, aims))
    count = 0
    while count < state.counts[u] and state.listed_costs[u, count] < state.costs[u]:
        count += 1
    if count == 0:
        return
    slot, cost = nearest_with_room(pairs, state, u)
    if cost >= state.costs[u]:
        at = below(random, count)
        slot, cost = state.listed[u, at], state.listed_costs[u, at]
    change = send(pairs, state, aims, u, slot, cost)
    for _ in range(_MOST_TURNED_OUT):
        excess = state.filled[slot] - state.limits[slot]
        if excess <= 0 or change > 0:
            break
        leaving, other, cost = _to_turn_out(pairs, state, aims, u, excess)
        if leaving < 0:
            break
        change += send(pairs, state, aims, leaving, other, cost)
    is_free = state.num_changes[0] == 1  # then nobody is worse off, though the penalty may be flat
    if state.filled[slot] <= state.limits[slot] and (is_free or change < -LEAST_GAIN):
        keep(state)
    take_back(pairs, state, 0)


@kernel
def _reprice(pairs: NearPairs, state: Loaded, aims: Aims, own: LoadScratch, slot: int) -> None:
    pairs, state, aims, own = borrowed((pairs, state, aims, own))
    own.prices[slot] = _close(pairs, state, aims, slot)
    take_back(pairs, state, 0)


@kernel
def _move_center(
    pairs: NearPairs, state: Loaded, aims: Aims, own: LoadScratch, ledger: Ledger | None, j: int,
    random: np.random.Generator,
) -> bool:  # fmt: skip
    """Whether a site that was drawn for the group has opened, or a center has closed to save."""
    pairs, state, aims, own = borrowed((pairs, state, aims, own))
    move, k, nowhere = own.num_moves[0], len(own.prices), len(state.slots) - 1
    spare = np.full(_NUM_SPARE + 1, -1)
    values = np.empty(_NUM_SPARE + 1)
    near = np.empty(2, np.intp)
    for i in range(min(_NUM_REPRICED, k)):
        _reprice(pairs, state, aims, own, (move * _NUM_REPRICED + i) % k)
    find_spare(own.prices, state.centers, ledger, aims, spare, values)
    least, chosen, replaced, is_near = -LEAST_GAIN, -1, -1, False
    for attempt in range(_NUM_TRIES):
        is_for_all = ledger is not None and attempt == 0  # money may be saved anywhere
        u = drawn_point(state.costs, aims, -1 if is_for_all else j, random)
        site = drawn_site(pairs, state.centers, state.owners, state.costs, u, random)
        if site >= 0 and state.slots[site] < 0 and own.shut_until[site] < move:
            near[0], near[1] = state.owners[u], state.owners[pairs.homes[site]]
            slots = near[: 1 + (near[0] != near[1])]
            change, slot, kind = _try(pairs, state, aims, own, ledger, site, slots, spare)
            if change < least:
                least, chosen, replaced, is_near = change, site, slot, kind
    if ledger is not None and spare[0] >= 0 and values[0] < least:
        _reprice(pairs, state, aims, own, spare[0])
        if own.prices[spare[0]] + charge(ledger, aims, state.centers[spare[0]], nowhere) < least:
            chosen, replaced = nowhere, spare[0]
    reweigh_money(ledger, aims)
    if chosen < 0:
        return False
    _set_tried(pairs, state, chosen, True)
    if _exchange(pairs, state, aims, own, chosen, replaced, is_near) < np.inf:
        own.shut_until[state.centers[replaced]] = move + SHUT_MOVES
        book(ledger, state.centers[replaced], chosen)
        replace_center(pairs, state, replaced, chosen)
        keep(state)
    take_back(pairs, state, 0)
    _set_tried(pairs, state, chosen, False)
    _reprice(pairs, state, aims, own, replaced)
    return True


@kernel
def search_with_loads(
    pairs: NearPairs, state: Loaded, aims: Aims, own: LoadScratch, ledger: Ledger | None,
    max_work: float, best: tuple[Indices, Narrow], random: np.random.Generator,
) -> float:  # fmt: skip
    """As `moves.search`. `best` has the centers and the points' slots."""
    pairs, state, aims, own = borrowed((pairs, state, aims, own))
    k, has_limits, mean = len(own.prices), aims.shares[0] > 0, aims.weights.mean()
    state.work[0] = 0
    for slot in range(k):
        _reprice(pairs, state, aims, own, slot)
    while state.work[0] < max_work:
        own.num_moves[0] += 1
        j = -1 if has_limits else group_to_mend(state.totals, aims, random)
        if j < 0 and not has_limits:
            for slot in range(k):
                best[0][slot] = state.centers[slot]
            for u in range(len(state.owners)):
                best[1][u] = state.owners[u]
            if not lower_targets(state.totals, aims):
                return np.inf
            continue
        state.work[0] += _MOVE_WORK + (k + len(state.totals)) // 4
        before = state.totals[j]
        for i in range(_NUM_POINTS):
            u = drawn_point(state.costs, aims, j if i % 2 else -1, random)
            _come_nearer(pairs, state, aims, u, random)
        if j >= 0 and state.totals[j] <= aims.targets[j]:
            continue
        has_moved = _move_center(pairs, state, aims, own, ledger, j, random)
        if j >= 0:
            is_stuck = not has_moved and state.totals[j] >= before
            mean = reweigh(aims, j, is_stuck, own.num_moves[0], mean)
    return float(state.work[0])
