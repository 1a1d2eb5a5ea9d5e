"""The scores of all sites under weighted cuts, from the near pairs alone.

A pair beyond all of its point's levels saves nothing, so this is the formula over all pairs.
"""

from dataclasses import dataclass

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


@dataclass(frozen=True, eq=False)
class NearScoreTask:
    sites: Indices
    starts: Indices  # (points + 1,) of each one's levels, with the next three
    cuts: Indices
    levels: Floats
    demand: Floats  # the point's weight in the cut's group
    needs: Floats  # (cuts,)
    divisors: Floats
    weights: Floats


def has_near_scores(instance: Instance, cuts: Cuts) -> bool:
    """Under a level above the ceiling's cost, every site would save."""
    return instance.has_many_centers and cuts.levels.max(initial=0) <= instance.unserved_cost


def near_scores(
    instance: Instance,
    members: GroupIndex,
    cuts: Cuts,
    weights: Floats,
    executor: Executor,
    clock: Clock,
) -> Floats | None:
    """(sites,) Σ weight·share in float64. None if the clock runs out."""
    entries = members.entries(cuts.groups)
    points, numbers = members.points[entries], np.arange(len(cuts)).repeat(cuts.sizes)
    order = np.argsort(points, kind="stable")
    starts = np.append(0, np.bincount(points, minlength=instance.num_points).cumsum())
    by_point = (
        starts,
        numbers[order],
        cuts.levels[order].astype(float),
        members.weights[entries[order]],
    )
    runs = np.array_split(np.arange(instance.num_sites), 1 + instance.num_sites // _TASK_SITES)
    tasks = [NearScoreTask(own, *by_point, cuts.needs, cuts.divisors, weights) for own in runs]
    parts = [
        each
        for each in executor.map_blocks(score_near_pairs, instance, tasks, clock)
        if each is not None
    ]
    return np.concatenate(parts) if len(parts) == len(tasks) else None


def score_near_pairs(instance: Instance, task: NearScoreTask, clock: Clock) -> Floats | None:
    by_point = csr_array(
        (task.levels, task.cuts, task.starts), (instance.num_points, len(task.needs) + 1)
    )
    tops = np.asarray(by_point.max(axis=1).toarray())
    with np.errstate(over="ignore"):
        reach = np.where(tops > 0, tops ** (1 / instance.p) * _ROUND_UP, -1).clip(max=LONGEST_TRIP)
    scores, limits = np.zeros(len(task.sites)), by_run(reach, -1.0)
    levels, cuts = (
        (task.starts, task.cuts, task.levels, task.demand),
        (task.needs, task.divisors, task.weights),
    )
    for rows in near_rows(instance.distances, task.sites, reach):
        if clock.is_out:
            return None
        _add_scores(rows, limits, instance.p, levels, cuts, scores)
    return scores


@kernel
def _add_scores(
    rows: NearRows, limits: Floats, p: float, by_point: tuple[Indices, Indices, Floats, Floats],
    by_cut: tuple[Floats, Floats, Floats], scores: Floats,
) -> None:  # fmt: skip
    (starts, cuts, levels, demand), (needs, divisors, weights) = by_point, by_cut
    savings, touched, count = np.zeros(len(needs)), np.empty(len(needs), np.intp), 0
    for e in range(len(rows.runs)):
        for i in range(RUN):
            if not rows.lengths[e, i] <= limits[rows.runs[e], i]:
                continue
            u, cost = (
                rows.runs[e] * RUN + i,
                rows.lengths[e, i] if p == 1 else rows.lengths[e, i] ** p,
            )
            for at in range(starts[u], starts[u + 1]):
                saving = demand[at] * (levels[at] - cost)
                if saving > 0:
                    if savings[cuts[at]] == 0:
                        touched[count], count = cuts[at], count + 1
                    savings[cuts[at]] += saving
        if e + 1 == len(rows.runs) or rows.positions[e + 1] != rows.positions[e]:
            for cut in touched[:count]:
                share = share_of(savings[cut], needs[cut], divisors[cut])
                scores[rows.positions[e]] += weights[cut] * share
                savings[cut] = 0.0
            count = 0
