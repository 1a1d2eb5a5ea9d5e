"""Prices for the certificate, by L-BFGS on ever less smoothed versions of its bound.

Two kinks are rounded off: whether a point is in a site's knapsack, and whether a site is among the
k best. The slopes there are a fractional assignment and fractional openings.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fairclust.base.arrays import Floats, Floats32, Indices
from fairclust.base.clock import Clock
from fairclust.base.jit import inlined, kernel
from fairclust.model.instance import Instance
from fairclust.model.openings import Openings
from fairclust.proofs.certificate import Certificate, unproved

_FAR = 1e30  # in place of an unreachable pair's cost
_LEAST_WEIGHT = 1e-20  # with which that is still too much
_NUM_BISECTIONS = 50


@dataclass(frozen=True, eq=False)
class PricingTask:
    sites: Indices  # sorted, with the fixed ones and those of some feasible plan
    dual: Certificate  # to start from
    cost: float  # of a plan; positive
    width: float


@dataclass(frozen=True, eq=False)
class PricingOutput:
    dual: Certificate
    openings: Openings


def fitting_costs(instance: Instance, sites: Indices, unit: float) -> Floats32:
    """(sites, points) working costs, infinite too where a point is larger than the site."""
    costs, capacities = instance.working_costs(sites, unit), instance.require_capacities()
    if capacities.loads.max() > capacities.limits[sites].min():
        costs[capacities.loads > capacities.limits[sites, None]] = np.inf
    return costs


def raise_prices(instance: Instance, task: PricingTask, clock: Clock) -> PricingOutput:
    """At one width. Memory is points × the task's sites."""
    from scipy.optimize import Bounds, minimize  # slow to import, and for capacities only

    params, bound = instance.params.smoothing, _SmoothBound(instance, task)
    count = params.work / (instance.num_points * len(task.sites))
    count = int(np.clip(count, params.least_iterations, params.iterations))

    def heed(intermediate_result: Any) -> None:
        if clock.is_out:
            raise StopIteration

    settings = {
        "maxiter": count,
        "maxfun": 2 * count,
        "maxcor": params.memory,
        "ftol": 1e-10,
        "gtol": 0,
    }
    bounds = Bounds(np.where(np.arange(len(bound.start)) < instance.num_groups, 0, -np.inf), np.inf)
    found = minimize(
        bound,
        bound.start,
        method="L-BFGS-B",
        jac=True,
        bounds=bounds,
        callback=heed,
        options=settings,
    )
    bound(found.x)
    multipliers, prices = bound.dual(found.x)
    total = multipliers.sum() * (1 + 1e-12)
    if not (total > 0 and np.isfinite(prices).all()):
        return PricingOutput(task.dual, Openings.of(task.sites, bound.y))
    dual = unproved(multipliers / total, prices * (task.cost / total))
    return PricingOutput(dual, Openings.of(task.sites, bound.y))


class _SmoothBound:
    """To be minimised: (Σμ)²/2 less the bound, where the plan costs 1. So μ needs no simplex.

    A price follows its point's weight as μ moves, and each variable is scaled by its curvature.
    """

    def __init__(self, instance: Instance, task: PricingTask) -> None:
        unit, capacities = instance.unit(task.cost), instance.require_capacities()
        self._params = params = instance.params.smoothing
        self._weights = instance.weights * (unit / task.cost)
        self._costs = np.minimum(fitting_costs(instance, task.sites, unit), _FAR)
        size = capacities.loads.mean() or 1
        self._loads, self._limits = capacities.loads / size, capacities.limits[task.sites] / size
        self._is_free = ~np.isin(task.sites, instance.fixed)
        self._num_free = min(instance.k - len(instance.fixed), int(self._is_free.sum()))
        multipliers, prices = task.dual.multipliers, task.dual.prices / task.cost
        mixed = self._weights @ (multipliers + params.least_weight / len(multipliers))
        self._widths = task.width * (mixed + (prices.clip(0) + self._loads / len(prices)) / 2) / 2
        self._widths += task.width * 1e-3 / len(prices)
        self._site_width = params.site_width * task.width / instance.k
        self._levels = np.minimum(prices.clip(0) / np.maximum(mixed, 1e-300), 1)
        self._scales = np.sqrt(np.append(np.full(len(multipliers), task.width), self._widths))
        own = prices - self._weights @ multipliers * self._levels
        self.start = np.append(multipliers, own) / self._scales
        self._capacity_prices, self._least_open = np.zeros(len(task.sites)), -np.inf
        self.y = np.zeros(len(task.sites))

    def dual(self, x: Floats) -> tuple[Floats, Floats]:
        multipliers, own = np.split(x * self._scales, [self._weights.shape[1]])
        return multipliers, own + self._weights @ multipliers * self._levels

    def __call__(self, x: Floats) -> tuple[float, Floats]:
        multipliers, prices = self.dual(x)
        mixed = np.maximum(self._weights @ multipliers, _LEAST_WEIGHT)
        terms = self._costs, prices, mixed, self._loads, 1 / self._widths
        floors = np.where(self._is_free, self._least_open, -np.inf)
        gains = _smooth_gains(*terms, self._limits, floors, self._capacity_prices)
        gained = self._open(gains)
        masses, paid = np.zeros(len(prices)), np.zeros(len(prices))
        _add_service(*terms, self._capacity_prices, self.y, masses, paid)
        total = multipliers.sum()
        by_group = total - self._weights.T @ (paid + (1 - masses) * self._levels)
        return total**2 / 2 - prices.sum() + gained, np.append(by_group, masses - 1) * self._scales

    def _open(self, gains: Floats) -> float:
        """Sets y, and returns the smooth sum of the k best gains."""
        free, width = gains[self._is_free], self._site_width
        self.y[:] = ~self._is_free
        if not self._num_free:
            self._least_open = np.inf
            return float(gains[~self._is_free].sum())
        threshold = _threshold(free, self._num_free, width)
        y = self.y[self._is_free] = ((free - threshold) / width + 0.5).clip(0, 1)
        self._least_open = threshold - self._params.passed_widths * width
        above = y * (free - threshold + width * (1 - y) / 2)
        return float(gains[~self._is_free].sum() + self._num_free * threshold + above.sum())


@kernel
def _threshold(gains: Floats, count: int, width: float) -> float:
    low, high = np.inf, -np.inf
    for gain in gains:
        low, high = min(low, gain - width), max(high, gain + width)
    for _ in range(_NUM_BISECTIONS):
        middle, total = (low + high) / 2, 0.0
        for v in range(len(gains)):
            total += _share(gains[v] - middle, 1 / width)
        low, high = (middle, high) if total >= count else (low, middle)
    return low


@inlined
def _share(saving: float, steepness: float) -> float:
    share = 0.5 + saving * steepness
    share = share if share > 0 else 0.0
    return share if share < 1 else 1.0


@kernel
def _smooth_gains(
    costs: Floats32,
    prices: Floats,
    mixed: Floats,
    loads: Floats,
    steepness: Floats,
    limits: Floats,
    floors: Floats,
    capacity_prices: Floats,
) -> Floats:
    """Newton's method moves each site's price of capacity, unless its gain is below its floor."""
    gains, halves = np.empty(len(costs)), np.empty(len(prices))
    for u in range(len(prices)):
        halves[u] = 0.5 / steepness[u]
    for v in range(len(costs)):
        row, price, low, high = costs[v], capacity_prices[v], -1.0, np.inf
        for _ in range(_NUM_BISECTIONS):
            gain, excess, slope = price * limits[v], -limits[v], 0.0
            for u in range(len(prices)):
                saving = prices[u] - mixed[u] * row[u] - price * loads[u]
                share = _share(saving, steepness[u])
                gain += share * (saving + halves[u] * (1 - share))
                excess += share * loads[u]
                slope += loads[u] * loads[u] * steepness[u] if 0 < share < 1 else 0.0
            gains[v], capacity_prices[v] = gain, price
            if gain < floors[v] or abs(excess) <= 1e-6 * limits[v] or (price == 0 and excess < 0):
                break
            low, high = (price, high) if excess > 0 else (low, price)
            price = max(price + excess / slope, 0.0) if slope > 0 else 0.0 if excess < 0 else np.inf
            if not low < price < high:
                price = (max(low, 0.0) + high) / 2 if high < np.inf else 2 * low + 1 / len(prices)
    return gains


@kernel
def _add_service(
    costs: Floats32,
    prices: Floats,
    mixed: Floats,
    loads: Floats,
    steepness: Floats,
    capacity_prices: Floats,
    y: Floats,
    masses: Floats,
    paid: Floats,
) -> None:
    for v in range(len(costs)):
        row, price, opening = costs[v], capacity_prices[v], y[v]
        for u in range(len(prices) if opening > 0 else 0):
            share = opening * _share(prices[u] - mixed[u] * row[u] - price * loads[u], steepness[u])
            masses[u] += share
            paid[u] += share * row[u]
