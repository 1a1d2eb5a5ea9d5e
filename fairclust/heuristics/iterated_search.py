"""Iterated local search: polish a plan and some draws, then perturb the best again and again."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.arrays import Floats, Indices
from fairclust.base.clock import Clock
from fairclust.heuristics.local_search import LocalSearch, SearchTask
from fairclust.heuristics.regional_search import improve_by_regions
from fairclust.heuristics.swap_state import EMPTY
from fairclust.model.instance import Instance


def search(instance: Instance, task: SearchTask, clock: Clock) -> Indices:
    """Polish the task's plan and some draws from its openings, then perturb the best of them.

    Costs, caps and sharpness go by the task's cost, so a far cheaper plan starts the search anew.
    """
    if len(task.sites) == len(instance.fixed):
        return task.centers
    while not clock.is_out:
        centers, is_resolved = _search_at_scale(instance, task, clock)
        if is_resolved:
            return centers
        cost = instance.plan(centers).cost
        if not 0 < cost < task.cost / 2:  # free, or cheap only under the caps
            return centers if cost < task.cost else task.centers
        task = replace(task, centers=centers, cost=cost)
    return task.centers


def _search_at_scale(instance: Instance, task: SearchTask, clock: Clock) -> tuple[Indices, bool]:
    local_search = LocalSearch(instance, task, clock)
    if instance.has_regions:
        improve_by_regions(local_search)
    else:
        local_search.polish(task.centers)
        for _ in range(task.num_draws):
            if local_search.is_resolved:
                local_search.polish(instance.fixed)
        _perturb(local_search)
    return local_search.best, local_search.is_resolved


def _perturb(search: LocalSearch) -> None:
    """Move a few centers of a good plan and descend."""
    current, cost, params, random = search.best_slots, search.least, search.params, search.random
    count = len(current) if search.budget.rules is None else 1 + (current != EMPTY).sum()
    odds = search.openings[search.free] + params.base_sampling_weight * count / len(search.free)
    for _ in range(search.task.num_perturbations if len(current) else 0):
        if search.clock.is_out or not search.is_resolved:
            break
        size = min(len(current), int(random.integers(1, params.perturbation_size + 1)))
        slots = random.permutation(current)
        new = random.choice(search.free, size, p=odds / odds.sum())
        # Under rules, the centers that give way are those that no longer fit.
        slots = search.allowed(np.append(new, slots[size * (search.budget.rules is None) :]))
        num_held = int(random.random() < params.hold_chance)
        slots, found = search.descend_in_stages(slots, num_held, search.least * params.hopeless)
        if found <= cost * (1 + params.tie):
            current, cost = slots, found


@dataclass(frozen=True, eq=False)
class ShardSearchTask:
    number: int
    search: SearchTask
    group_costs: Floats  # of its plan, on all points


def search_shard(instance: Instance, task: ShardSearchTask, clock: Clock) -> tuple[float, Indices]:
    """A plan for one shard of the points, after its cost on all of them.

    By chance a shard's groups differ in cost by more than a search can gain, so each is scaled.
    """
    shard = instance.shard(task.number)
    own = shard.plan(task.search.centers).group_costs
    scales = np.divide(task.group_costs, own, out=np.ones(len(own)), where=own > 0)
    shard = replace(shard, weights=csr_array(shard.weights * scales))
    centers = search(shard, task.search, clock) if own.any() else task.search.centers
    return instance.plan(centers).cost, centers
