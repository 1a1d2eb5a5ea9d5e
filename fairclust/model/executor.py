"""Where the run's pieces of work are done.

A piece is `function(instance, job, clock)`: a module-level function whose value depends on the
instance and the job alone, unless the clock runs out. Jobs and values are frozen dataclasses of
numbers, strings, None, numeric arrays, and other such dataclasses or tuples of them.
"""

import os
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

from fairclust.base.clock import Clock
from fairclust.model.instance import Instance

Job = TypeVar("Job")
Value = TypeVar("Value")
Work = Callable[[Instance, Job, Clock], Value]


@dataclass(frozen=True)
class Outcome(Generic[Value]):
    """A task's value, or None and the error if it kept failing."""

    value: Value | None
    worker: str
    seconds: float
    error: str = ""


class WorkersLostError(OSError):
    """The executor can do no more for this run. What the run has found so far still holds."""


class Executor(Protocol):
    """Runs jobs, and returns their values in the jobs' order. May raise `WorkersLostError`."""

    num_threads: int  # for the steps that stay in the calling process

    def map_blocks(
        self, function: Work[Job, Value], instance: Instance, jobs: Sequence[Job], clock: Clock
    ) -> list[Value]:
        """Cheap to start and never recorded, as for a pass over the distances. Failures raise."""

    def map_tasks(
        self, function: Work[Job, Value], instance: Instance, jobs: Sequence[Job], clock: Clock
    ) -> list[Outcome[Value]]:
        """Guesses and batches of trials: the run can finish without any one of them."""


def num_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class LocalExecutor:
    """Threads of this process. The kernels and HiGHS release the interpreter's lock."""

    def __init__(self, num_threads: int | None = None) -> None:
        self.num_threads = num_threads or num_cores()

    def map_blocks(
        self, function: Work[Job, Value], instance: Instance, jobs: Sequence[Job], clock: Clock
    ) -> list[Value]:
        if self.num_threads == 1 or len(jobs) == 1:
            return [function(instance, job, clock) for job in jobs]
        pool = ThreadPoolExecutor(self.num_threads)
        try:
            return list(pool.map(lambda job: function(instance, job, clock), jobs))
        finally:
            # An interrupt must not wait for the jobs that are under way.
            pool.shutdown(wait=False, cancel_futures=True)

    def map_tasks(
        self, function: Work[Job, Value], instance: Instance, jobs: Sequence[Job], clock: Clock
    ) -> list[Outcome[Value]]:
        def timed(instance: Instance, job: Job, clock: Clock) -> Outcome[Value]:
            start = time.perf_counter()
            value = function(instance, job, clock)
            return Outcome(value, "local", time.perf_counter() - start)

        return self.map_blocks(timed, instance, jobs, clock)
