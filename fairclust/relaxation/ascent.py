"""Dual ascent on BasicClusterLP over a working set of sites.

A primal-dual iteration on the saddle function Σ_u w(u)·(t_u − Σ_v y_v·max(0, t_u − c(u,v))),
where w = Σ_j μ_j·w_j and the price is λ_u = w(u)·t_u. The levels t take proximal steps; the
multipliers μ and the openings y take multiplicative ones. Each step is scaled by the variable's
own coupling to the others, which is what keeps heavy tails and slack groups from stalling it.
"""

import math
from collections import deque

import numpy as np

from fairclust.base.arrays import Flags, Floats, Indices
from fairclust.base.clock import Clock
from fairclust.base.jit import kernel
from fairclust.model.instance import Instance
from fairclust.model.plan import Plan
from fairclust.relaxation.certificate import unproved
from fairclust.relaxation.fractional import Openings
from fairclust.relaxation.levels import Levels

_OPENING_PACE = 0.8  # stable below 1
_MULTIPLIER_PACE = 0.3
_LEVEL_PACE = 0.1
_LEAST = 1e-6  # an opening or multiplier this small can still come back
_STEPS_BETWEEN_COUPLINGS = 40


class Ascent:
    """The iterate. `climb` improves it on the working set, and `admit` renews that set."""

    def __init__(self, instance: Instance, plan: Plan, sites: Indices, threads: int) -> None:
        self.instance = instance
        self.sites = np.union1d(sites, plan.centers)
        self._scale = plan.cost
        self._openings = np.full(len(self.sites), instance.k / len(self.sites))
        self._openings[np.isin(self.sites, plan.centers)] += 1
        multipliers = (plan.group_costs / plan.cost) ** 8 + 1e-3
        self._multipliers = multipliers / multipliers.sum()
        self._levels = Levels(instance, plan, self._multipliers, threads)
        self._gains = np.zeros(len(self.sites))
        self._multiplier_pace = _MULTIPLIER_PACE
        self._means = deque[tuple[Openings, Floats, Floats]](maxlen=3)  # of y, μ and t, by climb
        self._is_renewed = True
        # Of the last climb: its best dual, that dual's bound if there were no other sites, and
        # the mean of its late openings.
        self.dual = unproved(self._multipliers, np.zeros(instance.num_points))
        self.value = 0.0
        self.openings = Openings.of(plan.centers, np.ones(len(plan.centers)))

    def admit(self, sites: Indices, centers: Indices, size: int) -> None:
        """Add sites and a plan's centers, and drop the old sites that no longer matter."""
        is_needed = np.maximum(self._openings, self.openings.over(self.sites)) > 1e-3
        is_needed |= np.isin(self.sites, centers)
        # A site that nearly ties with the open ones holds the prices in check.
        is_close = self._gains >= 0.97 * np.sort(self._gains)[-self.instance.k :].min()
        sites = np.setdiff1d(np.append(sites, centers), self.sites)
        count = max(min(size - len(sites), int((is_close | is_needed).sum())), int(is_needed.sum()))
        kept = np.lexsort((-self._gains, ~is_needed))[:count]
        self.sites, first = np.unique(np.append(self.sites[kept], sites), return_index=True)
        self._is_renewed = len(sites) > self.instance.k
        entry = min(0.01, 0.02 * self.instance.k / max(len(sites), 1))
        self._openings = np.append(self._openings[kept], np.full(len(sites), entry))[first]

    def climb(self, is_rough: bool, clock: Clock) -> None:
        """Rough climbs are short and quick, for working sets that still lack the best sites."""
        instance, y, levels = self.instance, self._openings, self._levels
        # The more points a center has, the finer their levels can and must be set.
        fineness = (
            1 if is_rough else np.clip((300 * instance.k / instance.num_points) ** 0.5, 0.35, 1)
        )
        num_steps, pace = 40 if is_rough else 80, self._multiplier_pace * fineness**0.6
        is_free = ~np.isin(self.sites, instance.fixed)
        num_free = min(instance.k - len(instance.fixed), int(is_free.sum()))
        y[~is_free] = 1
        y[is_free] *= num_free / y[is_free].sum()
        late, num_late, last_gains = np.zeros(len(y)), 0, None
        coupling, rates = np.zeros((len(y), instance.num_groups)), np.ones(1)
        before, self.value, best = self.value, -math.inf, (self._multipliers, levels.values.copy())
        samples = []
        with levels.facing(self.sites, _LEVEL_PACE * fineness):
            for step in range(num_steps):
                group_costs = levels.move(y)
                if instance.num_groups > 1 and step % _STEPS_BETWEEN_COUPLINGS == 0:
                    coupling, rates = self._couple(levels.group_gains())
                self._move_multipliers(group_costs, pace * rates)
                paid, gains, loads = levels.gains(self._multipliers)
                gained = np.partition(gains[is_free], -num_free)[-num_free:].sum()
                value = float(paid - gained - gains[~is_free].sum()) * self._scale
                if value > self.value:
                    self.value, self._gains = value, gains
                    best = self._multipliers, levels.values.copy()

                # Looking one step ahead damps the circling of openings and levels.
                ahead = 2 * gains - (gains if last_gains is None else last_gains)
                loads = loads + pace * np.einsum("vj,j", coupling, self._multipliers)
                _move_openings(ahead, loads / _OPENING_PACE + 1e-300, is_free, num_free, y)
                last_gains, is_out = gains, clock.is_out
                if 2 * step >= num_steps or is_out:
                    late, num_late = late + y, num_late + 1
                if step % 8 == 0:
                    samples.append((y.copy(), self._multipliers, levels.values.copy()))
                if is_out:
                    break
        self.dual = unproved(best[0], levels.prices(*best))
        late /= num_late
        self.openings = Openings.of(self.sites, np.where(late > 100 * _LEAST, late, 0))
        mean_y, mean_multipliers, mean_levels = (
            np.mean(each, axis=0) for each in zip(*samples, strict=True)
        )
        self._means.append((Openings(self.sites, mean_y), mean_multipliers, mean_levels))
        if self.value < before and not self._is_renewed:
            self._restart()

    def _restart(self) -> None:
        """A climb that ends lower has been circling the optimum, so go to the circle's middle."""
        openings, multipliers, levels = zip(*self._means, strict=True)
        self._openings = np.mean([y.over(self.sites) for y in openings], axis=0).clip(_LEAST)
        self._multipliers = np.mean(multipliers, axis=0)
        self._levels.values[:] = np.mean(levels, axis=0)
        self._multiplier_pace = max(0.7 * self._multiplier_pace, 0.05)
        self._means.clear()

    def _couple(self, gains: Floats) -> tuple[Floats, Floats]:
        """From (sites, groups) gains, how strongly y and μ move each other, and μ's step sizes.

        What all groups or all sites share drops out, since μ and y keep their sums.
        """
        gains -= np.einsum("vj,j", gains, self._multipliers)[:, None]
        coupling = np.abs(gains - np.average(gains, axis=0, weights=self._openings))
        return coupling, 1 / (np.einsum("vj,v", coupling, self._openings) + 0.01)

    def _move_multipliers(self, costs: Floats, rates: Floats) -> None:
        pull = self._multipliers * rates
        change = rates * (costs - (costs * pull).sum() / pull.sum())
        moved = np.maximum(self._multipliers * np.exp(change.clip(-0.3, 0.3)), _LEAST / len(costs))
        self._multipliers = moved / moved.sum()


@kernel
def _move_openings(gains: Floats, loads: Floats, is_free: Flags, total: int, y: Floats) -> None:
    """y_v ← y_v·exp((gain − τ) / load), with the τ at which the free openings keep their total."""
    low, high, threshold, excess = 0.0, 0.0, 0.0, 0.0
    for v in range(len(y)):
        low, high = min(low, gains[v] - loads[v]), max(high, gains[v] + loads[v])
        threshold += y[v] * gains[v] / total if is_free[v] else 0.0
    moved = np.empty(len(y))
    for _ in range(30):  # Newton's method, kept inside a bracket
        excess, slope = -float(total), 0.0
        for v in range(len(y)):
            if is_free[v]:
                change = (gains[v] - threshold) / loads[v]
                moved[v] = y[v] * math.exp(min(max(change, -1.0), 1.0))
                excess += moved[v]
                slope += moved[v] / loads[v] if abs(change) < 1 else 0.0
        if abs(excess) < 1e-6 * total:
            break
        low, high = (threshold, high) if excess > 0 else (low, threshold)
        threshold += excess / slope
        if not low < threshold < high:
            threshold = (low + high) / 2
    for v in range(len(y)):
        if is_free[v]:
            y[v] = max(moved[v] * total / (total + excess), _LEAST)
