"""The one adapter to HiGHS. Whole sparse arrays go in; checked values come out."""

import enum
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
from scipy.sparse import csc_array, csr_array

from fairclust.base.arrays import Flags, Floats, Indices
from fairclust.base.clock import Clock


class SolverError(RuntimeError):
    """HiGHS refused a model, or failed on it."""


class Status(enum.Enum):
    OPTIMAL = enum.auto()
    INFEASIBLE = enum.auto()
    STOPPED = enum.auto()  # by the clock, a limit on work, or a lack of digits


@dataclass(frozen=True, eq=False)
class ModelSolution:
    status: Status
    values: Floats | None  # None without a feasible solution
    duals: Floats  # of the rows
    objective: float
    iterations: int


_UNSCALED = 0
_STATUSES = {
    highspy.HighsModelStatus.kOptimal: Status.OPTIMAL,
    highspy.HighsModelStatus.kInfeasible: Status.INFEASIBLE,
    highspy.HighsModelStatus.kTimeLimit: Status.STOPPED,
    highspy.HighsModelStatus.kIterationLimit: Status.STOPPED,
    highspy.HighsModelStatus.kSolutionLimit: Status.STOPPED,
}


class Model:
    """A minimisation that can grow between solves and keeps its basis. Scale it to order 1."""

    def __init__(self, **options: float | int | bool | str) -> None:
        self._highs = highspy.Highs()
        self.configure(output_flag=False, threads=1, **options)

    @property
    def num_columns(self) -> int:
        return int(self._highs.getNumCol())

    @property
    def num_rows(self) -> int:
        return int(self._highs.getNumRow())

    @property
    def num_entries(self) -> int:
        return int(self._highs.getNumNz())

    def configure(self, **options: float | int | bool | str) -> None:
        for name, value in options.items():
            _check(self._highs.setOptionValue(name, value), f"set {name}")

    def add_columns(
        self,
        costs: Floats,
        lower: Floats | float,
        upper: Floats | Indices | float,
        entries: csc_array | Floats | None = None,
    ) -> Indices:
        """Add columns with (rows, columns) entries, and return their positions."""
        first, count = self.num_columns, len(costs)
        entries = csc_array((self.num_rows, count)) if entries is None else entries
        bounds = np.full(count, lower, float), np.full(count, upper, float)
        _check(self._highs.addCols(count, costs, *bounds, *_packed(entries.T)), "add columns")
        return np.arange(first, first + count)

    def add_rows(
        self, lower: Floats | float, upper: Floats | float, entries: csr_array | Floats
    ) -> None:
        count = entries.shape[0]
        bounds = np.full(count, lower, float), np.full(count, upper, float)
        _check(self._highs.addRows(count, *bounds, *_packed(entries)), "add rows")

    def delete_rows(self, rows: Indices) -> None:
        _check(self._highs.deleteRows(len(rows), rows.astype(np.int32)), "delete rows")

    def delete_columns(self, columns: Indices) -> None:
        _check(self._highs.deleteCols(len(columns), columns.astype(np.int32)), "delete columns")

    def bound_row(self, row: int, lower: float, upper: float) -> None:
        _check(self._highs.changeRowBounds(row, lower, upper), "bound a row")

    def basic_rows(self) -> Flags:
        is_basic = np.zeros(self.num_rows, np.bool_)
        if self.num_entries:  # without any, HiGHS solves without a basis
            _, variables = self._highs.getBasicVariables()  # type: ignore[attr-defined]
            is_basic[-1 - variables[variables < 0]] = True
        return is_basic

    def set_costs(self, columns: Indices, cost: float) -> None:
        costs = np.full(len(columns), cost)
        _check(self._highs.changeColsCost(len(costs), columns.astype(np.int32), costs), "set costs")

    def make_integer(self, columns: Indices) -> None:
        kinds = np.full(len(columns), highspy.HighsVarType.kInteger.value, np.uint8)
        status = self._highs.changeColsIntegrality(len(kinds), columns.astype(np.int32), kinds)
        _check(status, "make columns integer")

    def row_values(self) -> Floats:
        return np.array(self._highs.getSolution().row_value)

    def solve(self, clock: Clock) -> ModelSolution:
        status = self._run(clock)
        if status is None:  # a basis can go bad numerically, where a fresh start does not
            self._highs.clearSolver()
            status = self._run(clock)
        if status is None:  # with entries 1e11 apart, a solution can fail once it is scaled back
            self.configure(simplex_scale_strategy=_UNSCALED)
            self._highs.clearSolver()
            status = self._run(clock)
        if status is None and self._highs.getModelStatus() == highspy.HighsModelStatus.kUnknown:
            status = Status.STOPPED
        if status is None:
            name = self._highs.modelStatusToString(self._highs.getModelStatus())
            raise SolverError(f"HiGHS ended with the status {name!r}")
        info, solution = self._highs.getInfo(), self._highs.getSolution()
        is_feasible = info.primal_solution_status == highspy.kSolutionStatusFeasible
        return ModelSolution(
            status,
            np.array(solution.col_value) if is_feasible or status is Status.OPTIMAL else None,
            np.array(solution.row_dual),
            info.objective_function_value,
            info.simplex_iteration_count,
        )

    def _run(self, clock: Clock) -> Status | None:
        if math.isfinite(clock.remaining):
            # The limit counts the earlier runs of this object too.
            self.configure(time_limit=self._highs.getRunTime() + clock.remaining)
        with _own_scheduler():
            self._highs.run()
        return _STATUSES.get(self._highs.getModelStatus())


@contextmanager
def _own_scheduler() -> Iterator[None]:
    """Neither inherit this thread's scheduler nor leave one behind.

    HiGHS keeps one for each thread, sized by the first solve there, and refuses a solve that asks
    for another size. It makes a new one when there is none, which at size 1 starts no thread.
    """
    highspy.Highs.resetGlobalScheduler(True)
    try:
        yield
    finally:
        highspy.Highs.resetGlobalScheduler(True)


def _packed(rows: csr_array | Floats) -> tuple[Any, ...]:
    if isinstance(rows, np.ndarray):  # SciPy's conversion takes longer than a small solve
        owners, indices = np.nonzero(rows)
        starts, values = np.searchsorted(owners, np.arange(len(rows))), rows[owners, indices]
    else:
        starts, indices, values = rows.indptr[:-1], rows.indices, rows.data
    if not np.isfinite(values).all():  # HiGHS itself accepts NaN
        raise SolverError("a coefficient is not finite")
    return len(values), starts.astype(np.int32), indices.astype(np.int32), values.astype(float)


def _check(status: highspy.HighsStatus, action: str) -> None:
    if status == highspy.HighsStatus.kError:
        raise SolverError(f"HiGHS could not {action}")
