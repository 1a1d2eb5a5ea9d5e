"""The scores of all sites under weighted cuts, from the near pairs alone.

A pair beyond all of its point's levels saves nothing, so this is the formula over all pairs.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.arrays import Floats, Indices
from fairclust.base.clock import Clock
from fairclust.base.jit import kernel
from fairclust.distances.base import RUN
from fairclust.distances.batches import NearRows, by_run, near_rows
from fairclust.distances.trips import LONGEST_TRIP
from fairclust.model.executor import Executor
from fairclust.model.instance import Instance
from fairclust.proofs.cuts import Cuts
from fairclust.proofs.shares import GroupIndex, share_of

_ROUND_UP = 1 + 1e-9  # of a level's root
_TASK_SITES = 8000

_Entries = tuple[Indices, Indices, Floats]  # cuts, positions among some sites, and their shares


@dataclass(frozen=True, eq=False)
class CutsByPoint:
    starts: Indices  # (points + 1,) of each one's levels, with the next three
    cuts: Indices
    levels: Floats
    demand: Floats  # the point's weight in the cut's group
    needs: Floats  # (cuts,)
    divisors: Floats

    @classmethod
    def of(cls, members: GroupIndex, cuts: Cuts, num_points: int) -> Self:
        entries = members.entries(cuts.groups)
        points, numbers = members.points[entries], np.arange(len(cuts)).repeat(cuts.sizes)
        order = np.argsort(points, kind="stable")
        starts = np.append(0, np.bincount(points, minlength=num_points).cumsum())
        levels, demand = cuts.levels[order].astype(float), members.weights[entries[order]]
        return cls(starts, numbers[order], levels, demand, cuts.needs, cuts.divisors)

    def shares(self, instance: Instance, sites: Indices) -> Iterator[_Entries]:
        """Those above 0, a few sites at a time. No level may be above the ceiling's cost."""
        tops = np.zeros(instance.num_points)
        np.maximum.at(tops, np.arange(len(tops)).repeat(np.diff(self.starts)), self.levels)
        with np.errstate(over="ignore"):
            reach = np.where(tops > 0, tops ** (1 / instance.p) * _ROUND_UP, -1)
        limits = by_run(reach := reach.clip(max=LONGEST_TRIP), -1.0)
        by_point = self.starts, self.cuts, self.levels, self.demand
        for rows in near_rows(instance.distances, sites, reach):
            yield _shares(rows, limits, instance.p, by_point, self.needs, self.divisors)


@dataclass(frozen=True, eq=False)
class NearScoreTask:
    sites: Indices
    cuts: CutsByPoint
    weights: Floats


def has_near_scores(instance: Instance, cuts: Cuts) -> bool:
    """Under a level above the ceiling's cost, every site would save."""
    return (
        instance.strategy.lists_near_pairs and cuts.levels.max(initial=0) <= instance.unserved_cost
    )


def near_scores(
    instance: Instance,
    members: GroupIndex,
    cuts: Cuts,
    weights: Floats,
    executor: Executor,
    clock: Clock,
) -> Floats | None:
    """(sites,) Σ weight·share in float64. None if the clock runs out."""
    by_point = CutsByPoint.of(members, cuts, instance.num_points)
    runs = np.array_split(np.arange(instance.num_sites), 1 + instance.num_sites // _TASK_SITES)
    tasks = [NearScoreTask(own, by_point, weights) for own in runs]
    parts = [
        each
        for each in executor.map_blocks(score_near_pairs, instance, tasks, clock)
        if each is not None
    ]
    return np.concatenate(parts) if len(parts) == len(tasks) else None


def score_near_pairs(instance: Instance, task: NearScoreTask, clock: Clock) -> Floats | None:
    scores = np.zeros(len(task.sites))
    for cuts, positions, shares in task.cuts.shares(instance, task.sites):
        if clock.is_out:
            return None
        scores += np.bincount(positions, task.weights[cuts] * shares, len(scores))
    return scores


def near_shares(instance: Instance, cuts: Cuts, sites: Indices) -> csr_array:
    """(cuts, sites)"""
    by_point = CutsByPoint.of(GroupIndex.of(instance.weights), cuts, instance.num_points)
    parts = zip((sites[:0], sites[:0], np.empty(0)), *by_point.shares(instance, sites), strict=True)
    rows, columns, shares = map(np.concatenate, parts)
    return csr_array((shares, (rows, columns)), (len(cuts), len(sites)))


@kernel
def _shares(
    rows: NearRows, limits: Floats, p: float, by_point: tuple[Indices, Indices, Floats, Floats],
    needs: Floats, divisors: Floats,
) -> _Entries:  # fmt: skip
    (starts, cuts, levels, demand), found = by_point, [(0, 0, 0.0)]
    savings, touched, count = np.zeros(len(needs)), np.empty(len(needs), np.intp), 0
    for e in range(len(rows.runs)):
        for i in range(RUN):
            if not rows.lengths[e, i] <= limits[rows.runs[e], i]:
                continue
            u = rows.runs[e] * RUN + i
            cost = rows.lengths[e, i] if p == 1 else rows.lengths[e, i] ** p
            for at in range(starts[u], starts[u + 1]):
                saving = demand[at] * (levels[at] - cost)
                if saving > 0:
                    if savings[cuts[at]] == 0:
                        touched[count], count = cuts[at], count + 1
                    savings[cuts[at]] += saving
        if e + 1 == len(rows.runs) or rows.positions[e + 1] != rows.positions[e]:
            for cut in touched[:count]:
                share = share_of(savings[cut], needs[cut], divisors[cut])
                found.append((cut, rows.positions[e], share))
                savings[cut] = 0.0
            count = 0
    size = len(found) - 1
    numbers, positions, shares = np.empty(size, np.intp), np.empty(size, np.intp), np.empty(size)
    for at in range(size):
        numbers[at], positions[at], shares[at] = found[at + 1]
    return numbers, positions, shares
