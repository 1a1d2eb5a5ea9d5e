"""Draws and descents over a working set of sites, from which the swap search is made."""

import math
from dataclasses import dataclass, replace

import numpy as np

from fairclust.base.arrays import Floats, Indices, systematic
from fairclust.base.clock import Clock
from fairclust.distances.base import RUN
from fairclust.heuristics.ledger import Ledger
from fairclust.heuristics.swap_state import EMPTY, SwapState, homes, load
from fairclust.heuristics.swaps import RESOLVED_SHARE, SmoothMax, close_dear, descend, smooth_max
from fairclust.model.instance import Instance
from fairclust.model.near_costs import Layout
from fairclust.model.openings import Openings
from fairclust.model.plan import Plan

_TRIPS_BETWEEN_CLOCKS = 1 << 20
_POINT_CAP = 4  # the most that one point can cost, so that the sums keep their digits
_BASE_SWAPS = 200  # the most in one stage of a descent, besides those for each center
_SWAPS_PER_CENTER = 20
_RATE_SHARES = (1, 0.7, 0.35)  # of money's worth, in the descents of a trade
_RATE_RANGE = (0.7, 1.4)  # by which that worth is scattered
_RATE_QUANTILE = 0.1  # without an LP, the center whose loss for its cost gives it
_NO_RISES = np.empty(0)


@dataclass(frozen=True, eq=False)
class SearchTask:
    """Look for a better plan among some sites."""

    stream: tuple[int, ...]  # with the seed first; the random stream comes from it alone
    sites: Indices  # sorted, with those of `centers` and `openings` among them
    centers: Indices  # a plan that reaches every point
    cost: float  # of that plan; positive
    openings: Openings
    num_draws: int
    num_annealings: int
    multipliers: Floats | None = None  # (groups,) of the fractional plan
    rate: float | None = None  # what a unit of money is worth there
    slowness: float = 1  # times the usual moves of an annealing

    def starting_at(self, plan: Plan) -> "SearchTask":
        """Its centers must be among the task's sites."""
        return replace(self, centers=plan.centers, cost=plan.cost)


class LocalSearch:
    """Holds the near costs of the task's sites, and remembers the best plan that it has seen.

    A plan is given by its slots: the positions of its free centers among the task's sites.
    """

    def __init__(self, instance: Instance, task: SearchTask, clock: Clock) -> None:
        self.instance, self.task, self.clock = instance, task, clock
        self.params = instance.params
        self.random = np.random.default_rng(task.stream)
        self.free = np.flatnonzero(~np.isin(task.sites, instance.fixed))
        self.allowed = instance.allowed.among(task.sites)
        self.openings = np.zeros(len(task.sites))
        self.openings[self.free] = task.openings.over(task.sites)[self.free]
        self.best_slots, self.least = self.kept(self.slots_of(task.centers)), np.inf
        self.state = self._swap_state()
        self._homes = homes(self.state.near)

    @property
    def is_resolved(self) -> bool:
        """Whether the best plan is near enough to the task's cost to be improved at this scale."""
        return self.least >= RESOLVED_SHARE

    def draw(self) -> Indices:
        """A plan drawn from the openings."""
        return self.centers_of(self.drawn_slots())

    def kept(self, slots: Indices) -> Indices:
        """Under rules, those of the slots that keep to them in this order, and what quotas lack."""
        if self.allowed.is_a_count:
            return slots
        return self.allowed.completed(slots[slots != EMPTY])[len(self.allowed.fixed) :]

    def ledger(self, rate: float = 0.0) -> Ledger | None:
        """Of the plan that is loaded."""
        return Ledger.of(self.allowed, self.state.centers, rate)

    def topped_up(self, slots: Indices) -> Indices:
        if not (missing := self.instance.num_free - len(slots)):
            return self.kept(slots)
        drawn = self.drawn_slots()
        if len(slots):  # the drawn sites that are farthest from the plan add the most
            load(self.state, slots)
            drawn = drawn[np.argsort(-self.state.first[self._homes[drawn]], kind="stable")]
        return self.kept(np.append(slots, drawn[: missing if self.allowed.is_a_count else None]))

    def drawn_slots(self) -> Indices:
        """Sites for all slots, each as often as its opening says.

        Sampling is systematic along an order that keeps each region together, so every region
        gets its share.
        """
        if not len(self.free):
            return self.free
        support = self.random.permutation(np.flatnonzero(self.openings))
        if not len(support):
            return self.kept(self.random.choice(self.free, self.instance.num_free))
        load(self.state, np.sort(self.best_slots))
        support = support[np.argsort(self.state.owner[self._homes[support]], kind="stable")]
        drawn = self._systematic(support, self.random.random())
        if self.allowed.is_a_count:
            return drawn
        # Where the draw breaks a rule, the least open sites give way. Others take what is left.
        wanted = [each[np.argsort(-self._lots(each))] for each in (drawn, support)]
        return self.kept(np.concatenate(wanted))

    def descend(self, objective: SmoothMax) -> None:
        """From the plan that is loaded. The best on the way, by the plain maximum, is remembered.

        Under a budget, money is dear at first, so that poor buys are sold, and then
        ever cheaper until it is spent. So one site gives way to two, or two to one.
        """
        rate = self.rate(objective)
        for share in _RATE_SHARES if rate else ():
            ledger = self.ledger(share * rate)
            assert ledger is not None
            close_dear(self.state, ledger, objective)
            self._descend_at(share * rate, objective)
        self._descend_at(0.0, objective)

    def rate(self, objective: SmoothMax) -> float:
        """About what a unit of money is worth: by the fractional plan, or by the poorest buys."""
        if self.allowed.rules is None or math.isinf(self.allowed.money):
            return 0.0
        scatter = math.exp(self.random.uniform(*np.log(_RATE_RANGE)))
        if self.task.rate is not None:
            return scatter * self.task.rate / self.task.cost
        state, slots = self.state, np.flatnonzero(self.state.centers != EMPTY)
        costs, (sharpness, offsets) = self.allowed.rules.costs[state.centers[slots]], objective
        if not (costs > 0).any():
            return 0.0
        slopes = np.exp(sharpness * (state.totals + offsets - smooth_max(state.totals, objective)))
        worths = (state.losses[slots] @ slopes)[costs > 0] / costs[costs > 0]
        return scatter * float(np.quantile(worths, _RATE_QUANTILE))

    def _descend_at(self, rate: float, objective: SmoothMax) -> None:
        instance, state = self.instance, self.state
        trips = max(instance.num_points // instance.k, RUN)  # about what a swap visits
        max_swaps = max(10, _TRIPS_BETWEEN_CLOCKS // trips)
        most = _BASE_SWAPS + _SWAPS_PER_CENTER * instance.num_free
        for _ in range(1 + most // max_swaps):  # the kernel returns so that the clock is heard
            order, seen = self.random.permutation(self.free), state.centers.copy()
            ledger, settles = self.ledger(rate), instance.strategy.lists_near_pairs
            cost, is_over = descend(
                state, ledger, order, _NO_RISES, objective, max_swaps, seen, settles
            )
            if cost < self.least:
                self.best_slots, self.least = seen, cost
            if is_over or self.clock.is_out:
                break
        state.is_settled[:] = False

    def _systematic(self, support: Indices, shift: float) -> Indices:
        count = self.allowed.num_drawn(
            max(self.openings[support].sum() + shift, 1), self.instance.num_free
        )
        return support[systematic(self.openings[support], count, shift)]

    def _lots(self, sites: Indices) -> Floats:
        """Of which the larger go to the sites that are more open."""
        return np.asarray(self.openings[sites] / self.random.exponential(size=len(sites)))

    def slots_of(self, centers: Indices) -> Indices:
        return np.searchsorted(self.task.sites, np.setdiff1d(centers, self.instance.fixed))

    def centers_of(self, slots: Indices) -> Indices:
        return np.union1d(self.task.sites[slots[slots != EMPTY]], self.instance.fixed)

    def _swap_state(self) -> SwapState:
        """Under its weights, the task's plan costs 1."""
        instance, cost = self.instance, self.task.cost
        labels, reach = self._clusters()
        layout = Layout.of(instance, labels, cost)
        # A point at this cap costs several times the task's plan by itself. So no better plan has a
        # pair that is capped so, unreachable or not listed, and the sums keep their digits.
        highest = _POINT_CAP * cost / layout.unit / instance.heaviest
        caps = layout.laid_out(np.minimum(highest, layout.costs_of(instance.fallback)))
        near, weights = layout.near_costs(self.task.sites, reach, caps, False), layout.weights(cost)
        demand = weights.indptr.astype(np.intp), weights.indices.astype(np.intp), weights.data
        return SwapState.of(near, caps, demand, instance.num_free, instance.num_groups)

    def _clusters(self) -> tuple[Indices, Floats]:
        """(points,) each one's center in the task's plan, and how far its list of sites reaches."""
        distances, count = self.instance.distances, self.params.searched_centers
        if not self.instance.strategy.lists_near_pairs:
            return distances.nearest(self.task.centers)[0], np.full(distances.num_points, np.inf)
        labels, ranked = distances.ranked(self.task.centers, count)
        if not (self.task.num_draws and self.openings.any()):
            return labels, ranked[-1]
        # A draw may have far fewer centers in some place than the plan has.
        drawn = self.centers_of(self._systematic(np.flatnonzero(self.openings), 0.5))
        return labels, np.maximum(ranked[-1], distances.ranked(drawn, max(count - 1, 1))[1][-1])
