"""The fan-out of a round of guesses, and their records."""

from collections.abc import Callable
from dataclasses import replace

from fairclust.model.executor import Task, TaskFailure, Value, Work
from fairclust.model.log import GuessRecord
from fairclust.solver.state import RunState


def run_guesses(
    run: RunState,
    function: Work[Task, Value],
    tasks: list[tuple[float, Task]],
    reduce: Callable[[GuessRecord, Value], GuessRecord],
) -> list[tuple[float, Value]]:
    """The guesses that did not fail. `reduce` keeps each one's proof and fills in its record."""
    with run.sharing(run.params.paper.guess_share) as clock:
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
