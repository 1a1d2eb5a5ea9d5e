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


def raise_bound(run: RunState) -> None:
    """On ever less smoothed versions of the bound. Each is a task, and is logged as a guess."""
    params, has_regions = run.params.smoothing, run.strategy.num_annealed_regions > 1
    widths = params.widths[: params.regional_widths if has_regions else None]
    sites, near = np.concatenate([run.instance.fixed, *run.hints[-1:]]), params.near_centers
    with run.sharing(params.time_share) as clock:
        for number, width in enumerate(widths, 1):
            if run.is_over or clock.is_out:
                break
            share = max(1 - params.entering * (len(widths) - number), params.entering)
            size = num_working_sites(run, share)
            sites = grown(run, np.union1d(sites, run.plan.centers), size)
            # Beside a poor plan's cost, the widths would smooth the whole bound away.
            cost = min(run.cost, max(params.bound_ratio * run.bound, params.least_cost * run.cost))
            task = PricingTask(sites, latest_dual(run), run.plan.assignment, cost, width, near)
            found = _price(run, replace(task, longest=dearest_trip(run)), number, clock)
            if found.loss > params.list_loss:
                near = min(near * params.list_growth, params.most_near_centers)


def dearest_trip(run: RunState) -> float:
    """That a price may stand for. A district with hardly any weight would otherwise price its load
    by a short list of full sites, and all sites beyond that list would gain from it."""
    return (
        float(_LONGEST_TRIP ** min(run.instance.p, 30))
        if run.route is Route.DISTRICTS
        else math.inf
    )


def num_working_sites(run: RunState, share: float = 1) -> int:
    params = run.params.smoothing
    pairs = params.regional_pairs if run.strategy.num_annealed_regions > 1 else params.pairs
    per_center = max(params.sites, pairs / (params.near_centers * run.instance.num_points))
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
