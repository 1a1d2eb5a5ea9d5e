"""The cuts that a task has met, with their shares, so that none is worked out twice."""

import numpy as np

from fairclust.base.arrays import Floats, Indices, round_robin
from fairclust.bounds.mir_cuts.cost_table import CostTable
from fairclust.proofs.cuts import Cuts


class CutPool:
    """A cut is known by its slot. When all are taken, the cut that was used longest ago goes."""

    def __init__(self, table: CostTable) -> None:
        self.table, self.work = table, 0.0
        self._params, self._rates = table.params.covering, table.params.work
        self.shares = np.empty((0, len(table.sites)))  # (slots, sites)
        self._groups, self._last_used = np.empty(0, np.intp), np.empty(0, np.intp)
        self._needs, self._divisors = np.empty(0), np.empty(0)
        self._levels: list[Floats] = []
        self._buffer = np.empty((0, len(table.sites)))
        self._time = 0

    def add(self, cuts: Cuts, in_use: Indices) -> Indices:
        """Returns the cuts' slots, which are none of those in use."""
        self._time += 1
        self._last_used[in_use] = self._time
        size = min(self._params.pool_cuts, self._params.pool_pairs // len(self.table.sites))
        wanted = max(min(size, len(self._groups) + len(cuts)), len(in_use) + len(cuts))
        self._grow(wanted - len(self._groups), size)
        slots = np.argsort(self._last_used, kind="stable")[: len(cuts)]
        self.shares[slots], self._last_used[slots] = self.table.shares(cuts), self._time
        self._groups[slots], self._needs[slots] = cuts.groups, cuts.needs
        self._divisors[slots] = cuts.divisors
        for slot, start, count in zip(slots, cuts.starts, cuts.sizes, strict=True):
            self._levels[slot] = cuts.levels[start : start + count]
        self.work += (len(cuts.levels) + self._rates.share * len(cuts)) * len(self.table.sites)
        return slots

    def cuts(self, slots: Indices) -> Cuts:
        groups = self._groups[slots]
        levels = np.concatenate([np.empty(0), *(self._levels[slot] for slot in slots)])
        sizes = self.table.members.sizes[groups]
        return Cuts(groups, self._needs[slots], self._divisors[slots], sizes, levels)

    def broken_by(self, y: Floats, in_use: Indices, most: int) -> Indices:
        """The slots of the cuts that the openings break the most, with the groups taking turns."""
        support = np.flatnonzero(y)
        lacks = 1 - np.einsum("ij,j->i", self.shares.take(support, axis=1), y[support])
        lacks[in_use] = 0
        self.work += self._rates.gather * len(lacks) * len(support)
        broken = np.flatnonzero(lacks > self._params.least_lack)
        broken = broken[np.argsort(-lacks[broken], kind="stable")]
        return broken[round_robin(self._groups[broken])[:most]]

    def _grow(self, count: int, size: int) -> None:
        if count <= 0:
            return
        total = len(self._groups) + count
        if total > len(self._buffer):  # untouched pages cost nothing
            self._buffer = np.empty((max(size, 2 * total), len(self.table.sites)))
            self._buffer[: len(self.shares)] = self.shares
        self.shares = self._buffer[:total]
        self._groups, self._last_used = np.pad(
            [self._groups, self._last_used], [(0, 0), (0, count)]
        )
        self._needs, self._divisors = np.pad([self._needs, self._divisors], [(0, 0), (0, count)])
        self._levels += [np.empty(0)] * count
