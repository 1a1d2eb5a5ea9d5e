"""Swap search for a cover, in which a row gains weight for as long as it stays uncovered."""

from typing import Any, NamedTuple

import numpy as np

from fairclust.base.arrays import Indices, distinct
from fairclust.base.clock import Clock
from fairclust.base.jit import inlined, kernel
from fairclust.bounds.set_cover import CoverMatrix, Lists, Members

_ENTRIES_BETWEEN_CLOCKS = 100_000_000
_NUM_DRAWS = 1024
_ENTRY_WORK = 9  # of the search, for an entry of the matrix


class _State(NamedTuple):
    """A center is known by its slot, which is its position among the centers."""

    weights: Indices  # (rows,)
    counts: Indices  # (rows,) of the centers that cover each
    owners: Indices  # (rows,) the sum of their slots, which names a sole one
    uncovered: Indices  # (rows,) those first, in any order
    places: Indices  # (rows,) of those in that list
    num_uncovered: Indices  # (1,)
    losses: Indices  # (slots,) the weight that each alone covers
    filled_at: Indices  # (slots,) a step
    moved_at: Indices  # (columns,)


class CoverSearch:
    """Starts from the given columns, and fills the other slots greedily while rows are uncovered.

    A step takes time for the columns of one row and for their rows, however many centers there are.
    """

    def __init__(
        self,
        matrix: CoverMatrix,
        start: Indices,
        count: int,
        random: np.random.Generator,
        far_centers: int,
    ) -> None:
        num_rows, num_columns = matrix.reaches.shape
        self._random, self._step, self._far_centers = random, 0, far_centers
        self._lists = matrix.rows_by_column, matrix.columns_by_row
        counts, owners, losses = (np.zeros(size, np.intp) for size in (num_rows, num_rows, count))
        uncovered = np.arange(num_rows), np.arange(num_rows), np.array([num_rows])
        never = np.full(count, -3), np.full(num_columns, -3)
        self._state = _State(np.ones(num_rows, np.intp), counts, owners, *uncovered, losses, *never)
        start, centers = distinct(start)[:count], np.empty(count, np.intp)
        centers[: len(start)] = start
        hardest = np.argsort(np.diff(matrix.reaches.indptr), kind="stable")
        self.centers = centers[: _fill(*self._lists, self._state, centers, len(start), hardest)]

    def run(self, work: float, clock: Clock) -> float:
        """Until `is_cover`, or for about so much work. Returns the work done.

        Every row must have a column.
        """
        done, wanted = 0, work / _ENTRY_WORK
        while done < wanted and len(self.centers) and not self.is_cover and not clock.is_out:
            most = int(min(wanted - done + 1, _ENTRIES_BETWEEN_CLOCKS))
            draws = self._random.integers(1 << 30, size=_NUM_DRAWS)
            self._step, entries = _swap(
                *self._lists, self._state, self.centers, draws, self._step, most, self._far_centers
            )
            done += entries
        return done * _ENTRY_WORK

    def shrink(self, count: int, work: float, clock: Clock) -> tuple[Indices, float]:
        """From a cover, close a center whenever all rows are covered, until `count` do.

        Returns the smallest cover, and the work done.
        """
        assert self.is_cover
        done = 0.0
        while self.is_cover:
            smallest = self.centers.copy()
            if len(smallest) <= count:
                break
            _close_cheapest(self._lists[0], self._state, self.centers)
            self.centers = self.centers[:-1]
            done += self.run(work - done, clock)
        return smallest, done

    @property
    def is_cover(self) -> bool:
        return not self._state.num_uncovered[0]


@inlined
def _open(rows: Lists, state: _State, column: int, slot: int) -> None:
    for row in rows.members[rows.starts[column] : rows.starts[column + 1]]:
        if state.counts[row] == 0:
            state.losses[slot] += state.weights[row]
            state.num_uncovered[0] -= 1
            last = state.uncovered[state.num_uncovered[0]]
            state.uncovered[state.places[row]], state.places[last] = last, state.places[row]
        elif state.counts[row] == 1:
            state.losses[state.owners[row]] -= state.weights[row]
        state.counts[row] += 1
        state.owners[row] += slot


@inlined
def _close(rows: Lists, state: _State, column: int, slot: int) -> None:
    for row in rows.members[rows.starts[column] : rows.starts[column + 1]]:
        state.counts[row] -= 1
        state.owners[row] -= slot
        if state.counts[row] == 0:
            state.uncovered[state.num_uncovered[0]] = row
            state.places[row] = state.num_uncovered[0]
            state.num_uncovered[0] += 1
        elif state.counts[row] == 1:
            state.losses[state.owners[row]] += state.weights[row]
    state.losses[slot] = 0


@kernel
def _fill(
    rows: Lists, columns: Lists, state: _State, centers: Indices, count: int, order: Indices
) -> int:
    """Open the first `count` centers, and the best column of each uncovered row, in order."""
    for slot in range(count):
        _open(rows, state, centers[slot], slot)
    for row in order:
        if state.counts[row] or count == len(centers):
            continue
        most = 0
        for column in columns.members[columns.starts[row] : columns.starts[row + 1]]:
            gain = 0
            for other in rows.members[rows.starts[column] : rows.starts[column + 1]]:
                gain += state.weights[other] * (state.counts[other] == 0)
            if gain > most:
                centers[count], most = column, gain
        if most:
            _open(rows, state, centers[count], count)
            count += 1
    return count


@kernel
def _close_cheapest(rows: Lists, state: _State, centers: Indices) -> None:
    """The last center takes its slot."""
    slot, last = int(state.losses[: len(centers)].argmin()), len(centers) - 1
    _close(rows, state, centers[slot], slot)
    if slot != last:
        _close(rows, state, centers[last], last)
        _open(rows, state, centers[last], slot)
        centers[slot], state.filled_at[slot] = centers[last], state.filled_at[last]


@inlined
def _cheapest(state: _State, first: int, stop: int, since: int) -> int:
    """Among these slots, the one that loses least, or -1."""
    chosen, least, oldest = -1, 1 << 62, 0
    for slot in range(first, stop):
        loss, age = state.losses[slot], state.filled_at[slot]
        if loss <= least and age < since and (loss < least or age < oldest):
            chosen, least, oldest = slot, loss, age
    return chosen


@inlined
def _best_swap(
    rows: Lists, own: Members, state: _State, far: int, since: int, relief: Indices, rivals: Indices
) -> tuple[Any, int, int, int]:
    """One of the `own` columns and the slot for it, the change in uncovered weight, and the work.

    A column competes with the centers whose rows it shares, and with the `far` one. What has moved
    from the step `since` on stays. A tie goes to what has stood longest.
    """
    chosen, slot, least, oldest, entries = np.intp(-1), -1, 1 << 62, 0, 0
    counts, weights, owners = state.counts, state.weights, state.owners
    for column in own:
        if state.moved_at[column] >= since:
            continue
        rivals[0], num_rivals, gain = far, int(far >= 0), 0
        for e in range(np.uint64(rows.starts[column]), np.uint64(rows.starts[column + 1])):
            row = rows.members[e]
            gain += weights[row] * (counts[row] == 0)
            owner = np.uint64(owners[row] if counts[row] == 1 else len(relief) - 1)
            rivals[np.uint64(num_rivals)] = owner
            num_rivals += relief[owner] == 0
            relief[owner] += weights[row]
        for i in range(num_rivals - 1, -1, -1):
            rival = np.uint64(rivals[i])
            change, relief[rival] = state.losses[rival] - relief[rival] - gain, 0
            if change <= least and state.filled_at[rival] < since:
                age = state.filled_at[rival] + state.moved_at[column]
                if change < least or age < oldest:
                    chosen, slot, least, oldest = np.intp(column), rivals[i], change, age
        entries += rows.starts[column + 1] - rows.starts[column] + 2 * num_rivals
    return chosen, slot, least, entries


@kernel
def _swap(
    rows: Lists,
    columns: Lists,
    state: _State,
    centers: Indices,
    draws: Indices,
    step: int,
    most: int,
    num_far: int,
) -> tuple[int, int]:
    # The last relief takes the weight of the rows that have no sole owner, and is never 0.
    relief, rivals = np.zeros(len(centers) + 1, np.intp), np.empty(len(centers) + 2, np.intp)
    relief[-1], entries, change, num_parts = 1, 0, -1, -(-len(centers) // num_far)
    for draw in draws:
        count = state.num_uncovered[0]
        if count == 0 or entries >= most:
            break
        for i in range(count if change >= 0 else 0):
            state.weights[state.uncovered[i]] += 1
        step, row = step + 1, state.uncovered[draw // 2 % count]
        since, part = step - 1 - draw % 2, step % num_parts
        first, stop = part * len(centers) // num_parts, (part + 1) * len(centers) // num_parts
        own = columns.members[columns.starts[row] : columns.starts[row + 1]]
        far = _cheapest(state, first, stop, since)
        column, slot, change, work = _best_swap(rows, own, state, far, since, relief, rivals)
        entries += work + (count + stop - first) // 2 + 100
        if column >= 0:
            _close(rows, state, centers[slot], slot)
            _open(rows, state, column, slot)
            state.moved_at[column] = state.moved_at[centers[slot]] = state.filled_at[slot] = step
            centers[slot] = column
    return step, entries
