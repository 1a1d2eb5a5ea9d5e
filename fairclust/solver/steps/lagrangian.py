"""The first bound L: dual ascent on a working set of sites, renewed by pricing the others."""

import time

import numpy as np

from fairclust.base.arrays import Indices, round_robin
from fairclust.base.clock import Clock
from fairclust.bounds.lagrangian.ascent import Ascent
from fairclust.bounds.lagrangian.estimates import Pricing, estimate
from fairclust.proofs.certificate import Certificate, certify
from fairclust.proofs.gains import best_gains_among
from fairclust.solver.state import RunState
from fairclust.solver.steps.construct import sample_sites, search_near


def ascend(run: RunState, max_climbs: int | None = None) -> None:
    """Climb on a working set, price the other sites, renew the set; until the bound stalls.

    With `max_climbs` it gives a rough bound, and looks for no plan.
    """
    if run.clock.is_out or run.cost == 0:
        return
    instance, size = run.instance, run.working_size
    max_sites = instance.working_size(run.params.lagrangian.max_working_sets * size)
    ascent, progress = _first_ascent(run, max_sites), _Progress(run)
    has_many = instance.has_many_points or run.is_coarse  # no LP follows
    num_climbs = (
        run.params.lagrangian.climbs_on_many_points
        if has_many
        else run.params.lagrangian.climbs_on_few_points
    )
    num_climbs = max_climbs or num_climbs
    best: tuple[Certificate, Pricing] | None = None  # the iterations do not rise steadily
    for number in range(num_climbs):
        climb_seconds = _climb(run, ascent, is_rough=number < progress.num_rough)
        pricing = _price(run, ascent.dual, ascent.sites)
        if best is None or pricing.value > best[1].value:
            best = ascent.dual, pricing
        progress.add(pricing.value)
        has_stalled = progress.has_stalled(unpriced=ascent.value - pricing.value)
        # The ascent ends by the gap, so it needs a good plan early.
        is_searched = number in progress.search_after and not max_climbs
        if is_searched and not _may_close(run, pricing):
            search_near(run, run.promising(size // 3), 1)
        # Holding the next working set takes its time, whatever the clock says.
        is_last = number == num_climbs - 1 or not run.has_time_for(climb_seconds)
        if not pricing.is_whole and (has_stalled or is_last or _is_due(run, pricing)):
            dual, estimated = best if has_stalled or is_last else (ascent.dual, pricing)
            proved = prove(run, dual, estimated, run.clock)
            has_stalled &= estimated.value - proved.value < progress.least_rise(proved.value)
            progress.keep_to(proved.value)
            best, pricing = (dual, proved), proved if dual is ascent.dual else pricing
        run.note("ascent")
        if has_stalled or is_last or run.is_over:
            break
        ascent.admit(_entering(run, ascent, pricing), run.plan.centers, max_sites)
    # With cells, the plan is searched for at every size.
    is_multilevel = run.is_coarse or run.warm is not None
    is_done = is_multilevel and run.is_over
    if run.cost > 0 and not max_climbs and not run.clock.is_out and not is_done:
        effort = 1 if is_multilevel else run.params.lagrangian.last_search_effort
        search_near(run, run.promising(2 * size), effort)


def prove(run: RunState, dual: Certificate, estimated: Pricing | None, clock: Clock) -> Pricing:
    """A pass over all sites. If the clock does not allow it, the estimate is returned."""
    instance = run.instance
    likely = run.plan.centers if estimated is None else estimated.best(2 * instance.k)
    priced = certify(instance, dual, run.executor, clock, likely)
    sites = np.arange(instance.num_sites)
    if priced is None:
        run.cut_short()
        return estimated or Pricing(sites, np.zeros(len(sites)), 0.0, True)
    run.prove(priced.certificate)
    if run.priced is None or priced.value > run.priced.value:
        run.priced = priced
    if estimated is None:
        return Pricing(sites, priced.gains, priced.value, True)
    # The other gains may be upper bounds, which would rank their sites too high.
    sites = np.union1d(estimated.sites, np.argsort(-priced.gains, kind="stable")[: instance.k])
    return Pricing(sites, priced.gains[sites], priced.value, True)


def _first_ascent(run: RunState, max_sites: int) -> Ascent:
    instance, threads = run.instance, run.executor.num_threads
    if run.warm is None:
        return Ascent(instance, run.plan, sample_sites(run, run.working_size // 2), threads)
    ascent = Ascent(instance, run.plan, run.openings.sites, threads)
    ascent.resume(run.warm, run.openings)
    ascent.admit(run.promising(min(run.working_size, max_sites) // 2), run.plan.centers, max_sites)
    return ascent


def _climb(run: RunState, ascent: Ascent, is_rough: bool) -> float:
    """Returns the seconds that it took."""
    began = time.perf_counter()
    with run.sharing(run.params.lagrangian.climb_share) as clock:
        ascent.iterate(is_rough, clock)
    run.openings = ascent.openings
    return time.perf_counter() - began


def _price(run: RunState, dual: Certificate, own: Indices) -> Pricing:
    """On a large problem an estimate will do, until a proof may end the ascent."""
    instance = run.instance
    is_sampled = instance.is_large and instance.num_points > run.params.lagrangian.sampled_points
    if is_sampled and (pricing := estimate(instance, dual, own, run.executor, run.clock)):
        run.favour(pricing)
        return pricing
    run.favoured = None
    return prove(run, dual, None, run.clock)


def _may_close(run: RunState, pricing: Pricing) -> bool:
    return run.is_over or pricing.value * (1 + run.options.target_gap) >= run.cost


def _is_due(run: RunState, pricing: Pricing) -> bool:
    """Whether a pass may close the gap, or must start now to end in time."""
    is_pressed = (
        run.clock.remaining < run.params.lagrangian.passes_in_reserve * pricing.pass_seconds
    )
    return pricing.value >= run.closing_bound or (is_pressed and pricing.value > run.bound)


class _Progress:
    """The best bound after each iteration, as far as it was priced."""

    def __init__(self, run: RunState) -> None:
        self.run, self.values = run, list[float]()
        is_warm = run.warm is not None
        self.num_rough = 0 if is_warm else run.params.lagrangian.rough_climbs
        self.search_after = (
            run.params.lagrangian.search_after_warm
            if is_warm
            else run.params.lagrangian.search_after
        )

    def add(self, value: float) -> None:
        self.values.append(max([min(value, self.run.cost), *self.values]))

    def keep_to(self, value: float) -> None:
        """An estimate can be higher than what a pass then proves."""
        self.values = [min(each, max(value, self.run.bound)) for each in self.values]

    def least_rise(self, value: float) -> float:
        """A smaller rise of the bound is not worth another iteration."""
        run = self.run
        cost = self.run.cost
        return max(
            run.params.lagrangian.least_rise * cost,
            run.params.lagrangian.least_rise_of_gap * (cost - value),
        )

    def has_stalled(self, unpriced: float) -> bool:
        """`unpriced` is what the sites outside the working set take off the bound."""
        run = self.run
        values, span = self.values, run.params.lagrangian.flat_climbs_on_few_points
        if self.run.instance.has_many_points:
            span = run.params.lagrangian.flat_climbs
        if len(values) <= self.num_rough + span:
            return False
        return max(values[-1] - values[-1 - span], unpriced) < self.least_rise(values[-1])


def _entering(run: RunState, ascent: Ascent, pricing: Pricing) -> Indices:
    """Sites that gain about as much as the open ones, the best near each working site first."""
    instance, is_own = run.instance, np.isin(pricing.sites, ascent.sites)
    _, least = best_gains_among(instance, ascent.sites, pricing.gains[is_own])
    is_new = ~is_own & (pricing.gains > run.params.lagrangian.entering_gain * least)
    ranked = pricing.sites[is_new][np.argsort(-pricing.gains[is_new], kind="stable")]
    if len(ranked) > run.working_size // 2:
        regions = instance.distances.of_points(run.home[ranked]).nearest(ascent.sites)[0]
        ranked = ranked[round_robin(regions)]
    return ranked[: run.working_size // 2]
