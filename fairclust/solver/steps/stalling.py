"""The one loop for rounds of search that go on while they find better plans."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from fairclust.solver.state import RunState


@dataclass(frozen=True)
class Patience:
    idle_rounds: int  # without a better plan, after which the search ends
    least_gain: float  # a smaller share of the cost does not count as better


def until_stalled(
    run: RunState, max_rounds: int, patience: Callable[[], Patience]
) -> Iterator[int]:
    """Yields for each round. `patience` is asked before each, since it may go by the gap."""
    num_idle = 0
    for number in range(max_rounds):
        before, allowed = run.cost, patience()
        if run.is_over or num_idle >= allowed.idle_rounds:
            return
        yield number
        num_idle = num_idle + 1 if run.cost > before * (1 - allowed.least_gain) else 0
