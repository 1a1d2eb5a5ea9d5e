"""A proof by cases. Each split parts the plans by how many centers they have in a region.

A node is named by the way to it: the root is "", and a split's children add FEWER or MORE.
"""

from dataclasses import dataclass

from fairclust.base.arrays import Floats, Indices
from fairclust.proofs.cuts import Cuts

FEWER, MORE = "0", "1"


@dataclass(frozen=True, eq=False)
class Split:
    """At most `count` centers are in the region, or at least one more."""

    region: Indices  # sites, sorted
    count: int
    sent: int = -1  # a point: the split is then on whether it goes to the region's one site


@dataclass(frozen=True, eq=False)
class BranchConstraint:
    """One side of a split, as the inequality sign · (centers in the region) ≥ side."""

    split: Split
    is_more: bool

    @property
    def sign(self) -> int:
        return 1 if self.is_more else -1

    @property
    def side(self) -> int:
        return self.split.count + 1 if self.is_more else -self.split.count

    @property
    def closes(self) -> bool:
        return not self.is_more and self.split.count == 0 and self.split.sent < 0


@dataclass(frozen=True, eq=False)
class Refutation:
    """Weights under which the cuts and a node's constraints ask more than k sites can give."""

    cuts: Cuts
    cut_weights: Floats  # (cuts,) η
    constraint_weights: Floats  # (depth,)


def constraints_of(node: str, splits: dict[str, Split]) -> tuple[BranchConstraint, ...]:
    return tuple(
        BranchConstraint(splits[node[:depth]], turn == MORE) for depth, turn in enumerate(node)
    )


def num_shared(own: tuple[BranchConstraint, ...], other: tuple[BranchConstraint, ...]) -> int:
    """How many constraints, from the root down, two nodes have in common."""
    pairs = enumerate(zip(own, other, strict=False))
    differing = (i for i, (a, b) in pairs if a.split is not b.split or a.is_more != b.is_more)
    return next(differing, min(len(own), len(other)))
