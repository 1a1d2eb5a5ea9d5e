"""The bound under capacities: prices for a growing set of working sites, proved over all sites."""

import math
from dataclasses import replace

import numpy as np

from fairclust.base.arrays import Indices, round_robin
from fairclust.base.clock import Clock
from fairclust.model.executor import unless_failed
from fairclust.model.log import GuessRecord, GuessStatus
from fairclust.model.strategy import Route
from fairclust.proofs.certificate import Certificate, certify
from fairclust.solver.capacitated.drawing import areas_of
from fairclust.solver.capacitated.smooth_bound import PricingOutput, PricingTask, raise_prices
from fairclust.solver.state import RunState

_LONGEST_TRIP = 10  # in typical trips
_WIDTHS = (0.5, 0.2, 0.08, 0.03, 0.01, 0.003)  # as shares of a typical price
_REGIONAL_WIDTHS = 5  # of those, where the annealing goes by regions
_BOUND_RATIO = 2  # the widths go by the plan's cost, but by no more times the bound
_LEAST_COST = 0.1  # unless that is less than this share of the cost
_TIME_SHARE = 0.5  # of a time limit
_ENTERING = 0.15  # of the working set's last size, before each width
_LIST_LOSS = 2e-3  # of the bound. If short lists cost more, they grow.
_LIST_GROWTH = 1.5
MOST_NEAR_CENTERS = 6


def raise_bound(run: RunState) -> None:
    """On ever less smoothed versions of the bound. Each is a task, and is logged as a guess."""
    params, has_regions = run.params, run.strategy.num_annealed_regions > 1
    widths = _WIDTHS[: _REGIONAL_WIDTHS if has_regions else None]
    sites, near = np.concatenate([run.instance.fixed, *run.hints[-1:]]), params.knapsack_centers
    with run.sharing(_TIME_SHARE) as clock:
        for number, width in enumerate(widths, 1):
            if run.is_over or clock.is_out:
                break
            share = max(1 - _ENTERING * (len(widths) - number), _ENTERING)
            size = num_working_sites(run, share)
            sites = grown(run, np.union1d(sites, run.plan.centers), size)
            # Beside a poor plan's cost, the widths would smooth the whole bound away.
            cost = min(run.cost, max(_BOUND_RATIO * run.bound, _LEAST_COST * run.cost))
            task = PricingTask(sites, latest_dual(run), run.plan.assignment, cost, width, near)
            found = _price(run, replace(task, longest=dearest_trip(run)), number, clock)
            if found.loss > _LIST_LOSS:
                near = min(near * _LIST_GROWTH, MOST_NEAR_CENTERS)


def dearest_trip(run: RunState) -> float:
    """That a price may stand for. A district with hardly any weight would otherwise price its load
    by a short list of full sites, and all sites beyond that list would gain from it."""
    return (
        float(_LONGEST_TRIP ** min(run.instance.p, 30))
        if run.route is Route.DISTRICTS
        else math.inf
    )


def num_working_sites(run: RunState, share: float = 1) -> int:
    params = run.params
    pairs = (
        params.regional_knapsack_pairs
        if run.strategy.num_annealed_regions > 1
        else params.knapsack_pairs
    )
    per_center = max(
        params.knapsack_sites_per_center,
        pairs / (params.knapsack_centers * run.instance.num_points),
    )
    return int(share * per_center * run.instance.k)


def _price(run: RunState, task: PricingTask, number: int, clock: Clock) -> PricingOutput:
    (report,) = unless_failed(run.executor.map_round(raise_prices, run.instance, [task], clock))
    status: GuessStatus = "stopped" if clock.is_out else "optimal"
    known, before = run.lagrangian, run.certificate.bound
    start, bound = known.warm_start, prove(run, report.value.dual)
    if status == "optimal" or (bound or 0) > before or not len(known.openings.sites):
        known.openings = report.value.openings
    else:  # iterations that are cut short leave worse openings than a wider width did
        known.warm_start = start
    run.guesses.append(
        GuessRecord(run.cost, status, None, bound, None, report.seconds, report.worker, number)
    )
    run.note("guesses")
    return report.value


def grown(run: RunState, sites: Indices, size: int) -> Indices:
    """With the sites that gain most, by turns around each of these, or all would be in one city."""
    instance, ranked = run.instance, run.lagrangian.ranked_sites
    assert ranked is not None
    if not instance.num_free:
        return sites
    ranked = ranked[~np.isin(ranked, sites)]
    turns = round_robin(areas_of(instance, sites, run.closest)[ranked])
    return np.union1d(sites, ranked[turns[: max(size - len(sites), 0)]])


def prove(run: RunState, dual: Certificate) -> float | None:
    """By a pass, which also ranks the sites. None if the clock runs out."""
    priced = certify(run.instance, dual, run.executor, run.clock)
    run.lagrangian.warm_start = dual if priced is None else priced.certificate
    if priced is None:
        return None
    run.lagrangian.ranked_sites = run.instance.allowed.ranked(
        np.arange(len(priced.gains)), priced.gains, priced.choice
    )
    run.prove(priced.certificate)
    if run.lagrangian.best is None or priced.value > run.lagrangian.best.value:
        run.lagrangian.best = priced
    return priced.certificate.bound


def latest_dual(run: RunState) -> Certificate:
    return run.lagrangian.warm_start or run.certificate
