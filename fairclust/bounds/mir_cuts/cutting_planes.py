"""Rounds of cuts on the covering LP, until they refute a guess or no longer get nearer to that."""

from dataclasses import dataclass

import numpy as np

from fairclust.base.arrays import Floats
from fairclust.base.clock import Clock
from fairclust.bounds.mir_cuts.cost_table import CostTable
from fairclust.bounds.mir_cuts.covering_lp import CoveringLP, CoveringSolution
from fairclust.bounds.mir_cuts.separation import draw, separate
from fairclust.model.openings import Openings
from fairclust.proofs.cuts import Cuts

_NEWEST_WEIGHT = 0.3  # of a solution in the running mean
_MEAN_SHARE = 0.5  # of the running mean in the point that is cut off
LEAST_CUT_OPENING = 2e-3


@dataclass(frozen=True)
class Effort:
    """Cutting ends when the last `span` rounds' rise, `horizon` times over, would not refute."""

    span: int
    horizon: float
    num_draws: int  # random starts of the separation, for each group
    center_span: float = 0  # further rounds, for each center of an average group
    span_share: float = 0  # of all rounds so far, if that is more


GUESS_EFFORT = Effort(span=6, horizon=2.5, num_draws=2, center_span=3, span_share=0.3)


@dataclass(frozen=True, eq=False)
class CutStart:
    """What is known before the first round."""

    cuts: Cuts  # of any guesses: their levels serve again
    openings: Openings  # about where the centers are


class CuttingPlanes:
    """A vertex jumps between neighbouring sites, so cuts are sought near its running mean."""

    def __init__(
        self,
        table: CostTable,
        guess: float,
        start: CutStart,
        random: np.random.Generator,
        costs: Floats | None = None,
    ) -> None:
        """`costs` are those of the table's sites, where they are not all 1."""
        self.table, self.guess, self.random = table, guess, random
        self.mean = start.openings.over(table.sites)
        self.lp = CoveringLP(table, np.flatnonzero(self.mean), costs)
        known = start.cuts.widened()
        self._caps, self._work, members = table.caps(guess), 0.0, table.members
        tops = self._caps[members.entries(known.groups)].astype(float) * table.unit
        levels = np.minimum(known.levels, tops)
        self.lp.add_cuts(members.rounded(known.groups, levels, known.divisors, guess))
        if not len(self.lp.slots):
            self.lp.add_cuts(self._separate(self.mean, known, GUESS_EFFORT))

    @property
    def work(self) -> float:
        return self._work + self.lp.work

    @property
    def openings(self) -> Openings:
        return Openings.of(self.table.sites, self.mean * (self.mean > LEAST_CUT_OPENING))

    def restart(self) -> CutStart:
        return CutStart(self.lp.pool.cuts(self.lp.slots), self.openings)

    def converge(self, effort: Effort, max_work: float, clock: Clock) -> CoveringSolution | None:
        """The last solution, with the LP at its basis. None if the clock or HiGHS stops."""
        values: list[float] = []
        while (solution := self.lp.solve(clock)) and not solution.is_refuted:
            values.append(solution.value)
            is_spent = self.work > max_work or self._has_stalled(values, effort)
            if not self._cut_off(solution, self.lp.goal, effort, is_spent):
                break
        return solution

    def tighten(self, goal: float, num_rounds: int, clock: Clock) -> CoveringSolution | None:
        """So many rounds, wherever the value gets. No site's score is then above its cost."""
        self.lp.goal = np.inf
        for _ in range(num_rounds):
            if (solution := self.lp.solve(clock)) is None:
                return None
            if not self._cut_off(solution, goal, GUESS_EFFORT, False):
                break
        self.lp.goal = -1
        return self.lp.solve(clock, is_thorough=True)

    def _cut_off(
        self, solution: CoveringSolution, goal: float, effort: Effort, is_spent: bool
    ) -> bool:
        """Whether it added cuts that the solution breaks. Once it is spent, only for a plan."""
        self.lp.prune(solution)
        # The guess falls only if k centers break a cut, so that is the point to cut off.
        stretched = solution.y * max(1, goal / max(solution.value, 1e-9))
        if not self.table.allowed.is_a_count:  # cheap sites could otherwise grow without end
            stretched = solution.y * min(stretched.sum(), goal) / (solution.y.sum() or 1)
        self.mean += _NEWEST_WEIGHT * (stretched - self.mean)
        if np.abs(solution.y - solution.y.round()).max() < LEAST_CUT_OPENING:
            points = [solution.y.round()]  # a plan: either it breaks a cut, or the guess stands
        elif is_spent:
            return False
        else:
            between = _MEAN_SHARE * self.mean + (1 - _MEAN_SHARE) * stretched
            points = [between * (between > LEAST_CUT_OPENING), solution.y]
        found = (self._separate(point, solution.duals.cuts, effort) for point in points)
        return any(self.lp.add_cuts(cuts, solution.y) for cuts in found)

    def _has_stalled(self, values: list[float], effort: Effort) -> bool:
        """A group gets two cuts a round, so one with many centers needs more rounds."""
        span = effort.span + int(
            effort.center_span * self.table.num_free / len(self.table.members.sizes)
        )
        span = max(span, int(effort.span_share * len(values)))  # a long iteration ends slowly
        if len(values) <= span:
            return False
        rise = values[-1] - values[-1 - span]
        return effort.horizon * rise <= max(self.lp.goal - values[-1], 1e-6)

    def _separate(self, y: Floats, seeds: Cuts, effort: Effort) -> Cuts:
        draws = draw(self.table, effort.num_draws, self.random)
        cuts, work = separate(self.table, y, self.guess, self._caps, seeds, draws)
        self._work += work
        return cuts
