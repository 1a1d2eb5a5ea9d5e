"""The kernels of the smoothed bound under capacities.

A point's share in a knapsack rises from 0 to 1 as its saving there crosses a band around 0.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fairclust.base.arrays import Floats, Floats32, Indices
from fairclust.base.jit import inlined, kernel
from fairclust.solver.capacitated.cheapest_pairs import FAR, PairLists, Tariff

_NUM_BISECTIONS = 50


class SiteLists(NamedTuple):
    starts: Indices  # (sites + 1,)
    points: NDArray[np.uint32]  # (pairs,) unsigned, which spares kernels a test for each
    costs: Floats32  # (pairs,)


@kernel
def threshold(gains: Floats, count: int, width: float) -> float:
    """The gain at which a site is half open, if `count` are open in all."""
    low, high = np.inf, -np.inf
    for gain in gains:
        low, high = min(low, gain - width), max(high, gain + width)
    for _ in range(_NUM_BISECTIONS):
        middle, total = (low + high) / 2, 0.0
        for v in range(len(gains)):
            total += _share(gains[v] - middle, 1 / width)
        low, high = (middle, high) if total >= count else (low, middle)
    return low


@inlined
def _share(saving: float, steepness: float) -> float:
    return min(max(0.5 + saving * steepness, 0.0), 1.0)


@kernel
def _smooth_knapsack(
    savings: Floats, loads: Floats, steepness: Floats, count: int, price: float
) -> tuple[float, float, float]:
    """What the items gain beyond the price, their load, and how fast that falls as it rises."""
    gain = load = slope = 0.0
    for i in range(count):  # without a branch, so that it vectorises
        saving, steep = savings[i] - price * loads[i], steepness[i]
        share = _share(saving, steep)
        gain += share * (saving + (1 - share) / (2 * steep))
        load += share * loads[i]
        slope += loads[i] * loads[i] * steep * (abs(saving * steep) < 0.5)
    return gain, load, slope


@kernel
def smooth_gains(
    lists: SiteLists, terms: Floats, limits: Floats, floors: Floats, capacity_prices: Floats
) -> Floats:
    """Newton's method moves each site's price of capacity, unless its gain is below its floor.

    `terms` has each point's price, weight, load and steepness.
    """
    gains, size = np.empty(len(limits)), len(terms)
    savings, loads, steepness = np.empty(size), np.empty(size), np.empty(size)
    for v in range(len(limits)):
        own = slice(lists.starts[v], lists.starts[v + 1])
        points, costs = lists.points[own], lists.costs[own]
        for i in range(len(points)):
            u = points[i]
            savings[i] = terms[u, 0] - terms[u, 1] * costs[i]
            loads[i], steepness[i] = terms[u, 2], terms[u, 3]
        price, low, high = capacity_prices[v], -1.0, np.inf
        for _ in range(_NUM_BISECTIONS):
            gain, excess, slope = _smooth_knapsack(savings, loads, steepness, len(points), price)
            gain, excess = gain + price * limits[v], excess - limits[v]
            gains[v], capacity_prices[v] = gain, price
            if gain < floors[v] or abs(excess) <= 1e-6 * limits[v] or (price == 0 and excess < 0):
                break
            low, high = (price, high) if excess > 0 else (low, price)
            price = max(price + excess / slope, 0.0) if slope > 0 else 0.0 if excess < 0 else np.inf
            if not low < price < high:
                price = (max(low, 0.0) + high) / 2 if high < np.inf else 2 * low + 1 / len(terms)
    return gains


@kernel
def add_service(
    lists: SiteLists,
    terms: Floats,
    capacity_prices: Floats,
    y: Floats,
    masses: Floats,
    paid: Floats,
) -> None:
    """How often the open sites serve each point, and what those trips cost."""
    for v in range(len(y)):
        own = slice(lists.starts[v], lists.starts[v + 1])
        points, costs, price = lists.points[own], lists.costs[own], capacity_prices[v]
        for i in range(len(points) if y[v] > 0 else 0):
            u = points[i]
            saving = terms[u, 0] - terms[u, 1] * costs[i] - price * terms[u, 2]
            share = y[v] * _share(saving, terms[u, 3])
            masses[u] += share
            paid[u] += share * costs[i]


@kernel
def lower_prices(
    lists: PairLists,
    tariff: Tariff,
    mixed: Floats,
    y: Floats,
    widths: Floats,
    most: Floats,
    prices: Floats,
) -> None:
    """Each until the open sites take no more of the point than the most that it allows."""
    size = lists.positions.shape[1]
    bills, openings = np.empty(size), np.empty(size)
    for u in range(len(prices)):
        low, high, steepness = prices[u], prices[u], 1 / widths[u]
        for i in range(size):
            v, cost = lists.positions[u, i], min(lists.costs[u, i], FAR)
            bills[i] = mixed[u] * cost + tariff.prices[v] * tariff.loads[u]
            openings[i] = y[v] * (v >= 0)
            low = min(low, bills[i] - widths[u] if v >= 0 else low)
        price = high
        for _ in range(_NUM_BISECTIONS // 2):
            mass = 0.0
            for i in range(size):
                mass += openings[i] * _share(price - bills[i], steepness)
            if mass > most[u]:
                high = price
            elif price == high:
                break
            else:
                low = price
            price = (low + high) / 2
        prices[u] = high
