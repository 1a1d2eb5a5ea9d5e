"""What the tree asks of the LP at its nodes, whichever LP that is."""

from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

from fairclust.base.arrays import Indices
from fairclust.base.clock import Clock
from fairclust.proofs.splits import BranchConstraint, Split

Start = TypeVar("Start")  # what a node's LP starts from
Duals = TypeVar("Duals")  # what refutes a node


@dataclass(frozen=True, eq=False)
class NodeResult(Generic[Start, Duals]):
    """With neither a refutation nor a split, the node stays open."""

    start: Start  # for the node's children, or for another try
    refutation: Duals | None = None
    split: Split | None = None
    centers: Indices | None = None  # a plan near the LP's solution

    @property
    def is_stuck(self) -> bool:
        return self.refutation is None and self.split is None


class NodeSolver(Protocol[Start, Duals]):
    def solve_node(
        self, constraints: tuple[BranchConstraint, ...], start: Start, clock: Clock
    ) -> NodeResult[Start, Duals]: ...
