"""Closing in on the least value for which something holds."""

import math
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Bracket:
    """The value lies between the two ends."""

    low: float
    high: float

    @property
    def width(self) -> float:
        return self.high - self.low

    @property
    def middle(self) -> float:
        """Without an upper end, the search doubles."""
        return 2 * self.low if math.isinf(self.high) else (self.low + self.high) / 2

    @property
    def thirds(self) -> list[float]:
        """For two probes that run side by side, the higher first."""
        return [self.low + self.width * 2 / 3, self.low + self.width / 3]

    def above(self, low: float) -> "Bracket":
        return Bracket(max(self.low, low), self.high)

    def below(self, high: float) -> "Bracket":
        return Bracket(self.low, min(self.high, high))


def bisect(
    bracket: Bracket,
    probe: Callable[[Bracket, float], Bracket],
    is_narrow: Callable[[Bracket], bool],
    first: float | None = None,
) -> Bracket:
    """`probe` tries a value and narrows the bracket, by half or by whatever more it has learnt."""
    while not is_narrow(bracket):
        bracket, first = probe(bracket, bracket.middle if first is None else first), None
    return bracket
