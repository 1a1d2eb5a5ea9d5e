"""Once the fair cost is settled, serve the other groups as well as that allows."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.arrays import Flags, Indices
from fairclust.heuristics.iterated_search import SearchTask, search
from fairclust.heuristics.leximin import leximin_swaps
from fairclust.model.executor import LocalExecutor
from fairclust.model.instance import Instance
from fairclust.model.openings import Openings
from fairclust.model.options import Options
from fairclust.solver.state import Optimise, RunState
from fairclust.solver.steps.construct import sample_sites


def serve_others(run: RunState, optimise: Optimise) -> None:
    """Worst first, then in total. `optimise` lowers the fair cost of a run, from some hints."""
    if run.cost > 0 and not run.clock.is_out:
        _serve_in_stages(run, optimise)
    swap_for_others(run)


def swap_for_others(run: RunState) -> None:
    """Afterwards no single swap makes a group better off and none worse."""
    if run.cost > 0 and not run.clock.is_out:
        instance = run.instance
        totals = np.ones(instance.num_groups) if instance.totals is None else instance.totals
        run.plan = leximin_swaps(instance, run.plan, _candidates(run), totals, run.clock)


def _serve_in_stages(run: RunState, optimise: Optimise) -> None:
    """Hold the worst group by keeping its centers, and give the rest to the other groups."""
    instance, solved_cost = run.instance, run.cost
    is_held, kept = np.zeros(instance.num_groups, np.bool_), instance.fixed
    for _ in range(min(run.params.search.num_ranked, instance.num_groups) - 1):
        is_held[np.where(is_held, -1, run.plan.group_costs).argmax()] = True
        labels = run.plan.labels[instance.weights @ is_held > 0]
        kept = np.union1d(kept, run.plan.centers[np.unique(labels)])
        if len(kept) == instance.k or not run.plan.group_costs[~is_held].any():
            break
        rest = _without(instance, is_held, kept, run.plan.centers)
        centers = _searched(run, rest)
        # Far below the last cost that was solved for, the plan is hardly more than a first guess.
        if (
            0
            < rest.plan(centers).cost
            < solved_cost * run.params.lexicographic.resolve_share**instance.p
        ):
            options = Options(
                seed=run.options.seed, gap=max(run.options.target_gap, run.params.lexicographic.gap)
            )
            with run.sharing(run.params.lexicographic.stage_share) as clock:
                stage = RunState(rest, options, run.executor, clock, None)
                optimise(stage, [centers])
            run.absorb(stage)
            centers, solved_cost = stage.plan.centers, stage.cost
        if rest.plan(centers).cost < run.plan.group_costs[~is_held].max():
            run.plan = instance.plan(centers)
            run.note("serving")


def _without(instance: Instance, is_held: Flags, kept: Indices, cover: Indices) -> Instance:
    points = np.flatnonzero(instance.weights @ ~is_held > 0)
    weights = csr_array(instance.weights[points][:, np.flatnonzero(~is_held)])
    weights.sort_indices()
    return replace(
        instance,
        distances=instance.distances.of_points(points),
        weights=weights,
        fixed=kept,
        among_points=None,
        site_of_point=None,
        cover=cover,
        totals=None,
    )


def _searched(run: RunState, rest: Instance) -> Indices:
    """A short search. It stays in this process, which spares the workers a new instance."""
    centers, cost = run.plan.centers, rest.plan(run.plan.centers).cost
    if cost == 0:
        return centers
    near, tasks = run.neighbours(Openings.whole(centers)), []
    for _ in range(run.params.run.num_searches):
        sites = np.union1d(sample_sites(run, run.working_size // 2), near)
        count = int(
            np.clip(
                run.params.lexicographic.search_work / len(sites) / rest.num_points,
                1,
                run.params.lexicographic.max_perturbations,
            )
        )
        openings = Openings.of(sites, np.full(len(sites), min(1, rest.k / len(sites))))
        tasks.append(SearchTask(run.stream(), sites, centers, cost, openings, 1, count))
    with run.sharing(run.params.lexicographic.stage_share) as clock:
        found = LocalExecutor(run.executor.num_threads).map_blocks(search, rest, tasks, clock)
    return min(map(rest.plan, [centers, *found]), key=lambda plan: plan.rank).centers


def _candidates(run: RunState) -> Indices:
    """All sites, or on a large problem those around the centers."""
    instance, centers = run.instance, run.plan.centers
    max_sites = int(run.params.lexicographic.swap_pairs // instance.weights.nnz)
    if max_sites >= instance.num_sites:
        return np.arange(instance.num_sites)
    count = max(1, int(run.params.lexicographic.near_share * max_sites) // len(centers))
    return run.neighbours(Openings.whole(centers), count)
