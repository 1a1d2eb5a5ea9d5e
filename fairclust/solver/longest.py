"""The longest trip, for p = ∞: guesses of the radius, each a set cover."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fairclust.base.arrays import Indices
from fairclust.base.clock import Clock
from fairclust.covering.params import WORK
from fairclust.distances.trips import TripRule, lengths_of
from fairclust.model.instance import Instance
from fairclust.model.result import GuessRecord
from fairclust.setcover.guess import RadiusOutput, RadiusTask, first_points, solve_radius
from fairclust.solver import start
from fairclust.solver.guessing import run_guesses
from fairclust.solver.params import LONGEST, TREES
from fairclust.solver.state import RunState

Undecided = list[tuple[float, float]]  # each from a guess's last distance to the next


def shorten_longest(run: RunState, hints: Sequence[Indices], clock: Clock) -> None:
    """Ends with the clock, which may leave the run some time."""
    start.seed(run, hints)
    run.note("start")
    points = first_points(run.instance, run.plan.distances, np.random.default_rng(run.stream()))
    seconds, undecided = LONGEST.guess_seconds, Undecided()
    while not run.is_over and not clock.is_out:
        if radii := _next_radii(run, undecided):
            outputs = _solve_guesses(run, radii, points, seconds * WORK.second)
            if not outputs:
                break
            undecided += [each.span for each in outputs if each.status == "stopped"]
            points = np.unique(np.concatenate([each.points for each in outputs]))
        elif run.options.method == "exact" and _may_go_on(run, seconds):
            seconds, undecided = LONGEST.growth * seconds, []
        else:
            break


def within_longest(instance: Instance, centers: Indices) -> Instance:
    """The problem of the groups' plain costs, among the plans with no longer trip than this one."""
    rule = TripRule(max_distance=instance.plan(centers).cost)
    distances = rule.over(lengths_of(instance.distances))
    return replace(
        instance, distances=distances, p=1.0, among_points=None, site_of_point=None, cover=centers
    )


def _may_go_on(run: RunState, seconds: float) -> bool:
    most = TREES.exact_seconds if run.options.time_limit is None else LONGEST.most_seconds
    if seconds * LONGEST.growth <= most:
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
        shares = (1, 1 / 2) if run.gap < LONGEST.hopeful_gap else (2 / 3, 1 / 3)
        return [low + share * (closing - low) for share in shares]
    lowest, highest = min(undecided)[0], max(beyond for _, beyond in undecided)
    radii = []
    if highest <= closing:
        is_near = closing < highest * (1 + LONGEST.hopeful_gap)
        radii.append(closing if is_near else (highest + closing) / 2)
    if lowest - low > LONGEST.resolution * (run.cost - low):
        radii.append((low + lowest) / 2)
    return radii


def _solve_guesses(
    run: RunState, radii: list[float], points: Indices, work: float
) -> list[RadiusOutput]:
    def reduce(record: GuessRecord, output: RadiusOutput) -> GuessRecord:
        run.offer(output.centers)
        if output.proof and math.isfinite(output.proof.bound):
            run.prove_by_tree(output.proof.bound, output.proof)
        bound = output.proof.bound if output.proof else None
        return replace(record, status=output.status, bound=bound)

    tasks = [(r, RadiusTask(r, points, run.plan.centers, work, run.stream())) for r in radii]
    return [output for _, output in run_guesses(run, solve_radius, tasks, reduce)]
