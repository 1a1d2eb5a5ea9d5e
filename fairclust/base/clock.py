"""The time limit of a run."""

import math
import time
from dataclasses import dataclass, field

IMPORTED_AT = time.time()  # a command's time limit counts the other imports too


@dataclass(frozen=True)
class Clock:
    """Wall-clock times, so that a worker on another machine reads the same deadline."""

    started: float = field(default_factory=time.time)
    limit: float | None = None

    @property
    def elapsed(self) -> float:
        return time.time() - self.started

    @property
    def remaining(self) -> float:
        return math.inf if self.limit is None else max(0.0, self.limit - self.elapsed)

    @property
    def is_out(self) -> bool:
        return self.remaining <= 0

    def resumed(self, spent: float) -> "Clock":
        """The same limit after a pause, with the seconds that were spent before it."""
        return Clock(time.time() - spent, self.limit)

    def extended(self, seconds: float) -> "Clock":
        return Clock(self.started, self.limit and self.limit + seconds)

    def share(self, fraction: float) -> "Clock":
        """A clock with the same start that runs out after a fraction of the time that is left."""
        if self.limit is None:
            return self
        return Clock(self.started, min(self.limit, self.elapsed + fraction * self.remaining))
