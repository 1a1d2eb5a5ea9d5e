"""Calls on a Dask cluster whose workers come and go."""

import os
import time
from collections.abc import Callable, Sequence
from typing import Any

import dask
from distributed import Client, Future

from fairclust.base.clock import Clock
from fairclust.base.version import __version__
from fairclust.model.executor import WorkersLostError
from fairclust.storage.places import redact
from fairclust.workflow import worker
from fairclust.workflow.roster import Roster
from fairclust.workflow.services.clusters import address_of

_POLL_SECONDS = 0.5
_RESULT_SECONDS = 5
_GRACE_SECONDS = 15  # past the time limit, for workers that are there to hand in what they have

Call = tuple[Any, ...]  # a function and its arguments


class Dispatcher:
    """`heed` is called while it waits, and may raise."""

    def __init__(self, client: Client, roster: Roster, heed: Callable[[], None]) -> None:
        self._client, self._roster, self._heed = client, roster, heed
        self._loss: WorkersLostError | None = None
        self._address = redact(address_of(client))
        stated = dask.config.get("distributed.scheduler.no-workers-timeout", None)
        connecting = dask.utils.parse_timedelta(
            dask.config.get("distributed.comm.timeouts.connect")
        )
        self._patience = float(dask.utils.parse_timedelta(stated) or 2 * connecting)
        self._served_at = time.monotonic()

    def start(self) -> None:
        if not self._roster.present():  # an adaptive cluster starts workers only for a task
            future = self._submit((os.getpid,))
            while not _all_done([future]):
                self._require_workers(self._roster.present(), Clock())
        self._roster.require_fit()

    def run(self, calls: Sequence[Call], deadline: Clock, retries: int, spread: bool) -> list[Any]:
        """Each call's value or error. Raises `WorkersLostError` where Dask would wait for ever.

        With `spread`, each worker is offered one call before any gets a second.
        """
        if self._loss:  # the wait is spent once
            raise self._loss
        self._served_at, outcomes = time.monotonic(), dict[int, Any]()
        try:
            while pending := [i for i in range(len(calls)) if i not in outcomes]:
                found = self._attempt([calls[i] for i in pending], deadline, retries, spread)
                outcomes |= {pending[position]: each for position, each in found.items()}
        except WorkersLostError as error:
            self._loss = error
            raise
        return [outcomes[i] for i in range(len(calls))]

    def _attempt(
        self, calls: list[Call], deadline: Clock, retries: int, spread: bool
    ) -> dict[int, Any]:
        """The outcomes by position, but for the calls that an unfit worker may have spoilt."""
        fit, excluded = self._roster.fit(), self._roster.complaints
        while excluded and not fit:
            self._require_workers(fit, deadline)
            time.sleep(_POLL_SECONDS)
            fit, excluded = self._roster.fit(), self._roster.complaints
        futures = []
        for i, call in enumerate(calls):
            placing: dict[str, Any] = {}
            if excluded:
                placing = {"workers": fit}
            elif spread and i < len(fit):
                placing = {"workers": [fit[i]], "allow_other_workers": True}
            guarded = worker.guarded, __version__, *call
            futures.append(self._submit(guarded, retries=retries, **placing))

        def is_outdated() -> bool:
            now = self._roster.fit()
            self._require_workers(now, deadline)
            # Calls that are tied to the fit workers must be tied anew when those change.
            return self._roster.complaints != excluded or bool(excluded and now != fit)

        outcomes: dict[int, Any] = {}
        while len(outcomes) < len(futures):
            is_done = _all_done(futures)
            has_error = any(future.status == "error" for future in futures)
            if any(future.cancelled() for future in futures):  # as when the scheduler is gone
                raise WorkersLostError(self._gone)
            if (has_error or not is_done) and is_outdated():
                return _outcomes(futures, ("finished",))
            outcomes = _outcomes(futures, ("finished", "error")) if is_done else {}
        return outcomes

    def _submit(self, call: Call, **options: Any) -> "Future[Any]":
        try:
            future: Future[Any] = self._client.submit(*call, pure=False, **options)
        except Exception:
            if self._client.status != "running":
                raise WorkersLostError(self._gone) from None
            raise
        return future

    def _require_workers(self, workers: list[str], deadline: Clock) -> None:
        self._heed()
        if workers:
            self._served_at = time.monotonic()
            if deadline.limit is not None and deadline.elapsed > deadline.limit + _GRACE_SECONDS:
                raise WorkersLostError("The workers had not answered by the time limit.")
        elif deadline.is_out:
            raise WorkersLostError("The cluster had no workers at the time limit.")
        elif time.monotonic() > self._served_at + self._patience:
            fault = (
                f"The Dask scheduler at {self._address} has no workers, and none came within "
                f"{self._patience:g} s."
            )
            raise WorkersLostError(" ".join([fault, *self._roster.complaints[:1]]))

    @property
    def _gone(self) -> str:
        return f"The Dask scheduler at {self._address} has gone."


def _outcomes(futures: "list[Future[Any]]", statuses: tuple[str, ...]) -> dict[int, Any]:
    outcomes = {}
    for i, future in enumerate(futures):
        try:
            if future.status in statuses:
                outcomes[i] = future.result(timeout=_RESULT_SECONDS)
        except Exception as error:
            if future.status == "error":  # else its worker left with the value, and it runs again
                outcomes[i] = error
    return outcomes


def _all_done(futures: "Sequence[Future[Any]]") -> bool:
    """Waits a moment for that. Dask's own `wait` would go through the caller's default client."""
    end = time.monotonic() + _POLL_SECONDS
    while not all(future.done() for future in futures):
        if time.monotonic() > end:
            return False
        time.sleep(0.004)
    return True
