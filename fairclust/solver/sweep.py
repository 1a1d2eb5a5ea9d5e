"""One problem for several values of k, the budget or the fairness, each a task of its own."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from fairclust.base.arrays import Indices
from fairclust.base.clock import Clock
from fairclust.model.executor import Executor, LocalExecutor, TaskReport, unless_failed
from fairclust.model.instance import Instance
from fairclust.model.options import Options
from fairclust.model.result import Result
from fairclust.solver.findings import SolverOutput
from fairclust.solver.postsolve import postsolve
from fairclust.solver.presolve import Presolved
from fairclust.solver.small_runs import scored
from fairclust.solver.solve import solve_instance


@dataclass(frozen=True, eq=False)
class SweepTask:
    k: int
    options: str  # as JSON
    hints: tuple[Indices, ...] = ()
    fairness: float = 1.0
    limit: float | None = None  # of the money, where the instance has rules


def solve_for_k(instance: Instance, task: SweepTask, clock: Clock) -> SolverOutput:
    """The time limit counts for each task by itself, since one may wait for a worker."""
    options = Options.model_validate_json(task.options)
    own_clock = Clock(limit=options.time_limit)
    if instance.rules is not None and task.limit is not None:
        instance = replace(instance, rules=replace(instance.rules, limit=task.limit))
    return solve_instance(
        instance.with_k(task.k).with_fairness(task.fairness),
        options,
        LocalExecutor(1),
        own_clock,
        task.hints,
    )


def sweep_over(
    presolved: Presolved, varied: str, values: Sequence[float], options: Options, executor: Executor
) -> list[Result]:
    """The values are of the `fairness`, of the `budget`, or else of k, in any order."""
    if varied in ("fairness", "budget"):
        sweep = sweep_fairness if varied == "fairness" else sweep_budget
        return sweep(presolved, values, options, executor)
    ks = sorted(map(int, values))
    by_k = dict(zip(ks, sweep_k(presolved, ks, options, executor), strict=True))
    return [by_k[int(k)] for k in values]


def sweep_k(
    presolved: Presolved, ks: Sequence[int], options: Options, executor: Executor
) -> list[Result]:
    """A result for each k, in rising order of k, with objectives that never rise."""
    return _sweep_limits(presolved, list(map(presolved.with_k, ks)), options, executor)


def sweep_budget(
    presolved: Presolved, budgets: Sequence[float], options: Options, executor: Executor
) -> list[Result]:
    """The same for rising budgets."""
    return _sweep_limits(presolved, list(map(presolved.with_budget, budgets)), options, executor)


def _sweep_limits(
    presolved: Presolved, parts: list[Presolved], options: Options, executor: Executor
) -> list[Result]:
    """Each part allows all plans that the one before it does."""
    instance, fairness = presolved.instance, presolved.problem.question.fairness
    baselines = _baselines(presolved, parts, options, executor)
    tasks = [_task(own, fairness, options, b) for own, b in zip(parts, baselines, strict=True)]
    results, fewer = list[Result](), None
    for own, task, baseline, report in zip(
        parts, tasks, baselines, _solve(instance, tasks, executor), strict=True
    ):
        output = report.value
        rise = scored(own, output).objective - results[-1].objective * (1 - 1e-12) if fewer else 0
        if fewer and rise > 0 and instance.capacities is None:
            (report,) = _solve(
                instance, [replace(task, hints=(output.centers, fewer.centers))], executor
            )
        elif fewer and rise > 0:  # a hint has no assignment
            report = replace(report, value=output.with_plan_of(fewer))
        results.append(_result(own, report, baseline, options))
        fewer = report.value
    return results


def sweep_fairness(
    presolved: Presolved, shares: Sequence[float], options: Options, executor: Executor
) -> list[Result]:
    """A result for each fairness. Each takes the best of all the plans, so none is dominated."""
    (baseline,) = _baselines(presolved, [presolved], options, executor)
    reports = _solve(
        presolved.instance, [_task(presolved, a, options, baseline) for a in shares], executor
    )
    plans = [*(report.value for report in reports), *filter(None, [baseline])]
    costs = [(each.fair_cost, each.overall_cost) for each in (scored(presolved, p) for p in plans)]
    results = []
    for fairness, report in zip(shares, reports, strict=True):
        own = presolved.with_fairness(fairness)
        ranks = [(own.problem.question.objective(*pair), *pair) for pair in costs]
        output = report.value.with_plan_of(plans[ranks.index(min(ranks))])
        results.append(_result(own, replace(report, value=output), baseline, options))
    return results


def _task(
    own: Presolved, fairness: float, options: Options, hint: SolverOutput | None
) -> SweepTask:
    settings = options.model_dump_json(include=set(Options.model_fields))
    hints, rules = () if hint is None else (hint.centers,), own.instance.rules
    return SweepTask(
        own.instance.k, settings, hints, fairness, None if rules is None else rules.limit
    )


def _solve(
    instance: Instance, tasks: list[SweepTask], executor: Executor
) -> list[TaskReport[SolverOutput]]:
    """A task that failed on the workers gets a last try here, where its error can surface."""
    outcomes = executor.map_round(solve_for_k, instance, tasks, Clock())
    return [
        outcome
        if isinstance(outcome, TaskReport)
        else unless_failed(LocalExecutor(1).map_round(solve_for_k, instance, [task], Clock()))[0]
        for task, outcome in zip(tasks, outcomes, strict=True)
    ]


def _baselines(
    presolved: Presolved, parts: list[Presolved], options: Options, executor: Executor
) -> list[SolverOutput | None]:
    if not options.baseline:
        return [None] * len(parts)
    tasks = [_task(own, 1.0, options.blind, None) for own in parts]
    return [report.value for report in _solve(presolved.blind, tasks, executor)]


def _result(
    presolved: Presolved,
    report: TaskReport[SolverOutput],
    baseline: SolverOutput | None,
    options: Options,
) -> Result:
    result = postsolve(presolved, report.value, baseline, options, None, Clock())
    guesses = tuple(replace(each, worker=report.worker) for each in result.guesses)
    trials = tuple(replace(each, worker=report.worker) for each in result.trials)
    return replace(result, seconds=report.seconds, guesses=guesses, trials=trials)
