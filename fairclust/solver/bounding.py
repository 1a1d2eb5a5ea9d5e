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
from fairclust.solver.params import BOUNDING
from fairclust.solver.start import sample_sites, search_near
from fairclust.solver.state import RunState


def ascend(run: RunState, max_climbs: int | None = None) -> None:
    """Climb on a working set, price the other sites, renew the set; until the bound stalls.

    With `max_climbs` it gives a rough bound, and looks for no plan.
    """
    if run.clock.is_out:
        return
    instance, size = run.instance, run.working_size
    ascent = Ascent(instance, run.plan, sample_sites(run, size // 2), run.executor.num_threads)
    pricer, progress = _Pricer(run), _Progress(run)
    is_large = instance.has_many_points
    num_climbs = BOUNDING.climbs_on_many_points if is_large else BOUNDING.climbs_on_few_points
    num_climbs = max_climbs or num_climbs
    for number in range(num_climbs):
        climb_seconds = _climb(run, ascent, is_rough=number < BOUNDING.rough_climbs)
        is_due = pricer.is_due(number) or number == num_climbs - 1
        pricing, has_stalled = _price(run, ascent, pricer, progress, is_due)
        # The ascent ends by the gap, so it needs a good plan early.
        if number in BOUNDING.search_after and not max_climbs and not run.is_over:
            search_near(run, run.promising(size // 3), 1)
        run.note("ascent")
        # Holding the next working set takes its time, whatever the clock says.
        if has_stalled or run.is_over or not run.has_time_for(climb_seconds):
            break
        room = instance.working_size(BOUNDING.max_working_sets * size)
        ascent.admit(_entering(run, ascent, pricing), run.plan.centers, room)
    if run.cost > 0 and not max_climbs and not run.clock.is_out:
        search_near(run, run.promising(2 * size), BOUNDING.last_search_effort)


def _climb(run: RunState, ascent: Ascent, is_rough: bool) -> float:
    """Returns the seconds that it took."""
    began = time.perf_counter()
    with run.sharing(BOUNDING.climb_share) as clock:
        ascent.climb(is_rough, clock)
    run.openings = ascent.openings
    return time.perf_counter() - began


def _price(
    run: RunState, ascent: Ascent, pricer: "_Pricer", progress: "_Progress", is_due: bool
) -> tuple["_Pricing", bool]:
    """Price the pool, or all sites if that is due or may end the ascent. Also tells of a stall."""
    pricing = pricer.price_all(ascent) if is_due else pricer.price_pool(ascent)
    progress.add(pricing.value)
    has_stalled = progress.has_stalled(unpriced=ascent.value - pricing.value)
    may_close = pricing.value * (1 + run.options.target_gap) >= run.cost
    if not pricing.is_whole and (has_stalled or may_close):
        of_pool, pricing = pricing.value, pricer.price_all(ascent)
        has_stalled &= of_pool - pricing.value < progress.least_rise(pricing.value)
    if pricing.is_whole:
        progress.keep_to_proof()
    return pricing, has_stalled


class _Progress:
    """The best bound after each climb, as far as it was priced."""

    def __init__(self, run: RunState) -> None:
        self.run, self.values = run, list[float]()

    def add(self, value: float) -> None:
        self.values.append(max([min(value, self.run.cost), *self.values]))

    def keep_to_proof(self) -> None:
        self.values = [min(value, self.run.bound) for value in self.values]

    def least_rise(self, value: float) -> float:
        """A smaller rise of the bound is not worth another climb."""
        cost = self.run.cost
        return max(BOUNDING.least_rise * cost, BOUNDING.least_rise_of_gap * (cost - value))

    def has_stalled(self, unpriced: float) -> bool:
        """`unpriced` is what the sites outside the working set take off the bound."""
        values, span = self.values, BOUNDING.flat_climbs_on_few_points
        if self.run.instance.has_many_points:
            span = BOUNDING.flat_climbs
        if len(values) <= BOUNDING.rough_climbs + span:
            return False
        return max(values[-1] - values[-1 - span], unpriced) < self.least_rise(values[-1])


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
    is_new = ~is_own & (pricing.gains > BOUNDING.entering_gain * least)
    ranked = pricing.sites[is_new][np.argsort(-pricing.gains[is_new], kind="stable")]
    if len(ranked) > run.working_size // 2:
        ranked = ranked[round_robin(instance.distances.nearest(ascent.sites)[0][run.home[ranked]])]
    return ranked[: run.working_size // 2]


class _Pricer:
    """Gains of the sites outside the working set. Only a pass over all sites proves a bound."""

    def __init__(self, run: RunState) -> None:
        self.run, instance = run, run.instance
        self.pool = np.arange(instance.num_sites)
        self.pool_size = max(
            int(BOUNDING.pool_share * instance.num_sites),
            BOUNDING.pool_working_sets * run.working_size,
        )
        self.is_pooled = instance.num_points * instance.num_sites > BOUNDING.pooled_pairs
        self.is_pooled &= 2 * self.pool_size < instance.num_sites
        if self.is_pooled:
            self.pool = sample_sites(run, self.pool_size)
        self._pass_seconds = 0.0

    def is_due(self, number: int) -> bool:
        """Whether the pool has grown stale, or a full pass must start now to end in time."""
        in_climbs = self.run.instance.num_sites // BOUNDING.sites_per_climb
        period = min(BOUNDING.max_pass_period, 2 + in_climbs)
        is_pressed = self.run.clock.remaining < BOUNDING.passes_in_reserve * self._pass_seconds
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
        self.pool = np.append(ranked[:half], ranked[half :: BOUNDING.pool_stride][:half])
        return _Pricing(sites, priced.gains, priced.value, True)
