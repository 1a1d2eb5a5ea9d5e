"""The first plans, which give the cost U."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fairclust.base.arrays import Indices
from fairclust.heuristics.seeding import draw_points, seed_plan
from fairclust.model.openings import Openings
from fairclust.model.plan import Plan
from fairclust.proofs.certificate import (
    certify,
    unproved,
)
from fairclust.solver.state import RunState


def seed(run: RunState, hints: Sequence[Indices]) -> bool:
    """Find a plan that reaches every point. Returns whether it is plainly optimal."""
    instance, random = run.instance, np.random.default_rng(run.stream())
    everything = np.union1d(run.closest_site, instance.fixed)
    if len(instance.fixed) < instance.k and len(everything) <= instance.k:
        run.plan = instance.plan(everything)
        return True
    run.plan = instance.plan(seed_plan(instance, run.closest_site, instance.fixed, random))
    for hint in hints:
        free = np.setdiff1d(hint, instance.fixed)[: instance.k - len(instance.fixed)]
        run.offer(seed_plan(instance, run.closest_site, np.union1d(instance.fixed, free), random))
    if math.isinf(run.cost):
        assert instance.cover is not None
        run.plan = instance.plan(seed_plan(instance, run.closest_site, instance.cover, random))
    return len(instance.fixed) == instance.k or run.cost == 0


def first_plan(run: RunState, hints: Sequence[Indices]) -> bool:
    """As `seed`, and a plan that is plainly optimal gets its proof."""
    instance = run.instance
    if not seed(run, hints):
        return False
    if run.cost > 0:  # with each point's own cost as its price, no site that may open gains
        multipliers = np.eye(1, instance.num_groups, int(run.plan.group_costs.argmax()))[0]
        prices = instance.weights @ multipliers * run.plan.distances**instance.p
        if priced := certify(instance, unproved(multipliers, prices), run.executor, run.clock):
            run.prove(priced.certificate)
    return True


def top_up(run: RunState) -> None:
    """Open the centers that are left, even where they help only groups that are well off."""
    if len(run.plan.centers) < run.instance.k:
        random = np.random.default_rng(run.stream())
        run.offer(seed_plan(run.instance, run.closest_site, run.plan.centers, random))


def first_search(run: RunState) -> None:
    """Swaps among sites drawn near the points that cost the most."""
    tasks = []
    for _ in range(run.params.run.num_searches):
        sites = sample_sites(run, run.working_size // 2)
        tasks.append(run.search_task(sites, Openings.of(sites, np.ones(len(sites))), 1, 0))
    run.search(tasks, run.params.run.first_search_share)


def sample_sites(run: RunState, count: int) -> Indices:
    """Sites near costly points, near heavy points, and anywhere, a third each."""
    instance, random = run.instance, np.random.default_rng(run.stream())
    if 2 * count >= instance.num_sites:
        return np.arange(instance.num_sites)
    costly = draw_points(instance, run.plan.distances, count // 3, random)
    heavy = draw_points(instance, np.ones(instance.num_points), count // 3, random)
    anywhere = random.choice(instance.num_sites, count // 3, replace=False)
    return np.unique(np.concatenate([run.closest_site[costly], run.closest_site[heavy], anywhere]))


def search_near(run: RunState, sites: Indices, effort: int) -> None:
    """Draw plans from the openings, and polish them among the given sites."""
    num_pairs = run.instance.num_points * (len(sites) + len(run.openings.sites))
    count = int(
        np.clip(
            effort * run.params.run.near_search_work / num_pairs,
            1,
            run.params.run.max_near_draws * effort,
        )
    )
    tasks = [
        run.search_task(sites, run.openings, count, 2 * count - 2)
        for _ in range(run.params.run.num_searches)
    ]
    run.search(tasks, run.params.run.near_search_share)


def polish(run: RunState, plans: list[Plan], most_excess: float) -> None:
    """Move the centers of each plan among their neighbours, unless it costs so many times more."""
    tasks = []
    for plan in plans:
        run.offer(plan.centers)
        if 0 < plan.cost < run.cost * most_excess:
            own = Openings.whole(plan.centers)
            task = run.search_task(run.neighbours(own, run.params.cuts.neighbours), own, 0, 0)
            tasks.append(replace(task, centers=plan.centers, cost=plan.cost))
    if tasks and not run.is_over:
        run.search(tasks, run.params.paper.trial_share)
