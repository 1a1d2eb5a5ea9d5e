"""The bound for districts under capacities: the ascent, with cuts as further rows.

Prices know that a town needs room, and cuts that a rural district needs whole centers. Each round
cuts off the ascent's openings, and the ascent then weighs all cuts anew.
"""

import time

import numpy as np

from fairclust.base.arrays import Indices
from fairclust.bounds.mir_cuts.cutting_planes import LEAST_CUT_OPENING
from fairclust.bounds.mir_cuts.regional import SeparationTask, separate_groups
from fairclust.model.executor import values_of
from fairclust.model.openings import Openings
from fairclust.proofs.cuts import Cuts, WeightedCuts
from fairclust.proofs.priced_cuts import Merits, PricedCuts, merits_of
from fairclust.proofs.refutation import SOLVER_MARGIN
from fairclust.solver.capacitated.knapsack_bound import (
    MOST_NEAR_CENTERS,
    dearest_trip,
    grown,
    latest_dual,
    num_working_sites,
)
from fairclust.solver.capacitated.smooth_bound import PricingTask, raise_prices
from fairclust.solver.recipe import Step
from fairclust.solver.state import RunState
from fairclust.solver.steps.districts import CutGroups

_FIRST_GAP = 0.03  # times p
_FIRST_WIDTH, _LAST_WIDTH = 0.1, 0.02  # of the smoothing
# Of the trips: by how much the rounds to come may raise what can be refuted, at first and at last.
_FIRST_HOPE, _LAST_HOPE = 0.1, 5e-4
_STEP = 0.4  # of Newton's, since one round may have gone badly
_LEAST_WEIGHT = 3e-3  # of a center's worth. A cut with less goes after its second round.
_TASK_POINTS = 3000  # of the groups that one task separates


class _Rounds:
    def __init__(self, run: RunState) -> None:
        self._run, self.cut, self._dual = run, CutGroups.of(run), latest_dual(run)
        self._known, self._openings = WeightedCuts.joined(), run.lagrangian.openings
        if not len(self._openings.sites):
            self._openings = Openings.whole(run.plan.centers)
        self.guess = min(run.cost / (1 + _FIRST_GAP) ** run.instance.p, run.closing_bound)
        if run.stopping.ends_the_run or self.guess <= run.bound:
            self.guess = run.closing_bound

    def take(self, progress: float) -> float | None:
        """Returns about the highest guess that cuts like these would refute."""
        run, instance, new = self._run, self._run.instance, self._separated()
        known = WeightedCuts.joined([self._known, WeightedCuts(new, np.zeros(len(new)))])
        likely = np.union1d(self._openings.sites, run.plan.centers)
        task = PricingTask(
            grown(run, likely, num_working_sites(run)), self._dual, run.plan.assignment, run.cost,
            _FIRST_WIDTH * (_LAST_WIDTH / _FIRST_WIDTH) ** progress,
            MOST_NEAR_CENTERS, known, self.guess, dearest_trip(run),
        )  # fmt: skip
        (found,) = values_of(run.executor.map_round(raise_prices, instance, [task], run.clock))
        weighted = WeightedCuts(known.cuts, found.cut_weights)
        if (merits := merits_of(instance, found.dual, weighted, run.executor, run.clock)) is None:
            return None
        self._prove(merits, weighted.take(np.flatnonzero(weighted.weights)))
        is_kept = weighted.weights > _LEAST_WEIGHT * merits.choice.gain / instance.k
        is_kept[len(self._known.cuts) :] = True
        self._known = weighted.take(np.flatnonzero(is_kept))
        self._dual, self._openings = merits.dual, found.openings
        every = np.arange(instance.num_sites)
        run.lagrangian.ranked_sites = instance.allowed.ranked(every, merits.of_sites, merits.choice)
        # A step of Newton's method. On a map, the centers that a cost takes fall with its square.
        on_groups, on_cuts = merits.dual.multipliers.sum(), weighted.weights.sum()
        excess = merits.asked - self.guess * on_groups - merits.choice.gain
        slope = self.guess * on_groups + 2 / instance.p * on_cuts
        return self.guess * float(np.clip(1 + excess / max(slope, 1e-100), 0.5, 2))

    def move_to(self, guess: float) -> None:
        """Levels that fall with the guess keep their cuts' steps, and so lose no strength."""
        known, weights, ratio = self._known.cuts, self._known.weights, min(guess / self.guess, 1)
        levels, divisors = known.levels * ratio, known.divisors * ratio
        cuts = self.cut.members.rounded(known.groups, levels, divisors, guess)
        # A higher guess may leave a cut nothing to ask. The weights are only a start.
        weights = weights if len(cuts) == len(known) else np.zeros(len(cuts))
        self._known, self.guess = WeightedCuts(cuts, weights), guess

    def _separated(self) -> Cuts:
        run, groups, known = self._run, self.cut.groups, self._known.cuts
        openings = self._openings.above(LEAST_CUT_OPENING)

        def task_of(own: Indices) -> SeparationTask:
            seeds = known.take(np.flatnonzero(np.isin(known.groups, own)))
            reach = self.cut.reach[run.instance.points_of(own)]
            return SeparationTask(self.guess, own, reach, seeds, openings, run.stream())

        numbers = self.cut.members.sizes[groups].cumsum() // _TASK_POINTS
        tasks = list(map(task_of, np.split(groups, np.flatnonzero(np.diff(numbers)) + 1)))
        return Cuts.joined(run.executor.map_blocks(separate_groups, run.instance, tasks, run.clock))

    def _prove(self, merits: Merits, used: WeightedCuts) -> None:
        """Every round proves something, though less than the guess until that falls."""
        run, bound = self._run, min(self.guess, merits.highest_bound(SOLVER_MARGIN))
        if len(used.cuts) and bound > max(run.bound, run.instance.least_cost):
            run.prove(PricedCuts.of(run.instance, bound, merits.dual, used))


def _raise_bound(run: RunState) -> None:
    """The guess sinks to where the rounds that are left can be hoped to refute it."""
    rounds, count, seconds = _Rounds(run), run.params.priced_cut_rounds, run.clock.remaining
    for number in range(count if len(rounds.cut.groups) else 0):
        began, guess = time.perf_counter(), rounds.guess
        progress = number / max(count - 1, 1)
        if run.clock.limit is not None:
            progress = max(progress, 1 - run.clock.remaining / max(seconds, 1e-9))
        if run.is_over or guess <= run.bound or (aim := rounds.take(progress)) is None:
            break
        run.note_guess(guess, run.bound >= guess, began)
        hope = _FIRST_HOPE * (_LAST_HOPE / _FIRST_HOPE) ** progress - 2 * _LAST_HOPE
        aim *= (1 + hope) ** run.instance.p
        if aim < guess and (run.stopping.ends_the_run or (aim < run.bound and progress > 0.2)):
            break
        if run.bound >= guess:
            rounds.move_to(min(aim, run.closing_bound))
        elif aim < guess:
            least = min(run.bound * (1 + max(hope, 0)) ** run.instance.p, guess)
            rounds.move_to(max(guess + _STEP * (aim - guess), least))


PRICED_CUTS = Step("cuts with prices", _raise_bound)
