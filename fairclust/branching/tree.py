"""A tree for one guess as it grows, and the proof that it makes once no node is open."""

import numpy as np

from fairclust.base.arrays import Floats, Indices, sparse_rows
from fairclust.branching.subtree import NodeStart, Subtree
from fairclust.model.instance import Instance
from fairclust.model.proofs import LEAF, TreeProof
from fairclust.proofs.cuts import Cuts
from fairclust.proofs.shares import GroupIndex
from fairclust.proofs.splits import Refutation, Split


class Tree:
    """Its guess may fall as it grows: what is refuted at one guess is at every lower one."""

    def __init__(self, guess: float, start: NodeStart, max_rows: int) -> None:
        self._max_rows = max_rows
        self.guess, self.work, self.is_blocked = guess, 0.0, False
        self.unexplored: list[tuple[str, NodeStart]] = [("", start)]
        self.splits: dict[str, Split] = {}
        self.num_rows = 0
        self._leaves: dict[str, tuple[Indices, Floats, Floats]] = {}
        self._cuts: dict[tuple[int, float, float, bytes], int] = {}  # leaves share most of theirs

    @property
    def is_kept(self) -> bool:
        return self.num_rows <= self._max_rows

    def graft(self, subtree: Subtree) -> None:
        self.work += subtree.work
        self.unexplored += subtree.unexplored
        self.splits.update(subtree.splits)
        self.num_rows += sum(1 + len(split.region) for _, split in subtree.splits)
        for node, refutation in subtree.leaves if self.is_kept else ():
            self._keep(node, refutation)
        if not self.is_kept:
            self._leaves, self._cuts = {}, {}

    def proof(self, instance: Instance) -> TreeProof | None:
        """None if the tree is too large to keep."""
        assert not self.unexplored
        if not self.is_kept:
            return None
        nodes, members = sorted([*self.splits, *self._leaves]), GroupIndex.of(instance.weights)
        groups, needs, divisors = (np.array([key[i] for key in self._cuts]) for i in range(3))
        groups, levels = groups.astype(np.intp), b"".join(key[3] for key in self._cuts)
        cuts = Cuts(groups, needs, divisors, members.sizes[groups], np.frombuffer(levels))
        none = np.empty(0, np.intp), np.empty(0), np.empty(0)
        leaves = [self._leaves.get(node, none) for node in nodes]
        regions = [self.splits[node].region if node in self.splits else none[0] for node in nodes]
        return TreeProof(
            self.guess,
            members.stated(cuts, instance.num_points),
            tuple(nodes),
            np.array([self.splits[node].count if node in self.splits else LEAF for node in nodes]),
            sparse_rows([(sites, np.ones(len(sites))) for sites in regions], instance.num_sites),
            sparse_rows([leaf[:2] for leaf in leaves], len(cuts)),
            sparse_rows(
                [(np.arange(len(leaf[2])), leaf[2]) for leaf in leaves], max(map(len, nodes))
            ),
        )

    def _keep(self, node: str, refutation: Refutation) -> None:
        cuts, numbers = refutation.cuts, []
        for i, levels in enumerate(np.split(cuts.levels, cuts.starts[1:])[: len(cuts)]):
            key = int(cuts.groups[i]), cuts.needs[i], cuts.divisors[i], levels.tobytes()
            self.num_rows += 1 if key in self._cuts else 2 + len(levels)
            numbers.append(self._cuts.setdefault(key, len(self._cuts)))
        self.num_rows += 1 + int(np.count_nonzero(refutation.constraint_weights))
        weights = refutation.cut_weights, refutation.constraint_weights
        self._leaves[node] = np.array(numbers, np.intp), *weights
