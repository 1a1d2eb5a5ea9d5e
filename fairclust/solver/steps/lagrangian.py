"""The Lagrangian bound: dual ascent on a working set of sites, renewed by pricing the others."""

import time

import numpy as np

from fairclust.base.arrays import Indices
from fairclust.base.clock import Clock
from fairclust.bounds.lagrangian.ascent import Ascent, WholeAscent
from fairclust.bounds.lagrangian.estimates import Pricing, estimate
from fairclust.bounds.lagrangian.regional import RegionalAscent
from fairclust.bounds.lagrangian.sharded import ShardedAscent
from fairclust.proofs.certificate import Certificate, certify
from fairclust.solver.recipe import Aim, Step
from fairclust.solver.state import RunState
from fairclust.solver.steps.candidates import entering, promising, sample_sites, working_size
from fairclust.solver.steps.local_search import search_near, search_openings, search_shards

_WARM_UP_ITERATIONS = 2
_ITERATION_SHARE = 0.25  # of a time limit
_SEARCH_AFTER: tuple[int, ...] = (1, 3, 5, 8, 16)  # the iterations that a short search follows
_SEARCH_AFTER_WARM = (0, 2, 5, 12)
_MAX_WORKING_SETS = 3  # the ascent's working set may grow to this many usual ones
_PASSES_IN_RESERVE = 3  # with less time left than this, each iteration ends with a pass
_LEAST_RISE = 2e-5  # of the cost: a smaller rise is not worth another iteration
_LEAST_RISE_OF_GAP = 0.02
_FLAT_ITERATIONS = 2  # without such a rise, which end the ascent
_FLAT_ITERATIONS_ON_FEW_POINTS = 3  # there an iteration is cheap, and spares the LP much
_FLAT_ITERATIONS_WITH_MANY_CENTERS = 4  # there no LP makes up for an early end
_SHARD_ITERATIONS = 3  # after which all points go on together, which is more exact


def _ascend(run: RunState, max_iterations: int, is_brief: bool = False) -> None:
    """Iterate on the working set, price the other sites and renew the set, until the bound stalls.

    It goes on from the warm start, if there is one. A brief ascent looks for no plan.
    """
    size = working_size(run)
    max_sites = working_size(run, _MAX_WORKING_SETS)
    ascent, history = _first_ascent(run, max_sites), _History(run)
    for number in range(max_iterations):
        seconds = _iterate(run, ascent, is_warm_up=number < history.num_warm_ups)
        pricing = _price(run, ascent.dual, ascent.sites)
        ascent.take_gains(pricing)
        history.add(ascent.dual, pricing)
        is_sharded = isinstance(ascent, ShardedAscent)
        has_stalled = history.has_stalled(ascent.value - pricing.value) and not is_sharded
        # The ascent ends by the gap, so it needs a good plan early.
        if number in history.search_after and not is_brief and not _may_close(run, pricing):
            if is_sharded and number == history.search_after[0]:
                search_shards(run, size // 3)
            else:
                search_near(run, 0)
        # Holding the next working set takes its time, whatever the clock says.
        is_last = number == max_iterations - 1 or not _has_time_for(run, seconds)
        if not pricing.is_whole and (has_stalled or is_last or _is_due(run, pricing)):
            dual, estimated = history.best if has_stalled or is_last else (ascent.dual, pricing)
            proved = prove(run, dual, estimated, run.clock)
            has_stalled &= estimated.value - proved.value < history.least_rise(proved.value)
            history.keep_to(dual, proved)
            pricing = proved if dual is ascent.dual else pricing
        run.note("ascent")
        if has_stalled or is_last or run.is_over:
            break
        ascent.admit(entering(run, ascent.sites, pricing), run.plan.centers, max_sites)
        if is_sharded and number + 1 == _SHARD_ITERATIONS:
            ascent, history = _undivided(run, ascent), _History(run)


def prove(run: RunState, dual: Certificate, estimated: Pricing | None, clock: Clock) -> Pricing:
    """A pass over all sites. If the clock does not allow it, the estimate is returned."""
    instance, best = run.instance, run.lagrangian.best
    likely = run.plan.centers if estimated is None else estimated.best(2 * instance.k)
    priced = certify(instance, dual, run.executor, clock, likely)
    sites = np.arange(instance.num_sites)
    if priced is None:
        run.cut_short()
        return estimated or Pricing(sites, np.zeros(len(sites)), 0.0, True)
    run.prove(priced.certificate)
    if best is None or priced.value > best.value:
        run.lagrangian.best = priced
    if estimated is None:
        return Pricing(sites, priced.gains, priced.value, True)
    # The other gains may be upper bounds, which would rank their sites too high.
    sites = np.union1d(estimated.sites, np.argsort(-priced.gains, kind="stable")[: instance.k])
    return Pricing(sites, priced.gains[sites], priced.value, True)


def _first_ascent(run: RunState, max_sites: int) -> Ascent:
    known = run.lagrangian
    if known.warm_start is None:
        return _ascent_on(run, sample_sites(run, working_size(run) // 2))
    ascent = _ascent_on(run, known.openings.sites)
    ascent.resume(known.warm_start, known.openings)
    ascent.admit(
        promising(run, min(working_size(run), max_sites) // 2), run.plan.centers, max_sites
    )
    return ascent


def _ascent_on(run: RunState, sites: Indices) -> Ascent:
    if run.strategy.is_decomposed:
        return RegionalAscent(run.instance, run.plan, sites, run.executor)
    if run.strategy.num_shards > 1 and run.lagrangian.warm_start is not None:
        return ShardedAscent(run.instance, run.plan, sites, run.executor)
    return WholeAscent(run.instance, run.plan, sites, run.executor.num_threads)


def _undivided(run: RunState, ascent: Ascent) -> Ascent:
    whole = WholeAscent(run.instance, run.plan, ascent.sites, run.executor.num_threads)
    whole.resume(ascent.dual, ascent.openings)
    return whole


def _iterate(run: RunState, ascent: Ascent, is_warm_up: bool) -> float:
    """Returns the seconds that it took."""
    began = time.perf_counter()
    with run.sharing(_ITERATION_SHARE) as clock:
        ascent.iterate(is_warm_up, clock)
    run.lagrangian.openings, run.lagrangian.multipliers = ascent.openings, ascent.dual.multipliers
    return time.perf_counter() - began


def _price(run: RunState, dual: Certificate, own: Indices) -> Pricing:
    """On a large problem an estimate will do, until a proof may end the ascent."""
    instance = run.instance
    if run.strategy.estimates_gains and (
        pricing := estimate(instance, dual, own, run.executor, run.clock)
    ):
        run.lagrangian.ranked_sites = pricing.best(len(pricing.sites))
        return pricing
    run.lagrangian.ranked_sites = None
    pricing = prove(run, dual, None, run.clock)
    if instance.strategy.is_decomposed:  # ranking all sites would keep the workers waiting
        run.lagrangian.ranked_sites = own[np.argsort(-pricing.gains[own], kind="stable")]
    return pricing


def _has_time_for(run: RunState, seconds: float) -> bool:
    if is_late := run.clock.remaining < seconds:
        run.cut_short()
    return not is_late


def _may_close(run: RunState, pricing: Pricing) -> bool:
    return run.is_over or pricing.value * (1 + run.options.target_gap) >= run.cost


def _is_due(run: RunState, pricing: Pricing) -> bool:
    """Whether a pass may close the gap, or must start now to end in time."""
    reserve = _PASSES_IN_RESERVE * pricing.pass_seconds
    is_pressed = run.clock.remaining < reserve
    return pricing.value >= run.closing_bound or (is_pressed and pricing.value > run.bound)


class _History:
    """The best bound after each iteration, as far as it was priced. They do not rise steadily."""

    best: tuple[Certificate, Pricing]

    def __init__(self, run: RunState) -> None:
        self._run, self._values = run, list[float]()
        is_warm = run.lagrangian.warm_start is not None
        self.num_warm_ups = 0 if is_warm else _WARM_UP_ITERATIONS
        self.search_after = _SEARCH_AFTER_WARM if is_warm else _SEARCH_AFTER
        if run.strategy.lists_near_pairs and not is_warm:
            self.search_after = self.search_after[1:]  # so early a plan would not last

    def add(self, dual: Certificate, pricing: Pricing) -> None:
        if not self._values or pricing.value > self.best[1].value:
            self.best = dual, pricing
        self._values.append(max([min(pricing.value, self._run.cost), *self._values]))

    def keep_to(self, dual: Certificate, proved: Pricing) -> None:
        """An estimate can be higher than what a pass then proves."""
        self.best, most = (dual, proved), max(proved.value, self._run.bound)
        self._values = [min(each, most) for each in self._values]

    def least_rise(self, value: float) -> float:
        """A smaller rise of the bound is not worth another iteration."""
        cost = self._run.cost
        return max(_LEAST_RISE * cost, _LEAST_RISE_OF_GAP * (cost - value))

    def has_stalled(self, unpriced: float) -> bool:
        """`unpriced` is what the sites outside the working set take off the bound."""
        values, span = self._values, _FLAT_ITERATIONS_ON_FEW_POINTS
        if not self._run.strategy.has_quick_lp:
            span = _FLAT_ITERATIONS
        if self._run.strategy.lists_near_pairs:
            span = _FLAT_ITERATIONS_WITH_MANY_CENTERS
        if len(values) <= self.num_warm_ups + span:
            return False
        return max(values[-1] - values[-1 - span], unpriced) < self.least_rise(values[-1])


def _ascend_before_lp(run: RunState) -> None:
    params, has_many = run.params, not run.strategy.has_quick_lp
    has_many |= run.strategy.lists_near_pairs  # no LP follows then either
    _ascend(run, params.iterations_on_many_points if has_many else params.iterations_on_few_points)


def _answer_early(run: RunState) -> None:
    """The warm-up iterations and one rounding, from which the ascent goes on if time is left."""
    with run.with_grace(run.params.early_answer_seconds):
        _ascend(run, _WARM_UP_ITERATIONS, is_brief=True)
        search_openings(run, 1, 0, 1)
    if run.lagrangian.best is not None:
        run.lagrangian.warm_start = run.lagrangian.best.certificate
    run.note("ascent")


def _needs_early_answer(run: RunState) -> bool:
    """With many centers, the seeding is all that a run would have before its ascent."""
    return (
        run.strategy.lists_near_pairs and run.options.time_limit is not None and not run.is_nested
    )


def brief_ascent(iterations: int) -> Step:
    """A first bound, and the likely sites."""
    return Step("brief ascent", lambda run: _ascend(run, iterations, is_brief=True))


EARLY_ANSWER = Step("early answer", _answer_early, Aim.ANSWER).when(_needs_early_answer)
ASCENT = Step("ascent", _ascend_before_lp)
LONG_ASCENT = Step("ascent", lambda run: _ascend(run, run.params.iterations_on_many_points))
