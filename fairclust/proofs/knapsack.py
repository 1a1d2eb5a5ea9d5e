"""The certificate under capacities: a site gains only the savings that fit into it.

Whatever points go to v, their savings are at most π·capacity + Σ max(0, saving − π·load), for any
price of capacity π ≥ 0. The least of those is the fractional knapsack.

A point that may stay unserved has a price of at most its cost of that, so it saves nothing there.
"""

from dataclasses import replace

import numpy as np

from fairclust.base.arrays import Floats, Indices
from fairclust.base.clock import Clock
from fairclust.base.jit import inlined, kernel
from fairclust.distances.base import RUN
from fairclust.distances.batches import by_run, near_rows
from fairclust.model.executor import Executor
from fairclust.model.instance import Instance
from fairclust.proofs.gains import GainTask, saving_reach
from fairclust.proofs.screening import fan_out

_MAX_STEPS = 200
_PAIR_WORK = 4  # beside a plain gain's
_FLOORS = (0.8, 0.4, 0.0)


def knapsack_gains(instance: Instance, task: GainTask, clock: Clock) -> Floats | None:
    """(sites,) in float64. None if the clock runs out."""
    found = knapsacks(instance, task, clock)
    return None if found is None else found[:, 0]


def knapsacks(instance: Instance, task: GainTask, clock: Clock) -> Floats | None:
    """(sites, 2) each one's gain and price of capacity. Takes time for the pairs with a saving."""
    capacities, p = instance.require_capacities(), instance.p
    terms = by_run(task.prices), by_run(task.weights), by_run(capacities.loads)
    limits, gains = capacities.limits[task.sites], np.empty((len(task.sites), 2))
    scratch, done = np.empty((2, terms[0].size + 1)), 0
    reach = saving_reach(task.prices, task.weights, p)
    for positions, runs, lengths in near_rows(instance.distances, task.sites, reach):
        if clock.is_out:
            return None
        with np.errstate(over="ignore"):
            costs = lengths if p == 1 else lengths**p
        own = slice(done, positions[-1] + 1)
        _fill_gains(positions - done, runs, costs, terms, limits[own], scratch, gains[own])
        done = own.stop
    none, no_costs = np.empty(0, np.intp), np.empty((0, RUN))
    _fill_gains(none, none, no_costs, terms, limits[done:], scratch, gains[done:])
    return None if clock.is_out else gains


def all_knapsack_gains(
    instance: Instance, priced: GainTask, executor: Executor, clock: Clock
) -> Floats | None:
    """(sites,) by one pass; 0 for a site that no plan can open. None if the clock runs out."""

    def task_of(part: Indices) -> GainTask:
        return replace(priced, sites=part)

    gains, sites = np.zeros(instance.num_sites), instance.fixed
    if instance.num_free:
        sites = np.arange(instance.num_sites)
    work = _PAIR_WORK * instance.num_points
    if (found := fan_out(knapsack_gains, task_of, sites, work, instance, executor, clock)) is None:
        return None
    gains[sites] = found
    return gains


def capped_prices(instance: Instance, prices: Floats, weights: Floats) -> Floats:
    """(points,) No higher than what it costs to stay unserved, where a point may."""
    if instance.unserved_cost == np.inf:
        return prices
    return np.minimum(prices, weights * instance.unserved_cost)


@kernel
def _fill_gains(
    positions: Indices, runs: Indices, costs: Floats, terms: tuple[Floats, Floats, Floats],
    limits: Floats, scratch: Floats, out: Floats,
) -> None:  # fmt: skip
    """A site's knapsack has no need of an item once better ones overfill it.

    So it first tries the items that save nearly the last site's price of capacity.
    """
    (prices, weights, loads), savings, sizes = terms, scratch[0], scratch[1]
    stop, price = 0, 0.0
    for v in range(len(limits)):
        start, limit, count = stop, limits[v], 0
        while stop < len(runs) and positions[stop] == v:
            stop += 1
        for share in _FLOORS:
            count, size, floor = 0, 0.0, share * price if price < np.inf else 0.0
            for e in range(start, stop):
                run, num_good = runs[e], 0
                for i in range(RUN):
                    saving = prices[run, i] - weights[run, i] * costs[e, i]
                    num_good += saving > floor * loads[run, i]
                for i in range(RUN if num_good else 0):
                    saving, load = prices[run, i] - weights[run, i] * costs[e, i], loads[run, i]
                    savings[count], sizes[count] = saving, load
                    count += (saving > floor * load) & (load <= limit) & (costs[e, i] < np.inf)
            for i in range(count):
                size += sizes[i]
            if floor == 0 or size > limit:
                break
        out[v, 0], price = _knapsack(savings, sizes, count, limit)
        out[v, 1] = price


@inlined
def _knapsack(savings: Floats, sizes: Floats, count: int, limit: float) -> tuple[float, float]:
    """The bound is convex in π. Each step goes to where the tangents on its two sides meet."""
    price = low = low_saved = high_saved = high_size = 0.0
    least, low_size = np.inf, -1.0
    for _ in range(_MAX_STEPS):
        saved = size = rest = 0.0
        for i in range(count):
            is_in = savings[i] > price * sizes[i]
            saved += savings[i] if is_in else 0.0
            size += sizes[i] if is_in else 0.0
            rest += savings[i] - price * sizes[i] if is_in else 0.0
        least = min(least, rest + price * limit)
        is_known = size == low_size or (size == high_size and saved == high_saved)
        if is_known or (price == low and size <= limit):
            break
        if size > limit:
            low, low_saved, low_size = price, saved, size
        else:
            high_saved, high_size = saved, size
        price = max((low_saved - high_saved) / (low_size - high_size), low)
    return least, price
