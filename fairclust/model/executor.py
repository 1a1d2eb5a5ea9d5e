"""Where the run's pieces of work are done.

A piece is `function(instance, task, clock)`: a module-level function whose value depends on the
instance and the task alone, unless the clock runs out. Tasks and values are frozen dataclasses of
numbers, strings, None, numeric arrays, and other such dataclasses or tuples of them.
"""

import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

from fairclust.base.clock import Clock
from fairclust.base.machine import num_cores
from fairclust.model.instance import Instance
from fairclust.model.log import Listener, RoundProgress
from fairclust.model.part import Part, part_of

Task = TypeVar("Task")
Value = TypeVar("Value")
Work = Callable[[Instance, Task, Clock], Value]


@dataclass(frozen=True)
class TaskReport(Generic[Value]):
    value: Value
    worker: str
    seconds: float


@dataclass(frozen=True)
class TaskFailure:
    """Of a task that kept failing."""

    error: str
    is_out_of_memory: bool = False


class WorkersLostError(OSError):
    """The executor can do no more for this run. What the run has found so far still holds."""


class TasksFailedError(WorkersLostError):
    """The workers are there, but a step that the run cannot do without keeps failing on them."""


def unless_failed(outcomes: Iterable[Value | TaskFailure]) -> list[Value]:
    """For a step that needs every task of a round."""
    found = []
    for outcome in outcomes:
        if isinstance(outcome, TaskFailure):
            if outcome.is_out_of_memory:
                raise MemoryError(outcome.error)
            raise TasksFailedError(f"A step kept failing on the workers ({outcome.error}).")
        found.append(outcome)
    return found


def values_of(outcomes: Iterable[TaskReport[Value] | TaskFailure]) -> list[Value]:
    return [report.value for report in unless_failed(outcomes)]


class Executor(Protocol):
    """Runs tasks, and returns what they gave in the tasks' order. May raise `WorkersLostError`."""

    num_threads: int  # for the steps that stay in the calling process

    def map_blocks(
        self, function: Work[Task, Value], instance: Instance, tasks: Sequence[Task], clock: Clock
    ) -> list[Value]:
        """Cheap to start and never recorded, as for a pass over the distances. Failures raise."""

    def map_round(
        self,
        function: Work[Task, Value],
        instance: Instance,
        tasks: Sequence[Task],
        clock: Clock,
        parts: Sequence[Part] | None = None,
    ) -> list[TaskReport[Value] | TaskFailure]:
        """A round of long tasks, which is shown and kept to resume from.

        With `parts`, each task gets its own part of the instance, and no worker reads the rest.
        """

    def warm_up(self, function: Work[Task, None], instance: Instance, task: Task) -> None:
        """Have every worker load now what later tasks need. Nothing waits for it or rests on it.

        Otherwise each round that is narrower than the cluster may wait for one more to do so.
        """


class RoundReporter:
    """Tells a listener now and then how far a round has got. A short round says nothing."""

    def __init__(
        self, function: Work[Any, Any], num_tasks: int, listener: Listener | None, seconds: float
    ) -> None:
        self.name, self._num_tasks = function.__name__.replace("_", "-"), num_tasks
        self._listener, self._seconds, self._told_at = listener, seconds, time.monotonic()

    def __call__(self, num_done: int) -> None:
        if self._listener and time.monotonic() >= self._told_at + self._seconds:
            self._told_at = time.monotonic()
            self._listener(RoundProgress(self.name, num_done, self._num_tasks))


class LocalExecutor:
    """Threads of this process. The kernels and HiGHS release the interpreter's lock."""

    def __init__(self, num_threads: int | None = None, listener: Listener | None = None) -> None:
        self.num_threads, self._listener = num_threads or num_cores(), listener

    def map_blocks(
        self, function: Work[Task, Value], instance: Instance, tasks: Sequence[Task], clock: Clock
    ) -> list[Value]:
        return list(self._map(lambda i: function(instance, tasks[i], clock), len(tasks), instance))

    def map_round(
        self,
        function: Work[Task, Value],
        instance: Instance,
        tasks: Sequence[Task],
        clock: Clock,
        parts: Sequence[Part] | None = None,
    ) -> list[TaskReport[Value] | TaskFailure]:
        def work(i: int) -> TaskReport[Value]:
            own = instance if parts is None else part_of(instance, parts[i])
            start = time.perf_counter()
            return TaskReport(function(own, tasks[i], clock), "local", time.perf_counter() - start)

        outcomes: list[TaskReport[Value] | TaskFailure] = []
        report = RoundReporter(function, len(tasks), self._listener, instance.params.report_seconds)
        for outcome in self._map(work, len(tasks), instance):
            outcomes.append(outcome)
            report(len(outcomes))
        return outcomes

    def warm_up(self, function: Work[Task, None], instance: Instance, task: Task) -> None:
        """Threads share what the first of them loads."""

    def _map(self, work: Callable[[int], Value], count: int, instance: Instance) -> Iterable[Value]:
        is_tiny = instance.num_points * instance.num_sites < instance.params.threaded_pairs
        if self.num_threads == 1 or count == 1 or is_tiny:
            yield from map(work, range(count))
            return
        pool = ThreadPoolExecutor(self.num_threads)
        try:
            yield from pool.map(work, range(count))
        finally:
            # An interrupt must not wait for the tasks that are under way.
            pool.shutdown(wait=False, cancel_futures=True)
