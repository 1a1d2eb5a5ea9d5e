"""Where a job runs. This backend is the calling process; the workflow's put it on Dask."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

from fairclust.base.clock import Clock
from fairclust.jobs.job import Job
from fairclust.model.executor import Executor, LocalExecutor
from fairclust.model.log import Listener, Reading
from fairclust.model.problem import ProblemData
from fairclust.report.intake import Intake
from fairclust.storage.places import StoragePath
from fairclust.storage.tables import StoredResult

Value = TypeVar("Value")


@dataclass(frozen=True)
class Session:
    """What a backend lends a job once its input is known to be good."""

    backend: "Backend"
    executor_until: Callable[[Clock], Executor]  # past that clock, it waits for no worker
    clock: Clock
    listener: Listener | None

    @cached_property
    def executor(self) -> Executor:
        return self.executor_until(self.clock)


Solving = Callable[[Session], list[StoredResult]]


class Backend:
    shares_folder = False  # whether other processes read the work folder

    def __init__(self, listener: Listener | None = None) -> None:
        self.listener = listener

    @property
    def flow_run_id(self) -> str | None:
        """Prefect's, within a flow."""
        return None

    def step(self, name: str, action: Callable[[], Value]) -> Value:
        """Do a step that touches storage."""
        return action()

    def announce(self, problem: ProblemData) -> None:
        """Say what was read."""
        if self.listener:
            self.listener(Reading(tuple(Intake.of(problem).lines()), problem.warnings))

    def execute(
        self, job: Job, folder: StoragePath, clock: Clock, solving: Solving
    ) -> list[StoredResult]:
        executor = LocalExecutor(job.request.workers, self.listener)
        return solving(Session(self, lambda _: executor, clock, self.listener))
