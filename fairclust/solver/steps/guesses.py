"""The fan-out of a round of guesses and of their rounding trials, and the records of both."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from fairclust.base.arrays import Indices
from fairclust.model.executor import Task, TaskFailure, Value, Work
from fairclust.model.log import GuessRecord, TrialRecord
from fairclust.model.openings import Openings
from fairclust.model.plan import Plan
from fairclust.solver.paper.rounding import (
    RoundingDistribution,
    TrialTask,
    num_trials,
    round_trials,
)
from fairclust.solver.state import RunState
from fairclust.solver.steps.local_search import TRIAL_SHARE, search_task

_NUM_BATCHES = 2  # of each guess's trials
_GUESS_SHARE = 0.7  # of a time limit


def run_guesses(
    run: RunState,
    function: Work[Task, Value],
    tasks: list[tuple[float, Task]],
    reduce: Callable[[GuessRecord, Value], GuessRecord],
) -> list[tuple[float, Value]]:
    """The guesses that did not fail. `reduce` keeps each one's proof and fills in its record."""
    with run.sharing(_GUESS_SHARE) as clock:
        reports = run.executor.map_round(function, run.instance, [task for _, task in tasks], clock)
    number, solved = run.next_round, []
    for (guess, _), report in zip(tasks, reports, strict=True):
        record = GuessRecord(guess, "failed", None, None, None, 0.0, "", number)
        if isinstance(report, TaskFailure):
            run.task_failed(f"The guess {guess:.6g} failed and is left out: {report.error}")
        else:
            record = replace(record, seconds=report.seconds, worker=report.worker)
            record = reduce(record, report.value)
            solved.append((guess, report.value))
        run.guesses.append(record)
    run.note("guesses")
    return solved


@dataclass(frozen=True, eq=False)
class Rounding:
    """What the trials of one guess start from."""

    guess: float
    openings: Openings
    distribution: RoundingDistribution | None  # without one, a trial is a draw from the openings
    sites: Indices | None  # further sites to polish among; None for no top-up and no polish
    share: float = 1.0  # of the trials that the paper's guarantee takes


def run_trials(run: RunState, roundings: list[Rounding]) -> list[Plan]:
    """Each batch's best plan."""
    instance, options = run.instance, run.options
    is_bicriteria = options.method == "bicriteria"
    max_centers = (
        math.floor(instance.k / (1 - options.gamma) + 1e-9) if is_bicriteria else instance.k
    )
    guesses, tasks = [], []
    for each in roundings if run.cost > 0 else ():
        stream = run.stream()
        count = 1 if is_bicriteria else math.ceil(each.share * num_trials(options.epsilon))
        for batch in range(min(_NUM_BATCHES, count)):
            search = (
                None if each.sites is None else search_task(run, each.sites, each.openings, 0, 0)
            )
            numbers = tuple(range(batch, count, _NUM_BATCHES))
            tasks.append(TrialTask(stream, numbers, count, max_centers, each.distribution, search))
            guesses.append(each.guess)

    plans = []
    with run.sharing(TRIAL_SHARE) as clock:
        reports = run.executor.map_round(round_trials, instance, tasks, clock)
    for guess, report in zip(guesses, reports, strict=True):
        if isinstance(report, TaskFailure):
            run.task_failed(f"Trials of the guess {guess:.6g} failed: {report.error}")
            continue
        run.trials += [
            TrialRecord(
                guess,
                t.number,
                t.num_centers,
                t.is_feasible,
                t.cost,
                t.polished_cost,
                report.worker,
            )
            for t in report.value.trials
        ]
        if report.value.centers is not None:
            plans.append(instance.plan(report.value.centers))
    return plans
