"""The LP of a set cover that is too large for the simplex method, by a first-order method.

That is the primal-dual hybrid gradient method, with reflected steps that are drawn back to an
anchor as in Halpern's iteration. A step takes two passes over the matrix.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fairclust.base.arrays import Floats, Floats32
from fairclust.base.clock import Clock
from fairclust.base.jit import inlined, kernel
from fairclust.bounds.set_cover import CoverMatrix, Lists

_LP_STEPS = 50  # between restarts
_LP_RESTARTS = 3
_LP_ENTRY_WORK = 4  # of a step, for an entry of the matrix


@dataclass(frozen=True, eq=False)
class CoverRelaxation:
    y: Floats  # (columns,) nearly a fractional cover
    duals: Floats  # (rows,) no column has more than 1 of them, so no cover is below their sum
    work: float


class _Side(NamedTuple):
    """The variables of the columns, or those of the rows."""

    anchor: Floats32
    steps: Floats32  # negative for the duals
    current: Floats32
    projected: Floats32
    reflected: Floats32

    @classmethod
    def of(cls, start: Floats | Floats32, lists: Lists, sign: int) -> "_Side":
        steps = (sign / np.diff(lists.starts).clip(1)).astype(np.float32)
        anchor, current, projected, reflected = (start.astype(np.float32) for _ in range(4))
        return cls(anchor, steps, current, projected, reflected)


def relax_cover(matrix: CoverMatrix, goal: float, clock: Clock) -> CoverRelaxation:
    """For a set number of steps, or until the duals' sum passes the goal.

    It starts from 0, since the solution for fewer rows has large values that are slow to fall.
    """
    duals, y = map(np.zeros, matrix.reaches.shape)
    if matrix.has_empty_row:
        return CoverRelaxation(y, (goal + 1) * (np.diff(matrix.reaches.indptr) == 0), 0)
    rows, columns = matrix.rows_by_column, matrix.columns_by_row
    primal, dual, work = _Side.of(y, rows, 1), _Side.of(duals, columns, -1), 0.0
    for _ in range(_LP_RESTARTS):
        _iterate(rows, columns, primal, dual, _LP_STEPS)
        work += _LP_ENTRY_WORK * _LP_STEPS * matrix.reaches.nnz
        primal, dual = _Side.of(primal.projected, rows, 1), _Side.of(dual.projected, columns, -1)
        duals = _feasible(matrix, dual.anchor.astype(float))
        if duals.sum() > goal or clock.is_out:
            break
    return CoverRelaxation(primal.anchor.astype(float), duals, work)


def _feasible(matrix: CoverMatrix, duals: Floats) -> Floats:
    """Each row's dual is divided by the most that one of its columns has."""
    columns, scores = matrix.columns_by_row, duals @ matrix.reaches
    highest = np.maximum.reduceat(scores[columns.members], columns.starts[:-1])
    return np.divide(duals, highest, out=np.zeros(len(duals)), where=duals > 0)


@inlined
def _step(lists: Lists, side: _Side, others: Floats32, pull: np.float32) -> None:
    zero, one = np.float32(0), np.float32(1)
    for i in range(len(side.current)):
        total = zero
        for e in range(np.uint64(lists.starts[i]), np.uint64(lists.starts[i + 1])):
            total += others[lists.members[e]]
        projected = max(zero, side.current[i] + side.steps[i] * (total - one))
        side.projected[i], side.reflected[i] = projected, projected + projected - side.current[i]
        side.current[i] = (one - pull) * side.reflected[i] + pull * side.anchor[i]


@kernel
def _iterate(rows: Lists, columns: Lists, primal: _Side, dual: _Side, count: int) -> None:
    for i in range(count):
        _step(rows, primal, dual.current, np.float32(1 / (i + 2)))
        _step(columns, dual, primal.reflected, np.float32(1 / (i + 2)))
