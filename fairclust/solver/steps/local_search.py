"""Swap searches from the incumbent, or from plans that are drawn from a fractional one."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from fairclust.base.arrays import Indices
from fairclust.distances.trips import LimitedTrips, rule_of
from fairclust.heuristics.local_search import SearchTask
from fairclust.heuristics.part_search import ShardSearchTask, search_shard
from fairclust.heuristics.search import MOVES_PER_CENTER, SWEEPS, search
from fairclust.model.openings import Openings
from fairclust.model.plan import Plan
from fairclust.solver.recipe import Aim, Step
from fairclust.solver.state import RunState
from fairclust.solver.steps.candidates import neighbours, promising, sample_sites, working_size
from fairclust.solver.steps.divided_search import DividedSearch

_FIRST_SEARCH_SHARE = 0.3  # of a time limit, as are the next two
_NEAR_SEARCH_SHARE = 0.25
TRIAL_SHARE = 0.5
_POLISHED_NEIGHBOURS = 32  # of each center
_MEANS_CENTERS = 1000  # free ones, up to which the search goes on for the means
_LEAST_OPENING = 0.01  # of a site that a plan is drawn from
_SITES_PER_CENTER = 5  # the likeliest others, among which it is improved
_DRAWS_PER_ROUND = 2  # of one task, while the search goes on
_ANNEALINGS_PER_ROUND = 4
_ANNEALED_POINTS = 200_000  # over a rounding's annealings; with more, each rounding has one
_PROGRESS = 0.02  # a round that closes a smaller share of the gap is idle
_ENOUGH_PROGRESS = 1e-3  # one that gains this share of the cost is not
_BASE_SITES = 80  # but at least so many for each draw or annealing
_ROUND_PAIRS = 4e6  # with fewer pairs of a point and a site, the rounds are repeated
_MOST_REPEATS = 10
_SLOW_PAIRS, _SLOW_ROUNDS = 5e9, 10  # moves × points of a slow annealing, and their most rounds
_SLOW_SITES = 30  # for each center
_SITES_PER_REPEAT = 6  # among few sites, further rounds only find the same plans


def search_task(
    run: RunState, sites: Indices, openings: Openings, num_draws: int, num_annealings: int
) -> SearchTask:
    """From the incumbent."""
    centers, known = run.plan.centers, run.lagrangian
    sites = np.unique(np.concatenate([sites, centers, openings.sites]))
    effort = (num_draws, num_annealings)
    rate = None if known.best is None else known.best.choice.rate
    return SearchTask(
        run.stream(), sites, centers, run.cost, openings, *effort, known.multipliers, rate
    )


def run_searches(run: RunState, tasks: Sequence[SearchTask], share: float) -> None:
    with run.sharing(share) as clock:
        for centers in run.executor.map_blocks(search, run.instance, tasks, clock):
            run.offer(centers)


def search_openings(run: RunState, num_draws: int, num_annealings: int, share: float) -> None:
    """Among the sites that the fractional plan opens, and the likeliest others."""
    effort = num_draws + num_annealings
    openings = run.lagrangian.openings.above(_LEAST_OPENING)
    sites = promising(run, max(_BASE_SITES * effort, _SITES_PER_CENTER * run.instance.num_free))
    if run.strategy.is_decomposed:
        with run.sharing(share) as clock:
            return DividedSearch(run, sites, openings, clock).improve(num_draws, num_annealings)
    # Where a round is quick, there are more of them.
    num_moves = SWEEPS * MOVES_PER_CENTER * run.instance.num_free
    num_pairs = run.instance.num_points * max(len(sites), num_moves)
    most = min(_MOST_REPEATS, 1 + run.instance.num_sites // _SITES_PER_REPEAT)
    repeats = int(np.clip(_ROUND_PAIRS / num_pairs, 1, most))
    tasks = [
        search_task(run, sites, openings, repeats * num_draws, repeats * num_annealings)
        for _ in range(run.params.num_searches)
    ]
    run_searches(run, tasks, share)


def search_near(run: RunState, num_annealings: int) -> None:
    """From the ascent's openings. On many points, an annealing spares long iterations."""
    most = _ANNEALED_POINTS // run.instance.num_points
    search_openings(run, 1, min(num_annealings, most) if most else 1, _NEAR_SEARCH_SHARE)


def search_shards(run: RunState, num_sites: int) -> None:
    """As `search_near`, on many samples of the points at once. It is quick, but less exact."""
    sites, openings = promising(run, num_sites), run.lagrangian.openings
    tasks = [
        ShardSearchTask(i, search_task(run, sites, openings, 1, 0), run.plan.group_costs)
        for i in range(run.strategy.num_shards)
    ]
    with run.sharing(_NEAR_SEARCH_SHARE) as clock:
        found = run.executor.map_blocks(search_shard, run.instance, tasks, clock)
    run.offer(min(found, key=lambda pair: pair[0])[1])


def polish(run: RunState, plans: list[Plan], most_excess: float) -> None:
    """Move the centers of each plan among their neighbours, unless it costs so many times more."""
    tasks = []
    for plan in plans:
        run.offer(plan)
        if 0 < plan.cost < run.cost * most_excess:
            sites = neighbours(run, plan.centers, _POLISHED_NEIGHBOURS)
            tasks.append(
                search_task(run, sites, Openings.whole(plan.centers), 0, 0).starting_at(plan)
            )
    if tasks and not run.is_over:
        run_searches(run, tasks, TRIAL_SHARE)


def _first_search(run: RunState) -> None:
    """Among sites that are drawn near the points that cost the most."""
    tasks = []
    for _ in range(run.params.num_searches):
        sites = sample_sites(run, working_size(run) // 2)
        tasks.append(search_task(run, sites, Openings.whole(sites), 1, 0))
    run_searches(run, tasks, _FIRST_SEARCH_SHARE)
    run.note("start")


def _round_openings(run: RunState, num_annealings: int) -> None:
    """On many points, the ascent's searches were as thorough, unless they stall on flat costs."""
    if not run.is_over or has_flat_costs(run) or run.instance.num_points <= _ANNEALED_POINTS:
        search_near(run, num_annealings)


def _search_on(run: RunState, idle_rounds: int) -> None:

    least_gain = min(_PROGRESS * (1 - run.bound / run.cost), _ENOUGH_PROGRESS)
    for _ in run.until_stalled(run.params.search_rounds, idle_rounds, least_gain):
        search_openings(run, _DRAWS_PER_ROUND, _ANNEALINGS_PER_ROUND, 1)
        run.note("search")


def has_flat_costs(run: RunState) -> bool:
    """Whether a trip costs 0 or 1, so that most swaps change nothing."""
    return rule_of(run.instance.distances).within is not None


def _slowness(run: RunState) -> float:
    num_moves = SWEEPS * MOVES_PER_CENTER * max(run.instance.num_free, 1)
    return min(_SLOW_PAIRS / (num_moves * run.instance.num_points), num_moves / 4)


def _anneal_slowly(run: RunState) -> None:
    for _ in run.until_stalled(_SLOW_ROUNDS, 3, _ENOUGH_PROGRESS):
        sites = promising(run, _SLOW_SITES * run.instance.num_free)
        tasks = [
            replace(search_task(run, sites, run.lagrangian.openings, 0, 1), slowness=_slowness(run))
            for _ in range(run.params.num_searches)
        ]
        run_searches(run, tasks, _FIRST_SEARCH_SHARE)
        run.note("search")


def _may_move(run: RunState) -> bool:
    """Very many centers that are held to their shortest radius gain little, and slowly."""
    is_held = isinstance(run.instance.distances, LimitedTrips)
    return not is_held or run.instance.num_free <= _MEANS_CENTERS


FIRST_SEARCH = Step("first search", _first_search)
ROUND_OPENINGS = Step("round the openings", partial(_round_openings, num_annealings=3), Aim.PLAN)
ROUND_OPENINGS_BRIEFLY = Step("round the openings", partial(_round_openings, num_annealings=0))
SEARCH_ON = Step("search on", partial(_search_on, idle_rounds=2))
SEARCH_ON_BRIEFLY = Step("search on", partial(_search_on, idle_rounds=1)).when(_may_move)
SLOW_ANNEALING = Step("slow annealing", _anneal_slowly).when(
    has_flat_costs, lambda run: _slowness(run) > 1
)
