"""The rounds of annealing under capacities."""

import numpy as np

from fairclust.base.arrays import Indices
from fairclust.base.clock import Clock
from fairclust.model.executor import unless_failed
from fairclust.model.log import TrialRecord
from fairclust.model.openings import Openings
from fairclust.model.plan import Assignment
from fairclust.model.stage import Stage
from fairclust.solver.capacitated.assignment import misplaced, scale_of
from fairclust.solver.capacitated.auction import auction
from fairclust.solver.capacitated.drawing import by_load, draw_centers
from fairclust.solver.capacitated.knapsack_bound import latest_dual
from fairclust.solver.capacitated.regions import RegionalSearch, anneal_regions
from fairclust.solver.capacitated.search import AnnealingTask
from fairclust.solver.state import RunState

_FIRST_EFFORT = 0.3  # of a search before the bound
_SEARCH_SHARE = 0.3  # of a time limit, for that search
_MOVES_PER_PAIR = 300  # in a round, at most, which spares small problems
_FIRST_ROUNDS = 3  # for a plan that has just been drawn
_DRAWN_EFFORT = 0.5  # of a round's moves, in those
_SLIGHT_OVERLOAD = 0.1  # of the load, up to which the plain plan is tried as it is
_LEAST_ROUNDS = 3
_MOST_MOVES = 1_500_000_000  # of all rounds after the first ones
_PATIENCE = 3  # rounds without a better plan
_PROGRESS = 5e-4  # a smaller share of the cost does not count as better


def anneal_hint(run: RunState, is_last: bool) -> None:
    """The plan without capacities, with centers moved to where the load is if that pays."""
    instance, hint = run.instance, np.sort(run.hints[-1])
    starts = [_drawn(run, by_load(instance, hint, run.closest))]
    nearest = Assignment(hint, hint[instance.distances.nearest(hint)[0]])
    # Under tight capacities, the bound's openings will make a far better start.
    count = _FIRST_ROUNDS if is_last else 1
    if misplaced(instance, nearest) <= _SLIGHT_OVERLOAD * instance.num_points:
        starts, count = [*starts, hint], _FIRST_ROUNDS
    with run.sharing(1 if is_last else _SEARCH_SHARE) as clock:
        _start(run, starts, clock, count, _FIRST_EFFORT)


def anneal_openings(run: RunState) -> None:
    """A plan is drawn from the bound's openings. The search goes on with it if it proves better."""
    params, before, search = run.params, run.cost, None
    if len(run.lagrangian.openings.sites):
        starts = [_drawn(run, run.lagrangian.openings)]
        search = _start(run, starts, run.clock, _FIRST_ROUNDS, _DRAWN_EFFORT)
    if search is None or run.cost == before:
        search = _search_from(run, run.plan.assignment)
    count = min(max(_MOST_MOVES // _round_moves(run), _LEAST_ROUNDS), params.annealing_rounds)
    for _ in run.until_stalled(count, _PATIENCE, _PROGRESS):
        _take_round(run, search, run.clock)


def anneal_stage(run: RunState, stage: Stage, effort: float, clock: Clock) -> Assignment:
    """One round from the incumbent."""
    multipliers, unit = stage.is_leading.astype(np.float64), stage.value(run.plan.group_costs)
    search = RegionalSearch(run.instance, run.plan.assignment, multipliers, run.closest)
    _anneal_all(run, search, stage, unit, effort, clock)
    return search.plan


def _round_moves(run: RunState) -> int:
    params, size = run.params, run.instance.num_points
    moves = max(params.least_annealing_moves, params.annealing_moves_per_point * size)
    return min(moves, _MOVES_PER_PAIR * size * run.instance.num_sites)


def _drawn(run: RunState, openings: Openings) -> Indices:
    random = np.random.default_rng(run.stream())
    return draw_centers(run.instance, openings, run.plan.centers, run.closest, random)


def _search_from(run: RunState, plan: Assignment) -> RegionalSearch:
    return RegionalSearch(run.instance, plan, latest_dual(run).multipliers, run.closest)


def _start(
    run: RunState, starts: list[Indices], clock: Clock, num_rounds: int, effort: float
) -> RegionalSearch:
    """From the best of these centers. They move far at first, so an auction follows each round."""
    instance, cost = run.instance, scale_of(run.instance, run.plan.assignment)
    plans = [auction(instance, centers, latest_dual(run).multipliers, cost) for centers in starts]
    plan = min(plans, key=lambda each: (misplaced(instance, each), instance.plan(each).cost))
    run.offer(plan)
    run.note("trials")
    search = _search_from(run, plan)
    for _ in range(num_rounds):
        if not (clock.is_out or run.is_over):
            _take_round(run, search, clock, effort, auctions=True)
    return search


def _take_round(
    run: RunState, search: RegionalSearch, clock: Clock, effort: float = 1, auctions: bool = False
) -> None:
    instance, before, unit = run.instance, run.cost, scale_of(run.instance, run.plan.assignment)
    worker = _anneal_all(run, search, Stage.first(instance), unit, effort, clock)
    if auctions:
        search.auction_anew(unit)
    run.offer(plan := instance.plan(search.plan))
    fits, number = instance.admits(plan), len(run.trials)
    cost = plan.cost if fits else None
    run.trials.append(TrialRecord(before, number, len(plan.centers), fits, None, cost, worker))
    run.note("trials")


def _anneal_all(
    run: RunState,
    search: RegionalSearch,
    stage: Stage | None,
    unit: float,
    effort: float,
    clock: Clock,
) -> str:
    """Each region once, or a lone one side by side with itself. Returns a worker's name."""
    instance, known, most = run.instance, run.lagrangian, run.params.annealing_tasks
    assert known.ranked_sites is not None
    relaxed, moves = (known.openings, latest_dual(run).multipliers), int(effort * _round_moves(run))
    tries = []
    for _ in range(-(-run.params.num_searches // instance.strategy.num_annealed_regions)):
        shared = AnnealingTask(
            run.stream(), instance.fixed, search.plan, *relaxed, unit, moves, stage=stage
        )
        tasks = search.tasks(shared, known.ranked_sites)
        tries.append([tuple(tasks[i::most]) for i in range(min(most, len(tasks)))])
    batches = [batch for own in tries for batch in own]
    reports = unless_failed(run.executor.map_round(anneal_regions, instance, batches, clock))
    found = iter(report.value for report in reports)
    plans = [search.joined(sum(own, ()), sum((next(found) for _ in own), ())) for own in tries]

    def rank(plan: Assignment) -> tuple[float, ...]:
        costs = instance.plan(plan).group_costs
        return misplaced(instance, plan), *(stage.rank(costs) if stage else costs)

    search.take(min(plans, key=rank), unit)
    return reports[0].worker
