"""From a presolved problem, or from a user's own plan, to its result."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fairclust.base.arrays import Indices
from fairclust.base.clock import Clock
from fairclust.base.errors import InputError, listed
from fairclust.model.decisions import Earlier
from fairclust.model.executor import Executor, LocalExecutor
from fairclust.model.instance import Instance
from fairclust.model.log import Goal, Listener
from fairclust.model.options import Options
from fairclust.model.plan import Assignment
from fairclust.model.problem import ProblemData
from fairclust.model.result import Result
from fairclust.model.rules import Rules
from fairclust.solver import recipes
from fairclust.solver.capacitated.packing import check_capacities
from fairclust.solver.findings import SolverOutput
from fairclust.solver.phase_order import phases_of
from fairclust.solver.phases import with_phases
from fairclust.solver.postsolve import postsolve
from fairclust.solver.presolve import Presolved, presolve
from fairclust.solver.reasons import with_reasons
from fairclust.solver.recipe import GapTarget
from fairclust.solver.scoring import concluded, score_assigned, score_given
from fairclust.solver.state import RunState

_BASELINE_SHARE = 0.3  # of a time limit, as are the next two
_SHARE_BEFORE_MORE = 0.85  # where centroids or phases follow
_SIZING_SHARE = 0.8  # before the plan with the fewest centers is improved


def solve_presolved(
    presolved: Presolved,
    options: Options,
    executor: Executor,
    clock: Clock,
    listener: Listener | None = None,
    earlier: Earlier | None = None,
) -> Result:
    question = presolved.problem.question
    if listener:
        listener(_goal(presolved.problem))
    hints = [] if earlier is None else [presolved.site_of[earlier.sites[earlier.sites >= 0]]]
    baseline = None
    has_more = options.method == "centroids" or presolved.problem.num_phases
    own_clock = clock.share(_SHARE_BEFORE_MORE if has_more else 1)
    instance = presolved.instance.with_fairness(question.fairness)
    run = RunState(instance, options, executor, own_clock, listener, hints)
    if question.target is not None:
        recipe, share = recipes.fewest_centers(instance, question.target), _SIZING_SHARE
        sizing = run.child(instance, recipe, run.clock.share(share), shows_progress=True)
        presolved = presolved.with_plan(sizing.plan)
        run.instance, run.fewest = presolved.instance, sizing.fewest
        run.hints.append(sizing.plan.centers)
    if options.baseline:
        blind, stopping = presolved.blind, GapTarget(options.blind.target_gap)
        recipe, share = recipes.for_problem(blind, options.blind), _BASELINE_SHARE
        baseline = run.child(blind, recipe, run.clock.share(share), stopping=stopping).output()
        run.hints.append(baseline.centers)
    output = run.follow(recipes.for_problem(run.instance, options)).output()
    del run  # whose working sets are as large as all that follows
    result = postsolve(presolved, output, baseline, options, executor.num_threads, clock, earlier)
    return replace(result, seconds=clock.elapsed)


def _goal(problem: ProblemData) -> Goal:
    if problem.question.within is not None:
        return Goal(is_coverage=problem.is_mean)
    is_trip = math.isinf(problem.p) or (problem.p == 1 and problem.is_mean)
    return Goal("times today's" if problem.relative_to is not None else problem.unit * is_trip)


def solve_instance(
    instance: Instance,
    options: Options,
    executor: Executor,
    clock: Clock,
    hints: Sequence[Indices] = (),
) -> SolverOutput:
    """With `best` and `exact`, the plan costs no more than any hint with at most k sites."""
    run = RunState(instance, options, executor, clock, None, hints)
    return run.follow(recipes.for_problem(instance, options)).output()


def evaluate_plan(problem: ProblemData, centers: Indices, is_whole: bool = False) -> Result:
    """A list without any open site adds to them, unless it is known to be the whole plan."""
    staying = problem.opened
    if len(staying) > problem.k - (problem.rules.most_new or 0) and problem.may_close:
        raise InputError(
            "A plan that is only scored closes no site by itself. Name all the sites of --close "
            "with --exclude."
        )
    omitted = np.setdiff1d(staying, centers)
    if len(omitted) and (is_whole or len(omitted) < len(staying)):
        noun, them = ("site", "it") if len(omitted) == 1 else ("sites", "them")
        raise InputError(
            f"The plan leaves out the open {noun} {listed(problem.site_ids[omitted], 20)}, but "
            f"open sites stay open. To score it without {them}, take {them} out of --fixed, "
            f"--fixed-column or --existing. To keep {them}, add {them} to the plan, or list only "
            "the new sites in --centers."
        )
    result, options, clock = score_given(problem, centers), Options(), Clock()
    centers = result.center_indices
    if problem.capacities is not None:
        problem = replace(problem, k=len(centers))
        given = replace(problem, fixed=centers, rules=Rules(), whole=None, in_whole=None)
        check_capacities(given, is_given=True)
        found = solve_presolved(presolve(given, options, clock), options, LocalExecutor(), clock)
        labels = found.labels
        plan = Assignment(centers, np.where(labels < 0, -1, centers[labels]))
        result = score_assigned(problem, plan)
    if problem.num_phases is not None:
        phases = phases_of(result, problem, options, LocalExecutor(), clock)
        result = with_phases(result, problem, phases)
    return concluded(with_reasons(result, problem), problem)
