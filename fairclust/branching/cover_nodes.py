"""Branch and bound on the LP of a cover, with duals at each leaf that `verify` can replay."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.arrays import Floats, Indices, sparse_rows
from fairclust.base.clock import Clock
from fairclust.bounds.highs import Model, SolverError, Status
from fairclust.bounds.set_cover import CoverMatrix
from fairclust.model.instance import Instance
from fairclust.model.proofs import LEAF, StatedCuts, TreeProof
from fairclust.params import SolverParams
from fairclust.proofs.splits import FEWER, MORE, BranchConstraint, Split, constraints_of

_ZERO = 1e-6


@dataclass(frozen=True, eq=False)
class NodeSolution:
    y: Floats  # (columns,)
    duals: Floats  # of the rows, and then of the constraints
    is_refuted: bool


class CoverTree:
    """Regions are sets of columns here. A site belongs where the column that stands for it does."""

    def __init__(self, matrix: CoverMatrix, num_free: int, params: SolverParams) -> None:
        self._params, self._rates = params.set_cover, params.work
        self._matrix, self._num_free, self.work = matrix, num_free, 0.0
        self._num_rows, num_columns = matrix.reaches.shape
        # A first column meets all rows at a penalty, so that there are always duals.
        self._model, penalty = Model(presolve="off"), self._params.penalty * (num_free + 1)
        self._model.add_columns(np.append(penalty, np.ones(num_columns)), 0, np.inf)
        self._model.add_rows(
            1, np.inf, csr_array(np.pad(matrix.reaches, [(0, 0), (1, 0)], constant_values=1))
        )
        self._splits: dict[str, Split] = {}
        self._leaves: dict[str, Floats] = {}
        self._open, self._held, self._num_region_sites = [""], "", 0
        self._sizes = np.bincount(matrix.column_of)

    @property
    def is_whole(self) -> bool:
        return not self._open

    def solve(self, node: str, clock: Clock) -> NodeSolution | None:
        """None if HiGHS stops short."""
        kept = next(
            (i for i, (a, b) in enumerate(zip(node, self._held, strict=False)) if a != b),
            min(len(node), len(self._held)),
        )
        self._model.delete_rows(self._num_rows + np.arange(kept, len(self._held)))
        for constraint in constraints_of(node, self._splits)[kept:]:
            self._add_constraint(constraint)
        self._held = node
        try:
            answer = self._model.solve(clock)
        except SolverError:
            return None
        self.work += self._rates.of_solve(self._model.num_entries, answer.iterations)
        if answer.status is not Status.OPTIMAL or answer.values is None:
            return None
        is_refuted = answer.objective > (self._num_free + 1e-3) * (1 + self._params.margin)
        return NodeSolution(answer.values[1:], answer.duals.clip(0), is_refuted)

    def explore(self, max_work: float, clock: Clock) -> Indices | None:
        """Depth first, until the tree is whole or a node gives the columns of a cover."""
        while (
            self._open
            and self.work < max_work
            and self._num_region_sites < self._params.max_region_sites
        ):
            if (solution := self.solve(node := self._open[-1], clock)) is None:
                break
            if solution.is_refuted:
                self._leaves[self._open.pop()] = solution.duals
                continue
            if np.abs(solution.y - solution.y.round()).max() < 1e-4:
                return np.flatnonzero(solution.y > 0.5)
            self._splits[node] = split = self._split(solution)
            self._num_region_sites += int(self._sizes[split.region].sum())
            self._open[-1:] = node + FEWER, node + MORE
        return None

    def proof(self, instance: Instance, bound: float) -> TreeProof:
        """Of a whole tree. Each cut asks for a center nearer to its point than the bound."""
        nodes, size, none = sorted([*self._splits, *self._leaves]), self._num_rows, np.empty(0)
        duals = [self._leaves.get(node, none) for node in nodes]
        on_rows = sparse_rows([(np.arange(len(each[:size])), each[:size]) for each in duals], size)
        used, weights = np.unique(on_rows.indices), instance.weights
        points, ones = self._matrix.points[used], np.ones(len(used))
        levels = csr_array(
            (bound * ones, (np.arange(len(used)), points)), (len(used), weights.shape[0])
        )
        regions = [
            np.flatnonzero(np.isin(self._matrix.column_of, self._splits[node].region))
            if node in self._splits
            else none.astype(np.intp)
            for node in nodes
        ]
        regions = [np.setdiff1d(region, instance.fixed, assume_unique=True) for region in regions]
        return TreeProof(
            bound,
            StatedCuts(np.asarray(weights[points].argmax(axis=1), np.intp), ones, ones, levels),
            tuple(nodes),
            np.array(
                [self._splits[node].count if node in self._splits else LEAF for node in nodes]
            ),
            sparse_rows([(each, np.ones(len(each))) for each in regions], instance.num_sites),
            csr_array(on_rows[:, used]),
            sparse_rows(
                [(np.arange(len(each[size:])), each[size:]) for each in duals], max(map(len, nodes))
            ),
        )

    def _add_constraint(self, constraint: BranchConstraint) -> None:
        row = np.zeros((1, self._model.num_columns))
        row[0, 0], row[0, 1 + constraint.split.region] = max(constraint.side, 0), constraint.sign
        self._model.add_rows(constraint.side, np.inf, row)

    def _split(self, solution: NodeSolution) -> Split:
        """On the sites that two binding points share; else on one site."""
        y, duals, reaches = solution.y, solution.duals[: self._num_rows], self._matrix.reaches
        rows = np.argsort(-duals, kind="stable")[
            : min(self._params.split_rows, int((duals > _ZERO).sum()))
        ]
        support = np.flatnonzero(y > _ZERO)
        own = reaches[np.ix_(rows, support)]
        masses = (own * y[support]) @ own.T
        doubts = np.abs(masses - masses.round())
        scores = doubts * np.sqrt(np.outer(duals[rows], duals[rows])) * (doubts > 0.01)
        if scores.max(initial=0) > 0:
            a, b = np.unravel_index(scores.argmax(), scores.shape)
            return Split(np.flatnonzero(reaches[rows[a]] & reaches[rows[b]]), int(masses[a, b]))
        column = np.abs(y - y.round()).argmax()
        return Split(np.array([column]), int(y[column]))
