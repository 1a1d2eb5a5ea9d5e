"""The cases of a proof: its nodes, its splits, and each leaf's weights on the splits above it."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.arrays import Floats, Indices
from fairclust.model.merging import Merging
from fairclust.model.plan import least_cost
from fairclust.model.problem import ProblemData
from fairclust.proofs.splits import FEWER, MORE, Split

LEAF = -1  # in place of a count


@dataclass(frozen=True, eq=False)
class Outline:
    nodes: tuple[str, ...]  # named as in `splits.py`
    counts: Indices  # (nodes,) of a split, or LEAF
    regions: csr_array  # (nodes, sites)
    constraint_weights: csr_array  # (nodes, depths)
    sent: Indices  # (nodes,) the point that a split sends to its one site, or -1

    @classmethod
    def of_one_leaf(cls) -> Self:
        nothing = csr_array((1, 0))
        return cls(("",), np.array([LEAF]), nothing, nothing, np.array([-1]))

    def restored(self, merging: Merging) -> Self:
        """A region holds all of the sites that stand at its places."""
        return replace(self, regions=merging.spread_over_sites(self.regions).sorted_indices())

    def splits(self) -> dict[str, Split]:
        return {
            node: Split(self._region(i), int(self.counts[i]), sent=int(self.sent[i]))
            for i, node in enumerate(self.nodes)
            if self.counts[i] != LEAF
        }

    def runs(self, size: int) -> list[Indices]:
        """All leaves, in runs of neighbours."""
        leaves = np.flatnonzero(self.counts == LEAF)
        return np.split(leaves, range(size, len(leaves), size))

    def above(self, leaves: Indices, splits: dict[str, Split]) -> tuple[tuple[str, Split], ...]:
        """The splits on the way to any of the leaves."""
        paths = (self.nodes[leaf] for leaf in leaves)
        parents = sorted({path[:depth] for path in paths for depth in range(len(path))})
        return tuple((parent, splits[parent]) for parent in parents)

    def weights_of(self, leaf: int) -> Floats:
        """(its depth,)"""
        weights, own = self.constraint_weights, np.zeros(len(self.nodes[leaf]))
        row = slice(*weights.indptr[leaf : leaf + 2])
        own[weights.indices[row]] = weights.data[row]
        return own

    def fault(self, problem: ProblemData, bound: float) -> str | None:
        parents = [
            node for node, count in zip(self.nodes, self.counts, strict=True) if count != LEAF
        ]
        if sorted(self.nodes) != sorted(
            ["", *(n + turn for n in parents for turn in (FEWER, MORE))]
        ):
            return "its nodes are not the root and the two sides of each split"
        weights = self.constraint_weights
        depths = np.array(list(map(len, self.nodes))).repeat(np.diff(weights.indptr))
        if (weights.indices >= depths).any():
            return "a weight is on a split that is not above its leaf"
        if self.regions.shape[1] > problem.distances.num_sites:
            return "a region holds a site that there is not"
        if not (np.isfinite(weights.data) & (weights.data >= 0)).all():
            return "a weight is negative or not finite"
        is_single = (np.diff(self.regions.indptr) == 1) & (self.counts == 0)
        is_sendable = is_single & (self.sent < problem.distances.num_points)
        if ((self.sent != -1) & ~(is_sendable & (self.sent >= 0) & bool(problem.capacities))).any():
            return "a split on a point needs capacities, one of the points, and one site"
        if not bound >= least_cost(problem.weights):
            return "the bound is not positive"
        return None

    def _region(self, node: int) -> Indices:
        return np.asarray(
            self.regions.indices[slice(*self.regions.indptr[node : node + 2])], np.intp
        )
