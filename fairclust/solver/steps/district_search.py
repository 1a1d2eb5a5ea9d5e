"""Rounds of group weighting: side by side on a small map, and by regions on a large one."""

import math
from dataclasses import replace

import numpy as np

from fairclust.base.arrays import Floats, Indices, ranks_within
from fairclust.base.clock import Clock
from fairclust.heuristics.weighting.search import Weighted, WeightingTask, weigh_groups
from fairclust.model.plan import Plan
from fairclust.model.stage import Stage
from fairclust.model.strategy import DISTRICT_CENTERS
from fairclust.solver.recipe import Aim, Step
from fairclust.solver.state import RunState
from fairclust.solver.steps.districts import compact_parts, group_shares, nearest_labels
from fairclust.solver.steps.lexicographic import has_few_plans
from fairclust.solver.steps.local_search import polish

# By lot in each round, where a center has more around it. More make up the least, if they fit.
_SITES_PER_CENTER, _LEAST_SITES = 60, 3000
_MOST_PAIRS = 20_000_000  # of a task's points and their own centers' sites
_POINTS_PER_CENTER, _MOST_EFFORT = 50, 1500  # for the work of a search, counted in centers
_PIECES = 5  # of a region, which lie apart so that centers can move across the map
_LEAST_GAIN = 3e-4  # of the cost, for a round to count as better
_MAX_ROUNDS, _TOTAL_ROUNDS = 40, 3
_TOTAL_EFFORT = 0.15  # of a round for the fair cost
_LOADS_EFFORT = 4  # under capacities, where a move takes more work
_TIME_SHARE, _BRIEF_SHARE = 0.6, 0.3
_GRACE_SECONDS = 2  # even past a time limit, since a seeded plan costs twice as much


class _Rounds:
    def __init__(self, run: RunState, is_brief: bool = False) -> None:
        self._run, instance = run, run.instance
        self._weights, self._params = np.ones(instance.num_groups), run.params
        # A move takes as long as a center has points, so few centers need more than their share.
        by_points = min(instance.num_points / _POINTS_PER_CENTER, _MOST_EFFORT)
        counts = by_points, self._params.weighting_least_centers
        self._effort = max(1, (min(counts) if is_brief else max(counts)) / instance.num_free)
        self._patience = self._params.weighting_patience - is_brief
        self._is_long = not is_brief

    def value(self, plan: Plan) -> float:
        """The largest cost that could be lower."""
        is_settled = plan.group_costs <= self._run.least_costs * (1 + 1e-9)
        return float(plan.group_costs[~is_settled].max(initial=0))

    def _is_no_worse(self, plan: Plan, incumbent: Plan) -> bool:
        return (plan.cost, self.value(plan)) <= (incumbent.cost, self.value(incumbent))

    def lower_worst(self, clock: Clock) -> None:
        run, num_idle = self._run, 0
        for _ in range(_MAX_ROUNDS):
            if not (before := self.value(run.plan)) or clock.is_out or run.is_finished:
                break
            plans, is_divided = self._round(None, 1, clock)
            for plan, weights in plans:
                if run.offer(plan, self._is_no_worse):
                    self._weights = weights
            run.note("search")
            num_idle = num_idle + 1 if self.value(run.plan) > before * (1 - _LEAST_GAIN) else 0
            if num_idle >= self._patience - is_divided:  # regions average out the luck
                break

    def lower_total(self, clock: Clock) -> None:
        run = self._run
        for _ in range(_TOTAL_ROUNDS):
            costs, largest = run.plan.group_costs, self.value(run.plan)
            stage = Stage.of(costs, costs > largest, run.instance.totals).for_total()
            if not largest or clock.is_out:
                break
            for plan, _ in self._round(stage, _TOTAL_EFFORT, clock)[0]:
                run.offer(plan, stage.prefers)
            run.note("serving")
            if stage.value(run.plan.group_costs) > stage.value(costs) * (1 - 10 * _LEAST_GAIN):
                break

    def _round(
        self, stage: Stage | None, effort: float, clock: Clock
    ) -> tuple[list[tuple[Plan, Floats]], bool]:
        """Plans with the weights that they leave, and whether the round went by regions."""
        run, instance, regions = self._run, self._run.instance, self._regions()
        effort *= self._effort
        whole = WeightingTask(
            (), np.arange(instance.num_groups), instance.fixed, run.plan.centers, instance.fixed,
            self._weights, effort * self._params.weighting_pairs, stage,
        )  # fmt: skip
        if not instance.goes_to_nearest:
            whole = replace(
                whole, work=_LOADS_EFFORT * whole.work, assigned=run.plan.assignment.sites
            )
        if len(regions) == 1:
            tasks = [
                replace(whole, stream=run.stream(), sites=self._sites())
                for _ in range(run.params.num_searches)
            ]
        else:
            tasks = self._regional_tasks(whole, regions)
        found = run.map(weigh_groups, tasks, clock, self._is_long)
        if len(regions) > 1:
            found = [self._joined(tasks, found)]
        return [(each.plan(instance), each.weights) for each in found], len(regions) > 1

    def _sites(self, num_regions: int = 1) -> Indices:
        run, instance = self._run, self._run.instance
        most = max(_MOST_PAIRS * num_regions // instance.num_points, 10)
        count = min(max(_SITES_PER_CENTER, _LEAST_SITES // instance.k), most)
        order = np.random.default_rng(run.stream()).permutation(instance.num_sites)
        return np.sort(order[ranks_within(nearest_labels(run)[run.closest[1][order]]) < count])

    def _regions(self) -> list[Indices]:
        """Only where each point is in one group, since a center must belong to one region."""
        run, instance = self._run, self._run.instance
        count = instance.num_free // self._params.weighting_region_centers
        groups = np.arange(instance.num_groups)
        if count < 2 or (np.diff(instance.weights.indptr) != 1).any():
            return [groups]
        shares = group_shares(run)
        sizes = (shares > 0).T @ (1 / np.maximum(np.diff(shares.indptr), 1))
        pieces = compact_parts(run, groups, sizes, _PIECES * count)
        order = np.random.default_rng(run.stream()).permutation(len(pieces))
        dealt = (order[i::count] for i in range(min(count, len(pieces))))
        return [np.sort(np.concatenate([pieces[i] for i in own])) for own in dealt]

    def _regional_tasks(self, whole: WeightingTask, regions: list[Indices]) -> list[WeightingTask]:
        """A center that serves two regions stays, and each region has the sites that lie in it."""
        run, instance, plan = self._run, self._run.instance, self._run.plan
        region_of = np.empty(instance.num_groups, np.intp)
        for number, groups in enumerate(regions):
            region_of[groups] = number
        of_points, sites = region_of[instance.weights.indices], self._sites(len(regions))
        of_sites = of_points[run.closest[1]]
        is_foreign = (of_points != of_sites[plan.centers][plan.labels]) & (plan.labels >= 0)
        kept = np.union1d(instance.fixed, plan.centers[plan.labels[is_foreign]])
        tasks = [
            replace(
                whole,
                stream=run.stream(),
                groups=groups,
                sites=sites[of_sites[sites] == number],
                centers=np.union1d(kept, plan.centers[of_sites[plan.centers] == number]),
                kept=kept,
                weights=whole.weights[groups],
                stage=whole.stage and whole.stage.of_groups(groups, np.ones(len(groups))),
            )
            for number, groups in enumerate(regions)
        ]
        if (capacities := instance.capacities) is None:
            return tasks
        # A kept center's spare room goes to the region that it lies in.
        assigned = plan.assignment.sites
        spare = (capacities.values - capacities.filled(assigned))[kept].clip(0)

        def with_room(number: int, task: WeightingTask) -> WeightingTask:
            used = capacities.filled(np.where(of_points == number, assigned, -1))[kept]
            room = used + spare * (of_sites[kept] == number)
            return replace(task, assigned=assigned[of_points == number], room=room)

        return [with_room(*each) for each in enumerate(tasks)]

    def _joined(self, tasks: list[WeightingTask], found: list[Weighted]) -> Weighted:
        instance, weights = self._run.instance, self._weights.copy()
        before = self._run.plan.assignment
        centers = np.unique(np.concatenate([each.centers for each in found]))
        sites = before.sites.copy()
        for task, each in zip(tasks, found, strict=True):
            weights[task.groups] = each.weights
            if each.assigned is not None:
                sites[instance.points_of(task.groups)] = each.assigned
        if instance.goes_to_nearest:
            return Weighted(centers, weights)
        if instance.require_capacities().fits(
            sites
        ):  # as it does, unless the regions' roundings add up
            return Weighted(centers, weights, sites)
        return Weighted(before.centers, weights, before.sites)


def _lower_worst(run: RunState) -> None:
    grace = 0 if run.is_nested else _GRACE_SECONDS
    with run.with_grace(grace), run.sharing(_TIME_SHARE) as clock:
        _Rounds(run).lower_worst(clock)


def _lower_and_polish(run: RunState) -> None:
    """For groups that live apart but are no districts. Swaps then settle the last digits.

    After the main run's cuts it is the last search, and takes its time.
    """
    with run.sharing(_BRIEF_SHARE) as clock:
        _Rounds(run, is_brief=run.is_nested or not run.cut_bound).lower_worst(clock)
    polish(run, [run.plan], math.inf)


def _lower_total(run: RunState) -> None:
    with run.sharing(1 - _TIME_SHARE) as clock:
        _Rounds(run).lower_total(clock)


GROUP_WEIGHTING = Step("group weighting", _lower_worst, Aim.ANSWER)
IN_TOTAL = Step("everyone in total", _lower_total, Aim.PLAN).when(
    lambda run: not run.stopping.ends_the_run
)
WEIGHTING_AND_SWAPS = Step("weighting and swaps", _lower_and_polish).when(
    lambda run: run.cuts.centers_per_group <= DISTRICT_CENTERS,
    lambda run: run.instance.num_free > 0 and not has_few_plans(run),
)
