"""A plan over near costs: each point's two least costs, and what each center is worth.

A swap renews only the runs that its two sites have rows for.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fairclust.base.arrays import Flags, Floats, Floats32, Indices
from fairclust.base.jit import inlined, kernel, on_stack, view
from fairclust.distances.base import RUN
from fairclust.model.near_costs import NearCosts

Demand = tuple[Indices, Indices, Floats]  # each point's start, then the groups and the weights
Slots = NDArray[np.int32]
EMPTY = -1  # the site of a slot that has none, and the slot of a site that is closed


class SwapState(NamedTuple):
    """The k free centers stand in slots. Slot k owns the points that pay their cap."""

    near: NearCosts
    caps: Floats32  # (points,) what each pays without a free center; no cost is higher
    demand: Demand
    centers: Indices  # (k,) positions in the working set
    slot_of: Slots  # (sites,)
    owner: Slots  # (points,)
    first: Floats32  # (points,)
    second: Floats32
    totals: Floats  # (groups,)
    losses: Floats  # (k + 1, groups) if a slot's center closes
    mixed: Floats  # (points,) the weights under the last `mix`
    mixed_losses: Floats  # (k + 1,)
    is_settled: Flags  # (sites,) set by a search, and cleared when one of the site's runs changes

    @classmethod
    def of(
        cls, near: NearCosts, caps: Floats32, demand: Demand, k: int, num_groups: int
    ) -> "SwapState":
        """Without a plan, until one is loaded."""
        size, num_sites = caps.size, len(near.of_site.starts) - 1
        return cls(
            near, caps.ravel(), demand, np.full(k, EMPTY), np.full(num_sites, EMPTY, np.int32),
            np.empty(size, np.int32), np.empty(size, np.float32), np.empty(size, np.float32),
            np.empty(num_groups), np.empty((k + 1, num_groups)), np.zeros(size), np.zeros(k + 1),
            np.zeros(num_sites, np.bool_),
        )  # fmt: skip


@kernel
def load(state: SwapState, centers: Indices) -> None:
    """Take a plan of at most k sites. A repeated site leaves its slot empty."""
    k, (starts, groups, weights) = len(state.centers), state.demand
    state.slot_of[:] = EMPTY
    for slot in range(k):
        site = centers[slot] if slot < len(centers) else EMPTY
        state.centers[slot] = site if site != EMPTY and state.slot_of[site] == EMPTY else EMPTY
        if state.centers[slot] != EMPTY:
            state.slot_of[site] = slot
    owner, first, second = state.owner, state.first, state.second
    for run in range(len(owner) // RUN):
        own = slice(run * RUN, (run + 1) * RUN)
        _rank(state, run, owner[own], first[own], second[own])
    state.totals[:] = 0.0
    state.losses[:] = 0.0
    for u in range(len(owner)):
        cost, loss, losses = first[u], np.float64(second[u]) - first[u], state.losses[owner[u]]
        for e in range(np.uintp(starts[u]), np.uintp(starts[u + 1])):
            state.totals[np.uintp(groups[e])] += weights[e] * cost
            losses[np.uintp(groups[e])] += weights[e] * loss


@kernel
def mix(state: SwapState, slopes: Floats) -> None:
    """Weigh the points and the centers' losses by the groups' slopes."""
    starts, groups, weights = state.demand
    for slot in range(len(state.losses)):
        total = 0.0
        for j in range(len(slopes)):
            total += slopes[j] * state.losses[slot, j]
        state.mixed_losses[slot] = total
    for u in range(len(state.mixed)):
        total = 0.0
        for e in range(np.uintp(starts[u]), np.uintp(starts[u + 1])):
            total += slopes[np.uintp(groups[e])] * weights[e]
        state.mixed[u] = total


@kernel
def swap(state: SwapState, slot: int, site: int) -> int:
    """Put a closed site, or none, into a slot. Returns how many points that changed."""
    old, (starts, runs, rows), num_changed = state.centers[slot], state.near.of_site, 0
    if old != EMPTY:
        state.slot_of[old] = EMPTY
    state.centers[slot] = site
    if site != EMPTY:
        state.slot_of[site] = slot
    for each in (old, site):
        for e in range(starts[each], starts[each + 1] if each != EMPTY else 0):
            at, row, count = np.uintp(runs[e]) * np.uintp(RUN), rows[e], 0
            for i in range(RUN):
                cost, u = state.near.costs[row, i], at + np.uintp(i)
                count += (cost <= state.second[u]) & (cost < state.caps[u])
            if count:
                num_changed += _renew(state, int(np.intp(runs[e])))
    return num_changed


@inlined
def _rank(state: SwapState, run: int, owner: Slots, first: Floats32, second: Floats32) -> None:
    """Find a run's two least costs among the open sites."""
    starts, sites, rows = state.near.of_run
    for i in range(RUN):
        owner[i] = len(state.centers)
        first[i] = second[i] = state.caps[np.uintp(run * RUN + i)]
    for e in range(np.uintp(starts[run]), np.uintp(starts[run + 1])):
        slot = state.slot_of[sites[e]]
        if slot != EMPTY:
            row = rows[e]
            for i in range(RUN):
                cost, least = state.near.costs[row, i], first[i]
                beaten = least if cost < least else cost
                second[i] = beaten if beaten < second[i] else second[i]
                owner[i] = slot if cost < least else owner[i]
                first[i] = cost if cost < least else least


@inlined
def _renew(state: SwapState, run: int) -> int:
    owner, first = view(on_stack(np.int32), RUN), view(on_stack(np.float32), RUN)
    second, (starts, groups, weights) = view(on_stack(np.float32), RUN), state.demand
    _rank(state, run, owner, first, second)
    totals, losses, count = state.totals, state.losses, 0
    for i in range(RUN):
        u = np.uintp(run * RUN + i)
        if (
            (owner[i] == state.owner[u])
            & (first[i] == state.first[u])
            & (second[i] == state.second[u])
        ):
            continue
        was, now = np.uintp(state.owner[u]), np.uintp(owner[i])
        change = np.float64(first[i]) - state.first[u]
        old_loss = np.float64(state.second[u]) - state.first[u]
        loss = np.float64(second[i]) - first[i]
        for e in range(np.uintp(starts[u]), np.uintp(starts[np.intp(u) + 1])):
            j = np.uintp(groups[e])
            totals[j] += weights[e] * change
            losses[was, j] -= weights[e] * old_loss
            losses[now, j] += weights[e] * loss
        state.mixed_losses[was] -= state.mixed[u] * old_loss
        state.mixed_losses[now] += state.mixed[u] * loss
        state.owner[u], state.first[u], state.second[u] = owner[i], first[i], second[i]
        count += 1
    of_run = state.near.of_run
    for e in range(np.uintp(of_run.starts[run]), np.uintp(of_run.starts[run + (count > 0)])):
        state.is_settled[of_run.others[e]] = False
    return count


@kernel
def homes(near: NearCosts) -> Indices:
    """(sites,) a point that each is cheapest for, or 0 if it has no row."""
    starts, runs, rows = near.of_site
    out = np.zeros(len(starts) - 1, np.intp)
    for site in range(len(out)):
        least = np.float32(np.inf)
        for e in range(starts[site], starts[site + 1]):
            row, count = rows[e], 0
            for i in range(RUN):
                count += near.costs[row, i] < least
            for i in range(RUN if count else 0):
                if near.costs[row, i] < least:
                    least, out[site] = near.costs[row, i], np.intp(runs[e]) * RUN + i
    return out
