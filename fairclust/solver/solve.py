"""The run: start, guess, round and reduce, over an executor."""

from collections.abc import Sequence
from dataclasses import replace

from fairclust.base.arrays import Indices
from fairclust.base.clock import Clock
from fairclust.model.executor import Executor, WorkersLostError
from fairclust.model.instance import Instance
from fairclust.model.options import Options
from fairclust.model.plan import Plan
from fairclust.model.result import Result
from fairclust.solver import start
from fairclust.solver.bounding import ascend
from fairclust.solver.branching import close_by_branching
from fairclust.solver.params import RUN
from fairclust.solver.postsolve import SolverOutput, postsolve
from fairclust.solver.presolve import Presolved
from fairclust.solver.rounds import close_gap, paper_plan
from fairclust.solver.shaking import shake
from fairclust.solver.state import Listener, RunState


def solve_presolved(
    presolved: Presolved,
    options: Options,
    executor: Executor,
    clock: Clock,
    listener: Listener | None = None,
    hint: Indices | None = None,
) -> Result:
    """`hint` holds sites of the problem to start from."""
    hints = [] if hint is None else [presolved.site_of[hint]]
    baseline = None
    if options.baseline:
        baseline = solve_instance(
            presolved.blind, options.blind, executor, clock.share(RUN.baseline_share)
        ).centers
        hints.append(baseline)
    own_clock = clock.share(RUN.share_before_centroids) if options.method == "centroids" else clock
    output = solve_instance(presolved.instance, options, executor, own_clock, listener, hints)
    return replace(postsolve(presolved, output, baseline, options, clock), seconds=clock.elapsed)


def solve_instance(
    instance: Instance,
    options: Options,
    executor: Executor,
    clock: Clock,
    listener: Listener | None = None,
    hints: Sequence[Indices] = (),
) -> SolverOutput:
    """With `best` and `exact`, the plan costs no more than any hint with at most k sites."""
    run = RunState(instance, options, executor, clock, listener)
    try:
        return run.output(_phases(run, hints))
    except WorkersLostError as error:
        run.warnings.append(f"{error} This is the plan and the bound that the run had by then.")
        return replace(run.output(run.plan), has_lost_workers=True)


def _phases(run: RunState, hints: Sequence[Indices]) -> Plan:
    options = run.options
    is_optimal = start.first_plan(run, hints)
    if not is_optimal:
        start.first_search(run)
    run.note("start")
    if is_optimal or run.cost == 0:
        return run.plan
    ascend(run)
    if options.follows_paper and run.cost > 0:
        return paper_plan(run)
    if not run.is_over:
        close_gap(run)
    shake(run)
    if options.method == "exact" and not run.is_over:
        close_by_branching(run)
    start.top_up(run)
    return run.plan
