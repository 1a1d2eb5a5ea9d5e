"""The costs of a working set of sites, one group after another."""

import math
import threading
import weakref

import numpy as np

from fairclust.base.arrays import Floats, Floats32, Indices
from fairclust.base.machine import require_memory
from fairclust.model.instance import Instance
from fairclust.proofs.cuts import Cuts
from fairclust.proofs.shares import GroupIndex, fill_shares

_ROUND_DOWN = 1 - 2**-23.9  # by more than float32 can round up
_MOST = 1e30  # float32 has room for sums of these
_whole_tables: "weakref.WeakKeyDictionary[Instance, CostTable]" = weakref.WeakKeyDictionary()
_building = threading.Lock()


class CostTable:
    """Float32 costs, rounded down: no share that they give is below the true one.

    Memory is entries × sites. Fixed sites have no row, since no level is above their costs.
    """

    def __init__(self, instance: Instance, sites: Indices, guess: float) -> None:
        self.members, self.unit = GroupIndex.of(instance.weights), _unit(instance, guess)
        self.params = instance.params
        self._distances = instance.distances.of_points(self.members.points)
        self.sites = np.unique(sites[instance.budget.free_copies[sites] > 0])
        self.budget, self.num_free = instance.budget, instance.num_free
        self.costs = self._costs(instance, self.sites)  # (sites, entries)
        self.homes = self.costs.argmin(axis=1)  # (sites,) the nearest entry
        self._nearest = np.minimum.reduceat(self.costs, self.members.starts, axis=1).T.copy()
        self._to_fixed = self._costs(instance, instance.fixed).min(axis=0, initial=_MOST)

    @staticmethod
    def whole(instance: Instance, guess: float) -> "CostTable":
        """Of all sites. The tasks of a process share it for as long as the instance lives."""
        with _building:
            table = _whole_tables.get(instance)
            if table is None or table.unit != _unit(instance, guess):
                table = CostTable(instance, np.arange(instance.num_sites), guess)
                _whole_tables[instance] = table
            return table

    def replace(self, instance: Instance, rows: Indices, sites: Indices) -> None:
        """Put other sites in these rows. The sites are then no longer sorted."""
        costs = self._costs(instance, sites)
        self.sites[rows], self.costs[rows], self.homes[rows] = sites, costs, costs.argmin(axis=1)
        self._nearest[:, rows] = np.minimum.reduceat(costs, self.members.starts, axis=1).T

    def caps(self, guess: float) -> Floats32:
        """(entries,) the highest levels that are of use."""
        with np.errstate(over="ignore"):
            caps = self.params.separation.level_cap * (guess / self.unit) / self.members.weights
        return np.asarray(np.minimum(caps, self._to_fixed), np.float32)

    def shares(self, cuts: Cuts) -> Floats:
        """(cuts, sites)"""
        out, unit = np.empty((len(cuts), len(self.sites))), self.unit
        fill_shares(
            self.costs, self._nearest, self.members.starts, self.members.weights,
            cuts.groups, cuts.sizes, cuts.levels / unit, cuts.needs / unit, cuts.divisors / unit,
            out,
        )  # fmt: skip
        return out

    def apart(self, sites: Indices) -> Floats32:
        """(some sites, sites) about how far they are from each other, in costs."""
        return np.asarray(self.costs[sites].take(self.homes, axis=1))

    def _costs(self, instance: Instance, sites: Indices) -> Floats32:
        require_memory(4 * len(sites) * len(self.members.points))
        costs, p = np.empty((len(sites), len(self.members.points)), np.float32), instance.p
        with np.errstate(over="ignore"):
            for place, block in self._distances.blocks(sites):
                np.multiply(block if p == 1 else block**p, _ROUND_DOWN / self.unit, costs[place])
        return costs


def _unit(instance: Instance, guess: float) -> float:
    """A power of two, so that scaling loses no digit; of 16, so that it seldom changes."""
    return math.ldexp(1, max(-1020, math.frexp(instance.unit(guess))[1] // 4 * 4))
