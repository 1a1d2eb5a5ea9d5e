"""Top-up, polish and perturbation of plans, over a working set of sites."""

import math
from dataclasses import dataclass, replace

import numpy as np

from fairclust.base.arrays import Indices
from fairclust.base.clock import Clock
from fairclust.distances.base import RUN
from fairclust.heuristics.crossover import crossover
from fairclust.heuristics.swap_state import EMPTY, SwapState, homes, load, mix
from fairclust.heuristics.swaps import RESOLVED_SHARE, SmoothMax, descend
from fairclust.model.instance import Instance
from fairclust.model.near_costs import Layout
from fairclust.model.openings import Openings
from fairclust.model.plan import Plan

_TRIPS_BETWEEN_CLOCKS = 1 << 20
_NO_HEAT = np.empty(0)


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
    """Holds the near costs of the task's sites, and remembers its best plan.

    A plan is given by its slots: the positions of its free centers among the task's sites.
    """

    def __init__(self, instance: Instance, task: SearchTask, clock: Clock) -> None:
        self.instance, self.task, self.clock = instance, task, clock
        self.params = instance.params.search
        self.random = np.random.default_rng(task.stream)
        self.state = _swap_state(instance, task)
        self.homes = homes(self.state.near)
        self.free = np.flatnonzero(~np.isin(task.sites, instance.fixed))
        self.openings = np.zeros(len(task.sites))
        self.openings[self.free] = task.openings.over(task.sites)[self.free]
        self._best, self._least = self._slots(task.centers), np.inf

    @property
    def best(self) -> Indices:
        return self._centers(self._best)

    @property
    def is_resolved(self) -> bool:
        """Whether the best plan is near enough to the task's cost to be improved at this scale."""
        return self._least >= RESOLVED_SHARE

    def polish(self, centers: Indices) -> Indices:
        """Top the centers up to k with a draw from the openings, and descend from there."""
        slots = self._top_up(self._slots(centers))
        if not self.clock.is_out:
            slots, _ = self._descend(slots)
        return self._centers(slots)

    def draw(self) -> Indices:
        """A plan drawn from the openings."""
        return self._centers(self._draw())

    def perturb(self, count: int) -> None:
        """Move a few centers of a good plan and descend, again and again."""
        current, cost, num_free = self._best, self._least, len(self._best)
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
            slots = self.random.permutation(current)
            slots[:size] = self.random.choice(
                self.free, size, p=sampling_weights / sampling_weights.sum()
            )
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
        state, ends = self.state, []
        for slots in plan, other:
            load(state, slots)
            ends.append(
                (
                    np.append(state.centers, EMPTY)[state.owner],
                    state.first.astype(float),
                    state.totals.copy(),
                )
            )
        (before, old_costs, old_totals), (after, new_costs, new_totals) = ends
        plan, other = (np.unique(each[each != EMPTY]) for each in (plan, other))
        if len(plan) != len(other):
            return self._top_up(plan)
        totals = old_totals + new_totals
        mix(state, np.exp(self.params.crossing_sharpness * (totals / (totals.max() or 1) - 1)))
        return self._top_up(
            crossover(plan, other, before, after, state.mixed * (new_costs - old_costs))
        )

    def _slots(self, centers: Indices) -> Indices:
        return np.searchsorted(self.task.sites, np.setdiff1d(centers, self.instance.fixed))

    def _centers(self, slots: Indices) -> Indices:
        return np.union1d(self.task.sites[slots[slots != EMPTY]], self.instance.fixed)

    def _top_up(self, slots: Indices) -> Indices:
        if not (missing := self.instance.num_free - len(slots)):
            return slots
        drawn = self._draw()
        if len(slots):  # the drawn sites that are farthest from the plan add the most
            load(self.state, slots)
            drawn = drawn[np.argsort(-self.state.first[self.homes[drawn]], kind="stable")]
        return np.append(slots, drawn[:missing])

    def _draw(self) -> Indices:
        """Sites for all slots, each as often as its opening says.

        Sampling is systematic along an order that keeps each region together, so every region
        gets its share.
        """
        support, count = (
            self.random.permutation(np.flatnonzero(self.openings)),
            self.instance.num_free,
        )
        if not len(support):
            return self.random.choice(self.free, count)
        load(self.state, np.sort(self._best))
        support = support[np.argsort(self.state.owner[self.homes[support]], kind="stable")]
        mass = np.cumsum(self.openings[support])
        marks = (np.arange(count) + self.random.random()) * (mass[-1] / count)
        return np.asarray(support.take(np.searchsorted(mass, marks), mode="clip"))

    def _descend(
        self, slots: Indices, num_held: int = 0, hopeless: float = np.inf
    ) -> tuple[Indices, float]:
        """Descend on ever sharper maxima: the plain one stalls where two groups tie.

        The first slots are held at first, since the easiest swap would undo a perturbation.
        """
        num_groups, params = self.instance.num_groups, self.params
        smooth = float(np.exp(self.random.uniform(*np.log(params.sharpness))))
        stages = [smooth, params.sharpening * smooth, params.last_sharpness]
        if num_groups == 1:
            stages = [smooth] * (1 + bool(num_held))
        trips = self.instance.num_points // self.instance.k  # about what a swap visits
        max_swaps = max(10, _TRIPS_BETWEEN_CLOCKS // max(trips, RUN))
        load(self.state, slots)
        best, least, seen = slots.copy(), np.inf, np.empty_like(self.state.centers)
        for stage, sharpness in enumerate(stages):
            objective = SmoothMax(sharpness, np.zeros(num_groups))
            # The kernel returns now and then, so that the clock is heard.
            for _ in range(
                1 + (params.base_swaps + params.swaps_per_center * len(slots)) // max_swaps
            ):
                order = self.random.permutation(self.free)
                cost, is_over = descend(
                    self.state,
                    order,
                    _NO_HEAT,
                    0 if stage else num_held,
                    objective,
                    max_swaps,
                    seen,
                )
                if cost < least:
                    best, least = seen.copy(), cost
                if is_over or self.clock.is_out:
                    break
            if least > hopeless * (1 + 0.5 / sharpness) or self.clock.is_out:
                break
        if least < self._least:
            self._best, self._least = best, least
        return best, least


def _swap_state(instance: Instance, task: SearchTask) -> SwapState:
    """Under its weights, the task's plan costs 1."""
    params = instance.params.search
    labels, ranked = instance.distances.ranked(
        task.centers, params.listed_centers if instance.has_many_centers else 1
    )
    layout = Layout.of(instance, labels, task.cost)
    # A point at this cap costs several times the task's plan by itself. So no better plan has a
    # pair that is capped so, unreachable or not listed, and the sums keep their digits.
    highest = params.point_cap * task.cost / layout.unit / instance.heaviest
    caps = layout.laid_out(np.minimum(highest, layout.costs_of(instance.fallback)))
    reach = ranked[-1] if instance.has_many_centers else np.full(instance.num_points, np.inf)
    near, weights = layout.near_costs(task.sites, reach, caps, False), layout.weights(task.cost)
    demand = weights.indptr.astype(np.intp), weights.indices.astype(np.intp), weights.data
    return SwapState.of(near, caps, demand, instance.num_free, instance.num_groups)
