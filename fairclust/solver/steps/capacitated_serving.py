"""The other groups under capacities, where an assignment can be wasted as well as a center.

The groups that are held keep their costs as limits, and all points and centers may move.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from fairclust.base.arrays import Flags, Floats
from fairclust.base.clock import Clock
from fairclust.heuristics.capacitated.fitting import is_feasible
from fairclust.heuristics.capacitated.pairwise import best_for_stage, usable_sites
from fairclust.heuristics.capacitated.regions import num_regions
from fairclust.heuristics.capacitated.search import anneal_plan
from fairclust.model.plan import Assignment, group_costs
from fairclust.model.stage import NOISE, Stage
from fairclust.solver.recipe import Aim, Step
from fairclust.solver.state import RunState
from fairclust.solver.steps.assignment_regions import anneal_stage_by_regions
from fairclust.solver.steps.capacitated import annealing_task, has_plain_plan
from fairclust.solver.steps.lexicographic import held_groups

_MAX_ROUNDS = 12
_LEAST_GAIN = 2e-3  # of a stage's value in a round, for another to follow
_EFFORT = 0.25  # of a round for the fair cost
_TIME_SHARE = 0.2  # for a stage before the last
_KEPT_SHARE, _MOST_KEPT_SECONDS = 0.25, 60  # of a time limit, for the other groups
_FAINT_SHARE = 1e-5  # of the total. An integer program may overlook a group that has less.

_Staging = Callable[[], Stage]  # the stage, for the plan as it then stands


def is_small(run: RunState) -> bool:
    instance, most = run.instance, run.params.lexicographic.programmed_pairs
    return instance.num_points * len(usable_sites(instance)) <= most


def _next_groups(run: RunState) -> Iterator[_Staging]:
    for is_held in held_groups(run):
        yield partial(_holding, run, is_held)


def _holding(run: RunState, is_held: Flags) -> Stage:
    return Stage.of(run.plan.group_costs, is_held, run.instance.totals)


def _total(run: RunState) -> Stage:
    costs = run.plan.group_costs
    is_held = np.zeros(len(costs), np.bool_)
    is_held[np.argsort(-costs, kind="stable")[: run.params.search.num_ranked]] = True
    stage = _holding(run, is_held).for_total()
    return replace(stage, limits=np.where(is_held, costs, costs[is_held].min()))


def _least_costs(run: RunState) -> Floats:
    """(groups,) with everyone at the nearest site that may be open."""
    instance = run.instance
    lengths = instance.distances.paired(run.closest[0]) if instance.num_free else instance.fallback
    return group_costs(lengths.clip(max=instance.distances.ceiling), instance.weights, instance.p)


def _take(run: RunState, stage: Stage, found: Assignment | None) -> None:
    instance = run.instance
    if found is None or not len(found.centers) or not instance.budget.allows(found.centers):
        return
    if is_feasible(instance, found):
        plan = instance.assigned(found)
        if stage.prefers(plan.group_costs, run.plan.group_costs):
            run.plan = plan
            run.note("serving")


def _anneal_stage(run: RunState, staging: _Staging, least: Floats, clock: Clock) -> None:
    for _ in range(_MAX_ROUNDS):
        stage = staging()
        before = stage.value(run.plan.group_costs)
        if clock.is_out or before <= stage.value(least) * (1 + NOISE):
            return
        for found in _annealed(run, stage, clock):
            _take(run, staging(), found)
        if stage.value(run.plan.group_costs) > before * (1 - _LEAST_GAIN):
            return


def _annealed(run: RunState, stage: Stage, clock: Clock) -> list[Assignment]:
    """The plans of one round, the best first."""
    unit = stage.value(run.plan.group_costs)
    if num_regions(run.instance) > 1:
        return [anneal_stage_by_regions(run, stage, unit, _EFFORT, clock)]
    task, even = annealing_task(run, clock, run.plan, effort=_EFFORT), np.ones(len(stage.limits))
    tasks = [
        replace(task, stream=run.stream(), stage=stage, cost=unit, multipliers=even)
        for _ in range(run.params.run.num_searches)
    ]
    found = run.executor.map_blocks(anneal_plan, run.instance, tasks, clock)
    return sorted(found, key=lambda each: stage.rank(run.instance.assigned(each).group_costs))


def _anneal_next_groups(run: RunState) -> None:
    least = _least_costs(run)
    for staging in _next_groups(run):
        with run.sharing(_TIME_SHARE) as clock:
            _anneal_stage(run, staging, least, clock)


def _anneal_total(run: RunState) -> None:
    _anneal_stage(run, lambda: _total(run), _least_costs(run), run.clock)


def _solve_stages(run: RunState) -> None:
    """Afterwards no plan is better for one group and worse for none."""
    least = _least_costs(run)

    def solve(stage: Stage) -> None:
        value = stage.value(run.plan.group_costs)
        if value > stage.value(least) * (1 + NOISE) and not run.clock.is_out:
            _take(run, stage, best_for_stage(run.instance, stage, value, run.clock))

    nobody: Flags = np.zeros(run.instance.num_groups, np.bool_)
    if run.cost > run.bound * (1 + NOISE):
        solve(_holding(run, nobody))
    if run.instance.num_groups == 1:
        return
    for staging in _next_groups(run):
        solve(staging())
    solve(total := _total(run))
    costs = run.plan.group_costs
    if (total.shares * costs)[costs > 0].min(initial=np.inf) < _FAINT_SHARE * total.value(costs):
        solve(Stage(costs, nobody, np.divide(1, costs, out=0 * costs, where=costs > 0)))


def deadline_for_worst(run: RunState) -> Clock:
    """The work on the fair cost could take the whole time limit, and leave the others none."""
    if run.instance.num_groups == 1 and math.isfinite(run.instance.p):
        return run.clock
    return run.clock.extended(-min(_KEPT_SHARE * run.time_allowed, _MOST_KEPT_SECONDS))


def _needs_annealing(run: RunState) -> bool:
    return run.instance.num_groups > 1 and not is_small(run) and not has_plain_plan(run)


NEXT_GROUPS = Step("next groups", _anneal_next_groups, Aim.PLAN).when(_needs_annealing)
TOTAL = Step("everyone in total", _anneal_total, Aim.PLAN).when(_needs_annealing)
STAGES_EXACTLY = Step("all groups, by an integer program", _solve_stages, Aim.PLAN).when(is_small)
