"""Top-up, polish and perturbation of plans, over a working set of sites."""

import math
from dataclasses import dataclass, replace

import numpy as np

from fairclust.base.arrays import Indices
from fairclust.base.clock import Clock
from fairclust.heuristics.crossover import crossover
from fairclust.heuristics.swaps import RESOLVED_SHARE, descend
from fairclust.model.instance import Instance
from fairclust.model.openings import Openings
from fairclust.model.plan import Plan

_POINTS_BETWEEN_CLOCKS = 1 << 23  # each swap visits all points


@dataclass(frozen=True, eq=False)
class SearchTask:
    """Look for a better plan among some sites."""

    stream: tuple[int, ...]  # with the seed first; the random stream comes from it alone
    sites: Indices  # sorted, with those of `centers` and `openings` among them
    centers: Indices  # a plan that reaches every point
    cost: float  # of that plan; positive
    openings: Openings
    num_draws: int
    num_perturbations: int

    def starting_at(self, plan: Plan) -> "SearchTask":
        """Its centers must be among the task's sites."""
        return replace(self, centers=plan.centers, cost=plan.cost)


def search(instance: Instance, task: SearchTask, clock: Clock) -> Indices:
    """Polish the task's plan and some draws from its openings, then perturb the best of them.

    Costs, caps and sharpness go by the task's cost, so a far cheaper plan starts the search anew.
    """
    while not clock.is_out:
        centers, is_resolved = _search_at_scale(instance, task, clock)
        if is_resolved:
            return centers
        cost = instance.plan(centers).cost
        if not 0 < cost < task.cost / 2:  # free, or cheap only under the caps
            return centers if cost < task.cost else task.centers
        task = replace(task, centers=centers, cost=cost)
    return task.centers


def _search_at_scale(instance: Instance, task: SearchTask, clock: Clock) -> tuple[Indices, bool]:
    local_search = LocalSearch(instance, task, clock)
    local_search.polish(task.centers)
    for _ in range(task.num_draws):
        if local_search.is_resolved:
            local_search.polish(instance.fixed)
    local_search.perturb(task.num_perturbations)
    return local_search.best, local_search.is_resolved


class LocalSearch:
    """Holds float32 costs for the task's sites: memory is points × sites. Remembers its best."""

    def __init__(self, instance: Instance, task: SearchTask, clock: Clock) -> None:
        self.instance, self.task, self.clock = instance, task, clock
        self.params = instance.params.search
        self.random = np.random.default_rng(task.stream)
        unit = instance.unit(task.cost)
        starts, groups, weights = instance.weight_arrays
        self.demand = starts, groups, weights * (unit / task.cost)  # the task's plan costs 1
        # A point at its cap costs several times the task's plan by itself. So no better plan has a
        # capped pair, an unreachable one included, and the sums keep their digits.
        self.caps = np.minimum(
            self.params.point_cap * task.cost / unit / instance.heaviest, 1e30
        ).astype(np.float32)
        self.costs = instance.working_costs(task.sites, unit)
        self.homes = self.costs.argmin(axis=1)
        np.minimum(self.costs, self.caps, out=self.costs)
        self.fixed = np.searchsorted(task.sites, instance.fixed)
        self.free = np.setdiff1d(np.arange(len(task.sites)), self.fixed)
        self.openings = task.openings.over(task.sites)
        self.openings[self.fixed] = 0
        self._best, self._least = self._slots(task.centers), np.inf

    @property
    def best(self) -> Indices:
        return np.unique(self.task.sites[self._best])

    @property
    def is_resolved(self) -> bool:
        """Whether the best plan is near enough to the task's cost to be improved at this scale."""
        return self._least >= RESOLVED_SHARE

    def polish(self, centers: Indices) -> Indices:
        """Top the centers up to k with a draw from the openings, and descend from there."""
        slots = self._top_up(self._slots(centers))
        if not self.clock.is_out:
            slots, _ = self._descend(slots)
        return np.unique(self.task.sites[slots])

    def draw(self) -> Indices:
        """A plan drawn from the openings."""
        return np.unique(self.task.sites[self._top_up(self.fixed)])

    def perturb(self, count: int) -> None:
        """Move a few centers of a good plan and descend, again and again."""
        num_fixed, num_free = len(self.fixed), len(self._best) - len(self.fixed)
        current, cost = self._best, self._least
        sampling_weights = (
            self.openings + self.params.base_sampling_weight * num_free / len(self.free)
        )[self.free]
        is_crossed = num_free >= self.params.crossed_centers
        most = (
            num_free // self.params.centers_per_move
            if is_crossed
            else self.params.perturbation_size
        )
        # A crossed perturbation takes two descents.
        for _ in range(math.ceil(count / (1 + is_crossed)) if num_free else 0):
            if self.clock.is_out or not self.is_resolved:
                break
            size = min(num_free, int(self.random.integers(1, most + 1)))
            slots = np.append(self.fixed, self.random.permutation(current[num_fixed:]))
            moved = self.random.choice(self.free, size, p=sampling_weights / sampling_weights.sum())
            slots[num_fixed : num_fixed + size] = moved
            num_held = int(self.random.random() < self.params.hold_chance) * (
                size if is_crossed else 1
            )
            hopeless = np.inf if is_crossed else self._least * self.params.hopeless
            slots, found = self._descend(slots, num_held, hopeless)
            if is_crossed and found > cost:
                slots, found = self._descend(self._crossed(current, slots))
            if found <= cost * (1 + self.params.tie):
                current, cost = slots, found

    def _crossed(self, plan: Indices, other: Indices) -> Indices:
        """By the tangent of the smooth maximum, between the two plans."""
        weights = self.instance.weights
        group_costs = weights.T @ (self.costs[plan].min(axis=0) + self.costs[other].min(axis=0))
        slopes = np.exp(
            self.params.crossing_sharpness * (group_costs / (group_costs.max() or 1) - 1)
        )
        if len(np.unique(plan)) != len(np.unique(other)):
            return plan
        return self._top_up(
            self._slots(self.task.sites[crossover(self.costs, weights @ slopes, plan, other)])
        )

    def _slots(self, centers: Indices) -> Indices:
        """Positions in the working set, the fixed sites first."""
        return np.append(
            self.fixed, np.setdiff1d(np.searchsorted(self.task.sites, centers), self.fixed)
        )

    def _top_up(self, slots: Indices) -> Indices:
        missing = self.instance.k - len(slots)
        if not missing:
            return slots
        drawn = self._draw()
        if len(slots):  # the drawn sites that are farthest from the plan add the most
            apart = self.costs[np.ix_(slots, self.homes[drawn])].min(axis=0)
            drawn = drawn[np.argsort(-apart, kind="stable")]
        return np.append(slots, drawn[:missing])

    def _draw(self) -> Indices:
        """Sites for all free slots, each as often as its opening says.

        Sampling is systematic along an order that keeps each region together, so every region
        gets its share.
        """
        support = self.random.permutation(np.flatnonzero(self.openings))
        count = self.instance.k - len(self.fixed)
        if not len(support):
            return self.random.choice(self.free, count)
        regions = self.costs[np.ix_(self._best, self.homes[support])].argmin(axis=0)
        support = support[np.argsort(regions, kind="stable")]
        mass = np.cumsum(self.openings[support])
        marks = (np.arange(count) + self.random.random()) * (mass[-1] / count)
        return np.asarray(support.take(np.searchsorted(mass, marks), mode="clip"))

    def _descend(
        self, slots: Indices, num_held: int = 0, hopeless: float = np.inf
    ) -> tuple[Indices, float]:
        """Descend on ever sharper maxima: the plain one stalls where two groups tie.

        The first free slots are held at first, since the easiest swap would undo a perturbation.
        """
        num_groups = self.instance.num_groups
        smooth = float(np.exp(self.random.uniform(*np.log(self.params.sharpness))))
        stages = [smooth, self.params.sharpening * smooth, self.params.last_sharpness]
        if num_groups == 1:
            stages = [smooth] * (1 + bool(num_held))
        max_swaps = max(10, _POINTS_BETWEEN_CLOCKS // self.instance.num_points)
        best, least = slots.copy(), np.inf
        seen, totals = np.empty_like(slots), np.empty(num_groups)
        for stage, sharpness in enumerate(stages):
            num_kept = len(self.fixed) + (0 if stage else num_held)
            # The kernel returns now and then, so that the clock is heard.
            for _ in range(
                1
                + (self.params.base_swaps + self.params.swaps_per_center * len(slots)) // max_swaps
            ):
                order = self.random.permutation(self.free)
                cost, is_over = descend(
                    self.costs, self.caps, self.demand, order,
                    num_kept, sharpness, max_swaps, slots, seen, totals,
                )  # fmt: skip
                if cost < least:
                    best, least = seen.copy(), cost
                if is_over or self.clock.is_out:
                    break
            if least > hopeless * (1 + 0.5 / sharpness) or self.clock.is_out:
                break
        if least < self._least:
            self._best, self._least = best, least
        return best, least
