"""The branch-and-bound tree of one guess, and the proof that it makes once no node is open."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Generic, NamedTuple

import numpy as np

from fairclust.base.arrays import Floats, Indices, sparse_rows
from fairclust.base.clock import Clock
from fairclust.branching.nodes import Duals, NodeResult, NodeSolver, Start
from fairclust.proofs.cuts import StatedCuts
from fairclust.proofs.splits import FEWER, MORE, Split, constraints_of
from fairclust.proofs.tree import LEAF, TreeProof


class LeafWeights(NamedTuple):
    cuts: Indices  # positions among the proof's cuts
    on_cuts: Floats
    on_constraints: Floats  # (depth,)


@dataclass(eq=False)
class Tree(Generic[Start, Duals]):
    unexplored: list[tuple[str, Start]]  # the open nodes; the last is next
    splits: dict[str, Split] = field(default_factory=dict)
    leaves: dict[str, Duals] = field(default_factory=dict)

    def advance(self, solver: NodeSolver[Start, Duals], clock: Clock) -> NodeResult[Start, Duals]:
        """Solve the next open node, depth first."""
        node, start = self.unexplored.pop()
        result = solver.solve_node(constraints_of(node, self.splits), start, clock)
        if result.ruled_out is not None:
            self.splits[node], self.leaves[node + MORE] = result.ruled_out
            node += FEWER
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
        nodes = sorted([*self.splits, *self.leaves])
        none = LeafWeights(np.empty(0, np.intp), np.empty(0), np.empty(0))
        leaves = [weights_of(self.leaves[n]) if n in self.leaves else none for n in nodes]
        splits = [self.splits.get(node) for node in nodes]
        regions = [sites_of(split.region) if split else none.cuts for split in splits]
        by_depth = [(np.arange(len(each.on_constraints)), each.on_constraints) for each in leaves]
        return TreeProof(
            bound,
            cuts,
            tuple(nodes),
            np.array([split.count if split else LEAF for split in splits]),
            sparse_rows([(sites, np.ones(len(sites))) for sites in regions], num_sites),
            sparse_rows([(each.cuts, each.on_cuts) for each in leaves], len(cuts.groups)),
            sparse_rows(by_depth, max(map(len, nodes))),
        )
