"""Once the fair cost is settled, serve the other groups as well as that allows: the worst first."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from fairclust.base.arrays import Flags
from fairclust.heuristics.enumeration import best_of_all, num_plans
from fairclust.heuristics.leximin import leximin_swaps
from fairclust.heuristics.local_search import SearchTask
from fairclust.heuristics.search import search
from fairclust.model.executor import LocalExecutor
from fairclust.model.instance import Instance
from fairclust.model.openings import Openings
from fairclust.model.plan import Plan
from fairclust.model.stage import NUM_RANKED
from fairclust.solver.recipe import Aim, GapTarget, Recipe, Step
from fairclust.solver.state import RunState, is_no_dearer
from fairclust.solver.steps.candidates import neighbours, sample_sites, working_size

_PLAN_WORK = 250  # entries that take as long as listing one plan
_NEIGHBOURS = 12  # of each center, in a stage's short search
_RESOLVE_SHARE = 0.9  # a stage is solved in full once its trips fall to this share
_LEAST_SPARE = 0.005  # of the centers: with fewer for the other groups, there is no stage
_STAGE_GAP = 0.005  # of such a stage
STAGE_SHARE = 0.4  # of a time limit
_SEARCH_WORK = 6e6  # of one task of a stage's short search
_MAX_ANNEALINGS = 40
_SWAP_PAIRS = 2e7  # entries × sites, up to which the last swaps try all sites
_NEAR_SHARE = 0.25  # of that, on a larger problem


def held_groups(run: RunState) -> Iterator[Flags]:
    """The worst group, then that and the worst of the rest under the plan by then, and so on.

    Groups that share their longest trip are held together, or they would use up the stages.
    """
    weights, is_held = run.instance.weights, np.zeros(run.instance.num_groups, np.bool_)
    for _ in range(min(NUM_RANKED, run.instance.num_groups) - 1):
        is_held[worst := np.where(is_held, -1, run.plan.group_costs).argmax()] = True
        if math.isinf(run.instance.p):
            members = weights[:, [worst]].tocoo().row
            farthest = members[run.plan.distances[members] == run.plan.group_costs[worst]]
            is_held |= (weights[farthest] > 0).sum(axis=0) == len(farthest)
        if run.clock.is_out or not run.plan.group_costs[~is_held].any():
            return
        yield is_held


def stage_gap(run: RunState) -> GapTarget:
    return GapTarget(max(run.options.target_gap, _STAGE_GAP))


def _serve_in_stages(run: RunState, recipe: Recipe) -> None:
    """Hold the worst groups by keeping their centers, and give the rest to the other groups."""
    instance = run.instance
    kept, solved_cost = instance.fixed, run.cost
    for is_held in held_groups(run):
        labels = run.plan.labels[instance.weights @ is_held > 0]
        kept = np.union1d(kept, run.plan.centers[np.unique(labels)])
        rest = instance.within(replace(instance.allowed, fixed=kept))
        if rest.num_free <= _LEAST_SPARE * instance.k:
            break
        # A map in regions has no room for the short search, which lists all pairs in this process.
        is_divided, far_below = run.strategy.is_decomposed, solved_cost * _RESOLVE_SHARE**instance.p
        if is_divided and run.plan.group_costs[~is_held].max() >= far_below:
            continue
        rest = replace(rest.of_groups(np.flatnonzero(~is_held)), cover=run.plan.centers)
        found = rest.plan(run.plan.centers) if is_divided else _searched(run, rest)
        # Far below the last cost that was solved for, the plan is hardly more than a first guess.
        if 0 < found.cost < far_below:
            clock = run.clock.share(STAGE_SHARE)
            found = run.child(rest, recipe, clock, [found.centers], stopping=stage_gap(run)).plan
            solved_cost = found.cost
        if found.cost < run.plan.group_costs[~is_held].max():
            run.offer(found.centers, is_no_dearer)
            run.note("serving")


def _searched(run: RunState, rest: Instance) -> Plan:
    """A short search. It stays in this process, which spares the workers a new instance."""
    plan = rest.plan(run.plan.centers)
    if plan.cost == 0:
        return plan
    near, tasks = neighbours(run, plan.centers, _NEIGHBOURS), []
    for _ in range(run.params.num_searches):
        sites = np.union1d(sample_sites(run, working_size(run) // 2), near)
        count = min(int(_SEARCH_WORK / len(sites) / rest.num_points), _MAX_ANNEALINGS)
        openings = Openings.of(sites, np.full(len(sites), min(1, rest.k / len(sites))))
        tasks.append(
            SearchTask(run.stream(), sites, plan.centers, plan.cost, openings, min(count, 1), count)
        )
    with run.sharing(STAGE_SHARE) as clock:
        found = LocalExecutor(run.executor.num_threads).map_blocks(search, rest, tasks, clock)
    return min([plan, *map(rest.plan, found)], key=lambda each: each.rank)


def _swap(run: RunState) -> None:
    """Afterwards no swap with a candidate makes a group better off and none worse."""
    instance = run.instance
    sites, most = np.arange(instance.num_sites), int(_SWAP_PAIRS // instance.weights.nnz)
    if most < instance.num_sites:
        count = max(1, int(_NEAR_SHARE * most) // len(run.plan.centers))
        sites = neighbours(run, run.plan.centers, count)
    totals = np.ones(instance.num_groups) if instance.totals is None else instance.totals
    run.offer(leximin_swaps(instance, run.plan, sites, totals, run.clock), is_no_dearer)


def has_few_plans(run: RunState) -> bool:
    instance, most = run.instance, run.params.enumerated_trips
    size = max(instance.weights.nnz, instance.num_points * instance.num_free // 20, _PLAN_WORK)
    return instance.num_sites * size <= most and num_plans(instance) * size <= most


def _try_every_plan(run: RunState) -> None:
    if run.offer(best_of_all(run.instance, run.plan.centers), is_no_dearer):
        run.note("serving")


def stages(recipe: Recipe) -> Step:
    """`recipe` lowers the fair cost of the groups that are not held."""
    step = Step("next groups", partial(_serve_in_stages, recipe=recipe), Aim.PLAN)
    return step.when(lambda run: run.instance.num_groups > 1)


EVERY_PLAN = Step("try every plan", _try_every_plan, Aim.PLAN).when(has_few_plans)

# They take time points × centers each. With many centers, the descents have served every group.
LEXIMIN_SWAPS = Step("leximin swaps", _swap, Aim.PLAN).when(
    lambda run: not run.strategy.lists_near_pairs
)
