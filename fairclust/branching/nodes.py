"""What the look at one node finds."""

from dataclasses import dataclass
from typing import Generic, TypeVar

from fairclust.base.arrays import Indices
from fairclust.proofs.splits import Refutation, Split

Start = TypeVar("Start")


@dataclass(frozen=True, eq=False)
class NodeResult(Generic[Start]):
    """With neither a refutation nor a split, the node stays open at this guess."""

    start: Start  # for the node's children, or for another look
    refutation: Refutation | None = None
    split: Split | None = None
    ruled_out: tuple[Split, Refutation] | None = None  # a split before that, and its MORE side's
    centers: Indices | None = None  # a plan near the LP's solution
