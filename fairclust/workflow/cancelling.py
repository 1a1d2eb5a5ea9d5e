"""Cancelling in Prefect. Its workers stop only the runs that they started; others must look."""

import contextvars
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from prefect import get_client
from prefect.client.schemas.objects import State
from prefect.context import FlowRunContext
from prefect.states import Cancelled

_POLL_SECONDS = 2
Value = TypeVar("Value")


class _Cancellation(BaseException):
    """Like Ctrl-C, it passes whatever retries a fault."""


def unless_cancelled(action: Callable[[], Value]) -> Value | State[Any]:
    """The body of a flow: its value, or the state in which a cancelled run ends."""
    try:
        return action()
    except _Cancellation:
        return Cancelled(message="The run was cancelled in Prefect.")


@contextmanager
def heeding_cancellation() -> Iterator[Callable[[], None]]:
    """Within `unless_cancelled`. Yields a function that raises once the run is cancelled."""
    context = FlowRunContext.get()
    assert context is not None
    assert context.flow_run is not None
    run_id, is_cancelled, is_over = context.flow_run.id, threading.Event(), threading.Event()

    client = get_client(sync_client=True)

    def watch() -> None:
        while not is_over.wait(_POLL_SECONDS):
            with suppress(Exception):  # a server that is away has cancelled nothing
                state = client.read_flow_run(run_id).state
                if state and (state.is_cancelling() or state.is_cancelled()):
                    is_cancelled.set()

    def heed() -> None:
        if is_cancelled.is_set():
            raise _Cancellation

    threading.Thread(target=contextvars.copy_context().run, args=[watch], daemon=True).start()
    try:
        yield heed
    finally:
        is_over.set()
