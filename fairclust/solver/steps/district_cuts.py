"""The bound for districts: one guess after another, each going on from the cuts of the last."""

import time
from dataclasses import replace

import numpy as np

from fairclust.base.arrays import Flags, Indices, ranks_within
from fairclust.base.clock import Clock
from fairclust.bounds.mir_cuts.cutting_planes import CutStart
from fairclust.bounds.mir_cuts.guess import holds
from fairclust.bounds.mir_cuts.regional import RegionCuts, RegionTask, cut_region
from fairclust.bounds.work import WORK_UNIT
from fairclust.model.executor import values_of
from fairclust.model.log import GuessStatus
from fairclust.model.openings import Openings
from fairclust.model.plan import Plan
from fairclust.model.strategy import VERY_MANY_GROUPS
from fairclust.proofs.cuts import WeightedCuts
from fairclust.proofs.scores import all_scores
from fairclust.proofs.splits import Refutation
from fairclust.proofs.tree import TreeProof
from fairclust.solver.recipe import Step
from fairclust.solver.state import RunState
from fairclust.solver.steps.districts import CutGroups, compact_parts, middle_points, nearest_labels

_EARLY_GAP = 0.12  # times p, of a first guess where there is no bound at all
_FIRST_GAP = 0.039  # likewise, of the first that is meant to stand
_NARROWING = 0.75  # of the gap, which the next guess would leave
_HOPEFUL_GAP = 0.004  # below it, the next guess would close the gap
_TIME_SHARE = 0.75  # of what is left, before the retreats from a guess that has not fallen
_NUM_RETREATS, _RETREAT_WORK = 8, 0.1  # each may take this share of the work
_MARGIN = 1e-3  # of the centers, by which a retreat aims beyond k
_GROWTH = 0.7  # the power by which the regions grow in number. Borders slow the rounds down.
_SHARED = 2  # the most groups that one center counts for there
_LARGEST_REGION = 1000  # centers
_COSTS_PER_CENTER = 2e6  # of a table, which take as long as one more center does
# Where a center has more groups than the first, only its worst get cuts. Others follow as needed.
_FIRST_GROUPS, _NEXT_GROUPS = 6, 3
_GROUP_ROUNDS = 6  # of more patience while they do
_HORIZON = 3  # rounds of regions, within which a guess must promise to fall
_MOST_WORK = 450  # of all guesses together


class _Guesses:
    def __init__(self, run: RunState) -> None:
        instance, self._run, self._params, self.work = run.instance, run, run.params, 0.0
        self._members, self.groups, self._centers, self._sizes, self._reach = CutGroups.of(run)
        self._known, self._openings = WeightedCuts.joined(), Openings.whole(run.plan.centers)
        self._scores, self._labels = np.zeros(instance.num_sites), nearest_labels(run)
        self._is_cut = np.ones(len(self.groups), np.bool_)
        if len(self.groups) > _FIRST_GROUPS * instance.k:
            nearest = instance.plan(run.plan.centers)
            self._is_cut = self._worst_in(nearest, self._is_cut, _FIRST_GROUPS)
        count = min(self._centers.sum(), _SHARED * instance.k)
        self._num_regions = int((count / self._params.cut_region_centers) ** _GROWTH)
        self.ratio = 0.0  # of the centers that the last cuts ask for, to those that there are

    @property
    def start(self) -> CutStart:
        return CutStart(self._known.cuts.widened(), self._openings)

    def decide(self, guess: float, max_work: float, clock: Clock) -> GuessStatus:
        run, began = self._run, time.perf_counter()
        status = self._cut(guess, max_work, clock)
        run.note_guess(guess, status == "refuted", began, status == "stopped")
        return status

    def _cut(self, guess: float, max_work: float, clock: Clock) -> GuessStatus:
        ratios, centers = list[float](), self._centers
        while self.work < max_work:
            sizes = (centers + self._sizes / _COSTS_PER_CENTER)[self._is_cut]
            regions = compact_parts(self._run, self.groups[self._is_cut], sizes, self._num_regions)
            if (duals := self._round(guess, regions, max_work, clock)) is None:
                break
            if holds(self._run.instance, self._scores, duals):
                return self._prove(guess, duals)
            given = self._run.instance.allowed.best(self._scores).gain
            ratios.append(ratio := float(duals.cut_weights.sum() / max(given, 1e-300)))
            self.ratio = ratio
            has_more_groups = self._add_groups(guess)
            if len(regions) == 1 and not has_more_groups:
                return "unrefuted"
            span = 2 + _GROUP_ROUNDS * has_more_groups
            if len(ratios) > span and _HORIZON * (ratio - ratios[-1 - span]) <= 1 - ratio:
                if len(regions) == 1 or centers.sum() > _LARGEST_REGION * (self._num_regions // 2):
                    return "unrefuted"
                self._num_regions //= 2  # the borders may be at fault
                ratios.clear()
        return "stopped"

    def _add_groups(self, guess: float) -> bool:
        """Whether there were some that the LP's fullest sites serve worst, and above the guess."""
        instance, (sites, y) = self._run.instance, (self._openings.sites, self._openings.values)
        if self._is_cut.all() or not len(sites):
            return False
        plan = instance.plan(np.append(instance.fixed, sites[np.argsort(-y)[: instance.num_free]]))
        is_open = ~self._is_cut & (plan.group_costs[self.groups] > guess)
        self._is_cut |= self._worst_in(plan, is_open, _NEXT_GROUPS)
        return bool(is_open.any())

    def _worst_in(self, plan: Plan, is_open: Flags, count: int) -> Flags:
        """So many of the open groups for each center."""
        homes, is_worst = plan.labels[middle_points(self._run, self.groups)], np.zeros_like(is_open)
        order = np.argsort(-plan.group_costs[self.groups], kind="stable")
        order = order[is_open[order]]
        is_worst[order[ranks_within(homes[order] + 1) < count]] = True
        return is_worst

    def _round(
        self, guess: float, regions: list[Indices], max_work: float, clock: Clock
    ) -> Refutation | None:
        run, tasks = self._run, self._tasks(guess, regions, max_work - self.work)
        found = list(
            filter(None, values_of(run.executor.map_round(cut_region, run.instance, tasks, clock)))
        )
        if len(found) < len(tasks):
            return None
        self._take(tasks, found)
        used = self._known.take(np.flatnonzero(self._known.weights))
        return Refutation(used.cuts.widened(), used.weights, np.empty(0))

    def _tasks(self, guess: float, regions: list[Indices], max_work: float) -> list[RegionTask]:
        run, instance, tasks = self._run, self._run.instance, []
        of_points = np.full(instance.num_points, -1)
        for number, groups in enumerate(regions):
            of_points[self._members.points[self._members.entries(groups)]] = number
        of_centers = np.zeros(len(run.plan.centers), np.intp)  # for the points without cuts
        of_centers[self._labels[of_points >= 0]] = of_points[of_points >= 0]
        of_points = np.where(of_points < 0, of_centers[self._labels], of_points)
        for number, groups in enumerate(regions):
            own = np.flatnonzero(of_points[run.closest[1]] == number)
            last = self._known.take(np.flatnonzero(np.isin(self._known.cuts.groups, groups)))
            reach = self._reach[instance.points_of(groups)]
            task = RegionTask(
                guess, groups, reach, run.plan.centers, last, self._openings,
                own, 1 - self._scores[own], max_work, run.stream(),
            )  # fmt: skip
            tasks.append(task if len(regions) > 1 else replace(task, own_sites=None))
        return tasks

    def _take(self, tasks: list[RegionTask], found: list[RegionCuts]) -> None:
        self._known = WeightedCuts.joined([each.found for each in found])
        self._scores, y = np.zeros(len(self._scores)), np.zeros(len(self._scores))
        for task, each in zip(tasks, found, strict=True):
            self._scores[each.sites] += each.scores
            own = each.sites if task.own_sites is None else task.own_sites
            y[own] = each.openings.over(own)
            self.work += each.work
        self._openings = Openings.of(np.arange(len(y)), y)

    def _prove(self, guess: float, duals: Refutation) -> GuessStatus:
        """Only a pass over all sites, in float64, refutes a guess."""
        run, instance = self._run, self._run.instance
        scores = all_scores(
            instance, self._members, duals.cuts, duals.cut_weights, run.executor, run.clock
        )
        if scores is None or not holds(instance, scores, duals):
            return "stopped"
        stated = self._members.stated(duals.cuts, instance.num_points)
        run.prove(TreeProof.of_cuts(guess, stated, duals.cut_weights))
        return "refuted"


def _raise_bound(run: RunState) -> None:
    """Guesses close in from below, since each is dearer to refute than the last."""
    guesses, params = _Guesses(run), run.params
    if not len(guesses.groups):
        return
    size = max(run.instance.num_free, min(len(guesses.groups), VERY_MANY_GROUPS))
    effort = min(params.district_cut_work * size, _MOST_WORK)
    max_work, status = effort * WORK_UNIT, "refuted"
    with run.sharing(_TIME_SHARE) as clock:
        while status == "refuted" and not (run.is_over or clock.is_out) and guesses.work < max_work:
            if (guess := _next_guess(run)) <= run.bound:  # a gap of 0 is never quite reached
                break
            status = guesses.decide(guess, max_work, clock)
    for retreat in 2.0 ** np.arange(_NUM_RETREATS):
        if status == "refuted" or run.is_over or run.stopping.ends_the_run or not guesses.ratio:
            break
        # On a map, the centers that a cost takes fall with its square. Its cuts then mostly do.
        guess *= (min(guesses.ratio, 1) * (1 - _MARGIN)) ** (retreat * run.instance.p / 2)
        if guess <= run.bound:
            break
        status = guesses.decide(guess, guesses.work + _RETREAT_WORK * max_work, run.clock)
    run.cuts.start, run.cuts.closed_most_of_gap = guesses.start, run.cut_bound > 0


def _next_guess(run: RunState) -> float:
    if run.stopping.ends_the_run or run.gap < _HOPEFUL_GAP:
        return run.closing_bound
    gap = _EARLY_GAP if run.bound == 0 and run.clock.limit is not None else _FIRST_GAP
    guess = run.cost - _NARROWING * (run.cost - run.bound)
    if run.instance.distances.ceiling == 1:  # coverage leaves wider gaps, as a share of its cost
        return min(guess, run.closing_bound)
    return min(max(guess, run.cost / (1 + gap) ** run.instance.p), run.closing_bound)


DISTRICT_CUTS = Step("cuts", _raise_bound)
