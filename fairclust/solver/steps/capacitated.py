"""The steps under capacities: the plain problem first, then the knapsack bound, then annealing."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.arrays import Indices
from fairclust.bounds.lagrangian.capacitated import PricingTask, raise_prices
from fairclust.heuristics.capacitated.bin_packing import is_feasible, scale_of, working_sites
from fairclust.heuristics.capacitated.search import AnnealingTask, anneal_plan
from fairclust.model.log import GuessRecord, GuessStatus, TrialRecord
from fairclust.model.merging import Merging
from fairclust.model.openings import Openings
from fairclust.model.plan import Plan
from fairclust.proofs.certificate import Certificate, certify, unproved
from fairclust.solver.recipe import Aim, Recipe, Step
from fairclust.solver.relaxations import LagrangianState
from fairclust.solver.state import RunState
from fairclust.solver.steps.stalling import Patience, until_stalled
from fairclust.solver.stopping import GapTarget


def _take_packing(run: RunState) -> None:
    """The presolve has found a plan that overfills no site."""
    instance = run.instance
    assert instance.packing is not None
    run.offer(instance.packing)
    ranked = np.random.default_rng(run.stream()).permutation(instance.num_sites)
    run.lagrangian = LagrangianState(Openings.whole(instance.fixed[:0]), ranked_sites=ranked)
    run.note("start")


def _relax(run: RunState, recipe: Recipe) -> None:
    """Its cuts hold with capacities too. Where those are tight, it is only a start."""
    whole, capacities, params = (
        run.instance,
        run.instance.require_capacities(),
        run.params.capacitated,
    )
    points = np.flatnonzero(np.diff(whole.weights.indptr))  # those with demand come first
    instance = replace(
        whole,
        distances=whole.distances.of_points(points),
        weights=csr_array(whole.weights[points]),
        capacities=None,
        packing=None,
        cover=run.plan.centers,
    )
    is_tight = np.sort(capacities.values)[-whole.k :].sum() < params.loose * capacities.loads.sum()
    stopping = GapTarget(max(run.options.target_gap, params.tight_gap * is_tight))
    plain = run.child(instance, recipe, run.clock.share(params.plain_share), stopping=stopping)
    run.hints.append(plain.plan.centers)
    merging = Merging(whole.weights, points, points, np.arange(whole.num_sites))
    for proof in plain.proofs.values():
        if proof.kind != "certificate":  # that may have radii, and is proved anew by knapsacks
            run.prove(proof.restored(merging))
    best = plain.lagrangian.best
    dual = (plain.certificate if best is None else best.certificate).restored(merging)
    _prove(run, unproved(dual.multipliers, dual.prices))
    run.note("ascent")


def _raise_bound(run: RunState) -> None:
    """On ever less smoothed versions of the bound. Each is a task, and is logged as a guess."""
    instance, known = run.instance, run.lagrangian
    for number, width in enumerate(run.params.smoothing.widths, 1):
        if run.is_over:
            break
        sites = _working_sites(run, run.plan.centers)
        task, bound = PricingTask(sites, _latest_dual(run), run.cost, width), None
        with run.sharing(run.params.capacitated.pricing_share) as clock:
            (report,) = run.executor.map_tasks(raise_prices, instance, [task], clock)
        status: GuessStatus = "stopped" if clock.is_out else "optimal"
        if report.value is None:
            status = "failed"
            run.task_failed(f"A step of the bound failed and is left out: {report.error}")
        else:
            known.openings, bound = report.value.openings, _prove(run, report.value.dual)
        run.guesses.append(
            GuessRecord(run.cost, status, None, bound, None, report.seconds, report.worker, number)
        )
        run.note("guesses")


def _prove(run: RunState, dual: Certificate) -> float | None:
    run.lagrangian.warm_start = dual
    if (priced := certify(run.instance, dual, run.executor, run.clock)) is None:
        return None
    run.lagrangian.ranked_sites = np.argsort(-priced.gains, kind="stable")
    run.prove(priced.certificate)
    return priced.certificate.bound


def _anneal_hints(run: RunState) -> None:
    """Where capacities are loose, this closes the gap and spares the knapsack bound."""
    _anneal(run, [_task(run, None, run.hints, run.params.capacitated.first_effort)])


def _anneal_in_rounds(run: RunState) -> None:
    """One task goes on with the incumbent, and one starts afresh."""
    params = run.params.capacitated
    starts = () if len(run.lagrangian.openings.sites) else run.hints
    patience = Patience(params.patience, params.progress)
    for _ in until_stalled(run, params.max_rounds, lambda: patience):
        _anneal(run, [_task(run, run.plan), _task(run, None, starts)])


def _task(
    run: RunState, plan: Plan | None, starts: Sequence[Indices] = (), effort: float = 1
) -> AnnealingTask:
    instance, params = run.instance, run.params.capacitated
    sites = _working_sites(run, (plan or run.plan).centers, *starts)
    moves = max(params.least_moves, params.moves_per_point * instance.num_points)
    moves = int(effort * min(moves, params.moves_per_pair * instance.num_points * len(sites)))
    return AnnealingTask(
        run.stream(),
        sites,
        plan.assignment if plan else None,
        tuple(starts),
        run.lagrangian.openings,
        _latest_dual(run).multipliers,
        scale_of(instance, run.plan.assignment),
        moves,
    )


def _anneal(run: RunState, tasks: list[AnnealingTask]) -> None:
    """Each task is logged as a trial. Its plan counts if it overfills no site."""
    with run.sharing(run.params.capacitated.search_share) as clock:
        reports = run.executor.map_tasks(anneal_plan, run.instance, tasks, clock)
    for report in reports:
        if (found := report.value) is None:
            run.task_failed(f"A search failed and is left out: {report.error}")
            continue
        cost, before = None, run.cost
        if fits := is_feasible(run.instance, found):
            cost = run.instance.assigned(found).cost
            run.offer(found)
        number, size = len(run.trials), len(found.centers)
        run.trials.append(TrialRecord(before, number, size, fits, None, cost, report.worker))
    run.note("trials")


def _working_sites(run: RunState, *wanted: Indices) -> Indices:
    known = run.lagrangian
    assert known.ranked_sites is not None
    sites = np.concatenate([*wanted, known.openings.sites])
    return working_sites(run.instance, sites, known.ranked_sites)


def _latest_dual(run: RunState) -> Certificate:
    return run.lagrangian.warm_start or run.certificate


def without_capacities(recipe: Recipe) -> Step:
    return Step("solve without capacities", partial(_relax, recipe=recipe))


FIRST_PACKING = Step("first packing", _take_packing, Aim.ANSWER)
FIRST_ANNEALING = Step("first annealing", _anneal_hints, Aim.PLAN)
KNAPSACK_BOUND = Step("knapsack bound", _raise_bound)
ANNEALING = Step("annealing", _anneal_in_rounds)
