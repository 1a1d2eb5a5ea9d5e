"""The flows from the command line: check the input, then start what is not configured."""

import os
import secrets
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

from fairclust.jobs.job import Job
from fairclust.jobs.sweeping import SweepFolder
from fairclust.phases.standing import Listener
from fairclust.tables.results import Stored
from fairclust.tables.storage import redact
from fairclust.workflow.processes import LOOPBACK, free_port, is_healthy, prefect_server, service

Value = TypeVar("Value")


def launch_cluster(job: Job, started: float, listener: Listener | None) -> Stored:
    with job.workspace(is_shared=True) as folder:
        staged = job.stage(folder)
        job.hint(staged.problem)  # a wrong --start-from is bad input too
        seconds_spent = time.time() - started
        with _prefect():
            from fairclust.workflow.steps import cluster_staged

            return _as_flow(
                "fairclust",
                job,
                lambda: cluster_staged(job, staged, folder, seconds_spent, listener),
            )


def launch_sweep(target: SweepFolder) -> list[Stored]:
    with target.job.workspace(is_shared=True) as folder:
        staged = target.job.stage(folder)
        with _prefect():
            from fairclust.workflow.steps import sweep_staged

            return _as_flow(
                "fairclust-sweep", target.job, lambda: sweep_staged(target, staged, folder)
            )


def _as_flow(name: str, job: Job, action: Callable[[], Value]) -> Value:
    from prefect import flow

    values: list[Value] = []

    @flow(name=name, flow_run_name=job.run_id, persist_result=False)
    def launched(request: dict[str, object]) -> None:
        values.append(action())

    launched(job.record)
    return values[0]


@contextmanager
def _prefect() -> Iterator[None]:
    """The server in PREFECT_API_URL, or one for this run, whose address the workers inherit."""
    # The command speaks for itself; Prefect's log still goes to the server.
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    if os.environ.get("PREFECT_API_URL"):
        _require_server()
        yield
        return
    home = tempfile.mkdtemp(prefix="fairclust-prefect-")
    arguments, api_url = prefect_server(free_port())
    password = (
        f"fairclust:{secrets.token_hex(16)}"  # other users of this machine reach loopback too
    )
    os.environ.update(
        PREFECT_API_URL=api_url,
        PREFECT_HOME=home,
        PREFECT_PROFILES_PATH=f"{home}/profiles.toml",
        PREFECT_API_AUTH_STRING=password,
        NO_PROXY=",".join(filter(None, [os.environ.get("NO_PROXY"), LOOPBACK])),
    )
    os.environ.pop("PREFECT_API_KEY", None)
    settings = {
        "PREFECT_SERVER_API_AUTH_STRING": password,
        "PREFECT_SERVER_DATABASE_CONNECTION_URL": f"sqlite+aiosqlite:///{home}/prefect.db",
        "PREFECT_SERVER_UI_ENABLED": "false",
    }
    with service(
        "The Prefect server", arguments, settings, Path(home, "server.log"), home
    ) as server:
        import fairclust.workflow.steps  # noqa: F401 (loads while the server starts)

        server.wait_until(lambda: is_healthy(api_url))
        try:
            yield
        finally:
            _flush()


def _require_server() -> None:
    from prefect import get_client

    with get_client(sync_client=True) as client:
        try:
            client.hello()
        except Exception as error:
            raise OSError(
                redact(
                    f"The Prefect server at {client.api_url} does not let this run in ({error}). "
                )
                + "Check PREFECT_API_URL and PREFECT_API_AUTH_STRING, or unset both."
            ) from None


def _flush() -> None:
    """Prefect sends logs and events from threads, which would wait for a server that is gone."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    APILogWorker.drain_all(timeout=10)
    EventsWorker.drain_all(timeout=10)
