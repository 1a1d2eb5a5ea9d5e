"""A tree that grows from the subtrees of many tasks."""

import numpy as np

from fairclust.branching.subtree import NodeStart, Subtree
from fairclust.branching.tree import LeafWeights, Tree
from fairclust.model.instance import Instance
from fairclust.model.proof import Proof
from fairclust.proofs.cuts import Cuts
from fairclust.proofs.shares import GroupIndex
from fairclust.proofs.splits import Refutation
from fairclust.proofs.tree import UnstoredProof


class GraftedTree(Tree[NodeStart, LeafWeights]):
    """Its guess may fall as it grows: what is refuted at one guess is at every lower one."""

    def __init__(self, instance: Instance, guess: float, start: NodeStart) -> None:
        super().__init__([("", start)])
        self.guess, self.work, self.is_blocked = guess, 0.0, False
        self._instance, self._num_rows = instance, 0
        self._cuts: dict[tuple[int, float, float, bytes], int] = {}  # leaves share most of theirs

    def graft(self, subtree: Subtree) -> None:
        self.work += subtree.work
        self.unexplored += subtree.unexplored
        self.splits.update(subtree.splits)
        self._num_rows += sum(1 + len(split.region) for _, split in subtree.splits)
        for node, refutation in subtree.leaves if self._is_kept else ():
            self.leaves[node] = self._numbered(refutation)
        if not self._is_kept:
            self.leaves, self._cuts = {}, {}

    def whole_proof(self) -> Proof:
        if not self._is_kept:
            return UnstoredProof(self.guess)
        instance, members = self._instance, GroupIndex.of(self._instance.weights)
        groups, needs, divisors = (np.array([key[i] for key in self._cuts]) for i in range(3))
        groups, levels = groups.astype(np.intp), b"".join(key[3] for key in self._cuts)
        cuts = Cuts(groups, needs, divisors, members.sizes[groups], np.frombuffer(levels))
        stated = members.stated(cuts, instance.num_points)
        return self.proof(self.guess, stated, instance.num_sites, lambda weights: weights)

    @property
    def _is_kept(self) -> bool:
        return self._num_rows <= self._instance.params.trees.max_rows

    def _numbered(self, refutation: Refutation) -> LeafWeights:
        cuts, numbers = refutation.cuts, []
        for i, levels in enumerate(np.split(cuts.levels, cuts.starts[1:])[: len(cuts)]):
            key = int(cuts.groups[i]), cuts.needs[i], cuts.divisors[i], levels.tobytes()
            self._num_rows += 1 if key in self._cuts else 2 + len(levels)
            numbers.append(self._cuts.setdefault(key, len(self._cuts)))
        self._num_rows += 1 + int(np.count_nonzero(refutation.constraint_weights))
        weights = refutation.cut_weights, refutation.constraint_weights
        return LeafWeights(np.array(numbers, np.intp), *weights)
