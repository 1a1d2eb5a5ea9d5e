"""The steps under capacities: the plain problem first, then the knapsack bound, then annealing."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.arrays import Indices
from fairclust.base.clock import Clock
from fairclust.heuristics.capacitated.auction import without_overload
from fairclust.heuristics.capacitated.fitting import at_nearest, is_feasible, scale_of
from fairclust.heuristics.capacitated.regions import num_regions
from fairclust.heuristics.capacitated.search import AnnealingTask, anneal_plan, working_sites
from fairclust.model.executor import unless_failed
from fairclust.model.instance import Instance
from fairclust.model.merging import Merging
from fairclust.model.openings import Openings
from fairclust.model.plan import Plan
from fairclust.model.stage import Stage
from fairclust.proofs.certificate import unproved
from fairclust.solver.recipe import Aim, Recipe, Step, unless
from fairclust.solver.relaxations import LagrangianState
from fairclust.solver.state import RunState
from fairclust.solver.steps.assignment_regions import (
    anneal_by_regions,
    anneal_hint_by_regions,
    offer_trial,
)
from fairclust.solver.steps.knapsack_bound import latest_dual, prove, raise_bound
from fairclust.solver.steps.stalling import Patience, until_stalled
from fairclust.solver.stopping import GapTarget

_DEAR_ROOM = 1.025  # times the trips of the plan without capacities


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
    capacities, loose = run.instance.require_capacities(), run.params.capacitated.loose
    return bool(run.instance.budget.best(capacities.values).gain < loose * capacities.loads.sum())


def _relax(run: RunState, recipe: Recipe) -> None:
    """Where capacities are tight, it is only a start."""
    whole, params = run.instance, run.params.capacitated
    instance, merging = relaxed(whole, run.plan.centers)
    is_tight = has_tight_capacities(run)
    stopping = GapTarget(max(run.options.target_gap, params.tight_gap * is_tight))
    clock = run.clock.share(params.plain_share if is_tight else params.loose_share)
    plain = run.child(instance, recipe, clock, run.hints, stopping=stopping)
    run.hints.append(plain.plan.centers)
    run.plain_centers = None if is_tight or clock.is_out else plain.plan.centers
    if is_feasible(whole, nearest := at_nearest(whole, plain.plan.centers)):
        run.offer(nearest)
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
        centers = np.sort(run.instance.budget.completed(hint))
        if is_feasible(
            run.instance, plan := without_overload(run.instance, at_nearest(run.instance, centers))
        ):
            run.offer(plan)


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


def _anneal_hints(run: RunState, is_last: bool) -> None:
    """Where capacities are loose, this closes the gap and spares the knapsack bound."""
    with run.sharing(1 if is_last else run.params.capacitated.search_share) as clock:
        if num_regions(run.instance) > 1:
            anneal_hint_by_regions(run, clock, is_last)
        else:
            effort = run.params.capacitated.first_effort
            _anneal(run, [annealing_task(run, clock, None, run.hints, effort)], clock)


def _anneal_in_rounds(run: RunState) -> None:
    """One task goes on with the incumbent, and one starts afresh."""
    if num_regions(run.instance) > 1:
        anneal_by_regions(run)
        return
    params = run.params.capacitated
    starts = () if len(run.lagrangian.openings.sites) else run.hints
    patience = Patience(params.patience, params.progress)
    for _ in until_stalled(run, params.max_rounds, lambda: patience):
        with run.sharing(params.search_share) as clock:
            tasks = [annealing_task(run, clock, run.plan), annealing_task(run, clock, None, starts)]
            _anneal(run, tasks, clock)


def annealing_task(
    run: RunState,
    clock: Clock,
    plan: Plan | None,
    starts: Sequence[Indices] = (),
    effort: float = 1,
) -> AnnealingTask:
    instance, params = run.instance, run.params.capacitated
    sites = _working_sites(run, clock, (plan or run.plan).centers, *starts)
    moves = max(params.least_moves, params.moves_per_point * instance.num_points)
    moves = int(effort * min(moves, params.moves_per_pair * instance.num_points * len(sites)))
    return AnnealingTask(
        run.stream(),
        sites,
        plan.assignment if plan else None,
        tuple(starts),
        run.lagrangian.openings,
        latest_dual(run).multipliers,
        scale_of(instance, run.plan.assignment),
        moves,
        stage=Stage.first(instance),
    )


def _anneal(run: RunState, tasks: list[AnnealingTask], clock: Clock) -> None:
    for report in unless_failed(run.executor.map_round(anneal_plan, run.instance, tasks, clock)):
        offer_trial(run, report.value, report.worker)
    run.note("trials")


def _working_sites(run: RunState, clock: Clock, *wanted: Indices) -> Indices:
    known = run.lagrangian
    assert known.ranked_sites is not None
    sites = np.concatenate([*wanted, known.openings.sites])
    return working_sites(run.instance, sites, known.ranked_sites, clock)


def without_capacities(recipe: Recipe) -> Step:
    return Step("solve without capacities", partial(_relax, recipe=recipe))


def first_annealing(is_last: bool) -> Step:
    """Unless it is the run's last step, it saves its effort for the plans that follow the bound."""
    step = Step("first annealing", partial(_anneal_hints, is_last=is_last), Aim.PLAN)
    return step.when(unless(has_plain_plan))


FIRST_PACKING = Step("first packing", _take_packing, Aim.ANSWER)
START_FROM_HINTS = Step("start from the hints", _start_from_hints, Aim.ANSWER)
PRICE_TRIPS = Step("price the trips", _price_trips).when(lambda run: not run.certificate.bound)
FIRST_ANNEALING = first_annealing(is_last=False)
KNAPSACK_BOUND = Step("knapsack bound", raise_bound)
ANNEALING = Step("annealing", _anneal_in_rounds).when(unless(has_plain_plan))
