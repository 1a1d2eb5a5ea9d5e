"""Where the run's pieces of work are done.

A piece is `function(instance, task, clock)`: a module-level function whose value depends on the
instance and the task alone, unless the clock runs out. Tasks and values are frozen dataclasses of
numbers, strings, None, numeric arrays, and other such dataclasses or tuples of them.
"""

import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

from fairclust.base.clock import Clock
from fairclust.base.machine import num_cores
from fairclust.model.instance import Instance

Task = TypeVar("Task")
Value = TypeVar("Value")
Work = Callable[[Instance, Task, Clock], Value]


@dataclass(frozen=True)
class TaskReport(Generic[Value]):
    """A task's value, or None and the error if it kept failing."""

    value: Value | None
    worker: str
    seconds: float
    error: str = ""


class WorkersLostError(OSError):
    """The executor can do no more for this run. What the run has found so far still holds."""


class TasksFailedError(WorkersLostError):
    """The workers are there, but a step that the run cannot do without keeps failing on them."""


class Executor(Protocol):
    """Runs tasks, and returns their values in the tasks' order. May raise `WorkersLostError`."""

    num_threads: int  # for the steps that stay in the calling process

    def map_blocks(
        self, function: Work[Task, Value], instance: Instance, tasks: Sequence[Task], clock: Clock
    ) -> list[Value]:
        """Cheap to start and never recorded, as for a pass over the distances. Failures raise."""

    def map_tasks(
        self, function: Work[Task, Value], instance: Instance, tasks: Sequence[Task], clock: Clock
    ) -> list[TaskReport[Value]]:
        """Guesses and batches of trials: the run can finish without any one of them."""


class LocalExecutor:
    """Threads of this process. The kernels and HiGHS release the interpreter's lock."""

    def __init__(self, num_threads: int | None = None) -> None:
        self.num_threads = num_threads or num_cores()

    def map_blocks(
        self, function: Work[Task, Value], instance: Instance, tasks: Sequence[Task], clock: Clock
    ) -> list[Value]:
        is_tiny = instance.num_points * instance.num_sites < instance.params.run.threaded_pairs
        if self.num_threads == 1 or len(tasks) == 1 or is_tiny:
            return [function(instance, task, clock) for task in tasks]
        pool = ThreadPoolExecutor(self.num_threads)
        try:
            return list(pool.map(lambda task: function(instance, task, clock), tasks))
        finally:
            # An interrupt must not wait for the tasks that are under way.
            pool.shutdown(wait=False, cancel_futures=True)

    def map_tasks(
        self, function: Work[Task, Value], instance: Instance, tasks: Sequence[Task], clock: Clock
    ) -> list[TaskReport[Value]]:
        def timed(instance: Instance, task: Task, clock: Clock) -> TaskReport[Value]:
            start = time.perf_counter()
            value = function(instance, task, clock)
            return TaskReport(value, "local", time.perf_counter() - start)

        return self.map_blocks(timed, instance, tasks, clock)
