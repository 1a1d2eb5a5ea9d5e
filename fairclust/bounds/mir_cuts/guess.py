"""One guess by rounded cuts: can k centers keep every group's cost within it?"""

from dataclasses import dataclass

import numpy as np

from fairclust.base.arrays import Floats, Indices, distinct, round_robin
from fairclust.base.clock import Clock
from fairclust.bounds.mir_cuts.cost_table import CostTable
from fairclust.bounds.mir_cuts.cutting_planes import GUESS_EFFORT, CutStart, CuttingPlanes
from fairclust.bounds.work import DISTANCE_WORK
from fairclust.model.executor import LocalExecutor
from fairclust.model.instance import Instance
from fairclust.model.log import GuessStatus
from fairclust.model.openings import Openings
from fairclust.proofs.refutation import SOLVER_MARGIN, is_refuted
from fairclust.proofs.scores import all_scores
from fairclust.proofs.splits import Refutation
from fairclust.proofs.tree import TreeProof

_NEIGHBOURHOOD = 32  # sites in a row, which take turns to enter a working set
_SET_GROWTH = 1.02  # of a working set at each renewal, so that it cannot cycle


@dataclass(frozen=True, eq=False)
class CutTask:
    guess: float
    sites: Indices | None  # the working set to begin with; None for all sites
    start: CutStart
    max_work: float
    stream: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class CutOutput:
    status: GuessStatus
    proof: TreeProof | None
    restart: CutStart
    openings: Openings  # to draw plans from
    sites: Indices | None  # the working set at the end


def solve_cut_guess(instance: Instance, task: CutTask, clock: Clock) -> CutOutput:
    """Only a pass over all sites, in float64, refutes a guess. It also renews the working set."""
    random, sites, start, work = np.random.default_rng(task.stream), task.sites, task.start, 0.0
    while not clock.is_out and work < task.max_work:
        if sites is None:
            table = CostTable.whole(instance, task.guess)
        else:
            own = np.concatenate(
                [sites, start.openings.sites, instance.allowed.completed(sites[:0])]
            )
            table = CostTable(instance, own, task.guess)
            work += DISTANCE_WORK * table.blocks.costs.size
        cutting = CuttingPlanes(table, task.guess, start, random)
        solution = cutting.converge(GUESS_EFFORT, task.max_work - work, clock)
        start, work = cutting.restart(), work + cutting.work
        if solution is None or (work > task.max_work and not solution.is_refuted):
            break
        if not solution.is_refuted:
            return CutOutput("unrefuted", None, start, Openings.of(table.sites, solution.y), sites)
        duals = solution.duals
        likely, alone = table.sites[cutting.lp.columns], LocalExecutor(1)
        found = all_scores(
            instance, table.members, duals.cuts, duals.cut_weights, alone, clock, likely
        )
        if found is None:
            break
        if holds(instance, found, duals):
            stated = table.members.stated(duals.cuts, instance.num_points)
            proof = TreeProof.of_cuts(task.guess, stated, duals.cut_weights)
            return CutOutput("refuted", proof, start, start.openings, sites)
        found = cutting.lp.merits(found)
        if sites is None or np.delete(found, table.sites).max(initial=0) <= 1:
            break  # the LP's claim was one of rounding
        passed = table.members.sizes[np.unique(duals.cuts.groups)].sum()
        work += DISTANCE_WORK * passed * instance.num_sites
        found[table.sites] = solution.scores
        sites = _renewed(instance, table, found, cutting.lp.columns, len(sites), random)
    return CutOutput("stopped", None, start, start.openings, sites)


def holds(instance: Instance, scores: Floats, duals: Refutation) -> bool:
    asked = float(duals.cut_weights.sum())
    return is_refuted(scores, asked, (), duals.constraint_weights, instance.allowed, SOLVER_MARGIN)


def _renewed(
    instance: Instance,
    table: CostTable,
    scores: Floats,
    columns: Indices,
    size: int,
    random: np.random.Generator,
) -> Indices:
    """The LP's columns, the sites that would do better, and then those that come close."""
    better = better_sites(scores, table.sites, _NEIGHBOURHOOD)[: 1 + size // 2]
    size = max(int(size * _SET_GROWTH) + 1, len(columns) + len(better))
    close = table.sites[np.argsort(-scores[table.sites] * (1 + random.random(len(table.sites))))]
    wanted = np.concatenate([table.sites[columns], better, close])
    return np.sort(distinct(wanted)[:size])


def better_sites(scores: Floats, held: Indices, neighbourhood: int) -> Indices:
    """Than the LP's. Sites in a row gain alike, so runs of so many take turns."""
    better = np.setdiff1d(np.flatnonzero(scores > 1), held)
    better = better[np.argsort(-scores[better], kind="stable")]
    return better[round_robin(better // neighbourhood)]
