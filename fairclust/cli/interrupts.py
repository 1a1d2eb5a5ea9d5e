"""Ctrl-C and SIGTERM end a command with one line and one exit code, wherever they land."""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

EXIT_CODE = 130
_SHOW_CURSOR = b"\x1b[?25h\n"
_has_come = threading.Event()


def exit_at_once() -> None:
    """For while there is nothing to clean up."""
    _handle(_exit)


def unwind_first() -> None:
    """The first signal raises `KeyboardInterrupt`, and a second Ctrl-C exits at once."""

    def interrupt(number: int, frame: Any) -> None:
        _has_come.set()
        signal.signal(signal.SIGINT, _exit)
        raise KeyboardInterrupt

    def on_unraisable(event: Any) -> None:
        # Python drops what a finaliser or a callback from C raises, as in the compiler.
        if not isinstance(event.exc_value, KeyboardInterrupt):
            sys.__unraisablehook__(event)
            return
        _handle(interrupt)
        threading.Timer(0.01, signal.raise_signal, [signal.SIGINT]).start()

    _handle(interrupt)
    sys.unraisablehook = on_unraisable


def ignore() -> None:
    """For when the answer is out."""
    _handle(signal.SIG_IGN)


@contextmanager
def as_keyboard_interrupt() -> Iterator[None]:
    """A library that is interrupted, in an import above all, may raise an error of its own."""
    try:
        yield
    except BaseException:
        if _has_come.is_set():
            raise KeyboardInterrupt from None
        raise


def _handle(handler: Callable[[int, Any], None] | signal.Handlers) -> None:
    for number in signal.SIGINT, signal.SIGTERM:
        signal.signal(number, handler)


def _exit(number: int, frame: Any) -> None:
    os.write(2, _SHOW_CURSOR * os.isatty(2) + b"fairclust: interrupted\n")
    os._exit(EXIT_CODE)
