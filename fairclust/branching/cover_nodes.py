"""Nodes for a set cover: its LP, split on the sites that two points share."""

import numpy as np
from scipy.sparse import csr_array, hstack

from fairclust.base.arrays import Floats, Indices
from fairclust.base.clock import Clock
from fairclust.bounds.highs import Model, SolverError, Status
from fairclust.bounds.set_cover import CoverMatrix, cover_goal
from fairclust.bounds.work import solve_work
from fairclust.branching.tree import LeafWeights, NodeResult, Tree
from fairclust.model.instance import Instance
from fairclust.proofs.reach import reach_cuts
from fairclust.proofs.splits import BranchConstraint, Split, num_shared
from fairclust.proofs.tree import TreeProof

_ZERO = 1e-6
_PENALTY = 1000  # for leaving all rows unmet, times k
_SPLIT_ROWS = 200  # with the highest duals, whose overlaps are the regions to split on
_MAX_REGION_SITES = 10_000_000  # over all splits of a tree, so that it can be stored


class CoverNodes:
    """Regions are sets of columns here. A site belongs where the column that stands for it does."""

    def __init__(self, matrix: CoverMatrix, num_free: int) -> None:
        self._matrix, self._num_free, self.work = matrix, num_free, 0.0
        self._num_rows, num_columns = matrix.reaches.shape
        # A first column meets all rows at a penalty, so that there are always duals.
        self._model, penalty = Model(presolve="off"), _PENALTY * (num_free + 1)
        self._model.add_columns(np.append(penalty, np.ones(num_columns)), 0, np.inf)
        first = csr_array(np.ones((self._num_rows, 1)))
        self._model.add_rows(1, np.inf, hstack([first, matrix.reaches], format="csr"))
        self._held: tuple[BranchConstraint, ...] = ()
        self._sizes, self._num_region_sites = np.bincount(matrix.column_of), 0

    @property
    def is_storable(self) -> bool:
        return self._num_region_sites < _MAX_REGION_SITES

    def solve_node(
        self, constraints: tuple[BranchConstraint, ...], start: None, clock: Clock
    ) -> NodeResult[None, Floats]:
        """A node whose solution is whole stays open, and gives the columns of its cover."""
        kept = num_shared(constraints, self._held)
        self._model.delete_rows(self._num_rows + np.arange(kept, len(self._held)))
        for constraint in constraints[kept:]:
            self._add_constraint(constraint)
        self._held = constraints
        try:
            answer = self._model.solve(clock)
        except SolverError:
            return NodeResult(None)
        self.work += solve_work(self._model.num_entries, answer.iterations)
        if answer.status is not Status.OPTIMAL or answer.values is None:
            return NodeResult(None)
        y, duals = answer.values[1:], answer.duals.clip(0)
        if answer.objective > cover_goal(self._num_free):
            return NodeResult(None, duals)
        if np.abs(y - y.round()).max() < 1e-4:
            return NodeResult(None, centers=np.flatnonzero(y > 0.5))
        split = self._split(y, duals[: self._num_rows])
        self._num_region_sites += int(self._sizes[split.region].sum())
        return NodeResult(None, split=split)

    def proof(self, tree: Tree[None, Floats], instance: Instance, bound: float) -> TreeProof:
        """Of a whole tree."""
        size = self._num_rows
        used = np.flatnonzero(np.any([duals[:size] for duals in tree.leaves.values()], axis=0))
        cuts = reach_cuts(instance.weights, self._matrix.points[used], bound)

        def weights_of(duals: Floats) -> LeafWeights:
            own = np.flatnonzero(duals[used])
            return LeafWeights(own, duals[used[own]], duals[size:])

        def sites_of(columns: Indices) -> Indices:
            sites = np.flatnonzero(np.isin(self._matrix.column_of, columns))
            return np.setdiff1d(sites, instance.fixed, assume_unique=True)

        return tree.proof(bound, cuts, instance.num_sites, weights_of, sites_of)

    def _add_constraint(self, constraint: BranchConstraint) -> None:
        row = np.zeros((1, self._model.num_columns))
        row[0, 0], row[0, 1 + constraint.split.region] = max(constraint.side, 0), constraint.sign
        self._model.add_rows(constraint.side, np.inf, row)

    def _split(self, y: Floats, duals: Floats) -> Split:
        """On the sites that two binding points share; else on one site."""
        rows = np.argsort(-duals, kind="stable")[: min(_SPLIT_ROWS, int((duals > _ZERO).sum()))]
        support = np.flatnonzero(y > _ZERO)
        reaches = self._matrix.reaches[rows].toarray()
        own = reaches[:, support]
        masses = (own * y[support]) @ own.T
        doubts = np.abs(masses - masses.round())
        scores = doubts * np.sqrt(np.outer(duals[rows], duals[rows])) * (doubts > 0.01)
        if scores.max(initial=0) > 0:
            a, b = np.unravel_index(scores.argmax(), scores.shape)
            return Split(np.flatnonzero(reaches[a] & reaches[b]), int(masses[a, b]))
        column = np.abs(y - y.round()).argmax()
        return Split(np.array([column]), int(y[column]))
