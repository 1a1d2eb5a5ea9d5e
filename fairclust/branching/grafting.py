"""A tree that grows from the subtrees of many tasks."""

import numpy as np
from scipy.sparse import csr_array

from fairclust.bounds.mir_cuts.cutting_planes import CutStart
from fairclust.branching.subtree import PackedLeaves, Subtree
from fairclust.branching.tree import LeafWeights, Tree
from fairclust.model.instance import Instance
from fairclust.model.proof import Proof
from fairclust.proofs.cuts import Cuts, StatedCuts
from fairclust.proofs.packed_tree import PackedTree
from fairclust.proofs.shares import GroupIndex
from fairclust.proofs.tree import UnstoredProof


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
