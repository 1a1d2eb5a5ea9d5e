"""The longest trip, for p = ∞: guesses of the radius, each of which is a set cover."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.arrays import Flags, Floats
from fairclust.base.bisection import Bracket
from fairclust.base.clock import Clock
from fairclust.bounds.work import WORK_UNIT
from fairclust.branching.radius_guess import (
    ANY_RADIUS,
    RadiusOutput,
    RadiusTask,
    first_points,
    solve_radius,
)
from fairclust.distances.trips import LONGEST_TRIP, LimitedTrips, lengths_of, rule_of
from fairclust.model.instance import Instance
from fairclust.model.log import GuessRecord
from fairclust.model.plan import Plan
from fairclust.solver.recipe import Aim, GapTarget, Recipe, Step
from fairclust.solver.state import RunState, is_no_dearer
from fairclust.solver.steps.guesses import run_guesses
from fairclust.solver.steps.lexicographic import STAGE_SHARE, held_groups, stage_gap

_GUESS_WORK = 2
_STAGE_WORK = 0.3  # the same, for the groups after the worst
_CENTERS_PER_WORK = 500  # with more free centers, both grow in proportion
_GROWTH = 4  # of those in `exact`, once no guess is left to try
_MOST_WORK = 1e5  # under a time limit
_HOPEFUL_GAP = 0.02  # below it, the guess that would close the gap is tried
_RESOLUTION = 0.2  # the narrowest bracket, as a share of the gap
_FIRST_ORDER_RESOLUTION = 0.12  # the same on either side, for first-order guesses
_FIRST_ORDER_PRECISION = 1e-3  # and as a share of the cost
_LEAST_STEP = 0.02  # down from the radius of the groups after the worst, in such guesses
_TIME_SHARE = 0.75  # of a time limit, before the groups' means

Undecided = list[tuple[float, float]]  # each from a guess's last distance to the next


class _Guesses:
    """Each round of guesses starts from the rows that mattered in the last."""

    def __init__(self, run: RunState, effort: float) -> None:
        """A guess gets `effort` units of work, and more with very many centers."""
        self._run, random = run, np.random.default_rng(run.stream())
        self._effort = effort * max(1, run.instance.num_free / _CENTERS_PER_WORK)
        self._points = first_points(run.instance, run.plan.centers, random)
        self._undecided, self._is_first_order = Undecided(), False

    def narrow(self, clock: Clock) -> None:
        """Ends with the clock, which may leave the run some time."""
        run = self._run
        while not run.is_over and not clock.is_out:
            if radii := _next_radii(run, self._undecided, self._is_first_order):
                if not self._solve(radii):
                    break
            elif run.options.method == "exact" and _may_go_on(run, self._effort):
                self._effort *= _GROWTH
                self._undecided, self._is_first_order = [], False
            else:
                break

    def descend(self) -> None:
        """For the plan alone. First-order guesses take long, so they step down from its radius."""
        run = self._run
        step = least = _LEAST_STEP
        while run.strategy.lists_near_pairs and not run.is_over:
            outputs = self._solve([run.cost / (1 + step)])
            if not outputs or not self._is_first_order:
                break
            step = 2 * step if outputs[0].status == "unrefuted" else step / 4
            if step < least:
                return
        self.narrow(run.clock)

    def _solve(self, radii: list[float]) -> list[RadiusOutput]:
        run, work = self._run, self._effort * WORK_UNIT

        def reduce(record: GuessRecord, output: RadiusOutput) -> GuessRecord:
            run.offer(output.centers)
            if output.proof and run.bound < output.proof.bound < math.inf:
                run.prove(output.proof)
            bound = output.proof.bound if output.proof else None
            return replace(record, status=output.status, bound=bound)

        def task(radius: float) -> RadiusTask:
            seeks_cover = not any(radius < last < run.cost for last, _ in self._undecided)
            return RadiusTask(
                radius, self._points, run.plan.centers, work, run.stream(), seeks_cover
            )

        solved = run_guesses(run, solve_radius, [(r, task(r)) for r in radii], reduce)
        if outputs := [output for _, output in solved]:
            self._undecided += [each.span for each in outputs if each.status == "stopped"]
            self._points = np.unique(np.concatenate([each.points for each in outputs]))
            self._is_first_order |= any(each.is_first_order for each in outputs)
        return outputs


def _may_go_on(run: RunState, effort: float) -> bool:
    is_timed = run.options.time_limit is not None
    if effort * _GROWTH <= (_MOST_WORK if is_timed else run.params.exact_work):
        return True
    run.warnings.append("Branch and bound stopped before it closed the gap.")
    return False


def _next_radii(run: RunState, undecided: Undecided, is_first_order: bool) -> list[float]:
    """Two at most. Around guesses that stay open, one is for the plan and one for the bound."""
    whole = Bracket(run.bound, run.closing_bound)
    undecided = [span for span in undecided if whole.low < span[1] and span[0] < run.cost]
    if whole.width < 0:
        return []
    if not undecided and not run.bound and run.strategy.lists_near_pairs:
        return whole.above(whole.high / 2).thirds  # in a metric, the seed is within that factor
    if not undecided:
        return [whole.high, whole.middle] if run.gap < _HOPEFUL_GAP else whole.thirds
    upper = Bracket(max(beyond for _, beyond in undecided), whole.high)
    lower, radii = Bracket(whole.low, min(undecided)[0]), []
    if is_first_order:  # a step to the next distance is then not worth a guess
        least = max(_FIRST_ORDER_RESOLUTION * whole.width, _FIRST_ORDER_PRECISION * run.cost)
        return [side.middle for side in (upper, lower) if side.width > least]
    if upper.width >= 0:
        radii.append(upper.high if upper.width < _HOPEFUL_GAP * upper.low else upper.middle)
    if lower.width > _RESOLUTION * (run.cost - lower.low):
        radii.append(lower.middle)
    return radii


def _shorten_longest(run: RunState) -> None:
    with run.sharing(_TIME_SHARE) as clock:
        _Guesses(run, _GUESS_WORK).narrow(clock)


def _shorten_next_groups(run: RunState, recipe: Recipe) -> None:
    """Hold the worst groups to their longest trips, and shorten the longest of the rest."""
    was_counted = run.instance.heaviest > 0
    for is_held in held_groups(run):
        if ((is_counted := run.instance.weights @ ~is_held > 0) != was_counted).any():
            was_counted = is_counted  # else the held groups live nowhere alone
            _shorten_rest(run, recipe, is_held)
        others = np.where(is_held, -1, run.plan.group_costs)
        if is_held.sum() == 1 and others.max() >= _cutoff(run.instance):
            # Groups tie at a cutoff, so the one that was held may be one that could be served.
            _shorten_rest(run, recipe, np.arange(len(others)) == others.argmax())


def _shorten_rest(run: RunState, recipe: Recipe, is_held: Flags) -> None:
    instance, centers, costs = run.instance, run.plan.centers, run.plan.group_costs
    limits = _limits(instance, np.where(is_held, costs, run.cost))
    rest = _held(instance, run.plan, limits, instance.weights @ ~is_held > 0)
    clock = run.clock.share(STAGE_SHARE)
    if costs[~is_held].max() >= _cutoff(instance):  # nothing is gained until all are served
        points = first_points(rest, centers, np.random.default_rng(run.stream()))
        work = _STAGE_WORK * WORK_UNIT
        served = solve_radius(
            rest, RadiusTask(ANY_RADIUS, points, centers, work, run.stream()), clock
        )
        if served.status != "unrefuted":
            return
        rest, centers = replace(rest, cover=served.centers), served.centers
    stage = run.child(rest, recipe, clock, [centers], stopping=stage_gap(run))
    if stage.cost < costs[~is_held].max():
        run.offer(stage.plan.assignment, is_no_dearer)
        run.note("serving")


def _lower_means(run: RunState, recipe: Recipe, gap: float) -> None:
    """Among the plans that lengthen no group's longest trip.

    Under a cutoff that some group stays below, those who are served stay so and the rest count for
    nothing.
    """
    instance, plan = run.instance, run.plan
    if plan.group_costs.min() < _cutoff(instance):
        limits = _limits(instance, plan.group_costs)
        instance = _held(instance, plan, limits, plan.distances < _cutoff(instance))
    means = replace(instance.starting_from(plan), p=1.0)
    stopping = GapTarget(max(run.options.target_gap, gap))
    stage = run.child(means, recipe, run.clock, [plan.centers], stopping=stopping)
    run.offer(stage.plan.assignment, is_no_dearer)
    run.note("serving")


def _cutoff(instance: Instance) -> float:
    return rule_of(instance.distances).far_count


def _limits(instance: Instance, by_group: Floats) -> Floats:
    """(points,) the least limit among each one's groups."""
    limits, weights = np.full(instance.num_points, np.inf), instance.weights.tocoo()
    np.minimum.at(limits, weights.row, by_group[weights.col])
    return limits


def _held(instance: Instance, plan: Plan, limits: Floats, is_counted: Flags) -> Instance:
    """No trip is longer than its point's limit, and those that count stay below the cutoff.

    A limit at the cutoff is none, so such a point is left out unless it counts or `--max-distance`
    holds it.
    """
    cutoff, longest = _cutoff(instance), rule_of(instance.distances).max_distance
    if longest is None:  # without a cutoff, even a point that has only a load needs a center
        longest = math.inf if cutoff < math.inf else LONGEST_TRIP
    loosest = np.where(is_counted, min(np.nextafter(cutoff, 0), longest), longest)
    limits = np.where(limits < cutoff, limits, loosest)
    distances = LimitedTrips(lengths_of(instance.distances), limits, is_counted)
    held = replace(
        instance.starting_from(plan), distances=distances, among_points=None, site_of_point=None
    )
    if len(points := np.flatnonzero(limits < math.inf)) == instance.num_points:
        return held
    groups = np.unique((weights := instance.weights[points]).indices)
    weights = csr_array(weights[:, groups]).sorted_indices()
    totals = None if instance.totals is None else instance.totals[groups]
    return replace(held, distances=distances.of_points(points), weights=weights, totals=totals)


def next_groups(recipe: Recipe) -> Step:
    step = Step("next groups", partial(_shorten_next_groups, recipe=recipe), Aim.PLAN)
    return step.when(lambda run: run.instance.num_groups > 1)


def means(recipe: Recipe, gap: float) -> Step:
    return Step("means", partial(_lower_means, recipe=recipe, gap=gap), Aim.PLAN)


RADIUS_GUESSES = Step("guess the radius", _shorten_longest)
BRIEF_RADIUS_GUESSES = Step("guess the radius", lambda run: _Guesses(run, _STAGE_WORK).descend())
