"""A proof by weighted cuts, in cases. Without any split it is a tree of one leaf."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.arrays import Floats, Indices
from fairclust.model.executor import Executor
from fairclust.model.merging import Merging
from fairclust.model.plan import least_cost
from fairclust.model.problem import ProblemData
from fairclust.model.proof import Check, Proof, ProofKind
from fairclust.model.sorted_problem import SortedProblem
from fairclust.params.steps import TreeParams
from fairclust.proofs.cuts import StatedCuts
from fairclust.proofs.leaves import Leaves
from fairclust.proofs.replay import first_fault
from fairclust.proofs.splits import FEWER, MORE, Split

LEAF = -1  # in place of a count


@dataclass(frozen=True, eq=False)
class TreeProof(Proof):
    """No plan that costs at most `bound` meets the cuts of any leaf.

    Each leaf has weights of its own, on the cuts and on the splits above it.
    """

    bound: float
    cuts: StatedCuts
    nodes: tuple[str, ...]  # named as in `splits`
    counts: Indices  # (nodes,) of a split, or LEAF
    regions: csr_array  # (nodes, sites)
    cut_weights: csr_array  # (nodes, cuts)
    constraint_weights: csr_array  # (nodes, depths)
    kind: ProofKind = "tree"

    @classmethod
    def of_cuts(cls, bound: float, cuts: StatedCuts, weights: Floats) -> Self:
        """From (cuts,) weights η that need no split."""
        nothing, on_cuts = csr_array((1, 0)), csr_array(weights[None])
        return cls(bound, cuts, ("",), np.array([LEAF]), nothing, on_cuts, nothing, "cuts")

    def restored(self, merging: Merging) -> Self:
        """A region holds all of the sites that stand at its places."""
        regions = merging.spread_over_sites(self.regions).sorted_indices()
        return replace(self, cuts=self.cuts.restored(merging), regions=regions)

    def check(self, subject: SortedProblem, executor: Executor) -> Check:
        instance, fault = subject.instance, self._fault_of_shape(subject.problem)
        if not fault:
            runs = self.runs_of_leaves(instance.num_sites, instance.params.trees)
            fault = first_fault(subject, self.cuts, self.bound, runs, executor)
        return Check(0.0, fault) if fault else Check(self.bound)

    def runs_of_leaves(self, num_sites: int, params: TreeParams) -> list[Leaves]:
        """All leaves, in runs of neighbours, which share most of their cuts."""
        splits = {
            node: Split(_row(self.regions, i), int(self.counts[i]))
            for i, node in enumerate(self.nodes)
            if self.counts[i] != LEAF
        }
        leaves, runs = np.flatnonzero(self.counts == LEAF), []
        size = int(np.clip(params.replayed_scores // num_sites, 1, params.replayed_leaves))
        for run in np.split(leaves, range(size, len(leaves), size)):
            paths = tuple(self.nodes[leaf] for leaf in run)
            parents = sorted({path[:depth] for path in paths for depth in range(len(path))})
            above = tuple((parent, splits[parent]) for parent in parents)
            runs.append(
                Leaves(run, paths, above, self.cut_weights[run], self.constraint_weights[run])
            )
        return runs

    def _fault_of_shape(self, problem: ProblemData) -> str | None:
        parents = [
            node for node, count in zip(self.nodes, self.counts, strict=True) if count != LEAF
        ]
        if sorted(self.nodes) != sorted(
            ["", *(n + turn for n in parents for turn in (FEWER, MORE))]
        ):
            return "its nodes are not the root and the two sides of each split"
        depths = np.array(list(map(len, self.nodes))).repeat(
            np.diff(self.constraint_weights.indptr)
        )
        if (self.constraint_weights.indices >= depths).any():
            return "a weight is on a split that is not above its leaf"
        if self.regions.shape[1] > problem.distances.num_sites:
            return "a region holds a site that there is not"
        for values in self.cut_weights.data, self.constraint_weights.data, self.cuts.levels.data:
            if not (np.isfinite(values) & (values >= 0)).all():
                return "a weight or a level is negative or not finite"
        if not self.bound >= least_cost(problem.weights):
            return "the bound is not positive"
        return None


@dataclass(frozen=True)
class UnstoredProof(Proof):
    """Stands for a tree that was whole, but too large to keep."""

    bound: float
    kind: ProofKind = "unstored"

    def restored(self, merging: Merging) -> Self:
        return self

    def check(self, subject: SortedProblem, executor: Executor) -> Check:
        return Check(0.0)


def _row(matrix: csr_array, row: int) -> Indices:
    return np.asarray(matrix.indices[matrix.indptr[row] : matrix.indptr[row + 1]], np.intp)
