"""From a presolved problem to its result: pick a recipe, follow it, and postsolve."""

from collections.abc import Sequence
from dataclasses import replace

from fairclust.base.arrays import Indices
from fairclust.base.clock import Clock
from fairclust.model.executor import Executor
from fairclust.model.instance import Instance
from fairclust.model.log import Listener
from fairclust.model.options import Options
from fairclust.model.result import Result
from fairclust.solver import recipes
from fairclust.solver.output import SolverOutput
from fairclust.solver.postsolve import postsolve
from fairclust.solver.presolve import Presolved
from fairclust.solver.state import RunState
from fairclust.solver.stopping import GapTarget


def solve_presolved(
    presolved: Presolved,
    options: Options,
    executor: Executor,
    clock: Clock,
    listener: Listener | None = None,
    hint: Indices | None = None,
) -> Result:
    """`hint` holds sites of the problem to start from."""
    question, params = presolved.problem.question, presolved.instance.params
    hints, baseline = [] if hint is None else [presolved.site_of[hint]], None
    own_clock = clock.share(
        params.run.share_before_centroids if options.method == "centroids" else 1
    )
    instance = presolved.instance.with_fairness(question.fairness)
    run = RunState(instance, options, executor, own_clock, listener, hints)
    if question.target is not None:
        recipe, share = recipes.fewest_centers(instance, question.target), params.min_centers.share
        sizing = run.child(instance, recipe, run.clock.share(share), shows_progress=True)
        presolved = presolved.with_plan(sizing.plan)
        run.instance, run.fewest = presolved.instance, sizing.fewest
        run.hints.append(sizing.plan.centers)
    if options.baseline:
        blind, stopping = presolved.blind, GapTarget(options.blind.target_gap)
        recipe, share = recipes.for_problem(blind, options.blind), params.run.baseline_share
        baseline = run.child(blind, recipe, run.clock.share(share), stopping=stopping).output()
        run.hints.append(baseline.centers)
    output = run.follow(recipes.for_problem(run.instance, options)).output()
    return replace(postsolve(presolved, output, baseline, options, clock), seconds=clock.elapsed)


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
