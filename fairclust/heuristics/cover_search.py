"""Swap search for a cover, in which a row gains weight for as long as it stays uncovered."""

from typing import NamedTuple

import numpy as np

from fairclust.base.arrays import Flags, Indices, distinct
from fairclust.base.clock import Clock
from fairclust.base.jit import inlined, kernel

_ENTRIES_BETWEEN_CLOCKS = 100_000_000
_NUM_DRAWS = 4096


class _Lists(NamedTuple):
    """The rows of each column, and the columns of each row."""

    row_starts: Indices
    rows: Indices
    column_starts: Indices
    columns: Indices


class _State(NamedTuple):
    weights: Indices  # (rows,)
    counts: Indices  # (rows,) of the centers that cover each
    owners: Indices  # (rows,) the sum of those centers, which names a sole one
    scores: Indices  # (columns,) the weight that a center alone covers, or another would add
    moved_at: Indices  # (columns,)


class CoverSearch:
    """Every row must have a column."""

    def __init__(
        self,
        reaches: Flags,
        start: Indices,
        count: int,
        random: np.random.Generator,
        entry_work: float,
    ) -> None:
        num_rows, num_columns = reaches.shape
        wanted = np.append(start, random.permutation(num_columns))
        self.centers = distinct(wanted)[:count]
        self._random, self._step, self._entry_work = random, 0, entry_work
        self._lists = _Lists(*_listed(reaches.T), *_listed(reaches))
        chosen = reaches[:, self.centers]
        counts, owners = chosen.sum(axis=1), chosen @ self.centers
        scores = reaches[counts == 0].sum(axis=0) + np.bincount(
            owners[counts == 1], minlength=num_columns
        )
        never = np.full(num_columns, -3)
        self._state = _State(np.ones(num_rows, np.intp), counts, owners, scores, never)

    def run(self, work: float, clock: Clock) -> float:
        """Until `is_cover`, or for about so much work. Returns the work done."""
        done, wanted = 0, work / self._entry_work
        while done < wanted and len(self.centers) and not self.is_cover and not clock.is_out:
            most = int(min(wanted - done + 1, _ENTRIES_BETWEEN_CLOCKS))
            draws = self._random.integers(1 << 30, size=_NUM_DRAWS)
            self._step, entries = _swap(
                self._lists, self._state, self.centers, draws, self._step, most
            )
            done += entries
        return done * self._entry_work

    @property
    def is_cover(self) -> bool:
        return bool(self._state.counts.all())


def _listed(matrix: Flags) -> tuple[Indices, Indices]:
    owners, members = np.nonzero(matrix)
    return np.searchsorted(owners, np.arange(len(matrix) + 1)), np.ascontiguousarray(members)


@inlined
def _add_to_rivals(lists: _Lists, scores: Indices, row: int, amount: int) -> int:
    for e in range(lists.column_starts[row], lists.column_starts[row + 1]):
        scores[lists.columns[e]] += amount
    return int(lists.column_starts[row + 1] - lists.column_starts[row])


@kernel
def _toggle(lists: _Lists, state: _State, column: int, sign: int) -> int:
    """Open a column with the sign 1, or close it with -1. Its own score stays what it was."""
    own, entries = state.scores[column], 0
    for e in range(lists.row_starts[column], lists.row_starts[column + 1]):
        row = lists.rows[e]
        others, weight = state.counts[row] - (sign < 0), state.weights[row]
        if others == 0:
            entries += _add_to_rivals(lists, state.scores, row, -sign * weight)
        elif others == 1:
            state.scores[state.owners[row] - column * (sign < 0)] -= sign * weight
        state.counts[row] += sign
        state.owners[row] += sign * column
    state.scores[column] = own
    return entries


@kernel
def _best_swap(
    lists: _Lists, state: _State, centers: Indices, row: int, since: int, relief: Indices
) -> tuple[int, int, int, int]:
    """The column of the row and the slot for it, the change in uncovered weight, and the work.

    What has moved from the step `since` on stays. A tie goes to what has stood longest.
    """
    chosen, slot, least, oldest, entries = -1, -1, 0, 0, 0
    for e in range(lists.column_starts[row], lists.column_starts[row + 1]):
        column = lists.columns[e]
        if state.moved_at[column] >= since:
            continue
        first, last = lists.row_starts[column], lists.row_starts[column + 1]
        for f in range(first, last):
            if state.counts[lists.rows[f]] == 1:
                relief[state.owners[lists.rows[f]]] += state.weights[lists.rows[f]]
        for i in range(len(centers)):
            center = centers[i]
            change = state.scores[center] - relief[center] - state.scores[column]
            relief[center], age = 0, state.moved_at[center] + state.moved_at[column]
            is_better = chosen < 0 or change < least or (change == least and age < oldest)
            if is_better and state.moved_at[center] < since:
                chosen, slot, least, oldest = column, i, change, age
        entries += last - first + len(centers)
    return chosen, slot, least, entries


@kernel
def _swap(
    lists: _Lists, state: _State, centers: Indices, draws: Indices, step: int, most: int
) -> tuple[int, int]:
    relief, uncovered = (
        np.zeros(len(state.scores), np.intp),
        np.empty(len(state.counts) + 1, np.intp),
    )
    entries, change = 0, -1
    for draw in draws:
        count = 0
        for row in range(len(state.counts)):
            uncovered[count] = row
            count += state.counts[row] == 0
        if count == 0 or entries >= most:
            break
        for i in range(count if change >= 0 else 0):
            state.weights[uncovered[i]] += 1
            entries += _add_to_rivals(lists, state.scores, uncovered[i], 1)
        step, row = step + 1, uncovered[draw // 2 % count]
        column, slot, change, work = _best_swap(
            lists, state, centers, row, step - 1 - draw % 2, relief
        )
        entries += work + len(state.counts) // 2 + 1
        if column >= 0:
            entries += _toggle(lists, state, column, 1) + _toggle(lists, state, centers[slot], -1)
            state.moved_at[column] = state.moved_at[centers[slot]] = step
            centers[slot] = column
    return step, entries
