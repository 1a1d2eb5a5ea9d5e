"""Iterated local search: move a few centers at random and descend again, while the gap is open.

The wider the gap, the less the relaxations say of where centers go, and the longer it goes on.
"""

import math

import numpy as np

from fairclust.base.arrays import round_robin
from fairclust.distances.trips import LimitedTrips
from fairclust.heuristics.local_search import SearchTask
from fairclust.heuristics.seeding import seed_plan
from fairclust.model.openings import Openings
from fairclust.model.plan import Plan
from fairclust.solver.recipe import Step
from fairclust.solver.state import RunState
from fairclust.solver.steps.candidates import promising, working_size
from fairclust.solver.steps.local_search import run_searches, search_by_regions, search_task
from fairclust.solver.steps.stalling import Patience, until_stalled


def perturb(run: RunState, patience: int | None = None) -> None:
    """Each round works on the incumbent and on a second start, which is new whenever it stalls.

    Good plans can differ in most of their centers, and no perturbation leads from one to the
    other. With a `patience` of its own, it searches as it does where the gap is wide.
    """
    if run.instance.has_regions:
        return _improve_by_regions(run, patience or run.params.regions.patience)
    params, second = run.params.perturbation, None

    def is_wide() -> bool:
        return run.has_wide_gap or patience is not None

    def allowed() -> Patience:
        # A perturbation moves a few centers, so a plan with many needs more of them.
        by_size = min(params.patience, 1 + run.instance.k // params.centers_per_round)
        rounds = (patience or params.patience) if is_wide() else by_size
        least_gain = params.wide_progress if is_wide() else params.progress
        return Patience(1 if run.options.method == "exact" else rounds, least_gain)

    for _ in until_stalled(run, params.max_rounds, allowed):
        second = second or (_fresh_plan(run) if is_wide() else run.plan)
        tasks = [_task(run, plan, is_wide()) for plan in (run.plan, second)]
        found = run_searches(run, tasks, 1)[1]
        is_gaining = run.cost < found.cost < second.cost * (1 - params.wide_progress)
        second = found if is_gaining else None
        run.note("search")


def _improve_by_regions(run: RunState, patience: int) -> None:
    """Until that stops paying."""
    params = run.params.regions

    def allowed() -> Patience:
        least_gain = params.progress * (1 - run.bound / run.cost)
        return Patience(patience, min(least_gain, run.params.perturbation.wide_progress))

    for _ in until_stalled(run, params.max_rounds, allowed):
        search_by_regions(run, params.draws, params.annealings, 1)
        run.note("search")


def is_worth_perturbing_again(run: RunState) -> bool:
    """After coarser cells, whose plan was perturbed already."""
    return run.has_wide_gap and not run.instance.has_many_points


def _may_move(run: RunState) -> bool:
    """Very many centers that are held to their shortest radius gain little, and slowly."""
    is_held = isinstance(run.instance.distances, LimitedTrips)
    return not is_held or run.instance.num_free <= run.params.p_center.means_centers


def _count(run: RunState, num_sites: int, work: float) -> int:
    """The perturbations that so much work pays for."""
    most = min(run.params.perturbation.max_perturbations, run.instance.num_sites // 2 + 2)
    return int(np.clip(work / (run.instance.num_points * num_sites), 2, most))


def _fresh_plan(run: RunState) -> Plan:
    instance, random = run.instance, np.random.default_rng(run.stream())
    plan = instance.plan(seed_plan(instance, run.closest[0], instance.fixed, random))
    return plan if 0 < plan.cost < math.inf else run.plan


def _task(run: RunState, plan: Plan, is_wide: bool) -> SearchTask:
    """Among the likeliest sites, a sample of the others, and those next to the plan's centers."""
    params, size, (_, closest_point) = run.params.perturbation, working_size(run), run.closest
    random, possible = np.random.default_rng(run.stream()), promising(run, run.instance.num_sites)
    near = possible[np.argsort(plan.distances[closest_point[possible]], kind="stable")]
    near = near[round_robin(plan.labels[closest_point[near]])]
    others = random.permutation(possible[size // 3 :])
    sites = np.concatenate(
        [possible[: size // 3], others[:size], near[: size * 2 // 3], plan.centers]
    )
    openings = _mixture(run, [run.lagrangian.openings, *run.lp_openings])
    work = params.wide_work if is_wide else params.work
    count = _count(run, len(sites) + len(openings.sites), work)
    num_draws = count // params.perturbations_per_draw
    return search_task(run, sites, openings, num_draws, count).starting_at(plan)


def _mixture(run: RunState, all_openings: list[Openings]) -> Openings:
    sites = np.unique(np.concatenate([openings.sites for openings in all_openings]))
    mean = np.mean([openings.over(sites) for openings in all_openings], axis=0)
    least = run.params.perturbation.least_opening * mean.max(initial=0)
    return Openings.of(sites, np.where(mean > least, mean, 0))


PERTURB = Step("perturb", perturb)
PERTURB_BRIEFLY = Step(
    "perturb", lambda run: perturb(run, run.params.p_center.means_patience)
).when(_may_move)
