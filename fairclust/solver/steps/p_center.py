"""The longest trip, for p = ∞: guesses of the radius, each of which is a set cover."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from fairclust.base.arrays import Flags, Indices
from fairclust.base.bisection import Bracket
from fairclust.base.clock import Clock
from fairclust.branching.radius_guess import RadiusOutput, RadiusTask, first_points, solve_radius
from fairclust.distances.trips import LimitedTrips, lengths_of
from fairclust.model.instance import Instance
from fairclust.model.log import GuessRecord
from fairclust.model.plan import Plan
from fairclust.solver.recipe import Aim, Recipe, Step
from fairclust.solver.state import RunState
from fairclust.solver.steps.guesses import run_guesses
from fairclust.solver.steps.lexicographic import held_groups, stage_gap
from fairclust.solver.stopping import GapTarget

Undecided = list[tuple[float, float]]  # each from a guess's last distance to the next


def _guess_radii(run: RunState, seconds: float, clock: Clock) -> None:
    """A guess gets `seconds` of work. Ends with the clock, which may leave the run some time."""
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


def _may_go_on(run: RunState, seconds: float) -> bool:
    params, is_timed = run.params.p_center, run.options.time_limit is not None
    if seconds * params.growth <= (
        params.most_seconds if is_timed else run.params.trees.exact_seconds
    ):
        return True
    run.warnings.append("Branch and bound stopped before it closed the gap.")
    return False


def _next_radii(run: RunState, undecided: Undecided) -> list[float]:
    """Two at most. Around guesses that stay open, one is for the plan and one for the bound."""
    params, whole = run.params.p_center, Bracket(run.bound, run.closing_bound)
    undecided = [span for span in undecided if whole.low < span[1] and span[0] < run.cost]
    if whole.width < 0:
        return []
    if not undecided:
        return [whole.high, whole.middle] if run.gap < params.hopeful_gap else whole.thirds
    upper = Bracket(max(beyond for _, beyond in undecided), whole.high)
    lower, radii = Bracket(whole.low, min(undecided)[0]), []
    if upper.width >= 0:
        radii.append(upper.high if upper.width < params.hopeful_gap * upper.low else upper.middle)
    if lower.width > params.resolution * (run.cost - lower.low):
        radii.append(lower.middle)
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


def _shorten_longest(run: RunState) -> None:
    with run.sharing(run.params.p_center.share) as clock:
        _guess_radii(run, run.params.p_center.guess_seconds, clock)


def _shorten_next_groups(run: RunState, recipe: Recipe) -> None:
    """Hold the worst groups to their longest trips, and shorten the longest of the rest."""
    instance = run.instance
    for is_held in held_groups(run):
        rest = _held(instance, run.plan, is_held, instance.weights @ ~is_held > 0)
        clock = run.clock.share(run.params.lexicographic.stage_share)
        stage = run.child(rest, recipe, clock, [run.plan.centers], stopping=stage_gap(run))
        if stage.cost < run.plan.group_costs[~is_held].max():
            run.plan = instance.plan(stage.plan.centers)
            run.note("serving")


def _lower_means(run: RunState, recipe: Recipe) -> None:
    """Among the plans that lengthen no group's longest trip."""
    points, groups = (np.ones(count, np.bool_) for count in run.instance.weights.shape)
    means = replace(_held(run.instance, run.plan, groups, points), p=1.0)
    stopping = GapTarget(max(run.options.target_gap, run.params.p_center.means_gap))
    stage = run.child(means, recipe, run.clock, [run.plan.centers], stopping=stopping)
    run.plan = run.instance.plan(stage.plan.centers)
    run.note("serving")


def _held(instance: Instance, plan: Plan, is_held: Flags, is_counted: Flags) -> Instance:
    """No trip in a held group may be longer than that group's longest in the plan."""
    by_group, weights = np.where(is_held, plan.group_costs, plan.cost), instance.weights
    limits = np.minimum.reduceat(by_group[weights.indices], weights.indptr[:-1])
    distances = LimitedTrips(lengths_of(instance.distances), limits, is_counted)
    return replace(
        instance, distances=distances, among_points=None, site_of_point=None, cover=plan.centers
    )


def next_groups(recipe: Recipe) -> Step:
    step = Step("next groups", partial(_shorten_next_groups, recipe=recipe), Aim.PLAN)
    return step.when(lambda run: run.instance.num_groups > 1)


def means(recipe: Recipe) -> Step:
    return Step("means", partial(_lower_means, recipe=recipe), Aim.PLAN)


RADIUS_GUESSES = Step("guess the radius", _shorten_longest)
BRIEF_RADIUS_GUESSES = Step(
    "guess the radius", lambda run: _guess_radii(run, run.params.p_center.stage_seconds, run.clock)
)
