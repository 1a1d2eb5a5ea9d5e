"""The time limit of a run, which does not count the compiling of kernels."""

import math
import threading
import time
from dataclasses import dataclass, field
from typing import Any

IMPORTED_AT = time.time()  # a command's time limit counts the other imports too


class _Pauses:
    """The spans of wall-clock time in which this process, or a worker for it, has compiled."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._seconds, self._counted_until, self._since = 0.0, 0.0, math.inf

    def seconds(self, moment: float) -> float:
        with self._lock:
            return self._seconds + max(0.0, moment - max(self._since, self._counted_until))

    def begin(self) -> None:
        self._since = time.time()

    def end(self) -> float:
        """Returns how long the pause was."""
        since, moment = self._since, time.time()
        with self._lock:
            self._count(since, moment)
            self._since = math.inf
        return moment - since

    def add(self, seconds: float) -> None:
        """One that has just ended elsewhere. Those that overlap count once."""
        with self._lock:
            self._count((moment := time.time()) - seconds, moment)

    def _count(self, start: float, end: float) -> None:
        self._seconds += max(0.0, end - max(start, self._counted_until))
        self._counted_until = end


PAUSES = _Pauses()


def now() -> float:
    """The wall clock, less the pauses so far. Only differences within one process mean anything."""
    moment = time.time()
    return moment - PAUSES.seconds(moment)


@dataclass(frozen=True)
class Clock:
    started: float = field(default_factory=now)
    limit: float | None = None
    stop: threading.Event | None = None  # once it is set, the time is up in this process

    def __reduce__(self) -> tuple[Any, ...]:
        """It travels in wall-clock time, so that a worker elsewhere reads the same deadline."""
        return _received, (time.time() - self.elapsed, self.limit)

    @property
    def elapsed(self) -> float:
        return now() - self.started

    @property
    def remaining(self) -> float:
        if self.stop is not None and self.stop.is_set():
            return 0.0
        return math.inf if self.limit is None else max(0.0, self.limit - self.elapsed)

    @property
    def is_out(self) -> bool:
        return self.remaining <= 0

    def resumed(self, spent: float) -> "Clock":
        """The same limit after a pause, with the seconds that were spent before it."""
        return Clock(now() - spent, self.limit, self.stop)

    def extended(self, seconds: float) -> "Clock":
        return Clock(self.started, self.limit and self.limit + seconds, self.stop)

    def at_least(self, seconds: float) -> "Clock":
        """With no less time left than this."""
        return self if self.remaining >= seconds else Clock(self.started, self.elapsed + seconds)

    def share(self, fraction: float) -> "Clock":
        """A clock with the same start that runs out after a fraction of the time that is left."""
        if self.limit is None:
            return self
        limit = min(self.limit, self.elapsed + fraction * self.remaining)
        return Clock(self.started, limit, self.stop)


def _received(wall_start: float, limit: float | None) -> Clock:
    return Clock(limit=limit).resumed(time.time() - wall_start)
