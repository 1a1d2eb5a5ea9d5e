"""Some leaves of a tree, with all that it takes to replay them anywhere."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.arrays import Floats, Indices
from fairclust.model.budget import Budget
from fairclust.proofs.refutation import is_refuted
from fairclust.proofs.splits import Split, constraints_of


@dataclass(frozen=True, eq=False)
class Leaves:
    numbers: Indices  # among the tree's nodes
    paths: tuple[str, ...]
    above: tuple[tuple[str, Split], ...]  # the splits on the way to any of them
    cut_weights: csr_array  # (leaves, cuts)
    constraint_weights: csr_array  # (leaves, depths)

    def first_open(self, scores: Floats, budget: Budget, margin: float) -> int | None:
        """The number of the first that its (leaves, sites) scores do not refute."""
        splits, weights = dict(self.above), self.constraint_weights
        for i, asked in enumerate(self.cut_weights.sum(axis=1)):
            constraints = constraints_of(self.paths[i], splits)
            own, row = np.zeros(len(constraints)), slice(*weights.indptr[i : i + 2])
            own[weights.indices[row]] = weights.data[row]
            if not is_refuted(scores[i], asked, constraints, own, budget, margin):
                return int(self.numbers[i])
        return None
