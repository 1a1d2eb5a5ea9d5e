"""One problem for several values of k, each a task of its own over the same distances."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from fairclust.base.arrays import Indices
from fairclust.base.clock import Clock
from fairclust.model.executor import Executor, LocalExecutor
from fairclust.model.instance import Instance
from fairclust.model.options import Options
from fairclust.model.result import Result
from fairclust.solver.postsolve import Solved, conclude
from fairclust.solver.presolve import Reduction
from fairclust.solver.solve import solve_instance


@dataclass(frozen=True, eq=False)
class SweepJob:
    k: int
    options: str  # as JSON
    hints: tuple[Indices, ...] = ()


def solve_for_k(instance: Instance, job: SweepJob, clock: Clock) -> Solved:
    """The time limit counts for each k by itself, since a k may wait for a worker."""
    options = Options.model_validate_json(job.options)
    own_clock = Clock(limit=options.time_limit)
    return solve_instance(
        instance.with_k(job.k), options, LocalExecutor(1), own_clock, None, job.hints
    )


def sweep(
    reduction: Reduction, ks: Sequence[int], options: Options, executor: Executor
) -> list[Result]:
    """A result for each k, in rising order of k, with costs that never rise."""

    def solve_all(instance: Instance, jobs: list[SweepJob]) -> list[tuple[Solved, str, float]]:
        outcomes = executor.map_tasks(solve_for_k, instance, jobs, Clock())
        # A k that failed on the workers gets a last try here, where its error can surface.
        return [
            (outcome.value or solve_for_k(instance, job, Clock()), outcome.worker, outcome.seconds)
            for job, outcome in zip(jobs, outcomes, strict=True)
        ]

    instance, settings = (
        reduction.instance,
        options.model_dump_json(include=set(Options.model_fields)),
    )
    results: list[Result] = []
    baselines: list[Indices | None] = [None] * len(ks)
    if options.baseline:
        blind = [SweepJob(k, options.blind.model_dump_json()) for k in ks]
        baselines = [solved.centers for solved, _, _ in solve_all(reduction.blind, blind)]
    jobs = [
        SweepJob(k, settings, () if b is None else (b,)) for k, b in zip(ks, baselines, strict=True)
    ]
    for job, baseline, outcome in zip(jobs, baselines, solve_all(instance, jobs), strict=True):
        if results and instance.solution(outcome[0].centers).cost > results[-1].fair_cost * (
            1 - 1e-12
        ):
            fewer = reduction.site_of[results[-1].center_indices]
            (outcome,) = solve_all(instance, [replace(job, hints=(outcome[0].centers, fewer))])
        solved, worker, seconds = outcome
        result = conclude(reduction.with_k(job.k), solved, baseline, options, Clock())
        guesses = tuple(replace(each, worker=worker) for each in result.guesses)
        trials = tuple(replace(each, worker=worker) for each in result.trials)
        results.append(replace(result, seconds=seconds, guesses=guesses, trials=trials))
    return results
