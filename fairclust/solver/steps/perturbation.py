"""Search on while the gap is open: the wider the gap, the less the LP says, and the longer."""

import math
from dataclasses import replace

import numpy as np

from fairclust.base.arrays import round_robin
from fairclust.distances.trips import rule_of
from fairclust.heuristics.coverage_annealing import CoverageTask, anneal_coverage
from fairclust.heuristics.iterated_search import SearchTask
from fairclust.heuristics.seeding import seed_plan
from fairclust.model.openings import Openings
from fairclust.model.plan import Plan
from fairclust.solver.state import RunState
from fairclust.solver.steps.construct import polish, top_up


def perturb(run: RunState, wide_patience: int | None = None) -> None:
    """Each round perturbations the best plan and a rival, which starts afresh whenever it stalls.

    Good plans can differ in most of their centers, and no perturbation leads from one to the other.
    """
    rival, idle = None, 0
    for _ in range(run.params.perturbation.max_rounds):
        is_wide = run.has_wide_gap or wide_patience is not None
        # A perturbation moves a few centers, so a plan with many needs more perturbations.
        patience = (
            (wide_patience or run.params.perturbation.patience)
            if is_wide
            else min(
                run.params.perturbation.patience,
                1 + run.instance.k // run.params.perturbation.centers_per_round,
            )
        )
        if run.is_over or idle >= (1 if run.options.method == "exact" else patience):
            break
        before, rival = run.cost, rival or (_fresh_plan(run) if is_wide else run.plan)
        _, found = run.search([_task(run, run.plan, is_wide), _task(run, rival, is_wide)], 1)
        better = run.instance.plan(found)
        rival = (
            better
            if run.cost < better.cost < rival.cost * (1 - run.params.perturbation.wide_progress)
            else None
        )
        progress = (
            run.params.perturbation.wide_progress if is_wide else run.params.perturbation.progress
        )
        idle = idle + 1 if run.cost > before * (1 - progress) else 0
        run.note("search")


def shake_near_cuts(run: RunState) -> None:
    """The covering LP's solutions are nearly whole, so a little perturbation around them will do.

    The rivals are the next best trials.
    """
    if not run.lp_openings:
        return
    openings = _mixture(run, run.lp_openings[-run.params.perturbation.num_mixed :]).above(
        run.params.cuts.least_opening
    )
    plans = {plan.cost: plan for plan in run.trial_plans if run.cost < plan.cost < math.inf}
    rivals, idle = [plans[cost] for cost in sorted(plans)], 0
    patience = min(
        run.params.perturbation.patience,
        math.ceil(run.instance.k / run.params.perturbation.centers_near_cuts),
    )
    for _ in range(run.params.perturbation.max_rounds):
        if run.is_over or idle >= patience:
            break
        before, tasks = run.cost, []
        for plan in run.plan, rivals.pop(0) if rivals else run.plan:
            sites = np.union1d(openings.sites, run.neighbours(Openings.whole(plan.centers)))
            count = max(
                _num_shakes(run, len(sites), run.params.perturbation.work_near_cuts),
                run.params.perturbation.least_near_cuts,
            )
            task = run.search_task(
                sites, openings, count // run.params.perturbation.perturbations_per_draw, count
            )
            tasks.append(replace(task, centers=plan.centers, cost=plan.cost))
        run.search(tasks, 1)
        idle = idle + 1 if run.cost > before * (1 - run.params.perturbation.wide_progress) else 0
        run.note("search")
    if run.gap > run.params.perturbation.doubtful_gap * run.instance.p:
        perturb(run, run.params.perturbation.doubtful_patience)


def anneal(run: RunState) -> None:
    """For `--within` with many centers. Each round starts hot, so it finds other plans."""
    instance = run.instance
    num_free = instance.k - len(instance.fixed)
    if (
        rule_of(instance.distances).within is None
        or num_free < run.params.perturbation.annealed_centers
    ):
        return
    for _ in range(run.params.perturbation.annealing_rounds):
        if run.is_over:
            break
        top_up(run)
        before, max_sites = run.cost, run.params.perturbation.annealed_pairs // instance.num_points
        sites = np.arange(instance.num_sites)
        if max_sites < len(sites):
            sites = np.union1d(run.plan.centers, run.promising(max_sites))
        start = sites, run.plan.centers, run.certificate.multipliers
        tasks = [CoverageTask(run.stream(), *start) for _ in range(run.params.run.num_searches)]
        with run.sharing(run.params.perturbation.annealing_share) as clock:
            found = run.executor.map_blocks(anneal_coverage, instance, tasks, clock)
        polish(run, list(map(instance.plan, found)), math.inf)
        run.note("search")
        if run.cost > before * (1 - run.params.perturbation.wide_progress):
            break


def _num_shakes(run: RunState, num_sites: int, work: float) -> int:
    most = min(run.params.perturbation.max_perturbations, run.instance.num_sites // 2 + 2)
    return int(np.clip(work / (run.instance.num_points * num_sites), 2, most))


def _fresh_plan(run: RunState) -> Plan:
    instance, random = run.instance, np.random.default_rng(run.stream())
    plan = instance.plan(seed_plan(instance, run.closest_site, instance.fixed, random))
    return plan if 0 < plan.cost < math.inf else run.plan


def _task(run: RunState, plan: Plan, is_wide: bool) -> SearchTask:
    """The likeliest sites, a sample of the others, and those next to the plan's centers."""
    instance, size = run.instance, run.working_size
    random, possible = np.random.default_rng(run.stream()), run.promising(instance.num_sites)
    near = possible[np.argsort(plan.distances[run.home[possible]], kind="stable")]
    near = near[round_robin(plan.labels[run.home[near]])]
    others = random.permutation(possible[size // 3 :])
    sites = np.concatenate(
        [possible[: size // 3], others[:size], near[: size * 2 // 3], plan.centers]
    )
    openings = _mixture(run, [run.openings, *run.lp_openings])
    work = run.params.perturbation.wide_work if is_wide else run.params.perturbation.work
    count = _num_shakes(run, len(sites) + len(openings.sites), work)
    task = run.search_task(
        sites, openings, count // run.params.perturbation.perturbations_per_draw, count
    )
    return replace(task, centers=plan.centers, cost=plan.cost)


def _mixture(run: RunState, all_openings: list[Openings]) -> Openings:
    sites = np.unique(np.concatenate([openings.sites for openings in all_openings]))
    mean = np.mean([openings.over(sites) for openings in all_openings], axis=0)
    return Openings.of(
        sites, np.where(mean > run.params.perturbation.least_opening * mean.max(initial=0), mean, 0)
    )
