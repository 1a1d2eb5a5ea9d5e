"""The first bound L: dual ascent on a working set of sites, renewed by pricing the others."""

import time
from dataclasses import dataclass

import numpy as np

from fairclust.base.arrays import Floats, Indices, round_robin
from fairclust.relaxation.ascent import Ascent
from fairclust.relaxation.certificate import (
    best_gains_among,
    bound_value,
    certify,
    gains_of,
)
from fairclust.relaxation.fractional import serve
from fairclust.solver.start import sample_sites, search_near
from fairclust.solver.state import RunState

_POOLED_PAIRS = 100_000_000  # from here on, most rounds price a pool of sites only
_POOL_SHARE = 0.06


def ascend(run: RunState) -> None:
    """Climb on a working set, price the other sites, renew the set; until the bound stalls."""
    if run.clock.is_out:
        return
    instance, size = run.instance, run.working_size
    ascent = Ascent(instance, run.plan, sample_sites(run, size // 2), run.executor.num_threads)
    pricer = _Pricer(run)
    values: list[float] = []  # the best bound after each climb, as far as it was priced
    # On few points the LP finishes sooner than a slow ascent would.
    num_climbs = 12 if not instance.has_many_points else 40
    for number in range(num_climbs):
        began = time.perf_counter()
        with run.sharing(0.25) as clock:
            ascent.climb(number < 2, clock)
        climb_seconds = time.perf_counter() - began
        run.openings = ascent.openings
        is_due = pricer.is_due(number) or number == num_climbs - 1
        pricing = pricer.price_all(ascent) if is_due else pricer.price_pool(ascent)
        values.append(max([min(pricing.value, run.cost), *values]))
        has_stalled = _has_stalled(run, values, ascent.value - pricing.value)
        if not pricing.is_whole and (
            has_stalled or pricing.value * (1 + run.options.target_gap) >= run.cost
        ):
            of_pool, pricing = pricing.value, pricer.price_all(ascent)
            has_stalled &= of_pool - pricing.value < _room(run, pricing.value)
        if pricing.is_whole:
            values = [min(earlier, run.bound) for earlier in values]
        if number in (1, 3, 5, 8, 16) and not run.is_over:
            search_near(run, run.promising(size // 3), 1)
        run.note("ascent")
        # Holding the next working set takes its time, whatever the clock says.
        if has_stalled or run.is_over or not run.has_time_for(climb_seconds):
            break
        ascent.admit(
            _entering(run, ascent, pricing), run.plan.centers, instance.working_size(3 * size)
        )
    if run.cost > 0 and not run.clock.is_out:
        search_near(run, run.promising(2 * size), 4)


def _room(run: RunState, value: float) -> float:
    """A rise of the bound that is not worth another climb."""
    return max(2e-5 * run.cost, 0.02 * (run.cost - value))


def _has_stalled(run: RunState, values: list[float], unpriced: float) -> bool:
    room = _room(run, values[-1])
    if len(values) < 5 or max(values[-1] - values[-3], unpriced) >= room:
        return False
    instance, openings = run.instance, run.openings
    if not instance.has_many_points or (len(values) > 8 and values[-1] - values[-7] < room):
        return True
    # A pause can look like the end. The cost of the openings says how far the bound can still go.
    is_open = openings.values > 1e-3
    y = openings.values[is_open] * (openings.values.sum() / openings.values[is_open].sum())
    block, radii = (
        instance.distances.block(openings.sites[is_open]),
        np.full(instance.num_points, np.inf),
    )
    cost = (instance.weights.T @ serve(block, y, radii, instance.p).costs).max()
    return bool(cost - values[-1] < max(1e-3 * run.cost, 10 * room))


@dataclass(frozen=True, eq=False)
class _Pricing:
    sites: Indices
    gains: Floats
    value: float  # the bound if there were no other sites
    is_whole: bool


def _entering(run: RunState, ascent: Ascent, pricing: _Pricing) -> Indices:
    """Sites that gain about as much as the open ones, the best near each working site first."""
    instance, is_own = run.instance, np.isin(pricing.sites, ascent.sites)
    _, least = best_gains_among(instance, ascent.sites, pricing.gains[is_own])
    is_new = ~is_own & (pricing.gains > 0.995 * least)
    ranked = pricing.sites[is_new][np.argsort(-pricing.gains[is_new], kind="stable")]
    if len(ranked) > run.working_size // 2:
        ranked = ranked[round_robin(instance.distances.nearest(ascent.sites)[0][run.home[ranked]])]
    return ranked[: run.working_size // 2]


class _Pricer:
    """Gains of the sites outside the working set. Only a pass over all sites proves a bound."""

    def __init__(self, run: RunState) -> None:
        self.run, instance = run, run.instance
        self.pool = np.arange(instance.num_sites)
        self.pool_size = max(int(_POOL_SHARE * instance.num_sites), 6 * run.working_size)
        self.is_pooled = instance.num_points * instance.num_sites > _POOLED_PAIRS
        self.is_pooled &= 2 * self.pool_size < instance.num_sites
        if self.is_pooled:
            self.pool = sample_sites(run, self.pool_size)
        self._pass_seconds = 0.0

    def is_due(self, number: int) -> bool:
        """Whether the pool has grown stale, or a full pass must start now to end in time."""
        # A pass over 15,000 sites costs about as much as a climb.
        period = min(8, 2 + self.run.instance.num_sites // 15_000)
        is_pressed = self.run.clock.remaining < 3 * self._pass_seconds
        return not self.is_pooled or number % period == 2 % period or is_pressed

    def price_pool(self, ascent: Ascent) -> _Pricing:
        run, instance = self.run, self.run.instance
        sites, start = np.union1d(self.pool, ascent.sites), time.perf_counter()
        gains = gains_of(instance, ascent.dual, sites, run.executor, run.clock)
        self._pass_seconds = (time.perf_counter() - start) * instance.num_sites / len(sites)
        if gains is None:
            return _Pricing(sites, np.zeros(len(sites)), 0.0, False)
        gained, _ = best_gains_among(instance, sites, gains)
        return _Pricing(sites, gains, bound_value(ascent.dual.prices, gained), False)

    def price_all(self, ascent: Ascent) -> _Pricing:
        run, sites = self.run, np.arange(self.run.instance.num_sites)
        priced = certify(run.instance, ascent.dual, run.executor, run.clock)
        if priced is None:
            return _Pricing(sites, np.zeros(len(sites)), 0.0, True)
        run.prove(priced.certificate)
        if run.priced is None or priced.value > run.priced.value:
            run.priced = priced
        # The runners-up matter as soon as the prices move, wherever they are.
        ranked, half = run.spread(np.argsort(-priced.gains, kind="stable")), self.pool_size // 2
        self.pool = np.append(ranked[:half], ranked[half : 7 * half : 6])
        return _Pricing(sites, priced.gains, priced.value, True)
