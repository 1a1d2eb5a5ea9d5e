"""The other groups under capacities, where an assignment can be wasted as well as a center.

The groups that are held keep their costs as limits, and all points and centers may move.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from fairclust.base.arrays import Flags
from fairclust.base.clock import Clock
from fairclust.model.plan import Assignment
from fairclust.model.stage import NOISE, NUM_RANKED, Stage
from fairclust.solver.capacitated.pairwise import best_for_stage, usable_sites
from fairclust.solver.capacitated.rounds import anneal_stage
from fairclust.solver.capacitated.start import has_plain_plan
from fairclust.solver.recipe import Aim, Step
from fairclust.solver.state import RunState
from fairclust.solver.steps.lexicographic import held_groups

_MAX_ROUNDS = 12
_LEAST_GAIN = 2e-3  # of a stage's value in a round, for another to follow
_EFFORT = 0.25  # of a round for the fair cost
_TIME_SHARE = 0.2  # for a stage before the last
_KEPT_SHARE, _MOST_KEPT_SECONDS = 0.25, 60  # of a time limit, for the other groups
_FAINT_SHARE = 1e-5  # of the total. An integer program may overlook a group that has less.

_Staging = Callable[[], Stage]  # the stage, for the plan as it then stands


def is_small(run: RunState) -> bool:
    instance, most = run.instance, run.params.programmed_pairs
    return instance.num_points * len(usable_sites(instance)) <= most


def _next_groups(run: RunState) -> Iterator[_Staging]:
    for is_held in held_groups(run):
        yield partial(_holding, run, is_held)


def _holding(run: RunState, is_held: Flags) -> Stage:
    return Stage.of(run.plan.group_costs, is_held, run.instance.totals)


def _total(run: RunState) -> Stage:
    costs = run.plan.group_costs
    is_held = np.zeros(len(costs), np.bool_)
    is_held[np.argsort(-costs, kind="stable")[:NUM_RANKED]] = True
    stage = _holding(run, is_held).for_total()
    return replace(stage, limits=np.where(is_held, costs, costs[is_held].min()))


def _take(run: RunState, stage: Stage, found: Assignment | None) -> None:
    if found is not None and run.offer(found, stage.prefers):
        run.note("serving")


def _anneal_stage(run: RunState, staging: _Staging, clock: Clock) -> None:
    patience = min(run.strategy.num_annealed_regions, 2)  # a round's borders may be at fault
    for _ in range(_MAX_ROUNDS):
        stage = staging()
        before = stage.value(run.plan.group_costs)
        if not patience or clock.is_out or before <= stage.value(run.least_costs) * (1 + NOISE):
            return
        _take(run, stage, anneal_stage(run, stage, _EFFORT, clock))
        patience -= stage.value(run.plan.group_costs) > before * (1 - _LEAST_GAIN)


def _anneal_next_groups(run: RunState) -> None:
    for staging in _next_groups(run):
        with run.sharing(_TIME_SHARE) as clock:
            _anneal_stage(run, staging, clock)


def _anneal_total(run: RunState) -> None:
    _anneal_stage(run, lambda: _total(run), run.clock)


def _solve_stages(run: RunState) -> None:
    """Afterwards no plan is better for one group and worse for none."""

    def solve(stage: Stage) -> None:
        value = stage.value(run.plan.group_costs)
        if value > stage.value(run.least_costs) * (1 + NOISE) and not run.clock.is_out:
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
