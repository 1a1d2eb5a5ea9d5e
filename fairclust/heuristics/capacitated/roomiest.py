"""Allowed sites that have as much room together as can be had."""

import numpy as np

from fairclust.base.arrays import Indices, systematic
from fairclust.base.clock import Clock
from fairclust.bounds.highs import Model
from fairclust.distances.trips import lengths_of
from fairclust.model.budget import Budget
from fairclust.model.capacities import Capacities
from fairclust.model.instance import Instance

_AMPLE = 1.2  # times the load. With less room, it is worth solving the knapsack.
_MOST_SITES, _MOST_NODES = 20_000, 200  # of that integer program
_TIME_SHARE = 0.2


def roomiest_sites(
    budget: Budget, capacities: Capacities, ranked: Indices, clock: Clock
) -> Indices:
    """`ranked` has all sites, by their room less the worth of their price."""
    values, load = capacities.values, capacities.loads.sum()
    orders = [ranked]
    if (rules := budget.rules) is not None:  # that worth may be 0, or leave the sites tied
        per_room = rules.costs[ranked] / np.maximum(values[ranked], 1e-300)
        orders.append(ranked[np.argsort(per_room, kind="stable")])
        orders.append(ranked[np.lexsort((rules.costs[ranked], -values[ranked]))])
    plans = [budget.completed(order) for order in orders]
    if rules is not None and max(values[plan].sum() for plan in plans) < _AMPLE * load:
        likely = np.union1d(np.concatenate(plans), [each[:_MOST_SITES] for each in orders])
        plans.append(budget.completed(_by_knapsack(budget, capacities, likely, clock)))
    return np.sort(max(plans, key=lambda plan: values[plan].sum()))


def near_the_load(instance: Instance, roomiest: Indices, kept: Indices) -> Indices:
    """The kept sites, and others as good as the roomiest that stand where the load is."""
    capacities, rules = instance.require_capacities(), instance.rules
    assert rules is not None
    worth = capacities.values / np.maximum(rules.costs, 1e-300)
    free = np.setdiff1d(roomiest, instance.fixed)
    pool = np.flatnonzero(worth >= worth[free].min(initial=np.inf))
    if not (len(pool) and capacities.loads.any()):
        return roomiest
    # Neighbours mostly stand side by side, so even steps through the load spread over the map.
    points = systematic(capacities.loads, len(roomiest), 0.5)
    labels = lengths_of(instance.distances).nearest(pool)[0][points]
    drawn = np.random.default_rng(0).permutation(pool[labels[labels >= 0]])
    return np.sort(instance.budget.completed(np.concatenate([kept, drawn, roomiest])))


def _by_knapsack(budget: Budget, capacities: Capacities, sites: Indices, clock: Clock) -> Indices:
    if not len(sites := sites[budget.free_copies[sites] > 0]):
        return sites
    model, values = Model(mip_max_nodes=_MOST_NODES), capacities.values[sites]
    model.make_integer(model.add_columns(-values / (values.max() or 1), 0, 1))
    entries, lower, upper = budget.rows
    model.add_rows(lower, upper, entries[:, sites])
    chosen = model.solve(clock.share(_TIME_SHARE)).values
    return sites[:0] if chosen is None else sites[chosen > 0.5]
