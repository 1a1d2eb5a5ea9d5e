"""The annealing under capacities, where the centers are so many that it goes by regions."""

import itertools
from dataclasses import replace

import numpy as np

from fairclust.base.arrays import Indices
from fairclust.base.clock import Clock
from fairclust.heuristics.capacitated.auction import auction
from fairclust.heuristics.capacitated.drawing import Closest, by_load, draw_centers
from fairclust.heuristics.capacitated.fitting import is_feasible, misplaced, scale_of
from fairclust.heuristics.capacitated.regions import RegionalSearch, anneal_regions
from fairclust.heuristics.capacitated.search import AnnealingTask
from fairclust.model.executor import unless_failed
from fairclust.model.log import TrialRecord
from fairclust.model.openings import Openings
from fairclust.model.plan import Assignment
from fairclust.model.stage import Stage
from fairclust.solver.state import RunState
from fairclust.solver.steps.knapsack_bound import latest_dual
from fairclust.solver.steps.stalling import Patience, until_stalled


def anneal_hint_by_regions(run: RunState, clock: Clock, is_last: bool) -> None:
    """The plan without capacities, with centers moved to where the load is if that pays."""
    instance, hint, params = run.instance, np.sort(run.hints[-1]), run.params.assignment_regions
    starts = [_drawn(run, by_load(instance, hint, Closest(*run.closest)))]
    nearest = Assignment(hint, hint[instance.distances.nearest(hint)[0]])
    # Under tight capacities, the bound's openings will make a far better start.
    count = params.rough_rounds if is_last else 1
    if misplaced(instance, nearest) <= params.slight_overload * instance.num_points:
        starts, count = [*starts, hint], params.rough_rounds
    _start(run, starts, clock, count, run.params.capacitated.first_effort)


def anneal_by_regions(run: RunState) -> None:
    """A plan is drawn from the bound's openings. The search goes on with it if it proves better."""
    params, before, search = run.params.assignment_regions, run.cost, None
    if len(run.lagrangian.openings.sites):
        starts = [_drawn(run, run.lagrangian.openings)]
        search = _start(run, starts, run.clock, params.rough_rounds, params.rough_effort)
    if search is None or run.cost == before:
        search = _search_from(run, run.plan.assignment)
    patience = Patience(params.patience, params.progress)
    count = params.most_moves // _round_moves(run)
    for _ in until_stalled(
        run, min(max(count, params.least_rounds), params.max_rounds), lambda: patience
    ):
        _take_round(run, search, run.clock)


def anneal_stage_by_regions(
    run: RunState, stage: Stage, unit: float, effort: float, clock: Clock
) -> Assignment:
    """One round from the incumbent. `unit` is about the stage's value."""
    multipliers = stage.is_leading.astype(np.float64)
    search = RegionalSearch(run.instance, run.plan.assignment, multipliers, Closest(*run.closest))
    _anneal_all(run, search, replace(_round_task(run, effort), stage=stage, cost=unit), clock)
    return search.plan


def offer_trial(run: RunState, plan: Assignment, worker: str) -> None:
    """It is logged, and counts if it overfills no site."""
    cost, before = None, run.cost
    if fits := is_feasible(run.instance, plan):
        cost = run.instance.assigned(plan).cost
        run.offer(plan)
    number, size = len(run.trials), len(plan.centers)
    run.trials.append(TrialRecord(before, number, size, fits, None, cost, worker))


def _round_moves(run: RunState) -> int:
    params = run.params.assignment_regions
    return max(params.least_moves, params.moves_per_point * run.instance.num_points)


def _drawn(run: RunState, openings: Openings) -> Indices:
    random = np.random.default_rng(run.stream())
    return draw_centers(run.instance, openings, run.plan.centers, Closest(*run.closest), random)


def _search_from(run: RunState, plan: Assignment) -> RegionalSearch:
    return RegionalSearch(run.instance, plan, latest_dual(run).multipliers, Closest(*run.closest))


def _start(
    run: RunState, starts: list[Indices], clock: Clock, num_rounds: int, effort: float
) -> RegionalSearch:
    """From the best of these centers. They move far at first, so an auction follows each round."""
    instance, cost = run.instance, scale_of(run.instance, run.plan.assignment)
    plans = [auction(instance, centers, latest_dual(run).multipliers, cost) for centers in starts]
    plan = min(plans, key=lambda each: (misplaced(instance, each), instance.assigned(each).cost))
    if is_feasible(instance, plan):
        run.offer(plan)
    run.note("trials")
    search = _search_from(run, plan)
    for _ in range(num_rounds):
        if not (clock.is_out or run.is_over):
            _take_round(run, search, clock, effort, is_rough=True)
    return search


def _take_round(
    run: RunState, search: RegionalSearch, clock: Clock, effort: float = 1, is_rough: bool = False
) -> None:
    worker = _anneal_all(run, search, shared := _round_task(run, effort), clock)
    if is_rough:
        search.auction_anew(shared.cost)
    offer_trial(run, search.plan, worker)
    run.note("trials")


def _round_task(run: RunState, effort: float) -> AnnealingTask:
    """What the regions of a round share."""
    cost, moves = scale_of(run.instance, run.plan.assignment), int(effort * _round_moves(run))
    relaxed = run.lagrangian.openings, latest_dual(run).multipliers
    task = AnnealingTask(run.stream(), run.instance.fixed, None, (), *relaxed, cost, moves)
    return replace(task, stage=Stage.first(run.instance))


def _anneal_all(run: RunState, search: RegionalSearch, shared: AnnealingTask, clock: Clock) -> str:
    """Each region once. Returns the name of a worker, for the log."""
    instance, params, known = run.instance, run.params.assignment_regions, run.lagrangian
    assert known.ranked_sites is not None
    tasks = search.tasks(shared, known.ranked_sites)
    batches = [tuple(tasks[i :: params.tasks]) for i in range(min(params.tasks, len(tasks)))]
    reports = unless_failed(run.executor.map_round(anneal_regions, instance, batches, clock))
    found = [plan for report in reports for plan in report.value]
    search.take(zip(itertools.chain(*batches), found, strict=True), shared.cost)
    return reports[0].worker
