"""Swap searches from the incumbent, or from plans that are drawn from a fractional one."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from fairclust.base.arrays import Indices
from fairclust.heuristics.iterated_search import SearchTask, search
from fairclust.model.openings import Openings
from fairclust.model.plan import Plan
from fairclust.solver.recipe import Aim, Step
from fairclust.solver.state import RunState
from fairclust.solver.steps.candidates import neighbours, promising, sample_sites, working_size


def search_task(
    run: RunState, sites: Indices, openings: Openings, num_draws: int, num_perturbations: int
) -> SearchTask:
    """From the incumbent."""
    centers = run.plan.centers
    sites = np.unique(np.concatenate([sites, centers, openings.sites]))
    return SearchTask(
        run.stream(), sites, centers, run.cost, openings, num_draws, num_perturbations
    )


def run_searches(run: RunState, tasks: Sequence[SearchTask], share: float) -> list[Indices]:
    """Each task's plan, which is offered to the run too."""
    with run.sharing(share) as clock:
        plans = run.executor.map_blocks(search, run.instance, tasks, clock)
    for centers in plans:
        run.offer(centers)
    return plans


def search_near(run: RunState, sites: Indices, effort: int) -> None:
    """Draw plans from the ascent's openings, and improve them among the given sites."""
    params, openings = run.params.run, run.lagrangian.openings
    num_pairs = run.instance.num_points * (len(sites) + len(openings.sites))
    most = min(params.max_near_draws * effort, 1 + run.instance.num_sites // params.sites_per_draw)
    count = int(np.clip(effort * params.near_search_work / num_pairs, 1, most))
    tasks = [
        search_task(run, sites, openings, count, 2 * count - 2) for _ in range(params.num_searches)
    ]
    run_searches(run, tasks, params.near_search_share)


def polish(run: RunState, plans: list[Plan], most_excess: float) -> None:
    """Move the centers of each plan among their neighbours, unless it costs so many times more."""
    tasks = []
    for plan in plans:
        run.offer(plan.centers)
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


def _round_openings(run: RunState, is_brief: bool) -> None:
    effort = 1 if is_brief else run.params.lagrangian.last_search_effort
    search_near(run, promising(run, 2 * working_size(run)), effort)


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
