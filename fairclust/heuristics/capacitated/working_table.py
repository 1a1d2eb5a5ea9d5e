"""The costs of a working set of sites, as the annealing takes them."""

import math

import numpy as np

from fairclust.base.arrays import Floats, Floats32, Indices
from fairclust.base.machine import require_memory
from fairclust.bounds.lagrangian.cheapest_pairs import far_cost, scaled_costs
from fairclust.distances.trips import counted, lengths_of, rule_of
from fairclust.heuristics.capacitated.annealing import Table
from fairclust.model.instance import Instance

# Trips that count the same are put in the order of their lengths, by so little.
_FARTHER = 1e-3  # of the ceiling's cost
_COVERED = 1e-30  # a trip that is free, until the near sites are found


def working_table(instance: Instance, sites: Indices, cost: float) -> Table:
    """`cost` is about that of a good plan. Takes memory for points × sites."""
    require_memory(4 * len(sites) * instance.num_points)
    capacities, params = instance.require_capacities(), instance.params.assignment_search
    unit, (starts, groups, weights) = instance.unit(cost), instance.weight_arrays
    costs = np.empty((len(sites) + instance.may_leave_out, instance.num_points), np.float32)
    own, costs[len(sites) :] = costs[: len(sites)], far_cost(instance, unit)
    with np.errstate(over="ignore"):
        for place, block in lengths_of(instance.distances).blocks(sites):
            own[place] = _ordered_costs(instance, block, unit)
    if capacities.loads.max() > capacities.limits[sites].min():
        own[capacities.loads > capacities.limits[sites, None]] = np.inf
    count = params.near_sites * math.ceil(len(sites) / instance.num_points)
    near = _nearest_rows(own, min(count, params.most_near_sites, len(sites)))
    if rule_of(instance.distances).within is not None:
        own[own <= _COVERED] = 0
    is_outlet = np.ones(len(costs) - len(sites), np.bool_)
    return Table(
        costs, starts, groups, weights * (unit / cost), capacities.loads,
        np.append(capacities.limits[sites], is_outlet * np.inf), near,
        np.append(np.isin(sites, instance.fixed), is_outlet), instance.may_leave_out,
    )  # fmt: skip


def _ordered_costs(instance: Instance, lengths: Floats, unit: float) -> Floats:
    """d^p / unit. Ties are broken, or a search would not know which sites lie together."""
    counts, rule = counted(instance.distances, lengths), rule_of(instance.distances)
    costs = scaled_costs(instance, counts, unit)
    if rule.far_count == np.inf:
        return costs
    ranks = 1 - 1 / (1 + lengths / (rule.reach or 1))
    costs = np.where(counts >= rule.far_count, costs * (1 + _FARTHER * (1 + ranks)), costs)
    return costs if rule.within is None else np.where(counts, costs, _COVERED * ranks)


def _nearest_rows(costs: Floats32, count: int) -> Indices:
    """(points, count) of (sites, points) costs, a few points at a time."""
    size = max(1, 1_000_000 // len(costs))
    runs = (costs[:, first : first + size].T.copy() for first in range(0, costs.shape[1], size))
    return np.vstack([np.argpartition(run, count - 1, axis=1)[:, :count] for run in runs])
