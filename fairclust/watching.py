"""While Python waits for a run: a line of progress, and Ctrl-C."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from fairclust.model.log import Event, Listener, Progress
from fairclust.report.progress import Narrator

_QUIET_SECONDS = 2  # a shorter run shows nothing by default


@contextmanager
def watched(progress: bool | Callable[[Progress], None] | None) -> Iterator[Listener | None]:
    """With None, a long run shows its line where somebody looks: on a terminal or in a notebook."""
    is_seen = sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)
    width, narrator = 0, Narrator()

    def show(event: Event) -> None:
        nonlocal width
        narrator.hear(event)
        if not isinstance(event, Progress):
            return
        if callable(progress):
            progress(event)
        elif progress or (progress is None and is_seen and event.seconds > _QUIET_SECONDS):
            width = max(width, len(narrator.line))
            print(f"\r{narrator.line:<{width}}", end="", file=sys.stderr, flush=True)

    try:
        yield show
    finally:
        if width:
            print(file=sys.stderr, flush=True)


@contextmanager
def stopped_by_ctrl_c() -> Iterator[threading.Event]:
    """The first Ctrl-C sets the event, and a second one raises as usual.

    A program that has a handler of its own keeps it.
    """
    stop, before = threading.Event(), signal.getsignal(signal.SIGINT)
    if (
        before is not signal.default_int_handler
        or threading.current_thread() is not threading.main_thread()
    ):
        yield stop
        return

    def interrupt(number: int, frame: Any) -> None:
        stop.set()
        signal.signal(signal.SIGINT, before)

    signal.signal(signal.SIGINT, interrupt)
    try:
        yield stop
    finally:
        signal.signal(signal.SIGINT, before)
