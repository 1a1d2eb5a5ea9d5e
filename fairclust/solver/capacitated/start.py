"""The steps under capacities: the plain problem first, then the knapsack bound, then annealing."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.arrays import Indices
from fairclust.model.instance import Instance
from fairclust.model.merging import Merging
from fairclust.model.openings import Openings
from fairclust.proofs.certificate import unproved
from fairclust.solver.capacitated.assignment import at_nearest
from fairclust.solver.capacitated.auction import without_overload
from fairclust.solver.capacitated.knapsack_bound import prove, raise_bound
from fairclust.solver.capacitated.rounds import anneal_hint, anneal_openings
from fairclust.solver.findings import LagrangianState
from fairclust.solver.recipe import Aim, GapTarget, Recipe, Step, unless
from fairclust.solver.state import RunState

_DEAR_ROOM = 1.025  # times the trips of the plan without capacities
_LOOSE_ROOM = 1.5  # times the load: with less capacity, the plain problem is only a start
PLAIN_SHARE = 0.2  # of a time limit, for the plain problem
_LOOSE_SHARE = 0.5  # the same, where the plain problem may be the whole of it


def _take_packing(run: RunState) -> None:
    """The presolve has found a plan that overfills no site."""
    instance = run.instance
    assert instance.packing is not None
    run.offer(instance.packing)
    ranked = np.random.default_rng(run.stream()).permutation(instance.num_sites)
    run.lagrangian = LagrangianState(Openings.whole(instance.fixed[:0]), ranked_sites=ranked)
    run.note("start")


def relaxed(whole: Instance, cover: Indices | None) -> tuple[Instance, Merging]:
    """The instance without capacities, and its proofs' way back. They hold with capacities too."""
    points = np.flatnonzero(np.diff(whole.weights.indptr))  # those with demand come first
    instance = replace(
        whole,
        distances=whole.distances.of_points(points),
        weights=csr_array(whole.weights[points]),
        capacities=None,
        packing=None,
        cover=cover,
    )
    return instance, Merging(whole.weights, points, points, np.arange(whole.num_sites))


def has_tight_capacities(run: RunState) -> bool:
    room = run.instance.require_capacities()
    return bool(run.instance.allowed.best(room.values).gain < _LOOSE_ROOM * room.loads.sum())


def _relax(run: RunState, recipe: Recipe) -> None:
    """Where capacities are tight, it is only a start."""
    whole, params = run.instance, run.params
    instance, merging = relaxed(whole, run.plan.centers)
    is_tight = has_tight_capacities(run)
    stopping = GapTarget(max(run.options.target_gap, params.tight_gap * is_tight))
    clock = run.clock.share(PLAIN_SHARE if is_tight else _LOOSE_SHARE)
    plain = run.child(instance, recipe, clock, run.hints, stopping=stopping)
    run.hints.append(plain.plan.centers)
    run.plain_centers = None if is_tight or clock.is_out else plain.plan.centers
    run.offer(at_nearest(whole, plain.plan.centers))
    for proof in plain.proofs.values():
        if proof.kind != "certificate":  # that may have radii, and is proved anew by knapsacks
            run.prove(proof.restored(merging))
    if np.isinf(whole.p):
        return
    best = plain.lagrangian.best
    dual = (plain.certificate if best is None else best.certificate).restored(merging)
    prove(run, unproved(dual.multipliers, dual.prices))
    run.note("ascent")


def has_plain_plan(run: RunState) -> bool:
    """Whether the incumbent is the plan without capacities, and they turn nobody away from it."""
    plan = run.plan
    if run.plain_centers is None or not np.array_equal(plan.centers, run.plain_centers):
        return False
    return bool((plan.group_costs <= run.instance.plan(plan.centers).group_costs).all())


def _start_from_hints(run: RunState) -> None:
    """Each overfull center gives up its farthest points."""
    for hint in run.hints:
        centers = np.sort(run.instance.allowed.completed(hint))
        run.offer(without_overload(run.instance, at_nearest(run.instance, centers)))


def _price_trips(run: RunState) -> None:
    """A start for the knapsack bound, where no run without capacities has left one."""
    multipliers = run.certificate.multipliers
    prove(
        run,
        unproved(multipliers, run.instance.mixed(multipliers) * run.plan.distances**run.instance.p),
    )


def costs_much_for_room(run: RunState) -> bool:
    """Whether the capacities raise the cost so much that a bound without them is of little use."""
    plain = 0 if run.plain_centers is None else run.instance.plan(run.plain_centers).cost
    return bool(run.cost > plain * _DEAR_ROOM**run.instance.p)


def without_capacities(recipe: Recipe) -> Step:
    return Step("solve without capacities", partial(_relax, recipe=recipe))


def first_annealing(is_last: bool) -> Step:
    """Unless it is the run's last step, it saves its effort for the plans that follow the bound."""
    step = Step("first annealing", partial(anneal_hint, is_last=is_last), Aim.PLAN)
    return step.when(unless(has_plain_plan))


FIRST_PACKING = Step("first packing", _take_packing, Aim.ANSWER)
START_FROM_HINTS = Step("start from the hints", _start_from_hints, Aim.ANSWER)
PRICE_TRIPS = Step("price the trips", _price_trips).when(lambda run: not run.certificate.bound)
KNAPSACK_BOUND = Step("knapsack bound", raise_bound)
ANNEALING = Step("annealing", anneal_openings).when(unless(has_plain_plan))
