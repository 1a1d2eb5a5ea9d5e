"""A task of group weighting, from a plan to a better one."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.arrays import Floats, Indices
from fairclust.base.clock import Clock
from fairclust.heuristics.ledger import Ledger
from fairclust.heuristics.weighting.aims import Aims
from fairclust.heuristics.weighting.load_moves import LoadScratch, search_with_loads
from fairclust.heuristics.weighting.loads import Loaded
from fairclust.heuristics.weighting.moves import Scratch, search
from fairclust.heuristics.weighting.pairs import (
    NearPairs,
    add_up,
    reach_of,
    reach_with_loads,
    scaled,
    unlisted_trips,
)
from fairclust.heuristics.weighting.state import SparseState
from fairclust.model.capacities import Capacities
from fairclust.model.instance import Instance
from fairclust.model.plan import Assignment, Plan
from fairclust.model.stage import NOISE, Stage

_WORK_AT_ONCE = 2e7  # between looks at the clock
_ROUNDING = 1e-6  # of float32 costs
_DRIFT = 1e-11  # of a total that is changed many times
_MONEY_WEIGHT = 0.05  # to begin with
_PROHIBITIVE = 1e6  # times the total, for passing a limit


@dataclass(frozen=True, eq=False)
class WeightingTask:
    stream: tuple[int, ...]
    groups: Indices  # sorted. It sees no others.
    sites: Indices  # sorted, to which centers may move
    centers: Indices
    kept: Indices  # sorted: those that stay, the fixed ones among them
    weights: Floats  # of the groups, where the last search left them
    work: float  # in pairs, for each center that may move
    stage: Stage | None = None  # whose total is to be lowered, in place of the fair cost
    # Under capacities: the center of each of its points, and its part of each kept one's capacity.
    assigned: Indices | None = None
    room: Floats | None = None


@dataclass(frozen=True, eq=False)
class Weighted:
    centers: Indices
    weights: Floats
    assigned: Indices | None = None

    def plan(self, instance: Instance) -> Plan:
        if self.assigned is None:
            return instance.plan(self.centers)
        return instance.plan(Assignment(np.sort(self.centers), self.assigned))


def weigh_groups(instance: Instance, task: WeightingTask, clock: Clock) -> Weighted:
    """Time and memory go with the pairs of a point and the sites within its next few centers."""
    unchanged = Weighted(task.centers, task.weights, task.assigned)
    if clock.is_out or len(task.centers) == len(task.kept):
        return unchanged
    instance = replace(instance.of_groups(task.groups), fixed=task.kept)
    if (capacities := instance.capacities) is not None and task.room is not None:
        values = capacities.values.copy()
        values[task.kept] = task.room
        instance = replace(instance, capacities=Capacities(capacities.loads, values))
    if not 0 < (plan := unchanged.plan(instance)).cost < np.inf:
        return unchanged
    found = (_by_swaps if task.assigned is None else _with_loads)(instance, task, plan, clock)
    # A point that has lost all of its listed sites may cost more than the search reckoned.
    limits = plan.cost if task.stage is None else task.stage.limits
    plan = found.plan(instance)
    if not (instance.admits(plan) and (plan.group_costs <= limits * (1 + NOISE)).all()):
        return unchanged
    return found if task.stage is None else replace(found, weights=task.weights)


def _by_swaps(instance: Instance, task: WeightingTask, plan: Plan, clock: Clock) -> Weighted:
    moving, unit = np.setdiff1d(task.centers, task.kept), instance.unit(plan.cost)
    sites = np.union1d(np.setdiff1d(task.sites, task.kept), moving)
    reach = reach_of(instance, task.centers)
    pairs = NearPairs.of(instance, sites, reach, unlisted_trips(instance, reach), unit)
    best = _slots(instance, sites, moving)
    state = SparseState.of(pairs, best, instance.num_groups, _most_groups(instance, plan))
    aims, scratch = _aims(instance, task, pairs, state.totals, unit), _scratch(state)
    ledger, random = _ledger(instance, task, sites, moving), np.random.default_rng(task.stream)

    def advance(work: float) -> float:
        add_up(pairs, state.first, state.totals)
        return search(pairs, state, aims, scratch, ledger, work, best, random)

    _spend(task.work * len(moving), advance, clock)
    centers = best if task.stage is None else state.centers
    return Weighted(np.union1d(sites[centers[centers < len(sites)]], task.kept), aims.weights)


def _with_loads(instance: Instance, task: WeightingTask, plan: Plan, clock: Clock) -> Weighted:
    """The kept centers have the last slots, since points may still come and go there."""
    moving, unit = np.setdiff1d(task.centers, task.kept), instance.unit(plan.cost)
    capacities, sites = instance.require_capacities(), np.union1d(task.sites, task.centers)
    far = np.full(instance.num_points, instance.distances.ceiling)
    pairs = NearPairs.of(instance, sites, reach_with_loads(instance, task.centers), far, unit)
    if not instance.may_leave_out:
        pairs.unlisted[:] = np.inf
    free = _slots(instance, sites, moving)
    centers = np.append(free, np.searchsorted(sites, task.kept))
    owners = np.append(np.argsort(centers), -1)[plan.labels]
    state = Loaded.of(
        pairs, capacities.loads, np.append(capacities.limits[sites], -1), centers, owners,
        scaled(plan.distances, instance.p, unit), instance.num_groups,
    )  # fmt: skip
    aims, size = _aims(instance, task, pairs, state.totals, unit), instance.num_points
    scratch = LoadScratch(
        np.empty(len(free)), np.zeros(len(sites) + 1, np.intp),
        np.empty(size, np.intp), np.empty(size), np.zeros(1, np.intp),
    )  # fmt: skip
    ledger, random = _ledger(instance, task, sites, moving), np.random.default_rng(task.stream)
    best = state.centers.copy(), state.owners.copy()

    def advance(work: float) -> float:
        add_up(pairs, state.costs, state.totals)
        return search_with_loads(pairs, state, aims, scratch, ledger, work, best, random)

    _spend(task.work * len(moving), advance, clock)
    centers, owners = best if task.stage is None else (state.centers, state.owners)
    opened = np.append(sites, [-1, -1])[centers]  # neither an empty slot nor the last two are sites
    return Weighted(np.sort(opened[opened >= 0]), aims.weights, opened[owners])


def _spend(work: float, advance: Callable[[float], float], clock: Clock) -> None:
    while work > 0 and not clock.is_out:
        work -= advance(min(work, _WORK_AT_ONCE))


def _slots(instance: Instance, sites: Indices, moving: Indices) -> Indices:
    """The centers that may move, and under rules some empty slots."""
    count = (
        0 if instance.allowed.is_a_count else min(instance.num_free - len(moving), len(moving) + 1)
    )
    return np.append(np.searchsorted(sites, moving), np.full(count, len(sites)))


def _ledger(
    instance: Instance, task: WeightingTask, sites: Indices, moving: Indices
) -> Ledger | None:
    """Its unit of money is the price of a typical center. For the total, none is to be saved."""
    if (ledger := Ledger.of(instance.allowed, moving, 0)) is None:
        return None
    if task.stage is None and ledger.money[0] < np.inf and (price := ledger.costs[moving].mean()):
        ledger = ledger._replace(rate=float(1 / price))
    own = np.append(sites, -1)
    return ledger._replace(costs=ledger.costs[own], kinds=ledger.kinds[own])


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
    for_money = np.array([_MONEY_WEIGHT])
    if (stage := task.stage) is None:
        targets = np.full(size, np.inf)
        return Aims(targets, least, task.weights.copy(), for_money, np.zeros(size), *members)
    # The costs here are rounded, so a group at its limit is held to what it costs here.
    limits = np.maximum(stage.limits / unit * (1 - _ROUNDING), totals * (1 + _DRIFT)).clip(1e-200)
    shares = (stage.shares / (stage.shares @ totals or 1)).clip(1e-200)
    return Aims(limits, least, np.full(size, _PROHIBITIVE), for_money, shares, *members)


def _scratch(state: SparseState) -> Scratch:
    k, num_groups = len(state.centers), len(state.totals)
    return Scratch(
        np.empty(k), np.zeros(len(state.slots), np.intp),
        np.zeros(num_groups), np.empty(num_groups, np.intp), np.zeros(num_groups, np.intp),
        np.empty_like(state.losses), np.empty(k, np.intp), np.zeros(k, np.intp),
        np.zeros(3, np.intp),
    )  # fmt: skip
