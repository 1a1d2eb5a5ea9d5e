"""The certificate under capacities: a site gains only the savings that fit into it.

Whatever points go to v, their savings are at most π·capacity + Σ max(0, saving − π·load), for any
price of capacity π ≥ 0. The least of those is the fractional knapsack.
"""

from dataclasses import replace

import numpy as np

from fairclust.base.arrays import Floats, Indices
from fairclust.base.clock import Clock
from fairclust.base.jit import kernel
from fairclust.model.executor import Executor
from fairclust.model.instance import Instance
from fairclust.proofs.gains import GainTask
from fairclust.proofs.screening import fan_out

_MAX_STEPS = 200
_PAIR_WORK = 4  # beside a plain gain's


def knapsack_gains(instance: Instance, task: GainTask, clock: Clock) -> Floats | None:
    """(sites,) in float64. None if the clock runs out."""
    gains, capacities = np.empty(len(task.sites)), instance.require_capacities()
    with np.errstate(over="ignore"):
        for place, block in instance.distances.blocks(task.sites):
            if clock.is_out:
                return None
            costs, limits = (
                block if instance.p == 1 else block**instance.p,
                capacities.limits[task.sites[place]],
            )
            _fill_gains(costs, task.prices, task.weights, capacities.loads, limits, gains[place])
    return gains


def all_knapsack_gains(
    instance: Instance, priced: GainTask, executor: Executor, clock: Clock
) -> Floats | None:
    """(sites,) by one pass. None if the clock runs out."""

    def task_of(part: Indices) -> GainTask:
        return replace(priced, sites=part)

    sites, work = np.arange(instance.num_sites), _PAIR_WORK * instance.num_points
    return fan_out(knapsack_gains, task_of, sites, work, instance, executor, clock)


@kernel
def _fill_gains(
    costs: Floats, prices: Floats, weights: Floats, loads: Floats, limits: Floats, out: Floats
) -> None:
    savings, sizes = np.empty(len(prices) + 1), np.empty(len(prices) + 1)
    for v in range(len(costs)):
        count, limit = 0, limits[v]
        for u in range(len(prices)):
            savings[count], sizes[count] = prices[u] - weights[u] * costs[v, u], loads[u]
            count += savings[count] > 0 and loads[u] <= limit and costs[v, u] < np.inf
        # The bound is convex in π. Each step goes to where the tangents on its two sides meet.
        price, least, low_saved, low_size, high_saved, high_size = 0.0, np.inf, 0.0, -1.0, 0.0, 0.0
        for _ in range(_MAX_STEPS):
            saved = size = rest = 0.0
            for i in range(count):
                if savings[i] > price * sizes[i]:
                    saved, size = saved + savings[i], size + sizes[i]
                    rest += savings[i] - price * sizes[i]
            least = min(least, rest + price * limit)
            is_known = size == low_size or (size == high_size and saved == high_saved)
            if is_known or (price == 0 and size <= limit):
                break
            if size > limit:
                low_saved, low_size = saved, size
            else:
                high_saved, high_size = saved, size
            price = max((low_saved - high_saved) / (low_size - high_size), 0.0)
        out[v] = least
