"""A guess over very many sites, from the cuts that refute it over some of them.

A rounded cut fits the sites that it was made for: among many more, some lie just where several
cuts give a step. So the cutting goes on, and each pass puts such sites in the table.
"""

import time
from collections.abc import Iterator

import numpy as np

from fairclust.base.arrays import Indices
from fairclust.base.clock import Clock
from fairclust.bounds.mir_cuts.cost_table import CostTable
from fairclust.bounds.mir_cuts.covering_lp import CoveringSolution
from fairclust.bounds.mir_cuts.cutting_planes import GUESS_EFFORT, CutStart, CuttingPlanes, Effort
from fairclust.bounds.mir_cuts.guess import better_sites
from fairclust.model.executor import Executor
from fairclust.model.instance import Instance
from fairclust.proofs.scores import all_scores
from fairclust.proofs.splits import Refutation

_HEADROOM_EFFORT = Effort(span=3, horizon=1.5, num_draws=2)
_TURNOVER = 5  # one in so many sites of the table can be new in a round
_NEIGHBOURHOOD = 256  # sites in a row, which take turns to enter
_HEADROOM = 0.006  # of k, by which the LP is to exceed it
_RETREAT = 0.004  # of a guess that stands
_SCORE_MARGIN = 5e-4  # of the scores, which lifting may raise
_PATIENT_ROUNDS = 20  # after which each round retreats
_RESERVE = 5  # as it does with time for fewer rounds than this
_MAX_ROUNDS = 60


def refutations(
    instance: Instance,
    guess: float,
    sites: Indices,
    start: CutStart,
    random: np.random.Generator,
    executor: Executor,
    clock: Clock,
) -> Iterator[tuple[float, Refutation]]:
    """The guess, or one as little below it as it takes, refuted with a margin.

    Each further one is lower, and has a wider margin. Only the passes are spread over the executor.
    """
    table = CostTable(instance, np.union1d(sites, start.openings.sites), guess)
    last_used, margin = np.zeros(len(table.sites)), _SCORE_MARGIN
    for number in range(1, _MAX_ROUNDS):
        began, cutting = time.perf_counter(), CuttingPlanes(table, guess, start, random)
        if (solution := _converge(cutting, clock)) is None:
            return
        start = cutting.restart()
        if not solution.is_refuted:
            guess *= 1 - _RETREAT
            continue
        duals, likely = solution.duals, table.sites[solution.y > 0]
        cuts, weights = duals.cuts, duals.cut_weights
        scores = all_scores(instance, table.members, cuts, weights, executor, clock, likely, margin)
        if scores is None:
            return
        seconds = time.perf_counter() - began
        is_late = number > _PATIENT_ROUNDS or clock.remaining < _RESERVE * seconds
        given = instance.allowed.best(scores).gain
        if holds := given * (1 + margin) < weights.sum():
            yield guess, duals
            margin *= 2
        if holds or is_late:
            guess *= 1 - _RETREAT

        last_used = np.maximum(last_used, solution.scores.clip(0, 1))
        last_used[cutting.lp.columns] = number + 1
        last_used[np.isin(table.sites, start.openings.sites)] = number + 1.5
        entering = better_sites(cutting.lp.merits(scores), table.sites, _NEIGHBOURHOOD)
        entering = entering[: len(last_used) // _TURNOVER]
        rows = np.argsort(last_used, kind="stable")[: len(entering)]
        is_spare = last_used[rows] <= number + 1
        table.replace(rows[is_spare], entering[is_spare])
        last_used[rows] = number + 0.5


def _converge(cutting: CuttingPlanes, clock: Clock) -> CoveringSolution | None:
    """Cut a little past the refutation, so that the next sites are less likely to undo it."""
    solution = cutting.converge(GUESS_EFFORT, np.inf, clock)
    if solution is None or not solution.is_refuted:
        return solution
    goal, cutting.lp.goal = cutting.lp.goal, cutting.lp.goal * (1 + _HEADROOM)
    solution = cutting.converge(_HEADROOM_EFFORT, np.inf, clock)
    if solution is not None and not solution.is_refuted:
        cutting.lp.goal = goal
        solution = cutting.lp.solve(clock, is_thorough=True)
    return solution
