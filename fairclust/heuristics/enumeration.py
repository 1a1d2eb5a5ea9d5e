"""Every plan of a small problem without capacities, for the one that serves all groups best."""

import itertools
import math

import numpy as np

from fairclust.base.arrays import Floats, Indices
from fairclust.model.instance import Instance
from fairclust.model.stage import NOISE, NUM_RANKED

_COSTS_AT_ONCE = 1 << 18


def num_plans(instance: Instance) -> int:
    """With those that a budget or quotas rule out."""
    num_sites = np.count_nonzero(instance.allowed.free_copies)
    return sum(math.comb(num_sites, size) for size in _sizes(instance))


def best_of_all(instance: Instance, incumbent: Indices) -> Indices:
    """By the few largest group costs, then the total, then the other groups' costs.

    No plan is then better for one group and worse for none. A tie goes to the incumbent.
    """
    sites, fixed = np.flatnonzero(instance.allowed.free_copies), instance.fixed
    p = 1 if math.isinf(instance.p) else instance.p
    with np.errstate(over="ignore"):
        rows, at_fixed = instance.distances.block(sites) ** p, instance.fallback**p
        costs = [_group_costs(instance, instance.distances.nearest(incumbent)[1][None] ** p)]
    plans, count = [incumbent], max(1, _COSTS_AT_ONCE // instance.weights.nnz)
    for size in _sizes(instance):
        choices = np.array(list(itertools.combinations(range(len(sites)), size)), np.intp)
        for chosen in np.array_split(choices, -(-len(choices) // count)):
            trips = np.tile(at_fixed, (len(chosen), 1))
            for column in chosen.T:
                np.minimum(trips, rows[column], out=trips)
            found = _group_costs(instance, trips)
            for i in np.flatnonzero(found.max(axis=1) <= costs[0].max() * (1 + NOISE)):
                centers = np.append(fixed, sites[chosen[i]])
                if len(centers) and instance.allowed.allows(centers):
                    plans.append(centers)
                    costs.append(found[i, None])
    return plans[_first_best(instance, np.vstack(costs))]


def _sizes(instance: Instance) -> range:
    """Of the part that is not fixed. Without rules, a further center is never in the way."""
    most = min(instance.num_free, int(np.count_nonzero(instance.allowed.free_copies)))
    return range(most if instance.allowed.is_a_count else 0, most + 1)


def _group_costs(instance: Instance, trips: Floats) -> Floats:
    """(plans, groups) from the (plans, points) costs of the trips."""
    if not math.isinf(instance.p):
        return np.asarray((instance.weights.T @ trips.T).T)
    by_group = instance.weights.tocsc()
    return np.maximum.reduceat(trips[:, by_group.indices], by_group.indptr[:-1], axis=1)


def _first_best(instance: Instance, costs: Floats) -> int:
    ranked, count = -np.sort(-costs, axis=1), NUM_RANKED
    totals = costs.sum(axis=1) if instance.totals is None else costs @ instance.totals
    left = np.arange(len(costs))
    for values in *ranked.T[:count], totals, *ranked.T[count:]:
        left = left[values[left] <= values[left].min() * (1 + NOISE)]
    return int(left[0])
