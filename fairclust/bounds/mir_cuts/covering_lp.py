"""The covering LP: the fewest centers that meet some cuts and some constraints on regions.

Under a budget it minimises the money instead, in a unit in which there is as much as there are
free centers. All other rules are then rows that stay.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.arrays import Floats, Indices, round_robin
from fairclust.base.clock import Clock
from fairclust.bounds.highs import Model, ModelSolution, SolverError, Status
from fairclust.bounds.mir_cuts.cost_table import CostTable
from fairclust.bounds.mir_cuts.pool import CutPool
from fairclust.bounds.work import solve_work
from fairclust.model.site_constraints import SiteConstraints
from fairclust.proofs.cuts import Cuts
from fairclust.proofs.refutation import SOLVER_MARGIN
from fairclust.proofs.splits import BranchConstraint, Refutation, Split, num_shared

_SPENT = -1  # in place of a slot: a row that no longer holds anything, and goes once it is basic
_CONSTRAINT = -2  # less its depth: the row of a constraint
_ZERO = 1e-7
_NEW_COLUMNS = 0.6  # for each center, where those are many
_DUAL, _PRIMAL = 1, 4  # HiGHS's simplex strategies: after new rows, and after new columns
_PENALTY = 1000  # for leaving all rows unmet, times k
_LEAST_NEW_COLUMNS = 30
_COLUMN_CHOICE = 10  # they are spread from among this many times as many
_LEAST_GAIN = 2e-3  # of a new column, while the LP is under k
_LARGE_GAIN = 0.1  # a round prices once, and again while a column gains more
_NEW_ROWS = 10  # from the pool in a round, besides one for each new cut
_ROW_AGE = 2  # rounds for which a row may be slack
_COLUMN_AGE = 8

_Entries = tuple[Indices, Indices, Floats]  # rows, columns and values


@dataclass(frozen=True, eq=False)
class CoveringSolution:
    y: Floats  # (sites,) of the table
    value: float  # Σ y, or the money, over the columns so far
    scores: Floats  # (sites,) 1 more than what the LP would gain by each
    duals: Refutation
    weights: Floats  # the same duals for each of the LP's `slots`, until it changes
    is_refuted: bool  # over the table's sites


class _Rules(NamedTuple):
    """Over all sites of the instance."""

    costs: Floats  # the objective
    entries: csr_array  # (rows, sites)
    sides: Floats  # (rows,) which each must reach
    most_opening: float

    @classmethod
    def of(cls, allowed: SiteConstraints) -> "_Rules":
        minimised = int(0 < allowed.money < np.inf)
        costs = allowed.rows.entries[[minimised]].toarray()[0]
        return cls(costs, *allowed.rows.floors(minimised), np.inf if allowed.is_a_count else 1)


class CoveringLP:
    """HiGHS holds only the rows and columns that were of use lately.

    A first column meets all rows at a penalty, so that there are always duals to price with.
    """

    def __init__(self, table: CostTable, columns: Indices, costs: Floats | None = None) -> None:
        """`columns` are positions in the table. Without rules, its sites may have other costs."""
        self.table, self.pool = table, CutPool(table)
        self.goal: float = table.num_free  # a value above this counts as a refutation
        self.constraints: tuple[BranchConstraint, ...] = ()
        self._constraint_rows: list[Floats] = []
        self._model = Model(presolve="off", simplex_scale_strategy=0)  # all entries are shares
        self._model.add_columns(np.array([_PENALTY * (table.num_free + 1.0)]), 0, np.inf)
        self._rules, self._has_costs = _Rules.of(table.allowed), costs is not None
        if costs is not None:
            self._rules.costs[table.sites] = costs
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
            slots = self.pool.broken_by(y, self.slots, _NEW_ROWS + len(cuts))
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
            scores, leaders = self._scores(duals)
            is_over = answer.objective > num_free + _ZERO
            refutes = is_over and self._refutes(duals, scores)
            scores = self.merits(scores, self.table.sites)
            is_near = num_pricings > 0 and self._best_outside(scores) < 1 + _LARGE_GAIN
            if (refutes and not is_thorough) or (is_near and not is_over):
                break
            least = 1 + (_ZERO if is_over else _LEAST_GAIN)
            if not self._price(scores, least, leaders):
                break
            num_pricings += 1
        y = np.zeros(len(self.table.sites))
        y[self.columns] = np.where(answer.values[1:] > _ZERO, answer.values[1:], 0)
        return CoveringSolution(
            y, answer.objective, scores, self._weighted(duals), duals[self._rows >= 0], refutes
        )

    def merits(self, scores: Floats, sites: Indices | slice = slice(None)) -> Floats:
        """Scores under the last solution, less the rules' charges. A site with over 1 would pay."""
        if self.table.allowed.is_a_count:
            return scores + 1 - self._rules.costs[sites] if self._has_costs else scores
        merits = scores + (1 - self._rules.costs + self._rule_duals @ self._rules.entries)[sites]
        return np.asarray(merits * self.table.allowed.free_copies[sites])

    def prune(self, solution: CoveringSolution) -> None:
        """Drop rows and columns that have long been idle. The basis stays."""
        is_slack = self._model.row_values()[self._first :] > self._sides(self._rows) + 10 * _ZERO
        is_spent = (self._rows == _SPENT) & self._model.basic_rows()[self._first :]
        self._row_ages = (self._row_ages + 1) * (is_slack & (self._rows >= 0))
        is_kept = (self._row_ages <= _ROW_AGE) & ~is_spent
        self._model.delete_rows(self._first + np.flatnonzero(~is_kept))
        self._rows, self._row_ages = self._rows[is_kept], self._row_ages[is_kept]
        self._column_ages = (self._column_ages + 1) * (
            solution.scores[self.columns] < 1 - 10 * _ZERO
        )
        is_kept = self._column_ages <= _COLUMN_AGE
        self._model.delete_columns(1 + np.flatnonzero(~is_kept))
        self.columns, self._column_ages = self.columns[is_kept], self._column_ages[is_kept]

    def _refutes(self, duals: Floats, scores: Floats) -> bool:
        """Over the table's sites."""
        table, terms = self.table, duals * self._sides(self._rows)
        size = np.abs(terms).sum() + duals[self._rows < 0].sum() * table.num_free
        asked = float(terms.sum() - 2 * SOLVER_MARGIN * size)
        if table.allowed.is_a_count:
            return bool(asked > self.goal * max(scores.max(), 0))
        whole = np.zeros(len(table.allowed.copies))
        whole[table.sites] = scores
        copies = np.bincount(table.sites, minlength=len(whole))
        return asked > replace(table.allowed, copies=copies).best(whole).gain

    def _best_outside(self, scores: Floats) -> float:
        """Under rules a column may stand at its upper bound, where it has more than 1."""
        outside = scores if self.table.allowed.is_a_count else np.delete(scores, self.columns)
        return float(outside.max(initial=0))

    def _run(self, clock: Clock, is_primal: bool) -> ModelSolution:
        self._model.configure(simplex_strategy=_PRIMAL if is_primal else _DUAL)
        answer = self._model.solve(clock)
        self._work += solve_work(self._model.num_entries, answer.iterations)
        return answer

    def _scores(self, duals: Floats) -> tuple[Floats, Indices]:
        """(sites,) under the rows' duals, and a number for the cut that gives each the most."""
        cuts = np.flatnonzero((duals > 0) & (self._rows >= 0))
        scores, leaders = self.pool.scores(self._rows[cuts], duals[cuts])
        for i in np.flatnonzero((duals > 0) & (self._rows <= _CONSTRAINT)):
            scores += duals[i] * self._constraint_rows[_CONSTRAINT - self._rows[i]]
        return scores, leaders

    def _price(self, scores: Floats, least: float, leaders: Indices) -> bool:
        """Add the best few sites for each row that gives them the most: neighbours gain alike."""
        is_better = scores > least
        is_better[self.columns] = False
        better = np.flatnonzero(is_better)
        if not len(better):
            return False
        better = better[np.argsort(-scores[better], kind="stable")]
        count = max(_LEAST_NEW_COLUMNS, int(_NEW_COLUMNS * self.table.num_free))
        if count == _LEAST_NEW_COLUMNS:
            better = better[: _COLUMN_CHOICE * count]
        self._add_columns(better[round_robin(leaders[better])[:count]])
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

    def _entries(self, rows: Indices, columns: Indices) -> _Entries:
        cuts, constraints = np.flatnonzero(rows >= 0), np.flatnonzero(rows <= _CONSTRAINT)
        among_cuts, *found = self.pool.entries(rows[cuts], columns)
        own = [self._constraint_rows[_CONSTRAINT - rows[i]][columns] for i in constraints]
        among, *others = _nonzero(np.reshape(own, (len(own), len(columns))))
        return _joined((cuts[among_cuts], *found), (constraints[among], *others))

    def _add_rows(self, rows: Indices) -> None:
        sides = self._sides(rows)
        own, columns, values = self._entries(rows, self.columns)
        entries = _joined(_nonzero(sides.clip(0)[:, None]), (own, 1 + columns, values))
        self._model.add_rows(sides, np.inf, _by_rows(*entries, (len(rows), 1 + len(self.columns))))
        self._rows = np.append(self._rows, rows)
        self._row_ages = np.append(self._row_ages, np.zeros(len(rows), np.intp))

    def _release(self, positions: Indices) -> None:
        """Deleting a row that binds would lose the basis."""
        for position in positions.tolist():
            self._model.bound_row(self._first + position, -np.inf, np.inf)
        self._rows[positions] = _SPENT

    def _add_columns(self, columns: Indices) -> None:
        rows, own, values = self._entries(self._rows, columns)
        rules, sites, rows = self._rules, self.table.sites[columns], self._first + rows
        if self._first:
            ruled = _nonzero(rules.entries[:, sites].toarray())
            rows, own, values = _joined(ruled, (rows, own, values))
        entries = _by_rows(own, rows, values, (len(columns), self._first + len(self._rows)))
        self._model.add_columns(rules.costs[sites], 0, rules.most_opening, entries.T)
        self.columns = np.append(self.columns, columns)
        self._column_ages = np.append(self._column_ages, np.zeros(len(columns), np.intp))


def _nonzero(dense: Floats) -> _Entries:
    rows, columns = np.nonzero(dense)
    return rows, columns, dense[rows, columns]


def _joined(first: tuple[Any, ...], second: tuple[Any, ...]) -> _Entries:
    rows, columns, values = map(np.concatenate, zip(first, second, strict=True))
    return rows, columns, values


def _by_rows(rows: Indices, columns: Indices, values: Floats, shape: tuple[int, int]) -> csr_array:
    """SciPy's own conversion takes longer than a small solve."""
    order, starts = np.argsort(rows, kind="stable"), np.bincount(rows + 1, minlength=shape[0] + 1)
    return csr_array((values[order], columns[order], starts.cumsum()), shape)
