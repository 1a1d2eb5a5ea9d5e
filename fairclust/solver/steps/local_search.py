"""Swap searches from the incumbent, or from plans that are drawn from a fractional one."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from fairclust.base.arrays import Indices
from fairclust.heuristics.crossover import crossover
from fairclust.heuristics.iterated_search import ShardSearchTask, search, search_shard
from fairclust.heuristics.local_search import SearchTask
from fairclust.model.openings import Openings
from fairclust.model.plan import Plan
from fairclust.solver.recipe import Aim, Step
from fairclust.solver.state import RunState
from fairclust.solver.steps.candidates import neighbours, promising, sample_sites, working_size
from fairclust.solver.steps.divided_search import DividedSearch


def search_task(
    run: RunState, sites: Indices, openings: Openings, num_draws: int, num_perturbations: int
) -> SearchTask:
    """From the incumbent."""
    centers = run.plan.centers
    sites = np.unique(np.concatenate([sites, centers, openings.sites]))
    effort, multipliers = (num_draws, num_perturbations), run.lagrangian.multipliers
    return SearchTask(
        run.stream(), sites, centers, run.cost, openings, *effort, multipliers, _rate(run)
    )


def _rate(run: RunState) -> float | None:
    return None if run.lagrangian.best is None else run.lagrangian.best.choice.rate


def run_searches(run: RunState, tasks: Sequence[SearchTask], share: float) -> list[Plan]:
    """Each task's plan, which is offered to the run too."""
    with run.sharing(share) as clock:
        found = run.executor.map_blocks(search, run.instance, tasks, clock)
    plans = [
        run.plan if np.array_equal(centers, run.plan.centers) else run.instance.plan(centers)
        for centers in found
    ]
    for plan in plans:
        run.offer(plan)
    if run.instance.has_regions and len(plans) == 2 and not run.clock.is_out:
        run.offer(_crossed(run, *plans))
    return plans


def _crossed(run: RunState, plan: Plan, other: Plan) -> Indices:
    """Two searches side by side have improved different regions."""
    instance, multipliers = run.instance, run.lagrangian.multipliers
    if multipliers is None or math.isinf(plan.cost + other.cost):
        return run.plan.centers
    before, after = (
        np.where(each.distances < instance.fallback, each.centers[each.labels], -1)
        for each in (plan, other)
    )
    changes = (
        instance.weights @ multipliers * (other.distances**instance.p - plan.distances**instance.p)
    )
    fees = instance.budget.fees(_rate(run) or 0.0)
    return crossover(plan.centers, other.centers, before, after, changes, fees)


def search_by_regions(run: RunState, num_draws: int, num_annealings: int, share: float) -> None:
    """Among the sites that the fractional plan opens, and the likeliest others."""
    params = run.params.regions
    openings = run.lagrangian.openings.above(params.least_opening)
    sites = promising(run, params.sites_per_center * run.instance.num_free)
    if run.instance.is_divided:
        with run.sharing(share) as clock:
            return DividedSearch(run, sites, openings, clock).improve(num_draws, num_annealings)
    tasks = [
        search_task(run, sites, openings, num_draws, num_annealings)
        for _ in range(run.params.run.num_searches)
    ]
    run_searches(run, tasks, share)


def search_near(run: RunState, num_sites: int, effort: int) -> None:
    """Draw plans from the ascent's openings, and improve them among the likeliest sites."""
    params, openings = run.params.run, run.lagrangian.openings
    if run.instance.has_regions:
        most = run.params.regions.annealed_points // run.instance.num_points
        count = min(effort - 1, most) if most else 1  # which spares long iterations
        return search_by_regions(run, 1, count, params.near_search_share)
    sites = promising(run, num_sites)
    num_pairs = run.instance.num_points * (len(sites) + len(openings.sites))
    most = min(params.max_near_draws * effort, 1 + run.instance.num_sites // params.sites_per_draw)
    count = int(np.clip(effort * params.near_search_work / num_pairs, 1, most))
    tasks = [
        search_task(run, sites, openings, count, 2 * count - 2) for _ in range(params.num_searches)
    ]
    run_searches(run, tasks, params.near_search_share)


def search_shards(run: RunState, num_sites: int) -> None:
    """As `search_near`, on many likenesses of the points at once. It is quick, but less exact."""
    sites, openings = promising(run, num_sites), run.lagrangian.openings
    tasks = [
        ShardSearchTask(i, search_task(run, sites, openings, 1, 0), run.plan.group_costs)
        for i in range(run.instance.num_shards)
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
        num_draws = int(not run.instance.has_regions)  # many centers average out the luck
        tasks.append(search_task(run, sites, Openings.whole(sites), num_draws, 0))
    run_searches(run, tasks, run.params.run.first_search_share)
    run.note("start")


def _round_openings(run: RunState, is_brief: bool) -> None:
    is_long = (
        run.instance.has_regions and run.instance.num_points > run.params.regions.annealed_points
    )
    if is_long and run.is_over:  # the ascent's searches were as thorough
        return
    effort = 1 if is_brief else run.params.lagrangian.last_search_effort
    search_near(run, 2 * working_size(run), effort)


def _search_neighbours(run: RunState) -> None:
    own = Openings.whole(run.plan.centers)
    sites = neighbours(run, own.sites, run.params.cells.neighbours)
    run_searches(
        run, [search_task(run, sites, own, 0, 0) for _ in range(run.params.run.num_searches)], 1
    )


FIRST_SEARCH = Step("first search", _first_search)
ROUND_OPENINGS = Step("round the openings", partial(_round_openings, is_brief=False), Aim.PLAN)
ROUND_OPENINGS_BRIEFLY = Step("round the openings", partial(_round_openings, is_brief=True))
NEIGHBOUR_SEARCH = Step("search the neighbours", _search_neighbours)
