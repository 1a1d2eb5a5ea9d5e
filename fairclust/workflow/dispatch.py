"""Calls on a Dask cluster whose workers come and go."""

import os
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import dask
from distributed import Client, Future

from fairclust.base.clock import Clock
from fairclust.base.compiling import COMPILING
from fairclust.base.version import __version__
from fairclust.model.executor import WorkersLostError
from fairclust.storage.places import redact
from fairclust.workflow import worker
from fairclust.workflow.roster import Roster
from fairclust.workflow.services.clusters import address_of

_POLL_SECONDS = 0.5
_GLANCE_SECONDS = 0.02
_RESULT_SECONDS = 5
_RETRIES = 2
_NUM_PLACED = 2  # first calls, which go to the same workers each time: those have loaded the most
_GRACE_SECONDS = 15  # past the time limit, for workers that are there to hand in what they have

Call = tuple[Any, ...]  # a function and its arguments
Futures = dict[int, "Future[Any]"]  # by the position of their call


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
        self._offered: list[Future[Any]] = []  # Dask drops a call whose future is not held

    def start(self) -> None:
        self._client.subscribe_topic(worker.COMPILING_TOPIC, _count_out)
        if not self._roster.present():  # an adaptive cluster starts workers only for a task
            future = self._submit((os.getpid,))
            while not _all_done([future]):
                self._require_workers(self._roster.present(), Clock())
        self._roster.require_fit()

    def run(
        self,
        calls: Iterable[Call],
        deadline: Clock,
        report: Callable[[int], None] | None = None,
    ) -> list[Any]:
        """Each call's value or error. Raises `WorkersLostError` where Dask would wait for ever.

        `report` is told how many are done.
        """
        if self._loss:  # the wait is spent once
            raise self._loss
        self._served_at, outcomes, taken = time.monotonic(), dict[int, Any](), list[Call]()

        def first() -> Iterator[tuple[int, Call]]:
            for i, call in enumerate(calls):
                taken.append(call)
                yield i, call

        pending: Iterable[tuple[int, Call]] = first()
        try:
            while pending:
                futures, is_outdated = self._submit_all(pending, deadline, not taken)
                self._collect(futures, is_outdated, outcomes, report)
                pending = [(i, call) for i, call in enumerate(taken) if i not in outcomes]
        except WorkersLostError as error:
            self._loss = error
            raise
        return [outcomes[i] for i in range(len(taken))]

    def offer_to_all(self, call: Call) -> None:
        """For each worker, and not waited for: the run does the same whatever becomes of them."""
        guarded = worker.guarded, __version__, *call
        self._offered = [self._submit(guarded, workers=[each]) for each in self._roster.fit()]

    def _submit_all(
        self, calls: Iterable[tuple[int, Call]], deadline: Clock, is_first: bool
    ) -> tuple[Futures, Callable[[], bool]]:
        """The futures, and a test of whether an unfit or a lost worker may spoil them."""
        fit, excluded = self._roster.fit(), self._roster.complaints
        while excluded and not fit:
            self._require_workers(fit, deadline)
            time.sleep(_POLL_SECONDS)
            fit, excluded = self._roster.fit(), self._roster.complaints
        futures: Futures = {}
        placed = dict(enumerate(fit[:_NUM_PLACED])) if is_first and not excluded else {}
        for i, call in calls:
            workers = [placed[i]] if i in placed else fit if excluded else None
            placing = {"workers": workers, "allow_other_workers": i in placed}
            futures[i] = self._submit(
                (worker.guarded, __version__, *call), retries=_RETRIES, **placing
            )

        def is_outdated() -> bool:
            now = self._roster.fit()
            self._require_workers(now, deadline)
            if any(i in futures and each not in now for i, each in placed.items()):
                return True  # Dask may leave a call waiting for a worker that has just died
            # Calls that are tied to the fit workers must be tied anew when those change.
            return self._roster.complaints != excluded or bool(excluded and now != fit)

        return futures, is_outdated

    def _collect(
        self,
        futures: Futures,
        is_outdated: Callable[[], bool],
        outcomes: dict[int, Any],
        report: Callable[[int], None] | None,
    ) -> None:
        """Fetch each value as it comes, and the errors once all calls have ended."""
        while futures:
            end, is_done = time.monotonic() + _POLL_SECONDS, False
            while not is_done and time.monotonic() < end:
                is_done = _all_done(list(futures.values()), _GLANCE_SECONDS)
                outcomes |= _taken(futures, "finished")
            if report:
                report(len(outcomes))
            if any(future.cancelled() for future in futures.values()):  # the scheduler is gone
                raise WorkersLostError(self._gone)
            if futures and is_outdated():
                return
            if is_done:
                outcomes |= _taken(futures, "error")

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
            fault = "The cluster had no workers at the time limit."
            raise WorkersLostError(" ".join([fault, *self._roster.complaints[:1]]))
        elif time.monotonic() > self._served_at + self._patience:
            fault = (
                f"The Dask scheduler at {self._address} has no workers, and none came within "
                f"{self._patience:g} s."
            )
            raise WorkersLostError(" ".join([fault, *self._roster.complaints[:1]]))

    @property
    def _gone(self) -> str:
        return f"The Dask scheduler at {self._address} has gone."


def _count_out(event: tuple[float, float]) -> None:
    """The time limit does not count what a worker spends on compiling."""
    COMPILING.on_worker(seconds=event[1])


def _taken(futures: Futures, status: str) -> dict[int, Any]:
    """The outcomes of the futures in that status, which are removed."""
    outcomes = {}
    for i, future in list(futures.items()):
        try:
            if future.status == status:
                outcomes[i] = future.result(timeout=_RESULT_SECONDS)
        except Exception as error:
            if future.status == status == "error":  # else its worker has left, and it runs again
                outcomes[i] = error
        if i in outcomes:
            del futures[i]
    return outcomes


def _all_done(futures: "Sequence[Future[Any]]", seconds: float = _POLL_SECONDS) -> bool:
    """Waits a moment for that. Dask's own `wait` would go through the caller's default client."""
    end = time.monotonic() + seconds
    while not all(future.done() for future in futures):
        if time.monotonic() > end:
            return False
        time.sleep(0.004)
    return True
