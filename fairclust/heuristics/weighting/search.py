"""A task of group weighting, from a plan to a better one."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.arrays import Floats, Indices
from fairclust.base.clock import Clock
from fairclust.heuristics.ledger import Ledger
from fairclust.heuristics.weighting.moves import Aims, Scratch, search
from fairclust.heuristics.weighting.state import NearPairs, SparseState, add_up
from fairclust.model.instance import Instance
from fairclust.model.plan import Plan
from fairclust.model.stage import NOISE, Stage

_WORK_AT_ONCE = 2e7  # between looks at the clock
_ROUNDING = 1e-6  # of float32 costs
_DRIFT = 1e-11  # of a total that is changed many times
_PROHIBITIVE = 1e6  # times the total, for passing a limit


@dataclass(frozen=True, eq=False)
class WeightingTask:
    stream: tuple[int, ...]
    groups: Indices  # sorted. It sees no others.
    sites: Indices  # sorted, to which centers may move
    centers: Indices
    kept: Indices  # those that stay, the fixed ones among them
    weights: Floats  # of the groups, where the last search left them
    work: float  # in pairs, for each center that may move
    stage: Stage | None = None  # whose total is to be lowered, in place of the fair cost


@dataclass(frozen=True, eq=False)
class Weighted:
    centers: Indices
    weights: Floats


def weigh_groups(instance: Instance, task: WeightingTask, clock: Clock) -> Weighted:
    """Time and memory go with the pairs of a point and the sites within its third center."""
    moving, unchanged = np.setdiff1d(task.centers, task.kept), Weighted(task.centers, task.weights)
    if clock.is_out or not len(moving):
        return unchanged
    instance = replace(instance.of_groups(task.groups), fixed=task.kept)
    if not 0 < (plan := instance.plan(task.centers)).cost < np.inf:
        return unchanged
    sites, unit = np.union1d(np.setdiff1d(task.sites, task.kept), moving), instance.unit(plan.cost)
    pairs, centers = (
        NearPairs.of(instance, sites, task.centers, unit),
        np.searchsorted(sites, moving),
    )
    state = SparseState.of(pairs, centers, instance.num_groups, _most_groups(instance, plan))
    aims, scratch = _aims(instance, task, pairs, state.totals, unit), _scratch(state)
    if (ledger := Ledger.of(instance.budget, moving, 0)) is not None:
        own = np.append(sites, -1)
        ledger = ledger._replace(costs=ledger.costs[own], kinds=ledger.kinds[own])
    random, work = np.random.default_rng(task.stream), task.work * len(moving)
    while work > 0 and not clock.is_out:
        work -= search(
            pairs, state, aims, scratch, ledger, min(work, _WORK_AT_ONCE), centers, random
        )
        add_up(pairs, state)
    found = instance.plan(
        np.append(sites[centers if task.stage is None else state.centers], task.kept)
    )
    # A point that has lost all of its listed sites may cost more than the search reckoned.
    limits = plan.cost if task.stage is None else task.stage.limits
    is_sound = (found.group_costs <= limits * (1 + NOISE)).all()
    return (
        Weighted(found.centers, aims.weights if task.stage is None else task.weights)
        if is_sound
        else unchanged
    )


def _most_groups(instance: Instance, plan: Plan) -> int:
    """That one center may come to serve."""
    points = np.arange(instance.num_points)
    served = csr_array((np.ones(len(points)), (plan.labels, points))) @ instance.weights
    return min(instance.num_groups, 8 + 2 * int(np.diff(served.indptr).max()))


def _aims(
    instance: Instance, task: WeightingTask, pairs: NearPairs, totals: Floats, unit: float
) -> Aims:
    by_group, size = instance.weights.tocsc(), instance.num_groups
    members = by_group.indptr.astype(np.intp), by_group.indices.astype(np.intp), by_group.data
    nearest = pairs.unlisted.copy()
    np.minimum.at(nearest, pairs.points, pairs.costs)
    least = (instance.weights.T @ nearest.astype(float) * (1 + _DRIFT)).clip(1e-200)
    if (stage := task.stage) is None:
        return Aims(np.full(size, np.inf), least, task.weights.copy(), np.zeros(size), *members)
    # The costs here are rounded, so a group at its limit is held to what it costs here.
    limits = np.maximum(stage.limits / unit * (1 - _ROUNDING), totals * (1 + _DRIFT)).clip(1e-200)
    shares = (stage.shares / (stage.shares @ totals or 1)).clip(1e-200)
    return Aims(limits, least, np.full(size, _PROHIBITIVE), shares, *members)


def _scratch(state: SparseState) -> Scratch:
    k, num_groups = len(state.centers), len(state.totals)
    return Scratch(
        np.empty(k), np.zeros(len(state.slots), np.intp),
        np.zeros(num_groups), np.empty(num_groups, np.intp), np.zeros(num_groups, np.intp),
        np.empty_like(state.losses), np.empty(k, np.intp), np.zeros(k, np.intp),
        np.zeros(2, np.intp),
    )  # fmt: skip
