"""The Lagrangian bound at a node of a tree, with whole points in each site's knapsack.

A split is on the number of centers in a region, or on whether a point goes to a site. The solver
and `verify` both ask here.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fairclust.base.arrays import Floats, Indices
from fairclust.base.lazy import lazy
from fairclust.base.machine import require_memory
from fairclust.distances.trips import LONGEST_TRIP
from fairclust.model.instance import Instance
from fairclust.model.site_constraints import Choice, SiteConstraints
from fairclust.proofs.splits import BranchConstraint
from fairclust.proofs.whole_knapsack import Items, whole_gains

# The shares of a gain by which a knapsack may be too high. A check tries one after another.
TOLERANCES = (1e-3, 1e-4, 1e-5, 1e-7, 1e-10)
SOLVER_STEPS = 20_000  # of one knapsack's search
VERIFY_STEPS = 100 * SOLVER_STEPS  # so that it ends too where the last digits differ
_LEAST = 1e-250  # underflow errs by an amount, not by a share


@dataclass(frozen=True, eq=False)
class Duals:
    multipliers: Floats  # (groups,)
    prices: Floats  # (points,)
    constraint_weights: Floats  # (depth,)


@dataclass(frozen=True, eq=False)
class Valued:
    """No plan of the node costs less than `bound`."""

    bound: float
    shortfalls: Floats  # (the node's sites,) by how much more it costs to open each


@dataclass(frozen=True, eq=False)
class PricedNode:
    """What is left to decide below some constraints."""

    instance: Instance
    constraints: tuple[BranchConstraint, ...]
    sites: Indices  # that are open, or may open
    points: Indices  # that are not yet sent anywhere
    sent_to: Indices  # (all points,) the site of each other one, and else -1
    barred: tuple[tuple[int, int], ...]  # pairs of a site and a point
    allowed: SiteConstraints  # over `sites`
    loads: Floats  # (points,)
    limits: Floats  # (sites,) the room that is left
    paid: Floats  # (groups,) by the points that are sent
    unserved_cost: float  # of a point that takes no room; infinite where all must
    is_contradictory: bool

    @classmethod
    def of(cls, instance: Instance, constraints: Sequence[BranchConstraint]) -> Self:
        allowed = _narrowed(instance.allowed, constraints)
        sent_to = np.full(instance.num_points, -1)
        on_points = [each for each in constraints if each.split.sent >= 0]
        barred, sent = (
            [
                (int(each.split.region[0]), each.split.sent)
                for each in on_points
                if each.is_more == side
            ]
            for side in (False, True)
        )
        for site, point in sent:
            sent_to[point] = site
        is_wrong = any(sent_to[point] != site for site, point in sent) or bool({*sent} & {*barred})
        sites = np.union1d(np.flatnonzero(allowed.free_copies), allowed.fixed)
        points = np.flatnonzero(sent_to < 0)
        loads, limits, unserved = np.zeros(len(points)), np.ones(len(sites)), math.inf
        if (capacities := instance.capacities) is not None:
            left = capacities.most_loads - capacities.filled(sent_to)
            loads, limits, unserved = capacities.loads[points], left[sites], instance.unserved_cost
            is_wrong |= bool((left < 0).any())
        paid, is_wrong = np.zeros(instance.num_groups), is_wrong or not len(sites)
        if sent:
            lengths = np.where(sent_to < 0, 0, instance.distances.paired(sent_to))
            is_wrong |= bool(np.isinf(lengths).any())
            paid = instance.weights.T @ _powered(lengths, instance.p)
        return cls(
            instance, tuple(constraints), sites, points, sent_to, tuple(barred),
            allowed.among(sites), loads, limits, paid, unserved,
            is_wrong or allowed.required is None,
        )  # fmt: skip

    @property
    def is_small(self) -> bool:
        """Whether its costs are held. A larger node is only valued, block by block."""
        return len(self.sites) * len(self.points) <= self.instance.params.priced_tree_pairs

    @lazy
    def costs(self) -> Floats:
        """(sites, points) d^p. It is infinite for a pair that is barred, or that does not fit."""
        require_memory(8 * len(self.sites) * len(self.points))
        costs = np.empty((len(self.sites), len(self.points)))
        for place, block in self._blocks(np.arange(len(self.sites))):
            costs[place] = block
        return costs

    @lazy
    def is_empty(self) -> bool:
        """Whether it plainly has no plan."""
        if self.is_contradictory or not self.is_small or self.unserved_cost < math.inf:
            return self.is_contradictory
        is_stranded = np.isinf(self.costs.min(axis=0, initial=np.inf))
        return bool((is_stranded & self.instance.is_served[self.points]).any())

    def _blocks(self, positions: Indices) -> Iterator[tuple[slice, Floats]]:
        for place, block in self.instance.distances.blocks(sites := self.sites[positions]):
            costs = _powered(
                block[:, self.points] if self.sent_to.max() >= 0 else block, self.instance.p
            )
            for site, point in self.barred:
                costs[np.ix_(sites[place] == site, self.points == point)] = np.inf
            if self.loads.max(initial=0) > (limits := self.limits[positions[place]]).min():
                costs[self.loads > limits[:, None]] = np.inf
            yield place, costs

    def rows(self) -> tuple[Indices, Floats, Floats]:
        """The constraints on counts that the budget does not hold: depths, entries and sides."""
        is_free, found = self.allowed.free_copies > 0, list[tuple[int, Floats, int]]()
        for depth, each in enumerate(self.constraints):
            if each.split.sent < 0 and not each.closes:
                inside = np.isin(self.sites, each.split.region, kind="table")
                side = each.side - each.sign * int(inside[~is_free].sum())
                if side > (
                    0 if each.is_more else -min(inside[is_free].sum(), self.allowed.num_free)
                ):
                    found.append((depth, each.sign * (inside & is_free).astype(float), side))
        depths, rows, sides = ([each[i] for each in found] for i in range(3))
        shape = len(found), len(self.sites)
        return (
            np.array(depths, np.intp),
            np.array(rows, float).reshape(shape),
            np.array(sides, float),
        )

    def valued(self, duals: Duals, tolerance: float, max_steps: int, margin: float) -> Valued:
        """In float64, and rounded down by a share `margin` of its terms."""
        if self.is_empty:
            return Valued(math.inf, np.zeros(len(self.sites)))
        weights = (self.instance.weights @ duals.multipliers)[self.points]
        prices = duals.prices[self.points]
        if self.unserved_cost < math.inf:
            prices = np.minimum(prices, weights * self.unserved_cost)
        depths, rows, sides = self.rows()
        on_rows, terms = duals.constraint_weights[depths], (prices, weights, self.loads)
        scores, choice = self._scores(terms, on_rows @ rows, tolerance, max_steps)
        paid = float(self.paid @ duals.multipliers)
        value = paid + prices.sum() + on_rows @ sides - choice.gain
        size = (
            paid + np.abs(prices).sum() + abs(choice.gain) + on_rows @ (abs(sides) + self.allowed.k)
        )
        value, total = value - margin * size - _LEAST, duals.multipliers.sum()
        if not (np.isfinite(scores).all() and value > 0):
            return Valued(0.0, np.zeros(len(scores)))
        shortfalls = (self.allowed.thresholds(choice) - scores).clip(0) * self.allowed.free_copies
        return Valued(float(value / total) if total else math.inf, shortfalls)

    def is_short_of_room(self, prices: Floats, weight: float, bound: float, margin: float) -> bool:
        """Whether the prices pass the bound whatever the trips cost, so with no pass over those.

        `weight` is the multipliers' sum. No site gains more than its room at the highest price.
        """
        prices = prices[self.points].clip(0)
        if self.unserved_cost < math.inf or prices[self.loads == 0].any() or not prices.any():
            return False
        highest = (prices[prices > 0] / self.loads[prices > 0]).max()
        gain = self.allowed.best(highest * self.limits.clip(0)).gain
        return bool(prices.sum() * (1 - margin) - gain * (1 + margin) - _LEAST > bound * weight)

    def _scores(
        self, terms: tuple[Floats, Floats, Floats], added: Floats, tolerance: float, max_steps: int
    ) -> tuple[Floats, Choice]:
        """Fractional knapsacks will do for the sites that are not among the best even so."""
        items = Items.of(len(self.points))

        def gains(sites: Indices, tolerance: float, max_steps: int) -> Floats:
            if self.is_small:
                return whole_gains(
                    self.costs, sites, terms, self.limits, tolerance, max_steps, items
                )
            parts = (
                whole_gains(
                    costs,
                    np.arange(len(costs)),
                    terms,
                    self.limits[sites[place]],
                    tolerance,
                    max_steps,
                    items,
                )
                for place, costs in self._blocks(sites)
            )
            return np.concatenate(list(parts))

        scores = added + gains(np.arange(len(self.sites)), 1.0, 0)
        is_whole = np.full(len(self.sites), self.instance.goes_to_nearest)
        while True:
            choice = self.allowed.best(scores)
            least = self.allowed.thresholds(choice)
            is_near = (scores >= least - 1e-9 * np.abs(least)) | (self.allowed.free_copies == 0)
            if not len(own := np.flatnonzero(is_near & ~is_whole)):
                return scores, choice
            scores[own], is_whole[own] = added[own] + gains(own, tolerance, max_steps), True


def _powered(lengths: Floats, p: float) -> Floats:
    """A copy. A cost that overflows is still that of a route."""
    with np.errstate(over="ignore"):
        costs = lengths**p
    return costs if p == 1 else np.where(lengths < np.inf, costs.clip(max=LONGEST_TRIP), np.inf)


def _narrowed(allowed: SiteConstraints, constraints: Sequence[BranchConstraint]) -> SiteConstraints:
    """A site counts once, and is open if a point is sent there or its region has no other."""
    copies, opened = allowed.copies.clip(max=1), [allowed.fixed]
    for each in constraints:
        if each.closes:
            copies[each.split.region] = 0
    for each in (each for each in constraints if each.is_more):
        region = each.split.region
        region = region[(copies[region] > 0) | np.isin(region, allowed.fixed)]
        if len(region) == each.side or each.split.sent >= 0:
            opened.append(region if each.split.sent < 0 else each.split.region)
    return replace(allowed, fixed=np.unique(np.concatenate(opened)), copies=copies).tightened()
