"""One region's iteration of the dual ascent, under a price for each center.

A region moves the levels of its own points and of a halo around them. What all other points give
its sites is frozen. It reports on its own points only, and any levels make a proof.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.arrays import Flags, Floats, Floats32, Indices
from fairclust.base.clock import Clock
from fairclust.bounds.lagrangian.iteration import Iteration, Outside, StepSizes
from fairclust.bounds.lagrangian.levels import Levels
from fairclust.distances.base import RUN
from fairclust.model.instance import Instance


@dataclass(frozen=True, eq=False)
class Terms:
    """What the last round has settled for all regions. Gains and costs are shares of a plan's."""

    price: float  # of a center
    tying_cost: float  # of the worst groups
    last_multipliers: Floats  # under which the sites have their gains


@dataclass(frozen=True, eq=False)
class RegionTask:
    """Its part of the instance has the region's points, their halo, and the working sites near."""

    cost: float  # of a plan for the whole map
    unit: float  # of the levels
    centers: Indices  # of that plan, by whose clusters the points are laid out
    sizes: StepSizes
    is_own: Flags  # (runs of points,) and not in the halo
    levels: Floats32 | None  # (points,) if there are any yet
    openings: Floats  # (sites,)
    total: float  # of the free openings
    multipliers: Floats
    is_local: Flags  # (groups,) that no other region sees, whose multipliers it moves itself
    terms: Terms | None  # without any, it keeps its total and sees nothing beyond its halo
    gains: Floats  # (sites,) from the whole map, if there are terms


@dataclass(frozen=True, eq=False)
class RegionValue:
    levels: Floats32  # (own points,)
    openings: Floats  # (sites,)
    gains: Floats  # (sites,) from its own points
    multipliers: Floats
    costs: csr_array  # (clusters, groups) of its own points, under the openings
    work: Floats  # (own runs,) the pairs that their points held


def ascend_region(instance: Instance, task: RegionTask, clock: Clock) -> RegionValue:
    sites, is_own = np.arange(instance.num_sites), task.is_own.repeat(RUN)[: instance.num_points]
    levels = Levels(instance, task.centers, task.unit, task.cost)
    if task.levels is None:
        levels.start(task.multipliers)
    else:
        levels.set(task.levels.astype(float) * task.unit)
    with levels.facing(sites, task.sizes.of_levels):
        y = task.openings.copy()
        steps = Iteration(instance, levels, sites, y, task.multipliers, task.total)
        steps.run(task.sizes, clock, _outside(instance, task, levels))
        levels.set(means := levels.by_point(steps.mean_levels))
        work = levels.work()
        charges = levels.charges(steps.mean_openings).clip(0)
        levels.set(means * is_own)
        _, gains, _ = levels.gains(steps.mean_multipliers)
    own = np.flatnonzero(is_own)
    labels, clusters = np.unique(levels.labels[own], return_inverse=True)
    by_cluster = csr_array((charges[own], (clusters, own)), (len(labels), instance.num_points))
    return RegionValue(
        (means[own] / task.unit).astype(np.float32),
        steps.mean_openings,
        gains,
        steps.mean_multipliers,
        csr_array(by_cluster @ instance.weights),
        np.add.reduceat(work[own], np.arange(0, len(own), RUN)),
    )


def _outside(instance: Instance, task: RegionTask, levels: Levels) -> Outside:
    """A site that gains mostly from frozen points is slow to move, as if those resisted."""
    if task.terms is None:
        return Outside(tying_costs=np.zeros(instance.num_groups))
    frozen = (task.gains - levels.gains(task.terms.last_multipliers)[1]).clip(0)
    curvatures = instance.params.division.frozen_curvature * task.sizes.of_levels * frozen
    return Outside(
        frozen, curvatures, task.terms.price, np.where(task.is_local, task.terms.tying_cost, 0.0)
    )
