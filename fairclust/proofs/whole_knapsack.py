"""The most that a site gains from whole points: a 0-1 knapsack, by branch and bound.

Whatever cuts the search short, the value that it returns is an upper bound.
"""

from typing import NamedTuple

import numpy as np

from fairclust.base.arrays import Flags, Floats, Indices
from fairclust.base.jit import inlined, kernel

_ROUND_UP = 1 + 1e-12  # of a capacity: loads that fit in one order then fit in any


class Items(NamedTuple):
    """Scratch space for one site's points with a saving, by falling saving for a unit of load."""

    points: Indices
    savings: Floats
    loads: Floats
    ratios: Floats
    shares: Floats  # in the solution
    is_taken: Flags  # on the search's way
    saved: Floats  # before each on that way
    room: Floats

    @classmethod
    def of(cls, size: int) -> "Items":
        savings, loads, ratios, shares, saved, room = np.empty((6, size + 1))
        points, is_taken = np.empty(size + 1, np.intp), np.empty(size + 1, np.bool_)
        return cls(points, savings, loads, ratios, shares, is_taken, saved, room)


class Packing(NamedTuple):
    gain: float
    capacity_price: float  # of the fractional knapsack
    num_items: int
    num_steps: int


@kernel
def pack_site(
    costs: Floats, prices: Floats, weights: Floats, loads: Floats, limit: float,
    tolerance: float, max_steps: int, items: Items,
) -> Packing:  # fmt: skip
    """From one site's (points,) costs. The gain may be too high by the share `tolerance`."""
    count, size, saved = 0, 0.0, 0.0
    for u in range(len(costs)):
        saving = prices[u] - weights[u] * costs[u]
        if saving > 0 and loads[u] <= limit * _ROUND_UP:  # an infinite cost gives -inf or NaN
            items.points[count], items.savings[count], items.loads[count] = u, saving, loads[u]
            items.shares[count] = 1.0
            count, size, saved = count + 1, size + loads[u], saved + saving
    if size <= limit * _ROUND_UP:
        return Packing(saved, 0.0, count, count)
    _sort(items, count)
    room, saved, price, critical = limit * _ROUND_UP, 0.0, 0.0, count
    for i in range(count):
        if critical == count and items.loads[i] > room:
            critical, price = i, items.ratios[i]
        items.shares[i] = 1.0 if i < critical else room / items.loads[i] if i == critical else 0.0
        saved = saved + items.shares[i] * items.savings[i]
        room = room - items.shares[i] * items.loads[i]
    steps = 8 * count
    if critical < count and items.shares[critical] * items.savings[critical] > tolerance * saved:
        whole, more = _search(items, count, limit * _ROUND_UP, tolerance * saved, max_steps)
        saved, steps = min(saved, whole), steps + more
    return Packing(saved, price, count, steps)


@inlined
def _sort(items: Items, count: int) -> None:
    """Shell's method, which needs no memory and is quick on few items."""
    for i in range(count):
        items.ratios[i] = items.savings[i] / items.loads[i]
    gap = 1
    while 4 * gap < count:
        gap = 3 * gap + 1
    while gap > 0:
        for i in range(gap, count):
            ratio = items.ratios[i]
            point = items.points[i]
            saving = items.savings[i]
            load = items.loads[i]
            at = i
            while at >= gap and _is_below(items, at - gap, ratio, saving, load):
                items.ratios[at], items.points[at] = items.ratios[at - gap], items.points[at - gap]
                items.savings[at], items.loads[at] = items.savings[at - gap], items.loads[at - gap]
                at -= gap
            items.ratios[at], items.points[at] = ratio, point
            items.savings[at], items.loads[at] = saving, load
        gap //= 3


@inlined
def _is_below(items: Items, i: int, ratio: float, saving: float, load: float) -> bool:
    if ratio == items.ratios[i] and not 1e-300 < ratio < np.inf:  # both have left float64's range
        return bool(
            np.log(items.savings[i]) - np.log(items.loads[i]) < np.log(saving) - np.log(load)
        )
    return bool(items.ratios[i] < ratio)


@inlined
def _search(
    items: Items, count: int, limit: float, slack: float, max_steps: int
) -> tuple[float, int]:
    """Depth first, after Horowitz and Sahni. It changes the shares only if it ends by itself."""
    best, passed, at, saved, room, steps = 0.0, 0.0, 0, 0.0, limit, 0
    chosen = items.ratios  # they have served, and hold the best solution from here on
    chosen[:count] = 0.0
    while steps < max_steps:
        end, more, left = at, saved, room
        while end < count and items.loads[end] <= left:
            items.saved[end], items.room[end] = more, left
            end, more, left = end + 1, more + items.savings[end], left - items.loads[end]
        most = more + (left / items.loads[end] * items.savings[end] if end < count else 0.0)
        steps += 1 + end - at
        if most > best + slack:
            items.is_taken[at:end], items.is_taken[end] = True, False
            at, saved, room = min(end + 1, count), more, left
            if saved > best:
                best, steps = saved, steps + count // 4
                for i in range(count):
                    chosen[i] = i < at and items.is_taken[i]
            if end < count:
                continue
        else:
            passed = max(passed, most)
        at -= 1
        while at >= 0 and not items.is_taken[at]:
            at -= 1
        if at < 0:
            for i in range(count):
                items.shares[i] = chosen[i]
            return max(best, passed), steps
        items.is_taken[at], saved, room, at = False, items.saved[at], items.room[at], at + 1
    return np.inf, steps


@kernel
def whole_gains(
    costs: Floats, sites: Indices, terms: tuple[Floats, Floats, Floats], limits: Floats,
    tolerance: float, max_steps: int, items: Items,
) -> Floats:  # fmt: skip
    """For some rows of (sites, points) costs. `terms` are the points' prices, weights and loads."""
    gains, (prices, weights, loads) = np.empty(len(sites)), terms
    for i in range(len(sites)):
        v = sites[i]
        gains[i] = pack_site(
            costs[v], prices, weights, loads, limits[v], tolerance, max_steps, items
        ).gain
    return gains
