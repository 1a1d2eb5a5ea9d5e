"""Prices for the certificate, by L-BFGS on ever less smoothed versions of its bound.

Two kinks are rounded off: whether a point is in a site's knapsack, and whether a site is among the
k best. The slopes there are a fractional assignment and fractional openings.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.sparse import csr_array, vstack

from fairclust.base.arrays import Floats, Indices
from fairclust.base.clock import Clock
from fairclust.model.instance import Instance
from fairclust.model.openings import Openings
from fairclust.model.plan import Assignment
from fairclust.proofs.certificate import Certificate, priced_points, unproved
from fairclust.proofs.cuts import WeightedCuts
from fairclust.proofs.gains import saving_reach
from fairclust.proofs.knapsack import knapsacks
from fairclust.proofs.near_scores import near_shares
from fairclust.solver.capacitated.cheapest_pairs import (
    FAR,
    PairLists,
    Tariff,
    cheapest_pairs,
    far_cost,
    scaled_costs,
)
from fairclust.solver.capacitated.lbfgs import minimise
from fairclust.solver.capacitated.smooth_knapsacks import (
    SiteLists,
    add_service,
    lower_prices,
    smooth_gains,
    threshold,
)

_SITE_WIDTH = 0.5  # of a width, for the choice among sites
_PASSED_WIDTHS = 3  # a site so far below the open ones keeps its last price of capacity
_LEAST_WEIGHT = 0.05  # of an even mixture, in the widths
_LEAST_ITERATIONS = 40
_PAIRS_AT_EACH_WIDTH = 2e9  # at most, over all iterations
_POINT_WORK = 20  # in pairs
_MEMORY = 15  # of L-BFGS
_MULTIPLIER_SCALE = 15  # how readily the multipliers move, beside the prices
_LOAD_WEIGHT = 1e-3  # so that a point without weight lists near sites
_UNLISTED_SERVICE = 0.1  # by sites outside its list, beyond which a point's price falls


@dataclass(frozen=True, eq=False)
class PricingTask:
    sites: Indices  # sorted, with the plan's centers
    dual: Certificate  # to start from
    plan: Assignment  # a feasible one. Its pairs are always listed, or the prices could run away.
    cost: float  # about that of a good plan; positive
    width: float
    near_centers: float  # a point lists as many sites as there are for so many centers
    # With cuts, the bound is about the plans within their guess, and Σμ is below 1.
    cuts: WeightedCuts = field(default_factory=WeightedCuts.joined)
    guess: float = 0.0
    longest: float = math.inf  # the dearest trip that a price may stand for, in typical ones


@dataclass(frozen=True, eq=False)
class PricingOutput:
    dual: Certificate
    openings: Openings
    cut_weights: Floats
    loss: float = 0.0  # the share of the plan's cost by which short lists had the prices too high


def raise_prices(instance: Instance, task: PricingTask, clock: Clock) -> PricingOutput:
    """At one width. Time and memory go with points × the length of their lists."""
    params, bound = instance.params, _SmoothBound(instance, task)
    count = _PAIRS_AT_EACH_WIDTH / (bound.num_pairs + _POINT_WORK * instance.num_points)
    count = int(np.clip(count, _LEAST_ITERATIONS, params.knapsack_iterations))
    x = minimise(bound, bound.start, bound.num_signed, count, _MEMORY, clock)
    multipliers, prices, weights, loss = bound.dual(x)
    total = (multipliers.sum() + weights.sum() / bound.steepness) * (1 + 1e-12)
    if not (total > 0 and np.isfinite(prices).all()):
        return PricingOutput(task.dual, Openings.of(task.sites, bound.y), task.cuts.weights)
    dual = unproved(multipliers / total, prices * (task.cost / total))
    return PricingOutput(
        dual, Openings.of(task.sites, bound.y), weights * (task.cost / total), loss / total
    )


class _SmoothBound:
    """To be minimised: (Σμ)²/2 less the bound, where a good plan costs 1. So μ needs no simplex.

    The variables are μ, weights on the rows of a budget, quotas and cuts, and the points' prices.
    Each is scaled by its curvature, and a price follows its point's weight as μ moves.

    A cut counts as one more group, which costs the guess if it is just met and more the less it is.
    Its weight thus stays of the size of μ, however nearly the cuts alone refute the guess.

    The pairs at a ceiling are in no list. A point may instead stay unserved, at the ceiling's cost.
    """

    def __init__(self, instance: Instance, task: PricingTask) -> None:
        self._instance, self._task, self._params = instance, task, instance.params
        capacities, n = instance.require_capacities(), instance.num_points
        self._unit, self._load_unit = instance.unit(task.cost), capacities.loads.mean() or 1
        self._weights = instance.weights * (self._unit / task.cost)
        self._by_group = self._weights.T
        self._far = min(far_cost(instance, self._unit), task.longest)
        self._loads = capacities.loads / self._load_unit
        self._limits = np.minimum(capacities.limits[task.sites] / self._load_unit, n + 1)
        self._is_free = ~np.isin(task.sites, instance.fixed)
        self._num_free = min(instance.num_free, int(self._is_free.sum()))
        multipliers, prices = task.dual.multipliers, task.dual.prices / task.cost
        mixed = self._weights @ multipliers
        floored = self._weights @ (multipliers + _LEAST_WEIGHT / len(multipliers))
        self._widths = task.width * (floored + (prices.clip(0) + self._loads / n) / 2) / 2
        self._widths += task.width * 1e-3 / n
        self._site_width = _SITE_WIDTH * task.width / instance.k
        self._least_open, self.y, self._masses = -np.inf, np.zeros(len(task.sites)), np.zeros(n)

        rules, sides = instance.allowed.floors(task.sites)
        shares = near_shares(instance, task.cuts.cuts, task.sites)
        on_cuts = task.cuts.weights / task.cost
        self._rows = csr_array(vstack([rules, shares]))
        self._sides = np.append(sides, np.ones(len(on_cuts)))
        self._by_site, self._guess = self._rows.T.tocsr(), task.guess / task.cost
        self.steepness = instance.p * (self._guess or 1)
        self._as_groups = np.append(0 * sides, np.full(len(on_cuts), 1 / self.steepness))
        self.num_signed = len(multipliers) + len(self._sides)  # the variables that are not negative

        capacity_prices, break_even, on_rules = self._exact_prices(on_cuts @ shares, len(sides))
        tariff = self._tariff(mixed, break_even, slice(None))
        lists = self._listed(tariff, prices)
        self._lists = _by_site(lists, len(task.sites))
        self._levels = self._levels_of(lists, tariff, prices, capacity_prices)
        self._capacity_prices = capacity_prices
        curvatures = self._by_group.power(2) @ (self._levels.clip(1) / self._widths) + 1
        of_rules = np.full(len(sides), self._site_width / instance.k)
        of_cuts = np.full(len(on_cuts), self._site_width)
        variances = _MULTIPLIER_SCALE / curvatures, of_rules, of_cuts, self._widths
        self._scales = np.sqrt(np.concatenate(variances))
        self.start = (
            np.concatenate([multipliers, on_rules, on_cuts, prices - mixed * self._levels])
            / self._scales
        )
        self._terms = np.column_stack([prices, mixed, self._loads, 1 / self._widths])

    @property
    def num_pairs(self) -> int:
        return len(self._lists.points)

    def dual(self, x: Floats) -> tuple[Floats, Floats, Floats, float]:
        """μ, the prices, the cuts' weights, and by how much the prices were lowered. Sets y.

        A list may lack the open sites that would take its point. The price is then too high, and
        if the point has little weight, sites far and wide gain from it.
        """
        self(x)
        (multipliers, mixed, prices), own = self._parts(x), np.flatnonzero(self.y)
        tariff = self._tariff(mixed, self._capacity_prices[own], own)
        reach, sites = self._reach(tariff, prices), self._task.sites[own]
        lists = cheapest_pairs(self._instance, sites, tariff, reach, self._length(len(own)))
        most, before = self._masses.clip(1) + _UNLISTED_SERVICE, prices.sum()
        lower_prices(lists, tariff, mixed, self.y[own], self._widths, most, prices)
        loss = float(before - prices.sum())
        if self._far < FAR:
            prices = np.minimum(prices, mixed * self._far)
        on_cuts = slice(self.num_signed - len(self._task.cuts.weights), self.num_signed)
        return multipliers, prices, (x * self._scales)[on_cuts], loss

    def __call__(self, x: Floats) -> tuple[float, Floats]:
        multipliers, mixed, prices = self._parts(x)
        self._terms[:, 0], self._terms[:, 1] = prices, mixed
        lists = self._lists, self._terms
        on_rows = (x * self._scales)[len(multipliers) : self.num_signed]
        added = self._by_site @ on_rows
        floors = np.where(self._is_free, self._least_open - added, -np.inf)
        gains = smooth_gains(*lists, self._limits, floors, self._capacity_prices)
        gained = self._open(gains + added) - on_rows @ self._sides
        masses, paid = np.zeros(len(prices)), np.zeros(len(prices))
        if self._far < FAR:
            masses = ((prices - mixed * self._far) / self._widths + 0.5).clip(0)
            gained, paid = gained + (masses**2 * self._widths).sum() / 2, masses * self._far
        add_service(*lists, self._capacity_prices, self.y, masses, paid)
        of_cuts = on_rows @ self._as_groups
        total, self._masses = multipliers.sum() + of_cuts, masses
        by_group = total - self._by_group @ (paid + (1 - masses) * self._levels)
        by_row = self._rows @ self.y - self._sides + (total - self._guess) * self._as_groups
        gradient = np.concatenate([by_group, by_row, masses - 1]) * self._scales
        return total**2 / 2 - prices.sum() + gained - self._guess * of_cuts, gradient

    def _tariff(self, mixed: Floats, prices: Floats, positions: Indices | slice) -> Tariff:
        weights = mixed + _LOAD_WEIGHT * (self._loads + 1e-3) / len(mixed)
        return Tariff(self._unit, weights, self._loads, prices, self._limits[positions])

    def _parts(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        """μ, and the points' weights and prices."""
        values, count = x * self._scales, self._weights.shape[1]
        mixed = self._weights @ values[:count]
        return values[:count], mixed, values[self.num_signed :] + mixed * self._levels

    def _exact_prices(self, scores: Floats, num_rules: int) -> tuple[Floats, Floats, Floats]:
        """At the start: (sites,) prices of capacity, those that would also pay for opening, and
        the rules' weights. `scores` are those by the cuts."""
        task, priced = self._task, priced_points(self._instance, self._task.dual)
        exact = knapsacks(self._instance, replace(priced, sites=task.sites), Clock())
        assert exact is not None
        gains = exact[:, 0] / task.cost + scores
        prices = exact[:, 1] * (self._load_unit / task.cost)
        allowed = self._instance.allowed.among(task.sites)
        choice, on_rows = allowed.best(gains), np.zeros(num_rules)
        if choice.rate:  # the money's row is the first of those with an upper side
            on_rows[np.isfinite(allowed.rows.lower).sum()] = choice.rate * allowed.money / allowed.k
        shortfalls = (allowed.thresholds(choice) - gains).clip(0) * self._is_free
        return prices, prices + shortfalls / np.maximum(self._limits, 1e-9), on_rows

    def _length(self, num_sites: int) -> int:
        """Of a point's list."""
        count = math.ceil(self._task.near_centers * num_sites / self._instance.k)
        return max(1, min(max(count, self._params.least_knapsack_list), num_sites))

    def _reach(self, tariff: Tariff, prices: Floats) -> Floats:
        """(points,) beyond which a point has no share in any knapsack."""
        return saving_reach(
            (prices + self._widths / 2) * self._unit, tariff.weights, self._instance.p
        )

    def _listed(self, tariff: Tariff, prices: Floats) -> PairLists:
        """Each point's cheapest pairs, and its pair in the plan."""
        instance, sites, plan = self._instance, self._task.sites, self._task.plan
        reach = np.full(len(prices), np.inf)
        if len(sites) * len(prices) > self._params.knapsack_searched_pairs:
            near = instance.distances.ranked(plan.centers, math.ceil(self._task.near_centers))[1]
            reach = np.maximum(self._reach(tariff, prices), near[-1])
        positions, costs = cheapest_pairs(instance, sites, tariff, reach, self._length(len(sites)))
        own = np.searchsorted(sites, plan.sites).astype(np.int32)[:, None]
        own[(positions == own).any(axis=1) | (plan.sites < 0)] = -1
        own_costs = scaled_costs(instance, plan.lengths(instance.distances), self._unit)
        own_costs = np.where(own < 0, np.inf, np.minimum(own_costs, FAR)[:, None])
        return PairLists(
            np.hstack([positions, own]), np.hstack([costs, own_costs], dtype=np.float32)
        )

    def _levels_of(
        self, lists: PairLists, tariff: Tariff, prices: Floats, capacity_prices: Floats
    ) -> Floats:
        """(points,) the cost that a price stands for, less capacity at its cheapest site."""
        positions, costs = lists
        bills = tariff.prices[positions]
        bills *= (tariff.loads / tariff.weights)[:, None]
        bills += costs
        cheapest = np.arange(len(prices)), bills.argmin(axis=1)
        levels = (prices - capacity_prices[positions[cheapest]] * tariff.loads) / tariff.weights
        most = self._far if self._far < FAR else costs.max(axis=1, where=positions >= 0, initial=0)
        return np.asarray(levels.clip(costs[cheapest], most))

    def _open(self, gains: Floats) -> float:
        """Sets y, and returns the smooth sum of the k best gains."""
        free, width = gains[self._is_free], self._site_width
        self.y[:] = ~self._is_free
        if not self._num_free:
            self._least_open = np.inf
            return float(gains[~self._is_free].sum())
        middle = threshold(free, self._num_free, width)
        if not self._instance.allowed.is_a_count:  # fewer than k may open
            middle = max(middle, 0.0)
        y = self.y[self._is_free] = ((free - middle) / width + 0.5).clip(0, 1)
        self._least_open = middle - _PASSED_WIDTHS * width
        above = y * (free - middle + width * (1 - y) / 2)
        return float(gains[~self._is_free].sum() + self._num_free * middle + above.sum())


def _by_site(lists: PairLists, num_sites: int) -> SiteLists:
    is_pair = lists.positions >= 0
    parts = (
        lists.costs[is_pair],
        lists.positions[is_pair],
        np.append(0, is_pair.sum(axis=1).cumsum()),
    )
    turned = csr_array(parts, shape=(len(is_pair), num_sites)).tocsc()
    return SiteLists(turned.indptr.astype(np.intp), turned.indices.astype(np.uint32), turned.data)
