"""A client of the right Dask cluster, and waiting on one whose workers come and go."""

import os
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import dask
from distributed import Client, Future, default_client
from prefect_dask.client import PrefectDaskClient

from fairclust.base.clock import Clock
from fairclust.base.errors import InputError
from fairclust.base.version import __version__
from fairclust.model.executor import WorkersLostError
from fairclust.storage.places import Place, redact
from fairclust.workflow import worker
from fairclust.workflow.context import api_url

_POLL_SECONDS = 0.5
_GRACE_SECONDS = 15  # past the time limit, for workers that are there to hand in what they have


def callers_client() -> Client | None:
    """The process's own client, as a notebook has."""
    try:
        client: Client = default_client()
    except ValueError:
        return None
    return client if client.status == "running" else None


def address_of(client: Client) -> str:
    assert client.scheduler is not None
    return str(client.scheduler.address)


@contextmanager
def connected(address: str, **settings: Any) -> Iterator[PrefectDaskClient]:
    """A client of its own, which never takes the place of the caller's."""
    try:
        client = PrefectDaskClient(address, set_as_default=False, **settings)
    except ValueError as error:
        raise InputError(redact(f"--scheduler: {address} is not an address ({error}).")) from None
    except (OSError, RuntimeError, TypeError) as error:
        raise OSError(
            redact(
                f"The Dask scheduler at {address} does not answer ({error}). Start it, or check "
                "the address and the TLS settings."
            )
        ) from None
    try:
        yield client
    finally:
        with suppress(OSError):  # the scheduler may be gone
            client.close(timeout=2)


class DaskCluster:
    """A run's view of its cluster. `heed` is called while it waits, and may raise."""

    def __init__(self, client: PrefectDaskClient, heed: Callable[[], None]) -> None:
        self.client, self._heed = client, heed
        self._loss: WorkersLostError | None = None
        self._address = redact(address_of(client))
        stated = dask.config.get("distributed.scheduler.no-workers-timeout", None)
        connecting = dask.utils.parse_timedelta(
            dask.config.get("distributed.comm.timeouts.connect")
        )
        self._patience = float(dask.utils.parse_timedelta(stated) or 2 * connecting)

    def workers(self) -> list[str]:
        """Their addresses. A scheduler that does not answer at once has none to offer."""
        if self.client.status == "running":
            with suppress(OSError):
                return sorted(self.client.nthreads(callback_timeout=4 * _POLL_SECONDS))
        return []

    def submit(
        self, function: Callable[..., Any], *arguments: Any, **options: Any
    ) -> "Future[Any]":
        try:
            future: Future[Any] = self.client.submit(function, *arguments, pure=False, **options)
        except Exception:
            self._require_scheduler()
            raise
        return future

    def wait(self, futures: "Sequence[Future[Any]]", clock: Clock) -> None:
        """Until all are done. Raises `WorkersLostError` where Dask would wait for ever."""
        if self._loss:  # the wait is spent once
            raise self._loss
        try:
            self._wait(futures, clock)
        except WorkersLostError as error:
            self._loss = error
            raise

    def _wait(self, futures: "Sequence[Future[Any]]", clock: Clock) -> None:
        seen = time.monotonic()
        while not _all_done(futures):
            self._heed()
            if self.workers():
                seen = time.monotonic()
                if clock.limit is not None and clock.elapsed > clock.limit + _GRACE_SECONDS:
                    raise WorkersLostError("The workers had not answered by the time limit.")
            elif clock.is_out:
                raise WorkersLostError("The cluster had no workers at the time limit.")
            elif time.monotonic() > seen + self._patience:
                raise WorkersLostError(
                    f"The Dask scheduler at {self._address} has no workers, and none came within "
                    f"{self._patience:g} s."
                )
        if any(future.cancelled() for future in futures):  # as when the scheduler is gone
            raise WorkersLostError(self._gone)

    def check(self, folder: Place) -> None:
        """Every worker must have this version, and reach the work folder and Prefect."""
        if not self.workers():  # an adaptive cluster starts workers only for a task
            self.wait([self.submit(os.getpid)], Clock())
        probe = folder / f"probe-{uuid.uuid4().hex}.json"
        probe.write_bytes(b"{}")
        try:
            answers = self.client.run(
                worker.check, probe, __version__, api_url(), on_error="return"
            )
        finally:
            probe.remove()
        faults = []
        for address, answer in sorted(answers.items()):
            if isinstance(answer, OSError):  # it has left meanwhile
                continue
            if isinstance(answer, Exception):
                answer = f"cannot load fairclust {__version__} ({answer!r})"
            if answer:
                faults.append(f"The worker {address} {answer}.")
        if faults:
            raise OSError(" ".join(faults[:3]))

    @property
    def _gone(self) -> str:
        return f"The Dask scheduler at {self._address} has gone."

    def _require_scheduler(self) -> None:
        if self.client.status != "running":
            raise WorkersLostError(self._gone) from None


def _all_done(futures: "Sequence[Future[Any]]") -> bool:
    """Waits a moment for that. Dask's own `wait` would go through the caller's default client."""
    end = time.monotonic() + _POLL_SECONDS
    while not all(future.done() for future in futures):
        if time.monotonic() > end:
            return False
        time.sleep(0.004)
    return True
