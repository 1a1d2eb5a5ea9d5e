"""One problem for several values of k, each a task of its own over the same distances."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from fairclust.base.arrays import Indices
from fairclust.base.clock import Clock
from fairclust.model.executor import Executor, LocalExecutor
from fairclust.model.instance import Instance
from fairclust.model.options import Options
from fairclust.model.result import Result
from fairclust.solver.postsolve import SolverOutput, postsolve
from fairclust.solver.presolve import Presolved
from fairclust.solver.solve import solve_instance


@dataclass(frozen=True, eq=False)
class SweepTask:
    k: int
    options: str  # as JSON
    hints: tuple[Indices, ...] = ()


def solve_for_k(instance: Instance, task: SweepTask, clock: Clock) -> SolverOutput:
    """The time limit counts for each k by itself, since a k may wait for a worker."""
    options = Options.model_validate_json(task.options)
    own_clock = Clock(limit=options.time_limit)
    return solve_instance(
        instance.with_k(task.k), options, LocalExecutor(1), own_clock, None, task.hints
    )


def sweep(
    presolved: Presolved, ks: Sequence[int], options: Options, executor: Executor
) -> list[Result]:
    """A result for each k, in rising order of k, with costs that never rise."""

    def solve_all(
        instance: Instance, tasks: list[SweepTask]
    ) -> list[tuple[SolverOutput, str, float]]:
        reports = executor.map_tasks(solve_for_k, instance, tasks, Clock())
        # A k that failed on the workers gets a last try here, where its error can surface.
        return [
            (report.value or solve_for_k(instance, task, Clock()), report.worker, report.seconds)
            for task, report in zip(tasks, reports, strict=True)
        ]

    instance, settings = (
        presolved.instance,
        options.model_dump_json(include=set(Options.model_fields)),
    )
    results: list[Result] = []
    baselines: list[Indices | None] = [None] * len(ks)
    if options.baseline:
        blind = [SweepTask(k, options.blind.model_dump_json()) for k in ks]
        baselines = [output.centers for output, _, _ in solve_all(presolved.blind, blind)]
    tasks = [
        SweepTask(k, settings, () if b is None else (b,))
        for k, b in zip(ks, baselines, strict=True)
    ]
    for task, baseline, report in zip(tasks, baselines, solve_all(instance, tasks), strict=True):
        if results and instance.plan(report[0].centers).cost > results[-1].fair_cost * (1 - 1e-12):
            fewer = presolved.site_of[results[-1].center_indices]
            (report,) = solve_all(instance, [replace(task, hints=(report[0].centers, fewer))])
        output, worker, seconds = report
        result = postsolve(presolved.with_k(task.k), output, baseline, options, Clock())
        guesses = tuple(replace(each, worker=worker) for each in result.guesses)
        trials = tuple(replace(each, worker=worker) for each in result.trials)
        results.append(replace(result, seconds=seconds, guesses=guesses, trials=trials))
    return results
