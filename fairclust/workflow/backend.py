"""A job within a flow: its steps are Prefect tasks, and its work goes to Dask."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import TypeVar, cast

from distributed import Client
from prefect import get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.runtime import flow_run

from fairclust.base.clock import Clock, now
from fairclust.base.errors import InputError
from fairclust.jobs.backend import Backend, Session, Solving
from fairclust.jobs.job import Job
from fairclust.jobs.solving import solve_job, sweep_job
from fairclust.jobs.sweeping import SweepFolder
from fairclust.model.log import Event, Listener
from fairclust.model.problem import ProblemData
from fairclust.model.request import Request
from fairclust.report import answer
from fairclust.report.intake import Intake
from fairclust.report.rows import group_rows
from fairclust.report.sweeps import nesting, sweep_rows
from fairclust.storage.places import StoragePath, redact
from fairclust.storage.tables import StoredResult
from fairclust.workflow import artifacts
from fairclust.workflow.cancelling import heeding_cancellation
from fairclust.workflow.dask_executor import DaskExecutor
from fairclust.workflow.dispatch import Dispatcher
from fairclust.workflow.roster import Roster
from fairclust.workflow.services.clusters import address_of, callers_client, connected
from fairclust.workflow.services.temporary import named_scheduler, temporary_dask
from fairclust.workflow.worker import without_credentials

Value = TypeVar("Value")


class FlowBackend(Backend):
    """`address` waits for a cluster that is starting already, and returns its scheduler's."""

    shares_folder = True

    def __init__(
        self,
        listener: Listener | None = None,
        address: Callable[[], str] | None = None,
        tell: Callable[[str], None] | None = None,
    ) -> None:
        super().__init__(listener)
        self._address, self._tell, self.has_executed = address, tell, False

    @property
    def flow_run_id(self) -> str | None:
        return cast(str | None, flow_run.id)

    def step(self, name: str, action: Callable[[], Value]) -> Value:
        """A task in the flow's own process. A passing fault is retried, and bad input is not."""

        @task(
            name=name,
            cache_policy=NO_CACHE,
            persist_result=False,
            retries=3,
            retry_delay_seconds=[1, 5, 20],
            retry_condition_fn=lambda _task, _run, state: not isinstance(state.data, InputError),
        )
        def attempt() -> Callable[[], Value]:
            with without_credentials():
                value = action()
            return lambda: value  # Prefect would walk through every array of a plain value

        return attempt()()

    def announce(self, problem: ProblemData) -> None:
        for line in Intake.of(problem).lines():
            get_run_logger().info("%s", redact(line))

    def execute(
        self, job: Job, folder: StoragePath, clock: Clock, solving: Solving
    ) -> list[StoredResult]:
        """The time limit does not count the start of the cluster."""
        spent, self.has_executed = clock.elapsed, True
        with (
            without_credentials(),
            heeding_cancellation() as heed,
            artifacts.progress(self.listener) as show,
            self._client(job.request) as client,
        ):

            def listen(event: Event) -> None:
                heed()
                show(event)

            dispatcher = Dispatcher(client, Roster(client, folder, self._note), heed)
            dispatcher.start()
            clock = clock.resumed(spent)
            executor_until = partial(
                DaskExecutor, dispatcher, folder, listener=listen, showing=_shown
            )
            stored = solving(Session(self, executor_until, clock, listen))
        if "sweep" in job.extra:
            results = [each.result for each in stored]
            artifacts.attach(
                "sweep",
                [*nesting(results), answer.how_measured(results[0])],
                sweep_rows(results),
                _whereabouts(job.run_id, job.out.shown),
            )
        else:
            _announce(stored[0])
        return stored

    def _note(self, note: str) -> None:
        get_run_logger().warning("%s", note)
        if self._tell:
            self._tell(f"note: {note}")

    @contextmanager
    def _client(self, request: Request) -> Iterator[Client]:
        """Of the scheduler that is named, else of the caller's, else of a temporary one."""
        with ExitStack() as stack:
            if self._address:
                client = connected(self._address())
            elif address := named_scheduler(request):
                client = connected(address)
            elif request.workers is None and (own := callers_client()):
                client = connected(address_of(own), security=own.security)
            else:
                client = connected(stack.enter_context(temporary_dask(request.workers))())
            yield stack.enter_context(client)


def _shown(name: str, title: str, action: Callable[[], Value]) -> Value:
    """One Prefect task for a whole round: one for each of its tasks would cost as much as they."""

    @task(name=name, task_run_name=title, cache_policy=NO_CACHE, persist_result=False)
    def show() -> Callable[[], Value]:
        value = action()
        return lambda: value  # Prefect would walk through every array of a plain value

    return show()()


def solve_request(request: Request, renews: bool = False) -> StoredResult:
    """A run that `renews` replaces another version's answer to the same request in its folder."""
    backend = FlowBackend()
    job = backend.step("hash-inputs", lambda: Job.of(request))
    if renews:
        job = backend.step("check-version", job.renewing)
    with without_credentials():
        stored = backend.step("check-folder", job.existing) or solve_job(job, backend, now())
    return stored if backend.has_executed else _announce_unsolved(stored)


def _announce_unsolved(stored: StoredResult) -> StoredResult:
    if stored.reused_from:
        get_run_logger().info("Nothing has changed since the run %s.", stored.reused_from)
    with artifacts.progress(None):
        return _announce(stored)


def sweep_request(
    request: Request, sizes: list[int], shares: list[float], budgets: list[float]
) -> list[StoredResult]:
    backend = FlowBackend()
    target = backend.step("hash-inputs", lambda: SweepFolder.of(request, sizes, shares, budgets))
    with without_credentials():
        return backend.step("check-folder", target.existing) or sweep_job(target, backend)


def _announce(stored: StoredResult) -> StoredResult:
    result = stored.result
    for warning in result.warnings:
        get_run_logger().warning("%s", warning)
    said, where = (
        [*answer.sentences(result), *result.warnings],
        _whereabouts(stored.run_id, stored.folder),
    )
    artifacts.attach("group-costs", said, group_rows(result), where)
    return stored


def _whereabouts(run_id: str, folder: str | None) -> str:
    """The sentence, once it is in the log."""
    get_run_logger().info("%s", said := f"The run {run_id} has its tables in {folder}")
    return said
