"""The lower bound that multipliers and prices prove, whatever produced them.

For a plan C that costs at most z, every point has a center within its radius. With
w = Σ_j μ_j·w_j, it follows that fair_cost(C) ≥ Σ_u w(u)·c(u,C) ≥ Σ_u λ_u − Σ_{v in C} gain(v).
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fairclust.base.arrays import Floats, Indices
from fairclust.base.clock import Clock
from fairclust.distances import Coordinates, Distances
from fairclust.distances.coordinates import PricedCells
from fairclust.distances.gain_bounds import GainBounds
from fairclust.model.executor import Executor
from fairclust.model.instance import Instance
from fairclust.model.result import Certificate
from fairclust.proofs.screening import (
    Scoring,
    best_gains,
    cell_counts,
    fan_out,
    screened,
)

NO_SITES = np.empty(0, np.intp)


@dataclass(frozen=True, eq=False)
class SiteGains:
    """A certificate, and each site's gain under it. Below the best k it may be an upper bound."""

    certificate: Certificate
    gains: Floats
    value: float  # the bound before the guess caps it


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


def unproved(multipliers: Floats, prices: Floats) -> Certificate:
    """Multipliers and prices without radii, before any pass has checked them."""
    return Certificate(multipliers, prices, np.full(len(prices), np.inf), math.inf, 0.0)


def trivial(num_points: int, num_groups: int) -> Certificate:
    """The proof that no plan costs less than nothing."""
    return unproved(np.full(num_groups, 1 / num_groups), np.zeros(num_points))


def levels_of(instance: Instance, dual: Certificate) -> Floats:
    """(points,) t = λ/w."""
    return np.asarray(dual.prices / np.maximum(instance.weights @ dual.multipliers, 1e-300))


def site_gains(instance: Instance, task: GainTask, clock: Clock) -> Floats | None:
    """gain(v) in float64 for the task's sites, in time points × sites and memory for a block."""
    distances, p = instance.distances, instance.p
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        reach = (task.prices / task.weights) ** (1 / p) * (1 + 1e-12)
    reach = np.minimum(reach, np.finfo(np.float64).max)
    reach = reach if task.radii is None else np.minimum(reach, task.radii)
    reach[task.prices <= 0] = -1
    own = distances if task.points is None else distances.of_points(task.points)
    gains, method = [], own.gains if instance.is_large else partial(Distances.gains, own)
    if task.is_rough and isinstance(own, Coordinates) and own.has_rough_gains(p):
        method = own.rough_gains
    for run in method(task.sites, task.prices, task.weights, reach, p):
        if clock.is_out:
            return None
        gains.append(run)
    return np.concatenate([np.empty(0), *gains])


def gain_bound_block(instance: Instance, task: GainBoundTask, clock: Clock) -> Floats | None:
    assert isinstance(instance.distances, Coordinates)
    return (
        None if clock.is_out else instance.distances.cell_gains(task.sites, task.cells, instance.p)
    )


def gains_of(
    instance: Instance, priced: GainTask, executor: Executor, clock: Clock, sites: Indices
) -> Floats | None:
    """The gains of some sites, in blocks over the executor. None if the clock runs out."""

    def task_of(part: Indices) -> GainTask:
        return replace(priced, sites=part)

    return fan_out(site_gains, task_of, sites, len(priced.prices), instance, executor, clock)


def priced_points(instance: Instance, dual: Certificate) -> GainTask:
    """A task that still lacks its sites."""
    radii = dual.radii if np.isfinite(dual.radii).any() else None
    return GainTask(NO_SITES, dual.prices, instance.weights @ dual.multipliers, radii)


def all_gains(
    instance: Instance, dual: Certificate, executor: Executor, clock: Clock, likely: Indices
) -> Floats | None:
    """(sites,) gains, with an upper bound for a site that is not among the best."""
    distances, priced = instance.distances, priced_points(instance, dual)
    exact = partial(gains_of, instance, priced, executor, clock)
    params = instance.params.passes
    if not instance.is_large:
        return exact(np.arange(instance.num_sites))

    def stages() -> Iterator[Scoring]:
        if not isinstance(distances, Coordinates):  # a rule's own limits skip most pairs
            return
        # Radii only lower a gain, so the upper bounds may ignore them.
        points = distances.points, distances.metric
        upper_bounds = GainBounds(*points, priced.prices, priced.weights, instance.p)
        first = max(params.least_cells, params.cells_per_center * instance.k)
        for count in cell_counts(instance.num_points, first, params):
            task_of = partial(GainBoundTask, cells=upper_bounds.cells(count))
            yield partial(stage, task_of, count * params.cell_work)
        if distances.has_rough_gains(instance.p):
            yield partial(gains_of, instance, replace(priced, is_rough=True), executor, clock)

    def stage(task_of: partial[GainBoundTask], work: int, sites: Indices) -> Floats | None:
        return fan_out(gain_bound_block, task_of, sites, work, instance, executor, clock)

    return screened(instance, exact, stages(), likely, clock)


def best_gains_among(instance: Instance, sites: Indices, gains: Floats) -> tuple[float, float]:
    """`best_gains` for the gains of some sites, sorted and with the fixed ones among them."""
    fixed = np.searchsorted(sites, instance.fixed)
    return best_gains(gains, instance.k, fixed, instance.copies[sites])


def bound_value(prices: Floats, gained: float) -> float:
    """Σλ less the best gains, rounded down by more than the sums can have erred."""
    value = float(prices.sum()) - gained - 1e-12 * (float(np.abs(prices).sum()) + gained)
    return value if math.isfinite(value) else -math.inf


def certify(
    instance: Instance,
    dual: Certificate,
    executor: Executor,
    clock: Clock,
    likely: Indices = NO_SITES,
) -> SiteGains | None:
    """Prove a bound with one pass over all sites. None if the clock runs out."""
    gains = all_gains(instance, dual, executor, clock, likely)
    return None if gains is None else with_gains(instance, dual, gains)


def with_gains(instance: Instance, dual: Certificate, gains: Floats) -> SiteGains:
    """The bound that follows from (sites,) gains, or from upper bounds on them."""
    if not (np.isfinite(dual.prices).all() and np.isfinite(dual.multipliers).all()):
        nothing = trivial(instance.num_points, instance.num_groups)
        return SiteGains(nothing, np.zeros(len(gains)), -math.inf)
    value = bound_value(
        dual.prices, best_gains(gains, instance.k, instance.fixed, instance.copies)[0]
    )
    bound = min(value, dual.guess)
    # Underflow errs by an amount, not by a share, so a bound that small proves nothing.
    return SiteGains(
        replace(dual, bound=bound if bound >= instance.least_cost else 0.0), gains, value
    )


def forced_bounds(instance: Instance, priced: SiteGains) -> Floats:
    """(sites,) the bound on the plans that open each site."""
    _, least = best_gains(priced.gains, instance.k, instance.fixed, instance.copies)
    bounds = priced.value + np.maximum(least - priced.gains, 0)
    bounds[instance.fixed] = priced.value
    return bounds
