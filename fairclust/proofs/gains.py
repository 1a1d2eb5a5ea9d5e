"""What each site gains from priced points: a pass over the distances."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fairclust.base.arrays import Floats, Indices
from fairclust.base.clock import Clock
from fairclust.distances import Distances
from fairclust.distances.coordinates import PricedCells
from fairclust.distances.gain_bounds import GainBounds
from fairclust.distances.regions import rows_of
from fairclust.distances.trips import coordinates_of
from fairclust.model.executor import Executor, values_of
from fairclust.model.instance import Instance
from fairclust.model.part import Part
from fairclust.proofs.screening import Scoring, cell_counts, fan_out, screened

_NEAR_CENTERS = 10  # where pricing is sparse, a site meets the points of so many centers
_ROUGH_WORK = 0.25  # of a pair in float32
CELL_WORK = 3  # of a cell, in pairs

NO_SITES = np.empty(0, np.intp)


@dataclass(frozen=True, eq=False)
class GainTask:
    sites: Indices
    prices: Floats
    weights: Floats  # (points,) Σ_j μ_j·w_j
    radii: Floats | None
    points: Indices | None = None  # those that the arrays are about, if not all
    is_rough: bool = False  # a little more than each gain will do


@dataclass(frozen=True, eq=False)
class GainBoundTask:
    sites: Indices
    cells: PricedCells


def site_gains(instance: Instance, task: GainTask, clock: Clock) -> Floats | None:
    """gain(v) in float64 for the task's sites, in time points × sites and memory for a block."""
    distances, p, reach = instance.distances, instance.p, _reach(task, instance.p)
    own = distances if task.points is None else distances.of_points(task.points)
    gains = []
    method = own.gains if instance.strategy.skips_far_pairs else partial(Distances.gains, own)
    if task.is_rough and instance.strategy.has_cells and coordinates_of(own).has_rough_gains(p):
        method = coordinates_of(own).rough_gains
    for run in method(task.sites, task.prices, task.weights, reach, p):
        if clock.is_out:
            return None
        gains.append(run)
    return np.concatenate([np.empty(0), *gains])


def saving_reach(prices: Floats, weights: Floats, p: float) -> Floats:
    """(points,) a distance beyond which a point saves nothing; negative if it never does."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        # The roots come first, since the ratio itself can underflow.
        reach = prices ** (1 / p) / weights ** (1 / p) * (1 + 1e-12)
    return np.where(prices > 0, np.minimum(reach, np.finfo(np.float64).max), -1.0)


def _reach(task: GainTask, p: float) -> Floats:
    reach = saving_reach(task.prices, task.weights, p)
    return reach if task.radii is None else np.minimum(reach, task.radii)


def price_region(instance: Instance, task: GainTask, clock: Clock) -> Floats | None:
    """What each site of a region gains from the region's points."""
    return site_gains(instance, replace(task, sites=np.arange(instance.num_sites)), clock)


def gain_bound_block(instance: Instance, task: GainBoundTask, clock: Clock) -> Floats | None:
    lengths = coordinates_of(instance.distances)
    return None if clock.is_out else lengths.cell_gains(task.sites, task.cells, instance.p)


def gains_of(
    instance: Instance, priced: GainTask, executor: Executor, clock: Clock, sites: Indices
) -> Floats | None:
    """The gains of some sites, in blocks over the executor. None if the clock runs out."""

    def task_of(part: Indices) -> GainTask:
        return replace(priced, sites=part)

    work = len(priced.prices) * (_ROUGH_WORK if priced.is_rough else 1.0)
    if instance.strategy.skips_far_pairs and instance.strategy.pricing_is_sparse:
        work *= min(1, _NEAR_CENTERS / instance.k)
    return fan_out(site_gains, task_of, sites, work, instance, executor, clock)


def all_gains(
    instance: Instance, priced: GainTask, executor: Executor, clock: Clock, likely: Indices
) -> Floats | None:
    """(sites,) gains, with an upper bound for a site that is not among the best."""
    exact = partial(gains_of, instance, priced, executor, clock)
    params = instance.params
    if instance.strategy.is_decomposed and priced.radii is None:
        return _gains_by_regions(instance, priced, executor, clock)
    if not instance.strategy.skips_far_pairs or instance.strategy.pricing_is_sparse:
        return exact(np.arange(instance.num_sites))

    def stages() -> Iterator[Scoring]:
        if not instance.strategy.has_cells:  # a rule's own limits skip most pairs
            return
        distances = coordinates_of(instance.distances)
        # Radii only lower a gain, so the upper bounds may ignore them.
        points = distances.points, distances.metric
        upper_bounds = GainBounds(*points, priced.prices, priced.weights, instance.p)
        first = max(params.screening_cells, params.screening_cells_per_center * instance.k)
        for count in cell_counts(instance.num_points, first, params):
            task_of = partial(GainBoundTask, cells=upper_bounds.cells(count))
            yield partial(stage, task_of, count * CELL_WORK)
        if distances.has_rough_gains(instance.p):
            yield partial(gains_of, instance, replace(priced, is_rough=True), executor, clock)

    def stage(task_of: partial[GainBoundTask], work: int, sites: Indices) -> Floats | None:
        return fan_out(gain_bound_block, task_of, sites, work, instance, executor, clock)

    return screened(instance, exact, stages(), likely, clock)


def _gains_by_regions(
    instance: Instance, priced: GainTask, executor: Executor, clock: Clock
) -> Floats | None:
    """Each point is in one region, which meets all the sites that the point reaches."""
    distances, lengths = instance.distances, coordinates_of(instance.distances)
    shared = 0.0
    if distances.ceiling < np.inf:  # every site gains what a price has above the cost of that
        with np.errstate(over="ignore", invalid="ignore"):
            far_costs = priced.weights * np.float64(distances.ceiling) ** instance.p
        prices = np.minimum(priced.prices, np.nan_to_num(far_costs, posinf=np.inf))
        priced, shared = replace(priced, prices=prices), float((priced.prices - prices).sum())
    points = lengths.point_runs(distances.longest(_reach(priced, instance.p)))
    parts = [
        Part(rows_of(runs, instance.num_points), rows_of(near, instance.num_sites))
        for runs in lengths.regions(instance.strategy.num_regions)
        if len(near := lengths.site_runs.near(points, runs))
    ]
    tasks = [
        GainTask(NO_SITES, priced.prices[part.points], priced.weights[part.points], None)
        for part in parts
    ]
    gains = np.full(instance.num_sites, shared)
    for part, own in zip(
        parts,
        values_of(executor.map_round(price_region, instance, tasks, clock, parts)),
        strict=True,
    ):
        if own is None:
            return None
        gains[part.sites] += own
    return gains


def bound_value(prices: Floats, gained: float) -> float:
    """Σλ less the best gains, rounded down by more than the sums can have erred."""
    value = float(prices.sum()) - gained - 1e-12 * (float(np.abs(prices).sum()) + gained)
    return value if math.isfinite(value) else -math.inf
