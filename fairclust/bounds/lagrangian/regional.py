"""The dual ascent on a large map. Given multipliers and a price, distant places do not interact.

Each iteration is a round of regions, and between two rounds the multipliers and the price move.
A region moves the levels of its own points and of a halo around them. What all other points give
its sites is frozen. It reports on its own points only, and any levels make a proof.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, vstack

from fairclust.base.arrays import Flags, Floats, Floats32, Indices
from fairclust.base.clock import Clock
from fairclust.bounds.lagrangian.ascent import DividedAscent
from fairclust.bounds.lagrangian.balancing import Balance
from fairclust.bounds.lagrangian.estimates import Pricing
from fairclust.bounds.lagrangian.iteration import LEAST, Iteration, Outside, StepSizes
from fairclust.bounds.lagrangian.levels import Levels
from fairclust.distances.base import RUN
from fairclust.distances.regions import rows_of
from fairclust.distances.trips import coordinates_of
from fairclust.model.executor import Executor, values_of
from fairclust.model.instance import Instance
from fairclust.model.part import Part
from fairclust.model.plan import Plan

_POINT_WORK = 20  # of a point in an iteration, besides a unit for each of its sites
_FROZEN_CURVATURE = 4  # of a site, for each level step and each unit of its frozen gain
_LOCAL_SHARE = 0.99  # of a group's weight, with which a region moves its multiplier itself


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
    curvatures = _FROZEN_CURVATURE * task.sizes.of_levels * frozen
    return Outside(
        frozen, curvatures, task.terms.price, np.where(task.is_local, task.terms.tying_cost, 0.0)
    )


class RegionalAscent(DividedAscent):
    """The regions are drawn anew for each round, to even out the work of the last."""

    def __init__(self, instance: Instance, plan: Plan, sites: Indices, executor: Executor) -> None:
        super().__init__(instance, plan, sites, executor)
        self._lengths = coordinates_of(instance.distances)
        num_axes = self._lengths.points.shape[1]
        self._balance = Balance(instance.num_groups, num_axes, instance.p)
        self._terms: Terms | None = None
        self._all_gains = np.zeros(instance.num_sites)  # in the last pass
        starts = np.append(np.arange(0, instance.num_points, RUN), instance.num_points)
        in_runs = csr_array((np.ones(instance.num_points), np.arange(instance.num_points), starts))
        self._run_weights = csr_array(in_runs @ instance.weights)  # (runs, groups)
        # Of the last round: each run's work, the price, the costs, and the groups that were local.
        self._work = np.ones(len(starts) - 1)
        self._price, self._costs = 0.0, csr_array((0, instance.num_groups))
        self._was_local = np.zeros(instance.num_groups, np.bool_)

    def iterate(self, is_warm_up: bool, clock: Clock) -> None:
        instance = self.instance
        regions = self._lengths.regions(instance.strategy.num_regions, self._work)
        parts, tasks = zip(*self._tasks(regions, StepSizes.of(instance, is_warm_up)), strict=True)
        values = values_of(self._executor.map_round(ascend_region, instance, tasks, clock, parts))
        self._levels = np.empty(instance.num_points, np.float32)
        for runs, value in zip(regions, values, strict=True):
            self._levels[rows_of(runs, instance.num_points)] = value.levels
            self._work[runs] = value.work + _POINT_WORK * RUN
        self._gather_openings(parts, values)
        self._gather_groups(tasks, values)
        self._keep(self._multipliers, self._in_users_units(self._levels), self._openings)

    def take_gains(self, pricing: Pricing) -> None:
        """Settle the terms of the next round."""
        super().take_gains(pricing)
        instance, last, self._all_gains = self.instance, self._multipliers, pricing.gains
        y = self._openings * ~np.isin(self.sites, instance.fixed)
        price = self._price or float((y * self._gains).sum() / y.sum()) / self._scale
        if not (price > 0 and (self._costs @ last).sum() > 0):  # as when time ran out in the pass
            self._terms = None
            return
        surplus = y.sum() / instance.num_free
        self._multipliers, factor, cost = self._balance.moved(
            self._costs, last, surplus, self._was_local
        )
        self._terms = Terms(price * factor, cost / self._scale, last)

    def _gather_openings(self, parts: tuple[Part, ...], values: list[RegionValue]) -> None:
        """A site is as open as those regions say whose points it serves."""
        opened, gains = np.zeros((2, len(self.sites)))
        for part, value in zip(parts, values, strict=True):
            own = np.searchsorted(self.sites, part.sites)
            opened[own] += value.openings * value.gains
            gains[own] += value.gains
        self._openings = np.maximum(opened / gains.clip(1e-300), LEAST)
        self._openings[np.isin(self.sites, self.instance.fixed)] = 1

    def _gather_groups(self, tasks: tuple[RegionTask, ...], values: list[RegionValue]) -> None:
        multipliers = self._multipliers.copy()
        for task, value in zip(tasks, values, strict=True):
            multipliers[task.is_local] = value.multipliers[task.is_local]
        self._was_local = np.any([task.is_local for task in tasks], axis=0)
        self._multipliers = multipliers / multipliers.sum()
        self._price = self._terms.price / multipliers.sum() if self._terms else 0.0
        self._costs = vstack([value.costs for value in values], format="csr")

    def _tasks(self, regions: list[Indices], sizes: StepSizes) -> Iterator[tuple[Part, RegionTask]]:
        instance, plan, y = self.instance, self._plan, self._openings
        is_free, is_center = ~np.isin(self.sites, instance.fixed), np.isin(self.sites, plan.centers)
        gains = self._all_gains[self.sites] / self._scale
        shares = None if self._terms else _center_shares(instance, plan)
        surroundings = list(self._surroundings(regions))
        times_seen = np.bincount(np.concatenate([moving for moving, _ in surroundings]))
        local_weights = _LOCAL_SHARE * (times_seen @ self._run_weights)
        for runs, (moving, own) in zip(regions, surroundings, strict=True):
            is_local = (self._run_weights[runs].sum(axis=0) > local_weights) & bool(self._terms)
            part = Part(rows_of(moving, instance.num_points), self.sites[own])
            total = y[own][is_free[own]].sum() if shares is None else shares[part.points].sum()
            levels = None if self._levels is None else self._levels[part.points]
            yield part, RegionTask(
                self._scale, self._unit, np.flatnonzero(is_center[own]), sizes,
                np.isin(moving, runs), levels, y[own], total, self._multipliers,
                is_local, self._terms, gains[own],
            )  # fmt: skip

    def _surroundings(self, regions: list[Indices]) -> Iterator[tuple[Indices, Indices]]:
        """Each region's runs with those of its halo, and the positions of its working sites."""
        instance, lengths, reach = self.instance, self._lengths, self._plan.distances
        if self._levels is not None:
            reach = (self._levels.astype(float) * self._unit) ** (1 / instance.p)
        longest, growth = instance.distances.longest, self._params.list_growth[1]
        sharing = lengths.point_runs(longest(reach))
        listing = lengths.point_runs(longest(growth * reach))
        site_runs = self.sites // RUN
        for runs in regions:
            moving = np.union1d(runs, sharing.near(sharing, runs))
            is_near = np.zeros(instance.num_sites // RUN + 1, np.bool_)
            is_near[lengths.site_runs.near(listing, moving)] = True
            # Each point has its center at hand too, however far that is.
            labels = self._plan.labels[rows_of(moving, instance.num_points)]
            is_near[(self._plan.centers // RUN)[labels]] = True
            yield moving, np.flatnonzero(is_near[site_runs])


def _center_shares(instance: Instance, plan: Plan) -> Floats:
    """(points,) each one's share of its center, if that is free."""
    sizes = np.bincount(plan.labels, minlength=len(plan.centers))
    return np.asarray((~np.isin(plan.centers, instance.fixed) / sizes.clip(1))[plan.labels])
