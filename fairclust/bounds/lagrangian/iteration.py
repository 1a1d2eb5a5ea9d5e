"""One iteration of the dual ascent: many steps on one working set of sites.

A primal-dual method on the saddle function Σ_u w(u)·(t_u − Σ_v y_v·max(0, t_u − c(u,v))),
where w = Σ_j μ_j·w_j and the price is λ_u = w(u)·t_u. The levels t take proximal steps; the
multipliers μ and the openings y take multiplicative ones. Each step is scaled by the variable's
own coupling to the others, which is what keeps heavy tails and slack groups from stalling it.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.arrays import Flags, Floats, Floats32, Indices
from fairclust.base.clock import Clock
from fairclust.base.jit import kernel
from fairclust.bounds.lagrangian.fitting import RulePrices
from fairclust.bounds.lagrangian.levels import Levels
from fairclust.model.instance import Instance
from fairclust.model.site_constraints import SiteConstraints

LEAST = 1e-6  # an opening or multiplier this small can still come back
_TINY = 1e-300
_OPENING_STEP = 0.8  # stable below 1
_MULTIPLIER_STEP = 0.3
_LEVEL_STEP = 0.1  # each is a share of what moves
_WARM_UP_STEPS = 40  # of an iteration on a working set that still lacks the best sites
_FINE_STEPS = 80
_COARSE_CLUSTER = 300  # with more points to a center, the step sizes shrink
_LEAST_FINENESS = 0.35  # how far the levels' step size shrinks
_MANY_CENTERS_FINENESS = 0.5  # and how far at least, with many centers
_FINENESS_POWER = 0.6  # the multipliers' step size shrinks by this power of that
_COUPLING_PERIOD = 40  # steps between measurements of the multipliers' couplings
_COUPLING_FLOOR = 0.01  # keeps the step of an uncoupled multiplier finite
_MAX_MULTIPLIER_STEP = 0.3  # of its logarithm
_MOST_OPENING = 2  # under a price, of a site whose gain no level can lower
_RULE_SWEEPS = 6  # over the prices of a budget and quotas, in a step
_RULE_SLACK = 1e-4  # the share by which the openings may then miss a rule


@dataclass(frozen=True)
class StepSizes:
    num_steps: int
    of_levels: float
    of_multipliers: float

    @classmethod
    def of(cls, instance: Instance, is_warm_up: bool) -> "StepSizes":
        """A warm-up is short and quick, for a working set that still lacks the best sites."""
        fineness = 1.0
        if not is_warm_up:  # the more points a center has, the finer their levels must be set
            coarseness = _COARSE_CLUSTER * instance.k / instance.num_points
            fineness = float(np.clip(coarseness**0.5, _LEAST_FINENESS, 1))
        if instance.strategy.lists_near_pairs:
            fineness = min(fineness, _MANY_CENTERS_FINENESS)
        return cls(
            _WARM_UP_STEPS if is_warm_up else _FINE_STEPS,
            _LEVEL_STEP * fineness,
            _MULTIPLIER_STEP * fineness**_FINENESS_POWER,
        )


@dataclass(frozen=True, eq=False)
class Outside:
    """What an iteration on some of the points takes the others to add. Costs are as in `Levels`."""

    gains: Floats | float = 0.0  # (sites,)
    curvatures: Floats | float = 0.0  # (sites,)
    price: float | None = None  # of a center; without one, the openings keep their total
    # (groups,) at which each would tie with the others. A multiplier is held where this is 0.
    tying_costs: Floats | None = None
    by_group: Floats | None = None  # (sites + 1, groups) further gains, and last further prices

    def added_costs(self, y: Floats) -> Floats | float:
        if self.by_group is None:
            return 0.0
        return np.asarray(self.by_group[-1] - (y[:, None] * self.by_group[:-1]).sum(axis=0))

    def added_gains(self, multipliers: Floats) -> Floats | float:
        if self.by_group is None:
            return self.gains
        return np.asarray(self.gains + (self.by_group[:-1] * multipliers).sum(axis=1))


class Iteration:
    """Moves the levels and the openings `y` in place. `total` is that of the free openings.

    It keeps its best dual, and the means over the later half of its steps.
    """

    def __init__(
        self,
        instance: Instance,
        levels: Levels,
        sites: Indices,
        y: Floats,
        multipliers: Floats,
        total: float,
    ) -> None:
        self._levels = levels
        self._is_free, self._y = ~np.isin(sites, instance.fixed), y
        # Among fixed sites, a region may have no free center, or no free site at all.
        self._total = min(max(total, LEAST), int(self._is_free.sum()))
        self._allowed, self._rules = instance.allowed.among(sites), None
        y[~self._is_free] = 1
        if self._allowed.is_a_count:
            y[self._is_free] *= self._total / max(y[self._is_free].sum(), _TINY)
        else:
            self._rules = RulePrices(self._allowed, _RULE_SWEEPS, _RULE_SLACK)
            y[self._is_free] = _scaled_down(self._allowed, y)[self._is_free]
        self.multipliers = self.best_multipliers = multipliers
        self.value = -math.inf  # the best bound, if there were no other sites and points
        self.best_levels, self.best_gains = levels.values.copy(), np.zeros(len(sites))
        self.mean_openings, self.mean_multipliers = np.zeros_like(y), np.zeros_like(multipliers)
        self.mean_levels: Floats32 = np.zeros_like(levels.values)

    def run(self, sizes: StepSizes, clock: Clock, outside: Outside | None = None) -> None:
        """Move the levels, then the multipliers, then the openings; again and again."""
        y, levels, is_free, others = self._y, self._levels, self._is_free, outside or Outside()
        paces = np.full(len(self.multipliers), sizes.of_multipliers)
        if others.tying_costs is not None:
            paces *= others.tying_costs > 0
        has_multipliers = len(paces) > 1 and paces.any()
        coupling, last_gains, num_late = None, None, 0
        for step in range(sizes.num_steps):
            group_costs = levels.move(y)
            if has_multipliers and step % _COUPLING_PERIOD == 0:
                coupling = _Coupling(levels.group_gains(), y * is_free, self.multipliers)
            if coupling is not None:
                rates = paces / (coupling.of_groups + _COUPLING_FLOOR)
                group_costs = group_costs + others.added_costs(y)
                self._move_multipliers(group_costs, rates, others.tying_costs)

            paid, gains, curvatures = levels.gains(self.multipliers)
            gains = gains + others.added_gains(self.multipliers)
            curvatures = curvatures + others.curvatures
            if outside is None:
                rate = 0.0 if self._rules is None else self._rules.rate
                self._keep_if_best(paid - self._allowed.most_at(gains, rate), gains)

            # Looking one step ahead damps the circling of openings and levels.
            ahead = 2 * gains - (gains if last_gains is None else last_gains)
            if coupling is not None:
                curvatures = curvatures + coupling.of_sites(paces * self.multipliers)
            self._move_openings(ahead, curvatures / _OPENING_STEP + _TINY, others.price)
            last_gains, is_out = gains, clock.is_out
            if 2 * step >= sizes.num_steps or is_out:
                num_late += 1
                self.mean_openings += y
                if outside is not None:
                    self.mean_levels += levels.values
                    self.mean_multipliers += self.multipliers
            if is_out:
                break
        for total in self.mean_openings, self.mean_levels, self.mean_multipliers:
            total /= num_late

    def _keep_if_best(self, value: float, gains: Floats) -> None:
        if value > self.value:
            self.value, self.best_gains = value, gains
            self.best_multipliers, self.best_levels = self.multipliers, self._levels.values.copy()

    def _move_openings(self, gains: Floats, curvatures: Floats, price: float | None) -> None:
        y, is_free = self._y, self._is_free
        if self._rules is not None:
            moved = self._rules.stepped(y, gains, curvatures) * self._allowed.free_copies
            y[is_free] = moved.clip(LEAST)[is_free]
        elif price is None:
            _move_within_total(gains, curvatures, is_free, float(self._total), y)
        else:
            moved = y * np.exp(((gains - price) / curvatures).clip(-1, 1))
            y[is_free] = moved.clip(LEAST, _MOST_OPENING)[is_free]

    def _move_multipliers(self, costs: Floats, rates: Floats, tying: Floats | None) -> None:
        """Against the other groups. Where some of those are outside, the sum is not kept."""
        pull, most = self.multipliers * rates, _MAX_MULTIPLIER_STEP
        excess = costs - ((costs * pull).sum() / pull.sum() if tying is None else tying)
        moved = self.multipliers * np.exp((rates * excess).clip(-most, most))
        moved = np.maximum(moved, LEAST / len(costs))
        self.multipliers = moved / moved.sum() if tying is None else moved


def _scaled_down(allowed: SiteConstraints, y: Floats) -> Floats:
    """To the count and the money, which a step could only approach."""
    entries, _, upper = allowed.rows
    y, rows = y * allowed.free_copies, slice(1 + (allowed.money < np.inf))
    return np.asarray(
        (y / (entries[rows] @ y / upper[rows].clip(LEAST)).max(initial=1)).clip(LEAST, 1)
    )


class _Coupling:
    """How strongly y and μ move each other, from (sites, groups) gains.

    What all groups or all sites share drops out, since μ and y keep their sums. A group that gains
    nothing from a site is taken to be coupled to it by its mean gain, which keeps this sparse.
    """

    def __init__(self, gains: csr_array, y: Floats, multipliers: Floats) -> None:
        of_sites, self._means = gains @ multipliers, gains.T @ y / (y.sum() or 1)
        shared = of_sites - (self._means * multipliers).sum()
        means = self._means[gains.indices]
        gains.data = np.abs(gains.data - shared.repeat(np.diff(gains.indptr)) - means) - means
        self._excess, self.of_groups = gains, gains.T @ y + self._means * y.sum()

    def of_sites(self, multipliers: Floats) -> Floats:
        return np.asarray(self._excess @ multipliers + (self._means * multipliers).sum()).clip(0)


@kernel
def _move_within_total(
    gains: Floats, curvatures: Floats, is_free: Flags, total: float, y: Floats
) -> None:
    """y_v ← y_v·exp((gain − τ) / load), with the τ at which the free openings keep their total."""
    low, high, threshold, excess = 0.0, 0.0, 0.0, 0.0
    for v in range(len(y)):
        low, high = min(low, gains[v] - curvatures[v]), max(high, gains[v] + curvatures[v])
        threshold += y[v] * gains[v] / total if is_free[v] else 0.0
    moved = np.empty(len(y))
    for _ in range(30):  # Newton's method, kept inside a bracket
        excess, slope = -total, 0.0
        for v in range(len(y)):
            if is_free[v]:
                change = (gains[v] - threshold) / curvatures[v]
                moved[v] = y[v] * math.exp(min(max(change, -1.0), 1.0))
                excess += moved[v]
                slope += moved[v] / curvatures[v] if abs(change) < 1 else 0.0
        if abs(excess) < 1e-6 * total:
            break
        low, high = (threshold, high) if excess > 0 else (low, threshold)
        threshold += excess / slope
        if not low < threshold < high:
            threshold = (low + high) / 2
    for v in range(len(y)):
        if is_free[v]:
            y[v] = max(moved[v] * total / (total + excess), LEAST)
