"""Which sites reach which points, without the rows and columns that others make needless."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, hstack

from fairclust.base.arrays import Flags, Floats, Indices
from fairclust.base.jit import inlined, kernel, lowest_bit
from fairclust.distances.base import BLOCK_PAIRS, RUN, Distances
from fairclust.model.instance import Instance

Words = NDArray[np.uint64]  # a bit for each point of a run
Members = NDArray[np.uint32]  # unsigned, which spares a kernel the test for an index from the end

_LOOK_AHEAD = 1.002  # of the radius. Among many pairs, the next distance is that near.
_REDUCTIONS = 4  # of rows and columns in turn
_LEAST_REDUCTION = 0.03  # of the columns, for another such turn
_READ_WORK = 1000  # to find and pack a word of the matrix
_WORD_WORK = 300  # to drop the needless columns, for each word
_PAIR_WORK = 100  # and the needless rows, for each entry
_ONE = np.uint64(1)


def cover_goal(num_free: int) -> float:
    """What a cover's LP must exceed, so that the replay of its duals holds."""
    return (num_free + 1e-3) * (1 + 1e-6)


class Lists(NamedTuple):
    starts: Indices
    members: Members

    @classmethod
    def of(cls, matrix: csr_array) -> "Lists":
        return cls(matrix.indptr.astype(np.intp), matrix.indices.astype(np.uint32))


@dataclass(frozen=True, eq=False)
class CoverMatrix:
    reaches: csr_array  # (rows, columns) of flags
    points: Indices  # (rows,)
    sites: Indices  # (columns,)
    column_of: Indices  # (sites,) a column that reaches all the rows that the site does

    @cached_property
    def columns_by_row(self) -> Lists:
        return Lists.of(self.reaches)

    @cached_property
    def rows_by_column(self) -> Lists:
        return Lists.of(self.reaches.T.tocsr())

    @property
    def has_empty_row(self) -> bool:
        return not np.diff(self.reaches.indptr).all()


class _Sets(NamedTuple):
    """Sets of rows, each as the runs that it has some of, in rising order, and a word for each."""

    starts: Indices
    runs: Members
    words: Words

    @classmethod
    def of(cls, bits: csr_array) -> "_Sets":
        return cls(*Lists.of(bits), bits.data)


class Reach:
    """A growing set of points. Those that a fixed site reaches are left out.

    Memory is a word for each site and each run of these points that it reaches some of. So it goes
    with the near pairs where those are few, and is under two bits for a pair where they are many.
    """

    def __init__(self, instance: Instance, radius: float, core: Indices | None = None) -> None:
        """With a `core`, the sites are those alone, and are known by their positions in it."""
        self._instance, self.radius, self._has_all = instance, float(radius), core is None
        self._sites = np.arange(instance.num_sites) if core is None else core
        self.is_wanted = instance.distances.nearest(instance.fixed)[1] > radius
        self._bits = csr_array((len(self._sites), 0), dtype=np.uint64)
        self._points = np.empty(0, np.intp)  # for each bit; -1 fills a run
        self.last, self.beyond = 0.0, instance.distances.ceiling  # their distances on either side
        self.work = 0.0

    def add(self, points: Indices) -> int:
        """Returns how many were new."""
        points = np.unique(points[self.is_wanted[points]])
        if not len(points):
            return 0
        distances = self._instance.distances.of_points(points)
        is_known = len(self._points) or not distances.skips_far_pairs
        reach = self.beyond if is_known else _LOOK_AHEAD * self.radius
        bits = self._read(distances, reach)
        if self._has_all and reach < self.beyond:  # a skipped pair may be nearer than those seen
            self._read(distances, self.beyond)
        self._bits, self.is_wanted[points] = hstack([self._bits, bits], format="csr"), False
        self._points = np.concatenate([self._points, points, np.full(-len(points) % RUN, -1)])
        return len(points)

    def remove(self, points: Indices) -> None:
        """They may be added again."""
        self._points[np.isin(self._points, points)], self.is_wanted[points] = -1, True
        _keep(self._bits, self._points >= 0)

    def coverage(self, masses: Floats) -> Floats:
        """(points,) the sum of the (sites,) masses in reach. Infinite outside the set."""
        sums, coverage = _unpacked(self._bits) @ masses, np.full(self._instance.num_points, np.inf)
        coverage[self._points[self._points >= 0]] = sums[self._points >= 0]
        return coverage

    def reduced(self) -> CoverMatrix:
        """A site goes if another reaches all its points, and a point if another implies it."""
        bits, is_row = self._bits, self._points >= 0
        sites = column_of = np.arange(len(self._sites))
        for turn in range(_REDUCTIONS + 1):
            if turn:
                columns = Lists.of(_unpacked(bits))
                _drop_implied(_Sets.of(bits), columns, is_row)
                self.work += _PAIR_WORK * len(columns.members)
                _keep(bits, is_row)
            holders, self.work = _holders(bits), self.work + _WORD_WORK * bits.nnz
            is_kept = holders == np.arange(len(holders))
            bits, sites = bits[np.flatnonzero(is_kept)], sites[is_kept]
            column_of = (np.cumsum(is_kept) - 1)[holders[column_of]]
            if turn and is_kept.mean() > 1 - _LEAST_REDUCTION:
                break
        rows = np.flatnonzero(is_row)
        rows = rows[np.argsort(self._points[rows])]  # neighbours then stand side by side
        return CoverMatrix(_unpacked(bits)[rows], self._points[rows], sites, column_of)

    def _read(self, distances: Distances, reach: float) -> csr_array:
        """(sites, runs) words. `last` and `beyond` take in all the distances below the reach."""
        sites, num_runs = self._sites, -(-distances.num_points // RUN)
        if distances.skips_far_pairs:
            limit = max(self.radius, np.nextafter(reach, 0))
            owners, runs = distances.near_runs(sites, np.full(distances.num_points, limit))
        else:
            owners, runs = np.divmod(np.arange(len(sites) * num_runs), num_runs)
        words = np.empty(len(runs), np.uint64)
        for start in range(0, len(runs), size := BLOCK_PAIRS // RUN):
            own = slice(start, start + size)
            rows = distances.rows(sites[owners[own]], runs[own])
            last, beyond = _pack(rows, self.radius, words[own])
            self.last, self.beyond = max(self.last, last), min(self.beyond, beyond)
        self.work += _READ_WORK * len(words)
        starts = np.append(0, np.bincount(owners, minlength=len(sites)).cumsum())
        bits = csr_array((words, runs, starts), shape=(len(sites), num_runs))
        bits.eliminate_zeros()
        return bits


def worst_of_each(labels: Indices, values: Floats) -> Indices:
    """The first position with the highest value under each label.

    Those with the label -1 may lie anywhere, so they are taken by runs: at least as many as there
    are labels.
    """
    is_lost = labels < 0
    size = np.clip(is_lost.sum() // (labels.max(initial=0) + 1), 1, RUN)
    labels = np.where(is_lost, -1 - is_lost.cumsum() // size, labels)
    order = np.argsort(-values, kind="stable")
    return order[np.unique(labels[order], return_index=True)[1]]


@kernel
def _pack(rows: Floats, radius: float, words: Words) -> tuple[float, float]:
    """Set a bit for each distance within the radius. Returns the distances on either side of it."""
    last, beyond = np.zeros(RUN), np.full(RUN, np.inf)
    for e in range(len(words)):
        word = np.uint64(0)
        for i in range(RUN):
            d = rows[e, i]
            word |= np.uint64(d <= radius) << np.uint64(i)
            last[i] = d if (d <= radius) & (d > last[i]) else last[i]
            beyond[i] = d if (d > radius) & (d < beyond[i]) else beyond[i]
        words[e] = word
    return last.max(), beyond.min()


def _keep(bits: csr_array, is_kept: Flags) -> None:
    bits.data &= np.packbits(is_kept, bitorder="little").view("<u8")[bits.indices]
    bits.eliminate_zeros()


def _unpacked(bits: csr_array) -> csr_array:
    """(bits, sets) flags, from (sets, runs) words."""
    ends = np.append(0, np.bitwise_count(bits.data).cumsum(dtype=np.intp))
    members = np.empty(ends[-1], np.intp)
    _list_bits(_Sets.of(bits), members)
    parts = np.ones(len(members), np.bool_), members, ends[bits.indptr]
    return csr_array(parts, shape=(bits.shape[0], RUN * bits.shape[1])).T.tocsr()


@kernel
def _list_bits(sets: _Sets, out: Indices) -> None:
    count = 0
    for e in range(len(sets.words)):
        word = sets.words[e]
        while word:
            out[count] = RUN * np.intp(sets.runs[e]) + lowest_bit(word)
            word, count = word & (word - _ONE), count + 1


def _holders(bits: csr_array) -> Indices:
    """For each set, one that holds it and that no other such set holds."""
    counts = np.bitwise_count(bits.data)
    sizes = np.diff(np.append(0, counts.cumsum(dtype=np.intp))[bits.indptr])
    firsts = np.append(0, np.bincount(bits.indices, minlength=bits.shape[1]).cumsum())
    shortfalls = sizes.max() - sizes
    order = np.argsort(shortfalls.astype(np.min_scalar_type(shortfalls.max())), kind="stable")
    return _first_holders(_Sets.of(bits), counts, order, firsts)


@inlined
def _holds(sets: _Sets, holder: int, held: int) -> bool:
    f, stop = sets.starts[holder], sets.starts[holder + 1]
    for e in range(sets.starts[held], sets.starts[held + 1]):
        while f < stop and sets.runs[f] < sets.runs[e]:
            f += 1
        if f == stop or sets.runs[f] != sets.runs[e] or sets.words[e] & ~sets.words[f]:
            return False
    return True


@kernel
def _first_holders(
    sets: _Sets, counts: NDArray[np.uint8], order: Indices, firsts: Indices
) -> Indices:
    """Largest first, a set is compared with the sets kept so far that share one run with it.

    A set's sketch is all its words laid over each other, so a holder's sketch holds it too.
    """
    holders, ends = np.empty(len(order), np.intp), firsts.copy()
    kept = np.empty(len(sets.words), np.intp)  # by run, as are these two
    words, sketches = np.empty_like(sets.words), np.empty_like(sets.words)
    for a in order:
        own = range(sets.starts[a], sets.starts[a + 1])
        holders[a], probe, sketch = order[0], -1, np.uint64(0)
        least = np.inf
        for e in own:
            run = sets.runs[e]
            turn = np.uint64(run) * np.uint64(29) % np.uint64(RUN)
            sketch |= sets.words[e] << turn | sets.words[e] >> (np.uint64(RUN - 1) - turn) >> _ONE
            effort = (ends[run] - firsts[run]) / counts[e]
            if effort < least:
                probe = e
                least = effort
        if probe < 0:
            continue
        holders[a], run, word = a, sets.runs[probe], sets.words[probe]
        for i in range(np.uint64(firsts[run]), np.uint64(ends[run])):
            if not (word & ~words[i]) | (sketch & ~sketches[i]) and _holds(sets, kept[i], a):
                holders[a] = kept[i]
                break
        if holders[a] == a:
            for e in own:
                i = ends[sets.runs[e]]
                kept[i], words[i], sketches[i] = a, sets.words[e], sketch
                ends[sets.runs[e]] += 1
    return holders


@kernel
def _drop_implied(sets: _Sets, columns: Lists, is_row: Flags) -> None:
    """A row implies the others that all of its columns have."""
    runs, words = np.empty(len(is_row) // RUN, np.uint32), np.empty(len(is_row) // RUN, np.uint64)
    for row in range(len(is_row)):
        own = columns.members[columns.starts[row] : columns.starts[row + 1]]
        if not is_row[row] or not len(own):
            continue
        count = 0
        for e in range(sets.starts[own[-1]], sets.starts[own[-1] + 1]):
            itself = np.uint64(sets.runs[e] == row // RUN) << np.uint64(row % RUN)
            runs[count], words[count], count = sets.runs[e], sets.words[e] & ~itself, count + 1
        for column in own:
            f, stop, left = sets.starts[column], sets.starts[column + 1], 0
            for i in range(count):
                while f < stop and sets.runs[f] < runs[i]:
                    f += 1
                if f < stop and sets.runs[f] == runs[i] and words[i] & sets.words[f]:
                    runs[left], words[left], left = runs[i], words[i] & sets.words[f], left + 1
            count = left
            if not count:
                break
        for i in range(count):
            for bit in range(RUN):
                is_row[RUN * runs[i] + bit] &= not words[i] >> np.uint64(bit) & _ONE
