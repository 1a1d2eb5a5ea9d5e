"""The tuning numbers of the nodes with prices. None of them can make a bound false."""

from dataclasses import dataclass


@dataclass(frozen=True)
class NodeParams:
    share_of_rest: float = 0.1  # the tolerance of a node's LP, in what it lacks to the guess
    least_ruled_out: float = 0.05  # of a node's sites; fewer are not worth a split of their own
    setup_work: float = 2e6  # what that LP costs before its first pivot, in its own unit
    price_work: float = 40  # that unit, in the cuts'


NODES = NodeParams()
