"""The search in one region of a large map: some centers, and the points that they serve.

The region ignores all other centers, so the plans of all regions together cost no more than each
has reckoned. A group's cost is a sum over regions that all move at once. So a region weighs its own
change of that cost as if the others changed alike, in proportion to their shares of it.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.arrays import Floats, Indices
from fairclust.base.clock import Clock
from fairclust.heuristics.local_search import SearchTask
from fairclust.heuristics.search import CrossoverSearch, search, sharpness_scale
from fairclust.model.instance import Instance

_FLAT = 1e-3  # a sharpness


@dataclass(frozen=True, eq=False)
class PartSearchTask:
    search: SearchTask  # with the whole plan's cost, and with multipliers
    group_costs: Floats  # (groups,) over the whole map
    # Of the stages. Without any it goes by the multipliers alone, as suits a rough plan.
    sharpness: tuple[float, ...]
    most_scale: float  # of a group's weights; one with a tiny share would pin its centers


def search_region(instance: Instance, task: PartSearchTask, clock: Clock) -> Indices:
    centers, multipliers = task.search.centers, task.search.multipliers
    assert multipliers is not None
    groups = np.unique(instance.weights.indices)
    own, whole = instance.plan(centers).group_costs[groups], task.group_costs[groups]
    scales = np.where(own * task.most_scale > whole, whole / own.clip(1e-300), task.most_scale)
    if clock.is_out or not 0 < (cost := float((scales * own).max())) < np.inf:
        return centers
    weights = csr_array(instance.weights[:, groups])
    weights.data *= scales[weights.indices]
    instance = replace(instance, weights=weights, k=len(centers), is_region=True)
    stages = np.array([_FLAT])
    if task.sharpness and len(multipliers) > 1:
        stages = sharpness_scale(instance) * np.array(task.sharpness) * cost / task.search.cost
    region = CrossoverSearch(instance, replace(task.search, cost=cost), clock)
    shifts = (whole - scales * own) / cost
    return region.centers_of(region.improve_in_stages(multipliers[groups] / scales, shifts, stages))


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
