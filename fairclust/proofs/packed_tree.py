"""A tree as a run holds it. Nearly all of a large one is its cuts' levels."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array, get_index_dtype

from fairclust.base.arrays import spans
from fairclust.model.executor import Executor
from fairclust.model.merging import Merging
from fairclust.model.proof import Check, Proof, ProofKind
from fairclust.model.sorted_problem import SortedProblem
from fairclust.proofs.cuts import Cuts, StatedCuts
from fairclust.proofs.shares import GroupIndex
from fairclust.proofs.tree import TreeProof


@dataclass(frozen=True, eq=False)
class PackedTree(Proof):
    """The levels stay in the blocks that the tasks made, and are laid out once, for the result."""

    bound: float
    bare: TreeProof  # whose cuts have no levels yet
    members: GroupIndex
    blocks: tuple[Cuts, ...]  # its cuts, in its order
    kind: ProofKind = "tree"

    def restored(self, merging: Merging) -> TreeProof:
        """Only one cut for each group is restored. All others follow its pattern."""
        return self._unpacked(self.bare.restored(merging), self._patterns().restored(merging))

    def check(self, subject: SortedProblem, executor: Executor) -> Check:
        return self._unpacked(self.bare, self._patterns()).check(subject, executor)

    def _patterns(self) -> StatedCuts:
        """For each group, a cut whose levels count its points from 1."""
        sizes = self.members.sizes
        ones, counts = np.ones(len(sizes)), spans(np.ones_like(sizes), sizes).astype(float)
        cuts = Cuts(np.arange(len(sizes)), ones, ones, sizes, counts)
        return self.members.stated(cuts, self.bare.cuts.levels.shape[1])

    def _unpacked(self, tree: TreeProof, patterns: StatedCuts) -> TreeProof:
        pattern, groups = patterns.levels, tree.cuts.groups
        sizes, sources = np.diff(pattern.indptr), pattern.data.astype(np.intp) - 1
        ends = np.append(0, np.cumsum(sizes[groups]))
        indices = get_index_dtype(maxval=max(ends[-1], pattern.shape[1]))
        values = np.result_type(np.float32, *{block.levels.dtype for block in self.blocks})
        points, levels, at = np.empty(ends[-1], indices), np.empty(ends[-1], values), 0
        for block in self.blocks:
            own = sizes[block.groups]
            entries = spans(pattern.indptr[block.groups], own)
            place, at = slice(at, at + len(entries)), at + len(entries)
            points[place] = pattern.indices[entries]
            levels[place] = block.levels[block.starts.repeat(own) + sources[entries]]
        shape = len(groups), pattern.shape[1]
        matrix = csr_array((levels, points, ends.astype(indices)), shape=shape)
        matrix.eliminate_zeros()
        return replace(tree, bound=self.bound, cuts=replace(tree.cuts, levels=matrix))
