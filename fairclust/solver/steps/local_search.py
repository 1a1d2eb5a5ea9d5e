"""Swap searches from the incumbent, or from plans that are drawn from a fractional one."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from fairclust.base.arrays import Indices
from fairclust.distances.trips import LimitedTrips
from fairclust.heuristics.local_search import SearchTask
from fairclust.heuristics.part_search import ShardSearchTask, search_shard
from fairclust.heuristics.search import search
from fairclust.model.openings import Openings
from fairclust.model.plan import Plan
from fairclust.solver.recipe import Aim, Step
from fairclust.solver.state import RunState
from fairclust.solver.steps.candidates import neighbours, promising, sample_sites, working_size
from fairclust.solver.steps.divided_search import DividedSearch


def search_task(
    run: RunState, sites: Indices, openings: Openings, num_draws: int, num_annealings: int
) -> SearchTask:
    """From the incumbent."""
    centers, known = run.plan.centers, run.lagrangian
    sites = np.unique(np.concatenate([sites, centers, openings.sites]))
    effort, rate = (
        (num_draws, num_annealings),
        None if known.best is None else known.best.choice.rate,
    )
    return SearchTask(
        run.stream(), sites, centers, run.cost, openings, *effort, known.multipliers, rate
    )


def run_searches(run: RunState, tasks: Sequence[SearchTask], share: float) -> None:
    with run.sharing(share) as clock:
        for centers in run.executor.map_blocks(search, run.instance, tasks, clock):
            run.offer(centers)


def search_openings(run: RunState, num_draws: int, num_annealings: int, share: float) -> None:
    """Among the sites that the fractional plan opens, and the likeliest others."""
    params, effort = run.params.regions, num_draws + num_annealings
    openings = run.lagrangian.openings.above(params.least_opening)
    sites = promising(
        run, params.base_sites * effort + params.sites_per_center * run.instance.num_free
    )
    if run.strategy.is_decomposed:
        with run.sharing(share) as clock:
            return DividedSearch(run, sites, openings, clock).improve(num_draws, num_annealings)
    # Where a round is quick, there are more of them.
    num_moves = params.sweeps * params.moves_per_center * run.instance.num_free
    num_pairs = run.instance.num_points * max(len(sites), num_moves)
    most = min(params.most_repeats, 1 + run.instance.num_sites // params.sites_per_repeat)
    repeats = int(np.clip(params.round_pairs / num_pairs, 1, most))
    tasks = [
        search_task(run, sites, openings, repeats * num_draws, repeats * num_annealings)
        for _ in range(run.params.run.num_searches)
    ]
    run_searches(run, tasks, share)


def search_near(run: RunState, num_annealings: int) -> None:
    """From the ascent's openings. On many points, an annealing spares long iterations."""
    most = run.params.regions.annealed_points // run.instance.num_points
    search_openings(
        run, 1, min(num_annealings, most) if most else 1, run.params.run.near_search_share
    )


def search_shards(run: RunState, num_sites: int) -> None:
    """As `search_near`, on many samples of the points at once. It is quick, but less exact."""
    sites, openings = promising(run, num_sites), run.lagrangian.openings
    tasks = [
        ShardSearchTask(i, search_task(run, sites, openings, 1, 0), run.plan.group_costs)
        for i in range(run.strategy.num_shards)
    ]
    with run.sharing(run.params.run.near_search_share) as clock:
        found = run.executor.map_blocks(search_shard, run.instance, tasks, clock)
    run.offer(min(found, key=lambda pair: pair[0])[1])


def polish(run: RunState, plans: list[Plan], most_excess: float) -> None:
    """Move the centers of each plan among their neighbours, unless it costs so many times more."""
    tasks = []
    for plan in plans:
        run.offer(plan)
        if 0 < plan.cost < run.cost * most_excess:
            sites = neighbours(run, plan.centers, run.params.cuts.neighbours)
            tasks.append(
                search_task(run, sites, Openings.whole(plan.centers), 0, 0).starting_at(plan)
            )
    if tasks and not run.is_over:
        run_searches(run, tasks, run.params.paper.trial_share)


def _first_search(run: RunState) -> None:
    """Among sites that are drawn near the points that cost the most."""
    tasks = []
    for _ in range(run.params.run.num_searches):
        sites = sample_sites(run, working_size(run) // 2)
        tasks.append(search_task(run, sites, Openings.whole(sites), 1, 0))
    run_searches(run, tasks, run.params.run.first_search_share)
    run.note("start")


def _round_openings(run: RunState, num_annealings: int) -> None:
    """On many points, the ascent's searches were as thorough."""
    if not run.is_over or run.instance.num_points <= run.params.regions.annealed_points:
        search_near(run, num_annealings)


def _search_on(run: RunState, idle_rounds: int) -> None:
    params = run.params.regions

    least_gain = min(params.progress * (1 - run.bound / run.cost), params.enough_progress)
    for _ in run.until_stalled(params.max_rounds, idle_rounds, least_gain):
        search_openings(run, params.draws, params.annealings, 1)
        run.note("search")


def _may_move(run: RunState) -> bool:
    """Very many centers that are held to their shortest radius gain little, and slowly."""
    is_held = isinstance(run.instance.distances, LimitedTrips)
    return not is_held or run.instance.num_free <= run.params.p_center.means_centers


FIRST_SEARCH = Step("first search", _first_search)
ROUND_OPENINGS = Step("round the openings", partial(_round_openings, num_annealings=3), Aim.PLAN)
ROUND_OPENINGS_BRIEFLY = Step("round the openings", partial(_round_openings, num_annealings=0))
SEARCH_ON = Step("search on", partial(_search_on, idle_rounds=2))
SEARCH_ON_BRIEFLY = Step("search on", partial(_search_on, idle_rounds=1)).when(_may_move)
