"""The longest trip, for p = ∞: guesses of the radius, each a set cover."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fairclust.base.arrays import Flags, Indices
from fairclust.base.clock import Clock
from fairclust.branching.radius_guess import RadiusOutput, RadiusTask, first_points, solve_radius
from fairclust.distances.trips import LimitedTrips, lengths_of
from fairclust.model.instance import Instance
from fairclust.model.options import Options
from fairclust.model.plan import Plan
from fairclust.model.result import GuessRecord
from fairclust.solver.state import RunState
from fairclust.solver.steps import construct
from fairclust.solver.steps.guesses import run_guesses

Undecided = list[tuple[float, float]]  # each from a guess's last distance to the next


def shorten_longest(run: RunState, hints: Sequence[Indices], clock: Clock, seconds: float) -> None:
    """Ends with the clock, which may leave the run some time. A guess gets `seconds` of work."""
    construct.seed(run, hints)
    run.note("start")
    points = first_points(run.instance, run.plan.distances, np.random.default_rng(run.stream()))
    undecided = Undecided()
    while not run.is_over and not clock.is_out:
        if radii := _next_radii(run, undecided):
            outputs = _solve_guesses(run, radii, points, seconds * run.params.work.second)
            if not outputs:
                break
            undecided += [each.span for each in outputs if each.status == "stopped"]
            points = np.unique(np.concatenate([each.points for each in outputs]))
        elif run.options.method == "exact" and _may_go_on(run, seconds):
            seconds, undecided = run.params.p_center.growth * seconds, []
        else:
            break


def shorten_others(run: RunState) -> None:
    """Hold the worst group to its longest trip, and shorten the rest's; a few times over."""
    instance, is_held = run.instance, np.zeros(run.instance.num_groups, np.bool_)
    options = Options(
        seed=run.options.seed, gap=max(run.options.target_gap, run.params.lexicographic.gap)
    )
    for _ in range(min(run.params.search.num_ranked, instance.num_groups) - 1):
        is_held[np.where(is_held, -1, run.plan.group_costs).argmax()] = True
        if run.clock.is_out or not run.plan.group_costs[~is_held].any():
            break
        with run.sharing(run.params.lexicographic.stage_share) as clock:
            rest = _held(instance, run.plan, is_held, instance.weights @ ~is_held > 0)
            stage = RunState(rest, options, run.executor, clock, None)
            shorten_longest(stage, [run.plan.centers], clock, run.params.p_center.stage_seconds)
        run.absorb(stage)
        if stage.cost < run.plan.group_costs[~is_held].max():
            run.plan = instance.plan(stage.plan.centers)
            run.note("serving")


def within_longest(instance: Instance, plan: Plan) -> Instance:
    """The problem of the groups' plain costs, among the plans that lengthen no longest trip."""
    groups, points = (np.ones(count, np.bool_) for count in instance.weights.shape[::-1])
    return replace(_held(instance, plan, groups, points), p=1.0)


def _held(instance: Instance, plan: Plan, is_held: Flags, is_counted: Flags) -> Instance:
    """No trip in a held group may be longer than that group's longest in the plan."""
    by_group, weights = np.where(is_held, plan.group_costs, plan.cost), instance.weights
    limits = np.minimum.reduceat(by_group[weights.indices], weights.indptr[:-1])
    distances = LimitedTrips(lengths_of(instance.distances), limits, is_counted)
    return replace(
        instance, distances=distances, among_points=None, site_of_point=None, cover=plan.centers
    )


def _may_go_on(run: RunState, seconds: float) -> bool:
    most = (
        run.params.trees.exact_seconds
        if run.options.time_limit is None
        else run.params.p_center.most_seconds
    )
    if seconds * run.params.p_center.growth <= most:
        return True
    run.warnings.append("Branch and bound stopped before it closed the gap.")
    return False


def _next_radii(run: RunState, undecided: Undecided) -> list[float]:
    """Two at most. Around guesses that stay open, one is for the plan and one for the bound."""
    low, closing = run.bound, run.closing_bound
    undecided = [(last, beyond) for last, beyond in undecided if low < beyond and last < run.cost]
    if low > closing:
        return []
    if not undecided:
        shares = (1, 1 / 2) if run.gap < run.params.p_center.hopeful_gap else (2 / 3, 1 / 3)
        return [low + share * (closing - low) for share in shares]
    lowest, highest = min(undecided)[0], max(beyond for _, beyond in undecided)
    radii = []
    if highest <= closing:
        is_near = closing < highest * (1 + run.params.p_center.hopeful_gap)
        radii.append(closing if is_near else (highest + closing) / 2)
    if lowest - low > run.params.p_center.resolution * (run.cost - low):
        radii.append((low + lowest) / 2)
    return radii


def _solve_guesses(
    run: RunState, radii: list[float], points: Indices, work: float
) -> list[RadiusOutput]:
    def reduce(record: GuessRecord, output: RadiusOutput) -> GuessRecord:
        run.offer(output.centers)
        if output.proof and run.bound < output.proof.bound < math.inf:
            run.prove(output.proof)
        bound = output.proof.bound if output.proof else None
        return replace(record, status=output.status, bound=bound)

    tasks = [(r, RadiusTask(r, points, run.plan.centers, work, run.stream())) for r in radii]
    return [output for _, output in run_guesses(run, solve_radius, tasks, reduce)]
