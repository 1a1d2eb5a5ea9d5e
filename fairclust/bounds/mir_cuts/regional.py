"""The cutting planes of one guess for some of the groups, while other tasks take the rest.

The covering LP's dual gives each site a score of at most 1. A region keeps what its own cuts gave
a site in the last round, and takes what is left of the 1 only if the site lies in it. So all
regions can raise their weights at once, and the sum of those never falls.
"""

from dataclasses import dataclass, replace

import numpy as np

from fairclust.base.arrays import Floats, Indices
from fairclust.base.clock import Clock
from fairclust.bounds.mir_cuts.cost_table import CostTable
from fairclust.bounds.mir_cuts.cutting_planes import GUESS_EFFORT, CutStart, CuttingPlanes
from fairclust.bounds.mir_cuts.pool import CutPool
from fairclust.bounds.mir_cuts.separation import draw, separate
from fairclust.bounds.work import DISTANCE_WORK
from fairclust.distances.batches import by_run, near_rows
from fairclust.model.instance import Instance
from fairclust.model.openings import Openings
from fairclust.proofs.cuts import Cuts, WeightedCuts

_NUM_ROUNDS = 10  # of cutting, before the borders move
_TIME_SHARE = 0.9  # so that what was found by the limit is not lost
_NUM_DRAWS = 4


@dataclass(frozen=True, eq=False)
class RegionTask:
    guess: float
    groups: Indices  # sorted
    reach: Floats  # for each of their points, the longest trip that a level may stand for
    centers: Indices  # of the incumbent
    last: WeightedCuts  # of these groups
    openings: Openings
    own_sites: Indices | None  # None if there are no other regions
    slack: Floats  # what the last round left of their scores
    max_work: float
    stream: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class RegionCuts:
    found: WeightedCuts
    sites: Indices
    scores: Floats  # of those sites, and not below the true ones
    openings: Openings
    work: float


def cut_region(instance: Instance, task: RegionTask, clock: Clock) -> RegionCuts | None:
    """A region that is alone goes on until the guess is decided. None if it is stopped."""
    if clock.is_out:
        return None
    region = instance.of_groups(task.groups)
    sites = np.union1d(
        _near_sites(region, task.reach), np.setdiff1d(task.centers, region.fixed)[:1]
    )
    if task.own_sites is not None:
        region = region.with_k(len(instance.fixed) + 1 + int(np.isin(task.centers, sites).sum()))
    table, cuts = CostTable(region, sites, task.guess, task.reach), task.last.cuts.widened()
    cuts = replace(cuts, groups=np.searchsorted(task.groups, cuts.groups))
    costs, random = _site_costs(table, cuts, task), np.random.default_rng(task.stream)
    start = CutStart(cuts, task.openings)
    cutting = CuttingPlanes(table, task.guess, start, random, costs)
    if costs is None:
        solution = cutting.converge(GUESS_EFFORT, task.max_work, clock.share(_TIME_SHARE))
        if solution is None or not solution.is_refuted:  # the LP has changed since
            solution = cutting.lp.solve(clock)
    else:
        solution = cutting.tighten(
            costs[np.isin(table.sites, task.centers)].sum(), _NUM_ROUNDS, clock
        )
    if solution is None:
        return None
    slots, weights = cutting.lp.slots, solution.weights
    cuts = cutting.lp.pool.cuts(slots)
    found = WeightedCuts(replace(cuts, groups=task.groups[cuts.groups]).narrowed(), weights)
    scores = cutting.lp.pool.scores(slots, weights)[0]
    work = cutting.work + DISTANCE_WORK * table.blocks.costs.size
    return RegionCuts(found, table.sites, scores, cutting.openings, work)


def _near_sites(region: Instance, reach: Floats) -> Indices:
    """Exactly, so that stored and computed distances give the same ones."""
    is_near, limits = np.zeros(region.num_sites, np.bool_), by_run(reach, -1.0)
    limits = np.minimum(limits, np.nextafter(region.distances.ceiling, 0))
    for sites, runs, lengths in near_rows(region.distances, np.arange(region.num_sites), reach):
        is_near[sites[(lengths <= limits[runs]).any(axis=1)]] = True
    return np.flatnonzero(is_near)


def _site_costs(table: CostTable, cuts: Cuts, task: RegionTask) -> Floats | None:
    if task.own_sites is None:
        return None
    pool, used = CutPool(table), np.flatnonzero(task.last.weights)
    costs = pool.scores(pool.add(cuts.take(used), used[:0]), task.last.weights[used])[0]
    _, here, there = np.intersect1d(table.sites, task.own_sites, return_indices=True)
    costs[here] += task.slack[there]
    return costs.clip(0)


@dataclass(frozen=True, eq=False)
class SeparationTask:
    guess: float
    groups: Indices  # sorted
    reach: Floats  # for each of their points, the longest trip that a level may stand for
    seeds: Cuts  # of these groups
    openings: Openings
    stream: tuple[int, ...]


def separate_groups(instance: Instance, task: SeparationTask, clock: Clock) -> Cuts:
    """Cuts that the openings break. The groups' tables have only the open sites."""
    if clock.is_out:
        return Cuts.joined()
    table = CostTable(instance.of_groups(task.groups), task.openings.sites, task.guess, task.reach)
    seeds = replace(task.seeds, groups=np.searchsorted(task.groups, task.seeds.groups))
    draws = draw(table, _NUM_DRAWS, np.random.default_rng(task.stream))
    y, caps = task.openings.over(table.sites), table.caps(task.guess)
    cuts, _ = separate(table, y, task.guess, caps, seeds, draws)
    return replace(cuts, groups=task.groups[cuts.groups])
