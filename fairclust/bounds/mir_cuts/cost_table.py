"""Each group's own small table of costs: its points, and the sites that are near any of them."""

import math
import threading
import weakref
from typing import NamedTuple

import numpy as np

from fairclust.base.arrays import Floats, Floats32, Indices, inverse
from fairclust.base.jit import inlined, kernel
from fairclust.base.machine import require_memory
from fairclust.distances.base import RUN
from fairclust.distances.batches import NearRows, by_run, near_rows
from fairclust.distances.trips import LONGEST_TRIP
from fairclust.model.instance import Instance
from fairclust.proofs.cuts import Cuts
from fairclust.proofs.shares import GroupIndex, share_of

_ROUND_DOWN = 1 - 2**-23.9  # by more than float32 can round up
_MOST = 1e30  # float32 has room for sums of these
_KEPT_APART = 20_000_000  # pairs of sites whose costs are remembered
_LEVEL_CAP = 4.0  # the most of a point's weight times its level, in guesses
_whole_tables: "weakref.WeakKeyDictionary[Instance, CostTable]" = weakref.WeakKeyDictionary()
_building = threading.Lock()


class Blocks(NamedTuple):
    """A group has a row for each of its sites, with a cost for each of its points."""

    row_starts: Indices  # (groups + 1,)
    sites: Indices  # (rows,) positions in the table, rising within a group
    least: Floats32  # (rows,) the least cost in each
    cost_starts: Indices  # (groups + 1,)
    costs: Floats32


class Listed(NamedTuple):
    """For each group, those of some sites that it has a row for."""

    starts: Indices  # (groups + 1,)
    rows: Indices  # counted from the group's first
    positions: Indices  # among the sites that were asked for


class CostTable:
    """Float32 costs, rounded down: no share that they give is below the true one.

    No level is above its point's top, so a site that a group has no row for saves it nothing.
    Fixed sites have no rows for the same reason.
    """

    def __init__(
        self, instance: Instance, sites: Indices, guess: float, reach: Floats | None = None
    ) -> None:
        """Without a (points,) reach, every group has a row for every site."""
        self.members, self.unit = GroupIndex.of(instance.weights), _unit(instance, guess)
        self.params, self._distances, self._p = instance.params, instance.distances, instance.p
        self.sites = np.unique(sites[instance.allowed.free_copies[sites] > 0])
        self.allowed, self.num_free = instance.allowed, instance.num_free
        longest = instance.fallback if reach is None else np.minimum(reach, instance.fallback)
        self._tops = self._scaled(longest)[self.members.points]
        self._homes, self._apart = np.zeros(len(self.sites), np.intp), dict[int, Floats32]()
        if reach is None:
            every, count = np.arange(len(self.sites)), instance.num_groups
            self.blocks = self._empty_blocks(np.full(count, len(every)), np.tile(every, count))
            self._copy_sites(every)
        else:
            self._gather_pairs(instance, longest)

    @staticmethod
    def whole(instance: Instance, guess: float) -> "CostTable":
        """Of all pairs. The tasks of a process share it for as long as the instance lives."""
        with _building:
            table = _whole_tables.get(instance)
            if table is None or table.unit != _unit(instance, guess):
                table = CostTable(instance, np.arange(instance.num_sites), guess)
                _whole_tables[instance] = table
            return table

    @property
    def widths(self) -> Indices:
        """(groups,) their numbers of rows."""
        return np.diff(self.blocks.row_starts)

    def replace(self, positions: Indices, sites: Indices) -> None:
        """In a table without a reach, put other sites in these places. They are then not sorted."""
        self.sites[positions] = sites
        self._apart.clear()
        self._copy_sites(positions)

    def caps(self, guess: float) -> Floats32:
        """(entries,) the highest levels that are of use."""
        with np.errstate(over="ignore"):
            caps = _LEVEL_CAP * (guess / self.unit) / self.members.weights
        return np.asarray(np.minimum(caps, self._tops), np.float32)

    def listed(self, positions: Indices) -> Listed:
        return Listed(*_listed(self.blocks, positions, len(self.sites)))

    def fill_shares(self, cuts: Cuts, out: Floats, starts: Indices) -> None:
        """From each cut's start on, a share for each row of its group."""
        unit, members = self.unit, self.members
        _fill_shares(
            self.blocks, members.starts, members.weights, cuts.groups, cuts.starts, cuts.sizes,
            cuts.levels / unit, cuts.needs / unit, cuts.divisors / unit, out, starts,
        )  # fmt: skip

    def apart(self, positions: Indices) -> Floats32:
        """(some sites, sites) about how far they are from each other, in costs."""
        known = self._apart if len(self._apart) * len(self.sites) < _KEPT_APART else {}
        if new := [each for each in positions.tolist() if each not in known]:
            rows = self._scaled(self._distances.block(self.sites[new]).take(self._homes, axis=1))
            known.update(zip(new, rows, strict=True))
        return np.array([known[each] for each in positions.tolist()])

    def _scaled(self, lengths: Floats) -> Floats32:
        with np.errstate(over="ignore"):
            costs = (lengths if self._p == 1 else lengths**self._p) * (_ROUND_DOWN / self.unit)
        return np.minimum(costs, _MOST).astype(np.float32)

    def _empty_blocks(self, widths: Indices, sites: Indices) -> Blocks:
        sizes = widths * self.members.sizes
        require_memory(4 * int(sizes.sum()))
        least, costs = np.empty(len(sites), np.float32), np.empty(sizes.sum(), np.float32)
        return Blocks(
            np.append(0, widths.cumsum()), sites, least, np.append(0, sizes.cumsum()), costs
        )

    def _copy_sites(self, positions: Indices) -> None:
        """Where every group has a row for every site."""
        members, scale = self.members, _ROUND_DOWN / self.unit
        for place, block in self._distances.of_points(members.points).blocks(self.sites[positions]):
            self._homes[positions[place]] = members.points[block.argmin(axis=1)]
            with np.errstate(over="ignore"):
                block = block if self._p == 1 else block**self._p
            _copy(block, scale, positions[place], members.starts, members.sizes, self.blocks)

    def _gather_pairs(self, instance: Instance, reach: Floats) -> None:
        """One pass lists each group's sites, and another fills in the costs of the near pairs."""
        members, reach = self.members, reach.clip(max=LONGEST_TRIP)
        starts, groups, _ = instance.weight_arrays
        ranks = inverse(np.argsort(groups, kind="stable")) - members.starts[groups]
        entries, limits, last = (starts, groups, ranks), by_run(reach, -1.0), 0 * members.sizes - 1
        found = (
            _touched(rows, limits, entries, last)
            for rows in near_rows(self._distances, self.sites, reach)
        )
        groups, sites = np.hstack([np.empty((2, 0), np.intp), *found])
        widths = np.bincount(groups, minlength=len(last))
        self.blocks = blocks = self._empty_blocks(widths, sites[np.argsort(groups, kind="stable")])
        blocks.costs[:], blocks.least[:] = _MOST, _MOST
        cursors, nearest = blocks.row_starts[:-1].copy(), np.full(len(self.sites), np.inf)
        for positions, runs, lengths in near_rows(self._distances, self.sites, reach):
            rows = positions, runs, self._scaled(lengths)
            _scatter(rows, entries, members.sizes, blocks, cursors, nearest, self._homes)


def _unit(instance: Instance, guess: float) -> float:
    """A power of two, so that scaling loses no digit; of 16, so that it seldom changes."""
    return math.ldexp(1, max(-1020, math.frexp(instance.unit(guess))[1] // 4 * 4))


_Entries = tuple[Indices, Indices, Indices]  # each point's start; the groups; the ranks in them


@kernel
def _touched(rows: NearRows, reach: Floats, entries: _Entries, last: Indices) -> Indices:
    """(2, pairs) groups, and sites within the reach of one of their points. `last` goes on."""
    (starts, groups, _), found = entries, [(0, 0)]
    for e in range(len(rows.runs)):
        for i in range(RUN):
            if rows.lengths[e, i] <= reach[rows.runs[e], i] and rows.lengths[e, i] < np.inf:
                u = rows.runs[e] * RUN + i
                for j in groups[starts[u] : starts[u + 1]]:
                    if last[j] != rows.positions[e]:
                        last[j] = rows.positions[e]
                        found.append((j, rows.positions[e]))
    out = np.empty((2, len(found) - 1), np.intp)
    for at in range(1, len(found)):
        out[0, at - 1], out[1, at - 1] = found[at]
    return out


@inlined
def row_of(blocks: Blocks, group: int, row: int, size: int) -> Floats32:
    """The costs of a group with so many points, in its row of that number."""
    first = blocks.cost_starts[group] + row * size
    return blocks.costs[first : first + size]


@kernel
def _copy(
    block: Floats, scale: float, rows: Indices, starts: Indices, sizes: Indices, blocks: Blocks
) -> None:
    for i, row in enumerate(rows):
        for j in range(len(starts)):
            own = block[i, starts[j] : starts[j] + sizes[j]]
            costs = row_of(blocks, j, row, sizes[j])
            for u in range(len(own)):
                costs[u] = own[u] * scale
            # Floats that are not negative are ordered as their bits, whose minimum vectorises.
            bits, least = costs.view(np.int32), np.int32(2**31 - 1)
            for u in range(len(bits)):
                least = min(least, bits[u])
            blocks.least.view(np.int32)[blocks.row_starts[j] + row] = least


@kernel
def _scatter(
    rows: tuple[Indices, Indices, Floats32], entries: _Entries, sizes: Indices,
    blocks: Blocks, cursors: Indices, nearest: Floats, homes: Indices,
) -> None:  # fmt: skip
    """Near rows with costs for lengths. Their sites rise, so each group's cursor only moves on."""
    (sites, runs, costs), (starts, groups, ranks) = rows, entries
    for e in range(len(runs)):
        site, first = sites[e], runs[e] * RUN
        for u in range(first, min(first + RUN, len(starts) - 1)):
            cost = costs[e, u - first]
            if cost < nearest[site]:
                nearest[site], homes[site] = cost, u
            for entry in range(starts[u], starts[u + 1]):
                j = groups[entry]
                row, end = cursors[j], blocks.row_starts[j + 1]
                while row < end and blocks.sites[row] < site:
                    cursors[j] = row = row + 1
                if row < end and blocks.sites[row] == site:
                    at = blocks.cost_starts[j] + (row - blocks.row_starts[j]) * sizes[j]
                    blocks.costs[at + ranks[entry]] = cost
                    blocks.least[row] = min(blocks.least[row], cost)


@kernel
def _listed(blocks: Blocks, wanted: Indices, num_sites: int) -> tuple[Indices, Indices, Indices]:
    num_groups, position_of, size = len(blocks.row_starts) - 1, np.full(num_sites, -1), 0
    for i in range(len(wanted)):
        position_of[wanted[i]] = i
    for j in range(num_groups):
        size += min(blocks.row_starts[j + 1] - blocks.row_starts[j], len(wanted))
    starts = np.zeros(num_groups + 1, np.intp)
    rows = np.empty(size, np.intp)
    positions = np.empty(size, np.intp)
    for j in range(num_groups):
        at, own = starts[j], blocks.sites[blocks.row_starts[j] : blocks.row_starts[j + 1]]
        if len(own) == num_sites:
            for i in range(len(wanted)):
                rows[at], positions[at], at = wanted[i], i, at + 1
        else:
            for row in range(len(own)):
                if position_of[own[row]] >= 0:
                    rows[at], positions[at], at = row, position_of[own[row]], at + 1
        starts[j + 1] = at
    return starts, rows, positions


@kernel
def _fill_shares(
    blocks: Blocks, member_starts: Indices, weights: Floats, groups: Indices, level_starts: Indices,
    sizes: Indices, levels: Floats, needs: Floats, divisors: Floats, out: Floats, starts: Indices,
) -> None:  # fmt: skip
    for i in range(len(groups)):
        j, size, top = groups[i], sizes[i], 0.0
        t, w = levels[level_starts[i] :][:size], weights[member_starts[j] :][:size]
        for u in range(size):
            top = max(top, t[u])
        for row in range(blocks.row_starts[j + 1] - blocks.row_starts[j]):
            saving = 0.0
            if blocks.least[blocks.row_starts[j] + row] < top:
                costs = row_of(blocks, j, row, size)
                for u in range(size):
                    step = t[u] - costs[u]
                    saving += w[u] * (step if step > 0 else 0.0)
            out[starts[i] + row] = share_of(saving, needs[i], divisors[i]) if saving else 0.0
