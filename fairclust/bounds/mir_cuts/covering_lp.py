"""The covering LP: the fewest centers that meet some cuts and some constraints on regions.

Under a budget it minimises the money instead, in a unit in which there is as much as there are
free centers. All other rules are then rows that stay.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.arrays import Floats, Indices, round_robin
from fairclust.base.clock import Clock
from fairclust.bounds.highs import Model, ModelSolution, SolverError, Status
from fairclust.bounds.mir_cuts.cost_table import CostTable
from fairclust.bounds.mir_cuts.pool import CutPool
from fairclust.model.budget import Budget
from fairclust.proofs.cuts import Cuts
from fairclust.proofs.refutation import SOLVER_MARGIN
from fairclust.proofs.splits import BranchConstraint, Refutation, Split, num_shared

_SPENT = -1  # in place of a slot: a row that no longer holds anything, and goes once it is basic
_CONSTRAINT = -2  # less its depth: the row of a constraint
_ZERO = 1e-7
_DUAL, _PRIMAL = 1, 4  # HiGHS's simplex strategies: after new rows, and after new columns


@dataclass(frozen=True, eq=False)
class CoveringSolution:
    y: Floats  # (sites,) of the table
    value: float  # Σ y, or the money, over the columns so far
    scores: Floats  # (sites,) 1 more than what the LP would gain by each
    duals: Refutation
    is_refuted: bool  # over the table's sites


class _Rules(NamedTuple):
    """Over all sites of the instance."""

    costs: Floats  # the objective
    entries: csr_array  # (rows, sites)
    sides: Floats  # (rows,) which each must reach
    most_opening: float

    @classmethod
    def of(cls, budget: Budget) -> "_Rules":
        minimised = int(0 < budget.money < np.inf)
        costs = budget.rows.entries[[minimised]].toarray()[0]
        return cls(costs, *budget.rows.floors(minimised), np.inf if budget.rules is None else 1)


class CoveringLP:
    """HiGHS holds only the rows and columns that were of use lately.

    A first column meets all rows at a penalty, so that there are always duals to price with.
    """

    def __init__(self, table: CostTable, columns: Indices) -> None:
        """`columns` are positions in the table."""
        self.table, self.pool = table, CutPool(table)
        self._params, self._rates = table.params.covering, table.params.work
        self.goal: float = table.num_free  # a value above this counts as a refutation
        self.constraints: tuple[BranchConstraint, ...] = ()
        self._constraint_rows: list[Floats] = []
        self._model = Model(presolve="off", simplex_scale_strategy=0)  # all entries are shares
        self._model.add_columns(
            np.array([self._params.penalty * (table.num_free + 1.0)]), 0, np.inf
        )
        self._rules = _Rules.of(table.budget)
        self._rule_duals = np.zeros(len(self._rules.sides))
        self._model.add_rows(self._rules.sides, np.inf, self._rules.sides.clip(0)[:, None])
        self._first = len(self._rules.sides)
        self._rows = self._row_ages = np.empty(0, np.intp)  # each further row's slot in the pool
        self.columns = self._column_ages = np.empty(0, np.intp)
        self._work = 0.0
        self._add_columns(columns)

    @property
    def work(self) -> float:
        return self._work + self.pool.work

    @property
    def slots(self) -> Indices:
        return self._rows[self._rows >= 0]

    def add_cuts(self, cuts: Cuts, y: Floats | None = None) -> int:
        """Pool the cuts. Those that `y` breaks, or all, become rows. Returns how many."""
        slots = self.pool.add(cuts, self.slots)
        if y is not None:
            slots = self.pool.broken_by(y, self.slots, self._params.new_rows + len(cuts))
        self._add_rows(slots)
        return len(slots)

    def restrict(self, constraints: tuple[BranchConstraint, ...]) -> None:
        """Hold the solution to these constraints, in place of the last."""
        kept = num_shared(constraints, self.constraints)
        self._release(np.flatnonzero(self._rows <= _CONSTRAINT - kept))
        self.constraints = constraints
        self._constraint_rows[kept:] = [
            each.sign * self._inside(each.split) for each in constraints[kept:]
        ]
        self._add_rows(_CONSTRAINT - np.arange(kept, len(constraints)))

    def solve(self, clock: Clock, is_thorough: bool = False) -> CoveringSolution | None:
        """Price columns until that cannot undo a refutation, or with `is_thorough` weaken it.

        None if HiGHS stops short.
        """
        num_free, num_pricings = self.goal, 0
        while True:
            try:
                answer = self._run(clock, is_primal=num_pricings > 0)
            except SolverError:
                return None
            if answer.status is not Status.OPTIMAL or answer.values is None:
                return None
            self._rule_duals, duals = np.split(answer.duals.clip(0), [self._first])
            duals[self._rows == _SPENT] = 0
            active = np.flatnonzero(duals)
            rows = self._entries(self._rows[active])
            scores = np.einsum("i,ij->j", duals[active], rows)
            self._work += self._rates.gather * rows.size / 4
            is_over = answer.objective > num_free + _ZERO
            refutes = self._refutes(duals, scores, is_over)
            scores = self.merits(scores, self.table.sites)
            is_near = num_pricings > 0 and self._best_outside(scores) < 1 + self._params.rough_gain
            if (refutes and not is_thorough) or (is_near and not is_over):
                break
            least = 1 + (_ZERO if is_over else self._params.least_gain)
            if not self._price(scores, least, duals[active], rows):
                break
            num_pricings += 1
        y = np.zeros(len(self.table.sites))
        y[self.columns] = np.where(answer.values[1:] > _ZERO, answer.values[1:], 0)
        return CoveringSolution(y, answer.objective, scores, self._weighted(duals), refutes)

    def merits(self, scores: Floats, sites: Indices | slice = slice(None)) -> Floats:
        """Scores under the last solution, less the rules' charges. A site with over 1 would pay."""
        if self.table.budget.rules is None:
            return scores
        merits = scores + (1 - self._rules.costs + self._rule_duals @ self._rules.entries)[sites]
        return np.asarray(merits * self.table.budget.free_copies[sites])

    def prune(self, solution: CoveringSolution) -> None:
        """Drop rows and columns that have long been idle. The basis stays."""
        is_slack = self._model.row_values()[self._first :] > self._sides(self._rows) + 10 * _ZERO
        is_spent = (self._rows == _SPENT) & self._model.basic_rows()[self._first :]
        self._row_ages = (self._row_ages + 1) * (is_slack & (self._rows >= 0))
        is_kept = (self._row_ages <= self._params.row_age) & ~is_spent
        self._model.delete_rows(self._first + np.flatnonzero(~is_kept))
        self._rows, self._row_ages = self._rows[is_kept], self._row_ages[is_kept]
        self._column_ages = (self._column_ages + 1) * (
            solution.scores[self.columns] < 1 - 10 * _ZERO
        )
        is_kept = self._column_ages <= self._params.column_age
        self._model.delete_columns(1 + np.flatnonzero(~is_kept))
        self.columns, self._column_ages = self.columns[is_kept], self._column_ages[is_kept]

    def _refutes(self, duals: Floats, scores: Floats, is_over: bool) -> bool:
        """Over the table's sites."""
        table, terms = self.table, duals * self._sides(self._rows)
        size = np.abs(terms).sum() + duals[self._rows < 0].sum() * table.num_free
        asked = float(terms.sum() - 2 * SOLVER_MARGIN * size)
        if table.budget.rules is None:
            return bool(asked > self.goal * max(scores.max(), 0))
        if not is_over:
            return False
        whole = np.zeros(len(table.budget.copies))
        whole[table.sites] = scores
        copies = np.bincount(table.sites, minlength=len(whole))
        return asked > replace(table.budget, copies=copies).best(whole).gain

    def _best_outside(self, scores: Floats) -> float:
        """Under rules a column may stand at its upper bound, where it has more than 1."""
        outside = scores if self.table.budget.rules is None else np.delete(scores, self.columns)
        return float(outside.max(initial=0))

    def _run(self, clock: Clock, is_primal: bool) -> ModelSolution:
        self._model.configure(simplex_strategy=_PRIMAL if is_primal else _DUAL)
        answer = self._model.solve(clock)
        self._work += self._rates.of_solve(self._model.num_entries, answer.iterations)
        return answer

    def _price(self, scores: Floats, least: float, duals: Floats, rows: Floats) -> bool:
        """Add the best few sites for each row that gives them the most: neighbours gain alike."""
        is_better = scores > least
        is_better[self.columns] = False
        better = np.flatnonzero(is_better)
        if not len(better):
            return False
        better = better[np.argsort(-scores[better], kind="stable")]
        better = better[: self._params.column_choice * self._params.new_columns]
        regions = (duals[:, None] * rows[:, better]).argmax(axis=0) if len(duals) else 0 * better
        self._add_columns(better[round_robin(regions)[: self._params.new_columns]])
        return True

    def _weighted(self, duals: Floats) -> Refutation:
        cuts, constraints = (duals > 0) & (self._rows >= 0), self._rows <= _CONSTRAINT
        constraint_weights = np.zeros(len(self.constraints))
        constraint_weights[_CONSTRAINT - self._rows[constraints]] = duals[constraints]
        return Refutation(self.pool.cuts(self._rows[cuts]), duals[cuts], constraint_weights)

    def _inside(self, split: Split) -> Floats:
        inside = np.zeros(len(self.table.sites))
        inside[np.searchsorted(self.table.sites, split.region)] = 1
        return inside

    def _sides(self, rows: Indices) -> Floats:
        sides = (rows >= 0).astype(float)
        for i in np.flatnonzero(rows <= _CONSTRAINT):
            sides[i] = self.constraints[_CONSTRAINT - rows[i]].side
        return sides

    def _entries(self, rows: Indices, columns: Indices | None = None) -> Floats:
        """(rows, columns), by default for all sites."""
        among = slice(None) if columns is None else columns
        out = np.zeros((len(rows), len(self.table.sites) if columns is None else len(columns)))
        slots = rows[rows >= 0]
        out[rows >= 0] = self.pool.shares[slots if columns is None else np.ix_(slots, columns)]
        for i in np.flatnonzero(rows <= _CONSTRAINT):
            out[i] = self._constraint_rows[_CONSTRAINT - rows[i]][among]
        return out

    def _add_rows(self, rows: Indices) -> None:
        sides = self._sides(rows)
        entries = np.column_stack([sides.clip(0), self._entries(rows, self.columns)])
        self._model.add_rows(sides, np.inf, entries)
        self._rows = np.append(self._rows, rows)
        self._row_ages = np.append(self._row_ages, np.zeros(len(rows), np.intp))

    def _release(self, positions: Indices) -> None:
        """Deleting a row that binds would lose the basis."""
        for position in positions.tolist():
            self._model.bound_row(self._first + position, -np.inf, np.inf)
        self._rows[positions] = _SPENT

    def _add_columns(self, columns: Indices) -> None:
        entries = self._entries(self._rows, columns)
        rules, sites = self._rules, self.table.sites[columns]
        if self._first:
            entries = np.vstack([rules.entries[:, sites].toarray(), entries])
        self._model.add_columns(rules.costs[sites], 0, rules.most_opening, entries)
        self.columns = np.append(self.columns, columns)
        self._column_ages = np.append(self._column_ages, np.zeros(len(columns), np.intp))
