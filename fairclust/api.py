"""The Python names: solve a problem, sweep over it, score a plan, read a result."""

import os
import tempfile
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Literal

from fairclust.base.clock import Clock
from fairclust.base.errors import InputError
from fairclust.distances.roads.times import RoadTimes
from fairclust.jobs.starting import earlier_plan
from fairclust.jobs.sweeping import parse_budgets, parse_shares, parse_sizes, size_name
from fairclust.model.executor import LocalExecutor
from fairclust.model.log import Progress
from fairclust.model.options import Method, Options
from fairclust.model.posing import with_setting
from fairclust.model.problem import ProblemData
from fairclust.model.request import ProblemSpec
from fairclust.problems import Problem, as_list, with_help
from fairclust.reading.ids import IdIndex
from fairclust.results import Result
from fairclust.solver.presolve import Presolved, presolve
from fairclust.solver.solve import evaluate_plan, solve_presolved
from fairclust.solver.sweep import sweep_over
from fairclust.storage.history import newest, to_start_from
from fairclust.storage.places import StoragePath
from fairclust.storage.road_tables import TablePlan, with_table
from fairclust.watching import stopped_by_ctrl_c, watched

__all__ = ["Problem", "Result", "evaluate", "read_result", "solve", "sweep"]


def solve(
    problem: ProblemData,
    *,
    method: Method = "best",
    gap: float | None = None,
    time_limit: float | None = None,
    guesses: Literal["grid", "all"] = "grid",
    epsilon: float = 0.01,
    gamma: float = 0.1,
    baseline: bool = False,
    seed: int = 0,
    workers: int | None = None,
    start_from: Result | str | os.PathLike[str] | None = None,
    progress: bool | Callable[[Progress], None] | None = None,
    **others: Any,
) -> Result:
    """Choose the centers, in this process. Ctrl-C returns the best plan so far.

    `workers` is the number of threads, which does not change the result. `start_from` is a result,
    its folder or a folder of results; that plan stays unless another is better by more than the
    gap. `progress` turns the line of progress on or off, or is a function of each step's `seconds`,
    `cost` and `bound`; by default a long run shows it on a terminal and in a notebook.
    """
    options = Options(
        method=method, gap=gap, time_limit=time_limit, guesses=guesses, epsilon=epsilon,
        gamma=gamma, baseline=baseline, seed=seed, **others,
    )  # fmt: skip
    last, notes = start_from.stored if isinstance(start_from, Result) else None, list[str]()
    if isinstance(start_from, str | os.PathLike):
        last = to_start_from(os.fspath(start_from), notes)
    earlier = earlier_plan(last.result, last.run_id, problem) if last else None
    executor, clock = _threads(workers), Clock(limit=time_limit)
    with (
        _presolved(problem, options, executor, clock) as (presolved, clock),
        watched(progress) as show,
        stopped_by_ctrl_c() as stop,
    ):
        result = solve_presolved(
            presolved, options, executor, replace(clock, stop=stop), show, earlier
        )
    if stop.is_set() and result.status != "gap_reached":
        result = replace(result, status="interrupted")
    result = replace(result, warnings=(*result.warnings, *notes))
    return Result.found(result, _asked(problem, options))


with_help(solve, Options)


def sweep(
    problem: ProblemData,
    ks: Iterable[int] | None = None,
    *,
    fairness: Iterable[float] | None = None,
    budgets: Iterable[float] | None = None,
    method: Literal["best", "exact"] = "best",
    gap: float | None = None,
    time_limit: float | None = None,
    baseline: bool = False,
    seed: int = 0,
    workers: int | None = None,
) -> list[Result]:
    """A result for each of `ks`, of `fairness` or of `budgets`, in rising order of those.

    If the problem has `close` or else `add`, `ks` are values of that. The other keywords are as for
    `solve`, and the time limit holds for each result.
    """
    options = Options(method=method, gap=gap, time_limit=time_limit, baseline=baseline, seed=seed)
    spec = problem.spec or ProblemSpec(k=problem.k)
    if sum(x is not None for x in (ks, fairness, budgets)) != 1:
        raise InputError("A sweep takes one of ks, fairness and budgets.")
    if method not in ("best", "exact") or spec.target is not None:
        raise InputError("A sweep takes the method best or exact, and no target.")
    values: list[Any]
    if ks is not None:
        values = parse_sizes(list(ks), name := size_name(spec))
    elif budgets is not None:
        values, name = parse_budgets(list(budgets)), "budget"
    else:
        values, name = parse_shares(list(fairness if fairness is not None else ())), "fairness"
    problems = [with_setting(problem, spec, name, value) for value in values]
    tightest, executor = min(problems, key=lambda each: each.k), _threads(workers)
    with _presolved(tightest, options, executor, Clock()) as (presolved, _):
        swept = values if ks is None else [each.k for each in problems]
        results = sweep_over(presolved, name, swept, options, executor)
    return [
        Result.found(result, _asked(each, options) | {"swept": name})
        for result, each in zip(results, problems, strict=True)
    ]


with_help(sweep, Options)


def evaluate(problem: ProblemData, centers: Iterable[Any] = ()) -> Result:
    """Score the plan that opens the sites with these ids, and the problem's open sites.

    Name all of the open sites or none. A plan that leaves some of them out is refused.
    """
    index = IdIndex(problem.site_ids, problem.candidates)
    named = index.named(as_list(centers), "centers")
    asked = _asked(problem, Options()) | {"centers": sorted(index.texts[site] for site in named)}
    return Result.found(evaluate_plan(problem, named), asked)


def read_result(folder: str | os.PathLike[str]) -> Result:
    """The result in a folder or at a URL. Of a folder of results, the newest sound one."""
    stored = newest(os.fspath(folder), passed := list[str]())
    for note in passed:
        warnings.warn(note, UserWarning, stacklevel=2)
    return Result.of(stored)


def _threads(workers: int | None) -> LocalExecutor:
    if workers is not None and workers < 1:
        raise InputError(f"workers should be at least 1, but is {workers}.")
    return LocalExecutor(workers)


def _asked(problem: ProblemData, options: Options) -> dict[str, Any]:
    """As a stored request, without files."""
    spec = problem.spec or ProblemSpec(k=problem.k, p=problem.p)
    return spec.model_dump() | options.model_dump() | {"gap": options.target_gap}


@contextmanager
def _presolved(
    problem: ProblemData, options: Options, executor: LocalExecutor, clock: Clock
) -> Iterator[tuple[Presolved, Clock]]:
    """With its times on roads in a folder for so long, and a clock that has not counted those."""
    presolved = presolve(problem, options, clock)
    if not isinstance(problem.distances, RoadTimes):
        yield presolved, clock
        return
    with tempfile.TemporaryDirectory() as folder:
        own, plan = Clock(), TablePlan.of(presolved.instance.distances, StoragePath.of(folder))
        instance = with_table(presolved.instance, plan, executor)
        yield replace(presolved, instance=instance), clock.extended(own.elapsed)
