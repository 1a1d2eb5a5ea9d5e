"""A proof by weighted cuts, in cases. Without any split it is a tree of one leaf."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.arrays import Floats
from fairclust.model.executor import Executor
from fairclust.model.merging import Merging
from fairclust.model.proof import Check, Proof, ProofKind
from fairclust.model.sorted_problem import SortedProblem
from fairclust.params import SolverParams
from fairclust.proofs.cuts import StatedCuts
from fairclust.proofs.outline import Outline
from fairclust.proofs.refutation import Leaves
from fairclust.proofs.replay import first_fault

_REPLAYED_SCORES = 10_000_000  # leaves × sites in a task of `verify`, at most


@dataclass(frozen=True, eq=False)
class TreeProof(Proof):
    """No plan that costs at most `bound` meets the cuts of any leaf.

    Each leaf has weights of its own, on the cuts and on the splits above it.
    """

    bound: float
    cuts: StatedCuts
    outline: Outline
    cut_weights: csr_array  # (nodes, cuts)
    kind: ProofKind = "tree"

    @classmethod
    def of_cuts(cls, bound: float, cuts: StatedCuts, weights: Floats) -> Self:
        """From (cuts,) weights η that need no split."""
        return cls(bound, cuts, Outline.of_one_leaf(), csr_array(weights[None]), "cuts")

    @property
    def nodes(self) -> tuple[str, ...]:
        return self.outline.nodes

    def restored(self, merging: Merging) -> Self:
        return replace(
            self, cuts=self.cuts.restored(merging), outline=self.outline.restored(merging)
        )

    def check(self, subject: SortedProblem, executor: Executor) -> Check:
        instance = subject.instance
        if not (fault := self.outline.fault(subject.problem, self.bound) or self._fault()):
            runs = self.runs_of_leaves(instance.num_sites, instance.params)
            fault = first_fault(subject, self.cuts, self.bound, runs, executor)
        return Check(0.0, fault) if fault else Check(self.bound)

    def runs_of_leaves(self, num_sites: int, params: SolverParams) -> list[Leaves]:
        """All leaves, in runs of neighbours, which share most of their cuts."""
        outline, splits = self.outline, self.outline.splits()
        size = int(np.clip(_REPLAYED_SCORES // num_sites, 1, params.replayed_leaves))
        return [
            Leaves(
                run, tuple(outline.nodes[leaf] for leaf in run), outline.above(run, splits),
                self.cut_weights[run], outline.constraint_weights[run],
            )
            for run in outline.runs(size)
        ]  # fmt: skip

    def _fault(self) -> str | None:
        for values in self.cut_weights.data, self.cuts.levels.data:
            if not (np.isfinite(values) & (values >= 0)).all():
                return "a weight or a level is negative or not finite"
        return "cuts go with no split on a point" if (self.outline.sent != -1).any() else None


@dataclass(frozen=True)
class UnstoredProof(Proof):
    """Stands for a tree that was whole, but too large to keep."""

    bound: float
    kind: ProofKind = "unstored"

    def restored(self, merging: Merging) -> Self:
        return self

    def check(self, subject: SortedProblem, executor: Executor) -> Check:
        return Check(0.0)
