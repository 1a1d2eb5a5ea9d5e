"""The branch-and-bound tree of one guess, and the proof that it makes once no node is open."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from fairclust.base.arrays import Floats, Indices, sparse_rows
from fairclust.base.clock import Clock
from fairclust.proofs.cuts import StatedCuts
from fairclust.proofs.outline import LEAF, Outline
from fairclust.proofs.splits import FEWER, MORE, BranchConstraint, Split, constraints_of
from fairclust.proofs.tree import TreeProof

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


class LeafWeights(NamedTuple):
    cuts: Indices  # positions among the proof's cuts
    on_cuts: Floats
    on_constraints: Floats  # (depth,)


_NO_WEIGHTS = LeafWeights(np.empty(0, np.intp), np.empty(0), np.empty(0))


@dataclass(eq=False)
class Tree(Generic[Start, Duals]):
    unexplored: list[tuple[str, Start]]  # the open nodes; the last is next
    splits: dict[str, Split] = field(default_factory=dict)
    leaves: dict[str, Duals] = field(default_factory=dict)

    def advance(self, solver: NodeSolver[Start, Duals], clock: Clock) -> NodeResult[Start, Duals]:
        """Solve the next open node, depth first."""
        node, start = self.unexplored.pop()
        result = solver.solve_node(constraints_of(node, self.splits), start, clock)
        if result.refutation is not None:
            self.leaves[node] = result.refutation
        elif result.split is not None:
            self.splits[node] = result.split
            self.unexplored += [(node + FEWER, result.start), (node + MORE, result.start)]
        else:
            self.unexplored.append((node, result.start))
        return result

    def proof(
        self,
        bound: float,
        cuts: StatedCuts,
        num_sites: int,
        weights_of: Callable[[Duals], LeafWeights],
        sites_of: Callable[[Indices], Indices] = lambda region: region,
    ) -> TreeProof:
        """Of a whole tree. `sites_of` gives a region's sites, if the LP knew them otherwise."""
        assert not self.unexplored
        weights = {node: weights_of(duals) for node, duals in self.leaves.items()}
        weighted = Tree[Start, LeafWeights]([], self.splits, weights)
        outline = weighted.outline(num_sites, lambda leaf: leaf.on_constraints, sites_of)
        leaves = (weights.get(node, _NO_WEIGHTS) for node in outline.nodes)
        on_cuts = sparse_rows([(each.cuts, each.on_cuts) for each in leaves], len(cuts.groups))
        return TreeProof(bound, cuts, outline, on_cuts)

    def outline(
        self,
        num_sites: int,
        weights_of: Callable[[Duals], Floats],
        sites_of: Callable[[Indices], Indices] = lambda region: region,
    ) -> Outline:
        nodes, (none, nothing, _) = sorted([*self.splits, *self.leaves]), _NO_WEIGHTS
        weights = [weights_of(self.leaves[n]) if n in self.leaves else nothing for n in nodes]
        splits = [self.splits.get(node) for node in nodes]
        regions = [sites_of(split.region) if split else none for split in splits]
        return Outline(
            tuple(nodes),
            np.array([split.count if split else LEAF for split in splits]),
            sparse_rows([(sites, np.ones(len(sites))) for sites in regions], num_sites),
            sparse_rows([(np.arange(len(each)), each) for each in weights], max(map(len, nodes))),
            np.array([split.sent if split else -1 for split in splits]),
        )
