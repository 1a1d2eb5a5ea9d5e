"""A tree that grows from the subtrees of many tasks."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array, get_index_dtype

from fairclust.base.arrays import spans
from fairclust.bounds.mir_cuts.cutting_planes import CutStart
from fairclust.branching.subtree import PackedLeaves, Subtree
from fairclust.branching.tree import LeafWeights, Tree
from fairclust.model.executor import Executor
from fairclust.model.instance import Instance
from fairclust.model.merging import Merging
from fairclust.model.proof import Check, Proof, ProofKind
from fairclust.model.sorted_problem import SortedProblem
from fairclust.proofs.cuts import Cuts, StatedCuts
from fairclust.proofs.shares import GroupIndex
from fairclust.proofs.tree import TreeProof, UnstoredProof


class GraftedTree(Tree[CutStart, LeafWeights]):
    """Its guess may fall as it grows: what is refuted at one guess is at every lower one."""

    def __init__(self, instance: Instance, guess: float, start: CutStart) -> None:
        super().__init__([("", start)])
        self.guess, self.work, self.is_blocked = guess, 0.0, False
        self._instance, self._num_rows = instance, 0
        self._numbers, self._blocks = dict[str, int](), list[Cuts]()  # of the cuts, by their keys

    def graft(self, subtree: Subtree) -> None:
        self.work += subtree.work
        self.unexplored += subtree.unexplored
        self.splits.update(subtree.splits)
        self._num_rows += sum(1 + len(split.region) for _, split in subtree.splits)
        if self._is_kept:
            self._keep(subtree.leaves)
        if not self._is_kept:
            self.leaves, self._numbers, self._blocks = {}, {}, []

    def whole_proof(self) -> Proof:
        if not self._is_kept:
            return UnstoredProof(self.guess)
        instance, blocks = self._instance, tuple(self._blocks)
        heads = ((block.groups, block.needs, block.divisors) for block in blocks)
        groups, needs, divisors = map(np.concatenate, zip(*heads, strict=True))
        cuts = StatedCuts(groups, needs, divisors, csr_array((len(groups), instance.num_points)))
        bare = self.proof(self.guess, cuts, instance.num_sites, lambda weights: weights)
        return PackedTree(self.guess, bare, GroupIndex.of(instance.weights), blocks)

    @property
    def _is_kept(self) -> bool:
        return self._num_rows <= self._instance.params.most_tree_rows

    def _keep(self, packed: PackedLeaves) -> None:
        """A task starts from cuts that its neighbours have too."""
        known, cuts = self._numbers, packed.cuts
        count = len(known)
        numbers = np.array([known.setdefault(key, len(known)) for key in packed.keys], np.intp)
        if len(new := np.flatnonzero(numbers >= count)) < len(cuts):
            cuts = cuts.take(new)
        self._blocks.append(cuts)
        self._num_rows += len(cuts) + len(cuts.levels)
        for node, leaf in packed.leaves:
            self.leaves[node] = leaf._replace(cuts=numbers[leaf.cuts])
            self._num_rows += 1 + len(leaf.cuts) + int(np.count_nonzero(leaf.on_constraints))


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
