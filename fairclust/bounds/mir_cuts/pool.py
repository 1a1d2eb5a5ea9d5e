"""The cuts that a task has met, with their shares, so that none is worked out twice."""

from typing import NamedTuple

import numpy as np

from fairclust.base.arrays import Floats, Indices, round_robin, spans
from fairclust.base.jit import kernel
from fairclust.bounds.mir_cuts.cost_table import Blocks, CostTable, Listed
from fairclust.bounds.work import GATHER_WORK, SHARE_WORK
from fairclust.proofs.cuts import Cuts

_CUTS_PER_GROUP = 10  # that the pool has room for, at least
_LEAST_LACK = 1e-4  # of a new row
_POOL_CUTS = 2000
_POOL_PAIRS = 8_000_000  # cuts × sites


class _Shares(NamedTuple):
    """A cut has one for each row of its group's table."""

    groups: Indices  # (slots,)
    starts: Indices  # (slots,)
    values: Floats


class CutPool:
    """A cut is known by its slot. When all are taken, the cut that was used longest ago goes."""

    def __init__(self, table: CostTable) -> None:
        self.table, self.work, self._widths = table, 0.0, table.widths
        self._shares = _Shares(np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0))
        self._last_used, self._end, self._time = np.empty(0, np.intp), 0, 0
        self._needs, self._divisors = np.empty(0), np.empty(0)
        self._levels: list[Floats] = []
        most = max(_POOL_CUTS, _CUTS_PER_GROUP * len(self._widths))
        self._size = int(min(most, _POOL_PAIRS / max(self._widths.mean(), 1)))

    def add(self, cuts: Cuts, in_use: Indices) -> Indices:
        """Returns the cuts' slots, which are none of those in use."""
        self._time += 1
        self._last_used[in_use] = self._time
        held = len(self._last_used)
        self._grow(max(min(self._size, held + len(cuts)), len(in_use) + len(cuts)) - held)
        slots = np.argsort(self._last_used, kind="stable")[: len(cuts)]
        widths = self._widths[cuts.groups]
        self._make_room(int(widths.sum()), slots)
        shares, self._last_used[slots] = self._shares, self._time
        shares.groups[slots] = cuts.groups
        shares.starts[slots] = self._end + widths.cumsum() - widths
        self.table.fill_shares(cuts, shares.values, shares.starts[slots])
        self._needs[slots], self._divisors[slots] = cuts.needs, cuts.divisors
        for slot, start, count in zip(slots, cuts.starts, cuts.sizes, strict=True):
            self._levels[slot] = cuts.levels[start : start + count].copy()
        self._end += int(widths.sum())
        self.work += float(widths @ (cuts.sizes + SHARE_WORK))
        return slots

    def cuts(self, slots: Indices) -> Cuts:
        groups = self._shares.groups[slots]
        levels = np.concatenate([np.empty(0), *(self._levels[slot] for slot in slots)])
        sizes = self.table.members.sizes[groups]
        return Cuts(groups, self._needs[slots], self._divisors[slots], sizes, levels)

    def entries(self, slots: Indices, sites: Indices) -> tuple[Indices, Indices, Floats]:
        """The shares above 0 at some sites: positions among the slots, among the sites; values."""
        return _entries(self._shares, slots, self.table.listed(sites))

    def scores(self, slots: Indices, weights: Floats) -> tuple[Floats, Indices]:
        """(sites,) the weighted shares, and the position of the slot that gives each the most."""
        self.work += GATHER_WORK * self._widths[self._shares.groups[slots]].sum() / 4
        return _scores(self._shares, self.table.blocks, slots, weights, len(self.table.sites))

    def broken_by(self, y: Floats, in_use: Indices, most: int) -> Indices:
        """The slots of the cuts that the openings break the most, with the groups taking turns."""
        listed = self.table.listed(support := np.flatnonzero(y))
        rows, columns, values = _entries(self._shares, np.arange(len(self._needs)), listed)
        lacks = 1.0 - np.bincount(rows, values * y[support][columns], len(self._needs))
        lacks[in_use] = 0
        self.work += GATHER_WORK * np.diff(listed.starts)[self._shares.groups].sum()
        broken = np.flatnonzero(lacks > _LEAST_LACK)
        broken = broken[np.argsort(-lacks[broken], kind="stable")]
        return broken[round_robin(self._shares.groups[broken])[:most]]

    def _grow(self, count: int) -> None:
        if count <= 0:
            return
        groups, starts, self._last_used = np.pad(
            [*self._shares[:2], self._last_used], [(0, 0), (0, count)]
        )
        self._shares = _Shares(groups, starts, self._shares.values)
        self._needs, self._divisors = np.pad([self._needs, self._divisors], [(0, 0), (0, count)])
        self._levels += [np.empty(0)] * count

    def _make_room(self, count: int, leaving: Indices) -> None:
        """At the end of the shares, by packing those that stay into a new array if need be."""
        groups, starts, values = self._shares
        if self._end + count <= len(values):
            return
        kept = np.delete(np.arange(len(groups)), leaving)
        widths = self._widths[groups[kept]]
        self._end = int(widths.sum())
        packed = np.empty(3 * (self._end + count))  # untouched pages cost nothing
        packed[: self._end] = values[spans(starts[kept], widths)]
        starts[kept], self._shares = widths.cumsum() - widths, _Shares(groups, starts, packed)


@kernel
def _entries(shares: _Shares, slots: Indices, listed: Listed) -> tuple[Indices, Indices, Floats]:
    size = count = 0
    for slot in slots:
        size += listed.starts[shares.groups[slot] + 1] - listed.starts[shares.groups[slot]]
    rows, columns, values = np.empty(size, np.intp), np.empty(size, np.intp), np.empty(size)
    for i, slot in enumerate(slots):
        for at in range(listed.starts[shares.groups[slot]], listed.starts[shares.groups[slot] + 1]):
            rows[count], columns[count] = i, listed.positions[at]
            values[count] = shares.values[shares.starts[slot] + listed.rows[at]]
            count += values[count] > 0
    return rows[:count], columns[:count], values[:count]


@kernel
def _scores(
    shares: _Shares, blocks: Blocks, slots: Indices, weights: Floats, num_sites: int
) -> tuple[Floats, Indices]:
    scores, most, leaders = np.zeros(num_sites), np.zeros(num_sites), np.zeros(num_sites, np.intp)
    for i, slot in enumerate(slots):
        j, own = shares.groups[slot], shares.values[shares.starts[slot] :]
        sites, weight = blocks.sites[blocks.row_starts[j] : blocks.row_starts[j + 1]], weights[i]
        if len(sites) == num_sites:  # which vectorises
            for site in range(num_sites):
                scores[site] += weight * own[site]
                leaders[site] = i if weight * own[site] > most[site] else leaders[site]
                most[site] = max(most[site], weight * own[site])
            continue
        for row, site in enumerate(sites):
            term = weight * own[row]
            scores[site] += term
            if term > most[site]:
                most[site], leaders[site] = term, i
    return scores, leaders
