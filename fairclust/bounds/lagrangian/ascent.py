"""Dual ascent on BasicClusterLP over a working set of sites.

A primal-dual iteration on the saddle function Σ_u w(u)·(t_u − Σ_v y_v·max(0, t_u − c(u,v))),
where w = Σ_j μ_j·w_j and the price is λ_u = w(u)·t_u. The levels t take proximal steps; the
multipliers μ and the openings y take multiplicative ones. Each step is scaled by the variable's
own coupling to the others, which is what keeps heavy tails and slack groups from stalling it.
"""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.arrays import Flags, Floats, Floats32, Indices
from fairclust.base.clock import Clock
from fairclust.base.jit import kernel
from fairclust.bounds.lagrangian.levels import Levels
from fairclust.model.instance import Instance
from fairclust.model.openings import Openings
from fairclust.model.plan import Plan
from fairclust.proofs.certificate import Certificate, unproved

_LEAST = 1e-6  # an opening or multiplier this small can still come back
_TINY = 1e-300


@dataclass
class _Trace:
    """What an iteration keeps of its steps."""

    value: float  # the best bound, if there were no other sites
    multipliers: Floats  # and its dual
    levels: Floats32
    late_openings: list[Floats] = field(default_factory=list)


class _Coupling:
    """How strongly y and μ move each other, from (sites, groups) gains.

    What all groups or all sites share drops out, since μ and y keep their sums. A group that gains
    nothing from a site is taken to be coupled to it by its mean gain, which keeps this sparse.
    """

    def __init__(self, gains: csr_array, y: Floats, multipliers: Floats) -> None:
        of_sites, self._means = gains @ multipliers, gains.T @ y / y.sum()
        shared = of_sites - (self._means * multipliers).sum()
        means = self._means[gains.indices]
        gains.data = np.abs(gains.data - shared.repeat(np.diff(gains.indptr)) - means) - means
        self._excess, self.of_groups = gains, gains.T @ y + self._means * y.sum()

    def of_sites(self, multipliers: Floats) -> Floats:
        return np.asarray(self._excess @ multipliers + (self._means * multipliers).sum()).clip(0)


class Ascent:
    """The iterate. `iterate` improves it on the working set, and `admit` renews that set."""

    def __init__(self, instance: Instance, plan: Plan, sites: Indices, threads: int) -> None:
        self.instance, self._params = instance, instance.params.ascent
        self.sites = np.union1d(sites, plan.centers)
        self._scale = plan.cost
        self._openings = np.full(
            len(self.sites), instance.num_free / (len(self.sites) - len(instance.fixed))
        )
        self._openings[np.isin(self.sites, plan.centers)] += 1
        multipliers = (
            plan.group_costs / plan.cost
        ) ** self._params.start_sharpness + self._params.start_multiplier
        self._multipliers = multipliers / multipliers.sum()
        self._levels = Levels(instance, plan, self._multipliers, threads)
        self._gains = np.zeros(len(self.sites))
        # Of the last iteration: its best dual, that dual's bound if there were no other sites, and
        # the mean of its late openings.
        self.dual = unproved(self._multipliers, np.zeros(instance.num_points))
        self.value = 0.0
        self.openings = Openings.of(plan.centers, np.ones(len(plan.centers)))

    def resume(self, dual: Certificate, openings: Openings) -> None:
        """Go on from a solution that is nearly right."""
        self._multipliers = dual.multipliers / dual.multipliers.sum()
        self._levels.set_prices(dual)
        self.openings = openings
        self._openings = (
            openings.over(self.sites) + self._params.max_entry * self._params.entry_mass
        )

    def admit(self, sites: Indices, centers: Indices, size: int) -> None:
        """Add sites and a plan's centers, and drop the old sites that no longer matter."""
        is_needed = (
            np.maximum(self._openings, self.openings.over(self.sites)) > self._params.needed_opening
        )
        is_needed |= np.isin(self.sites, centers)
        # A site that nearly ties with the open ones holds the prices in check.
        is_close = (
            self._gains
            >= self._params.close_gain * np.sort(self._gains)[-self.instance.num_free :].min()
        )
        sites = np.setdiff1d(np.append(sites, centers), self.sites)
        count = max(min(size - len(sites), int((is_close | is_needed).sum())), int(is_needed.sum()))
        kept = np.lexsort((-self._gains, ~is_needed))[:count]
        self.sites, first = np.unique(np.append(self.sites[kept], sites), return_index=True)
        entry = min(
            self._params.max_entry,
            self._params.entry_mass * self.instance.num_free / max(len(sites), 1),
        )
        self._openings = np.append(self._openings[kept], np.full(len(sites), entry))[first]

    def iterate(self, is_rough: bool, clock: Clock) -> None:
        """Rough iterations are short and quick, for working sets that still lack the best sites."""
        fineness = 1.0 if is_rough else self._fineness()
        if self.instance.has_many_centers:
            fineness = min(fineness, self._params.many_centers_fineness)
        with self._levels.facing(self.sites, self._params.level_step * fineness):
            trace = self._take_steps(
                self._params.rough_steps if is_rough else self._params.fine_steps,
                self._params.multiplier_step * fineness**self._params.fineness_power,
                clock,
            )
        self._keep(trace)

    def _fineness(self) -> float:
        """The more points a center has, the finer their levels can and must be set."""
        coarseness = self._params.coarse_cluster * self.instance.k / self.instance.num_points
        return float(np.clip(coarseness**0.5, self._params.least_fineness, 1))

    def _take_steps(self, num_steps: int, step_size: float, clock: Clock) -> _Trace:
        """Move the levels, then the multipliers, then the openings; again and again."""
        y, levels, num_groups = self._openings, self._levels, self.instance.num_groups
        is_free, num_free = self._spread_centers()
        # A site counts once for each copy, as in the certificate.
        candidates = np.flatnonzero(is_free).repeat(
            self.instance.copies[self.sites[is_free]].clip(max=num_free)
        )
        coupling, rates, last_gains = None, np.ones(1), None
        trace = _Trace(-math.inf, self._multipliers, levels.values.copy())
        for step in range(num_steps):
            group_costs = levels.move(y)
            if num_groups > 1 and step % self._params.coupling_period == 0:
                coupling = _Coupling(levels.group_gains(), y * is_free, self._multipliers)
                rates = 1 / (coupling.of_groups + self._params.coupling_floor)
            self._move_multipliers(group_costs, step_size * rates)

            paid, gains, curvatures = levels.gains(self._multipliers)
            gained = np.partition(gains[candidates], -num_free)[-num_free:].sum()
            value = float(paid - gained - gains[~is_free].sum()) * self._scale
            if value > trace.value:
                trace.value, self._gains = value, gains
                trace.multipliers, trace.levels = self._multipliers, levels.values.copy()

            # Looking one step ahead damps the circling of openings and levels.
            ahead = 2 * gains - (gains if last_gains is None else last_gains)
            if coupling is not None:
                curvatures = curvatures + step_size * coupling.of_sites(self._multipliers)
            _move_openings(
                ahead, curvatures / self._params.opening_step + _TINY, is_free, num_free, y
            )
            last_gains, is_out = gains, clock.is_out
            if 2 * step >= num_steps or is_out:
                trace.late_openings.append(y.copy())
            if is_out:
                break
        return trace

    def _spread_centers(self) -> tuple[Flags, int]:
        """Open the fixed sites, and scale the others to the free centers. Returns those two."""
        instance, y = self.instance, self._openings
        is_free = ~np.isin(self.sites, instance.fixed)
        num_free = min(instance.k - len(instance.fixed), int(is_free.sum()))
        y[~is_free] = 1
        y[is_free] *= num_free / y[is_free].sum()
        return is_free, num_free

    def _keep(self, trace: _Trace) -> None:
        self.value = trace.value
        prices = self._levels.prices(trace.multipliers, trace.levels)
        self.dual = unproved(trace.multipliers, prices)
        late = np.mean(trace.late_openings, axis=0)
        self.openings = Openings.of(self.sites, np.where(late > 100 * _LEAST, late, 0))

    def _move_multipliers(self, costs: Floats, rates: Floats) -> None:
        pull = self._multipliers * rates
        change = rates * (costs - (costs * pull).sum() / pull.sum())
        change = change.clip(-self._params.max_multiplier_step, self._params.max_multiplier_step)
        moved = np.maximum(self._multipliers * np.exp(change), _LEAST / len(costs))
        self._multipliers = moved / moved.sum()


@kernel
def _move_openings(
    gains: Floats, curvatures: Floats, is_free: Flags, total: int, y: Floats
) -> None:
    """y_v ← y_v·exp((gain − τ) / load), with the τ at which the free openings keep their total."""
    low, high, threshold, excess = 0.0, 0.0, 0.0, 0.0
    for v in range(len(y)):
        low, high = min(low, gains[v] - curvatures[v]), max(high, gains[v] + curvatures[v])
        threshold += y[v] * gains[v] / total if is_free[v] else 0.0
    moved = np.empty(len(y))
    for _ in range(30):  # Newton's method, kept inside a bracket
        excess, slope = -float(total), 0.0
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
            y[v] = max(moved[v] * total / (total + excess), _LEAST)
