"""A flow from the command line: start what is not configured, and run the job as a flow."""

import atexit
import logging
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from fairclust.base.clock import Clock
from fairclust.base.jit import load_runtime
from fairclust.jobs.backend import Backend, Session, Solving
from fairclust.jobs.job import Job
from fairclust.model.log import Listener
from fairclust.storage.places import StoragePath, redact
from fairclust.storage.tables import StoredResult
from fairclust.workflow.services.prefect_server import temporary_prefect
from fairclust.workflow.services.processes import LOOPBACK
from fairclust.workflow.services.temporary import named_scheduler, temporary_dask


class Launcher(Backend):
    """Prefect and Dask load only once the input is known to be good. `tell` takes notes."""

    shares_folder = True

    def __init__(self, listener: Listener | None, tell: Callable[[str], None]) -> None:
        super().__init__(listener)
        self._tell = tell

    def execute(
        self, job: Job, folder: StoragePath, clock: Clock, solving: Solving
    ) -> list[StoredResult]:
        """The time limit does not count the start of the servers."""
        spent = clock.elapsed
        _quieten()
        with ExitStack() as stack:
            address = None
            if not named_scheduler(job.request):
                address = stack.enter_context(temporary_dask(job.request.workers))
            stack.enter_context(self._prefect())
            from fairclust.workflow.backend import FlowBackend

            backend = FlowBackend(self.listener, address, self._tell)
            return self._as_flow(
                job, lambda keep: backend.execute(job, folder, clock.resumed(spent), keep), solving
            )

    def _as_flow(
        self, job: Job, execute: Callable[[Solving], Any], solving: Solving
    ) -> list[StoredResult]:
        import httpx
        from prefect import flow
        from prefect.exceptions import PrefectException

        from fairclust.workflow.states import run_to_end

        published: list[StoredResult] = []

        def keep(session: Session) -> list[StoredResult]:
            published.extend(solving(session))
            return published

        name = "fairclust-sweep" if "sweep" in job.extra else "fairclust"

        @flow(name=name, flow_run_name=job.run_id, persist_result=False)
        def launched(request: dict[str, object]) -> Any:
            return run_to_end(lambda: [each.result for each in execute(keep)], lambda _: None)

        try:
            state = launched(job.record, return_state=True)
            if state.is_cancelled():
                raise KeyboardInterrupt(state.message)
            state.result()
        except (httpx.HTTPError, PrefectException) as error:
            fault = redact(f"The Prefect server failed during the run ({error!r}).")
            if not published:
                raise OSError(fault) from None
            self._tell(f"note: {fault} The result is whole, but Prefect may not know it.")
        return published

    @contextmanager
    def _prefect(self) -> Iterator[None]:
        """The server that Prefect's own settings name, wherever they stand, or a temporary one."""
        from prefect import settings

        if settings.get_current_settings().api.url:
            _require_server()
            yield
            return
        self._tell("note: Prefect's settings name no server, so this run has a temporary one.")
        os.environ["NO_PROXY"] = ",".join(filter(None, [os.environ.get("NO_PROXY"), LOOPBACK]))
        # Prefect sends its last events as the process exits, so the server stays until then.
        atexit.register((until_exit := ExitStack()).close)
        connection = until_exit.enter_context(temporary_prefect())
        import fairclust.workflow.backend  # noqa: F401 (loads while the server starts)

        load_runtime()
        address, password = connection()
        own: dict[Any, Any] = {
            settings.PREFECT_API_URL: address,
            settings.PREFECT_API_AUTH_STRING: password,
            settings.PREFECT_LOGGING_TO_API_ENABLED: False,  # nobody could read it
        }
        with settings.temporary_settings(own, restore_defaults=[settings.PREFECT_API_KEY]):
            yield


def _quieten() -> None:
    """The command speaks for itself. Prefect's log still goes to the server."""
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    os.environ.setdefault("PREFECT_LOGGING_INTERNAL_LEVEL", "CRITICAL")
    os.environ.setdefault("DASK_LOGGING__DISTRIBUTED", "critical")
    logging.raiseExceptions = False
    logging.lastResort = logging.NullHandler()


def _require_server() -> None:
    from prefect import get_client
    from prefect.settings import get_current_settings

    try:
        with get_client(sync_client=True) as client:
            client.hello()
    except Exception as error:
        raise OSError(
            redact(
                f"The Prefect server at {get_current_settings().api.url} does not let this run in "
                f"({error}). `prefect config view` shows where that address is set; check it and "
                "PREFECT_API_AUTH_STRING, or unset it. For `fairclust up`, paste the line that it "
                "printed."
            )
        ) from None
