"""Which sites a step works with, where it cannot hold them all."""

import numpy as np

from fairclust.base.arrays import Flags, Floats, Indices, ranks_within, round_robin
from fairclust.bounds.lagrangian.estimates import Pricing
from fairclust.distances.trips import lengths_of
from fairclust.heuristics.seeding import draw_points
from fairclust.proofs.certificate import forced_bounds
from fairclust.solver.state import RunState

_BASE_SITES = 120  # of a working set, besides those for each center
_SITES_PER_CENTER = 12
_ENTERING_GAIN = 0.995  # a site enters with this share of the least open site's gain


def working_size(run: RunState, times: int = 1) -> int:
    """The sites of so many usual working sets, as far as there is room."""
    wanted = _BASE_SITES + _SITES_PER_CENTER * run.instance.num_free
    return min(times * wanted, run.strategy.most_working_sites, run.instance.num_sites)


def sample_sites(run: RunState, count: int) -> Indices:
    """Sites near costly points, near heavy points, and anywhere, a third each."""
    instance, random = run.instance, np.random.default_rng(run.stream())
    if count >= instance.num_sites // 2:
        return np.arange(instance.num_sites)
    costly = draw_points(instance, run.plan.distances, count // 3, random)
    heavy = draw_points(instance, np.ones(instance.num_points), count // 3, random)
    anywhere = random.choice(instance.num_sites, count // 3, replace=False)
    closest_site, _ = run.closest
    return np.unique(np.concatenate([closest_site[costly], closest_site[heavy], anywhere]))


def promising(run: RunState, count: int) -> Indices:
    """Up to `count` sites that the prices do not rule out, the likeliest first."""
    best, ranked = run.lagrangian.best, run.lagrangian.ranked_sites
    if ranked is None and best is not None:
        ranked = run.instance.allowed.ranked(np.arange(len(best.gains)), best.gains, best.choice)
        ranked = ranked[forced_bounds(run.instance, best)[ranked] <= run.cost]
    if ranked is None:
        return np.empty(0, np.intp)
    # Neighbours rank alike, so the clusters take turns.
    return ranked[round_robin(run.plan.labels[run.closest[1][ranked]])][:count]


def neighbours(run: RunState, centers: Indices, count: int) -> Indices:
    """The centers, and for each that may move the `count` nearest sites of its own cluster."""
    homes, (labels, distances) = run.closest[1], lengths_of(run.instance.distances).nearest(centers)
    labels, near = labels[homes], np.argsort(distances[homes], kind="stable")
    near = near[ranks_within(labels[near]) < count]
    return np.union1d(centers, near[~np.isin(centers, run.instance.fixed)[labels[near]]])


def entering(run: RunState, working: Indices, pricing: Pricing) -> Indices:
    """Sites that gain about as much as the open ones, the best of each neighbourhood first."""
    instance, is_own = run.instance, np.isin(pricing.sites, working)
    allowed, choice = instance.allowed, instance.allowed.among(working).best(pricing.gains[is_own])
    least = allowed.thresholds(choice)[pricing.sites]
    least = least - (1 - _ENTERING_GAIN) * np.abs(least)
    is_new = ~is_own & (pricing.gains > least) & (allowed.free_copies[pricing.sites] > 0)
    if instance.strategy.is_decomposed:  # ranking them all would keep the workers waiting
        is_new &= _is_best_around(pricing.gains * is_new, working)
    ranked = allowed.ranked(pricing.sites[is_new], pricing.gains[is_new], choice)
    if len(ranked) > (count := working_size(run) // 2):
        homes = run.closest[1][ranked]
        if instance.strategy.is_decomposed:
            areas = run.plan.labels[homes]
        else:
            areas = instance.distances.of_points(homes).nearest(working)[0]
        ranked = ranked[round_robin(areas)]
    return ranked[:count]


def _is_best_around(gains: Floats, working: Indices) -> Flags:
    """(sites,) in either half of a stretch between two working sites, along the spatial order."""
    starts = np.append(0, working)
    starts = np.sort(np.append(starts, (starts[1:] + starts[:-1]) // 2))
    best = np.maximum.reduceat(gains, starts)
    return np.asarray(gains == best.repeat(np.diff(starts, append=len(gains))))
