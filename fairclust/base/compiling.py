"""While a kernel is compiled, the clocks stand still and the user is told why."""

import logging
from collections.abc import Callable

from numba.core.event import Event, Listener, register

from fairclust.base.clock import PAUSES

_logger = logging.getLogger("fairclust")


class _Compiling(Listener):
    """Numba compiles one function at a time, and within it those that it calls."""

    def __init__(self) -> None:
        self.report: Callable[[float], None] | None = None  # takes the seconds of each pause
        self._depth, self._has_told = 0, False

    def on_start(self, event: Event) -> None:
        if self._depth == 0 and _is_ours(event):
            PAUSES.begin()
            self._tell()
        self._depth += self._depth > 0 or _is_ours(event)

    def on_end(self, event: Event) -> None:
        if self._depth == 1:
            seconds = PAUSES.end()
            if self.report:
                self.report(seconds)
        self._depth = max(self._depth - 1, 0)

    def on_worker(self, seconds: float) -> None:
        """A worker that this process waits for has compiled for so long."""
        PAUSES.add(seconds)
        self._tell()

    def _tell(self) -> None:
        if not self._has_told:
            self._has_told = True
            _logger.warning(
                "fairclust is compiling its kernels for this machine, which can take a minute or "
                "two. It keeps them for later runs, and a time limit does not count this."
            )


def _is_ours(event: Event) -> bool:
    """Other code's functions are compiled too, and some of those have no module."""
    return str(event.data["dispatcher"].py_func.__module__).startswith("fairclust.")


COMPILING = _Compiling()
register("numba:compile", COMPILING)
