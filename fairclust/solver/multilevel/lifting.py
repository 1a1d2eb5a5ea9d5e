"""Proofs about cells, turned into proofs about their points."""

import time
from dataclasses import replace

import numpy as np

from fairclust.base.arrays import Floats, Indices
from fairclust.base.clock import Clock
from fairclust.bounds.mir_cuts.guess import holds
from fairclust.bounds.mir_cuts.site_pricing import refutations
from fairclust.distances.embedding import embedded
from fairclust.proofs.certificate import Certificate, levels_of, priced_points, unproved, with_gains
from fairclust.proofs.cuts import Cuts
from fairclust.proofs.gains import all_gains
from fairclust.proofs.scores import all_scores
from fairclust.proofs.shares import MOST_STEPS, NEED_MARGIN, GroupIndex
from fairclust.proofs.splits import Refutation
from fairclust.proofs.tree import TreeProof
from fairclust.solver.multilevel.coarsening import Coarse
from fairclust.solver.state import RunState

_PRICING_LOSS = 0.01  # of the guess that the cells refute over their own sites
_PRICING_HOPE = 0.005  # a guess so far above it is tried, if it closes the gap
_LIFTING_LOSS = 0.001  # of the one that they refute over all sites
_PRICING_SHARE = 0.75
_TABLE_SITES = 250  # for each center, with which the cutting goes on
_TABLE_PAIRS = 100_000_000
_LEAST_SPREAD = 0.1  # of a cell's neighbours along an axis, for a slope to be fitted


def prove_from_cells(run: RunState, coarse: Coarse, dual: Certificate, clock: Clock) -> None:
    """A bound from a pass over the cells alone, for when time may allow none over the points.

    With its reach shortened by its distance from its cell, a point saves no more than it would
    there. So the cells' gains are upper bounds.
    """
    whole, p = run.instance, run.instance.p
    gains = all_gains(
        cells := coarse.with_all_sites(),
        priced_points(cells, dual),
        run.executor,
        clock,
        run.plan.centers,
    )
    if gains is not None:
        reach = levels_of(coarse.instance, dual)[coarse.labels] ** (1 / p) * (1 - 1e-9)
        offsets = coarse.points.lengths_to(coarse.cells.points[coarse.labels])
        prices = whole.weights @ dual.multipliers * (reach - offsets).clip(0) ** p
        rough = with_gains(whole, unproved(dual.multipliers, prices), gains * (1 + 1e-9))
        run.prove(rough.certificate)


def prove_by_cuts(run: RunState, coarse: Coarse, child: RunState) -> None:
    """Refute a guess for the cells over all sites, then for the points with the same weights."""
    instance, began, cells = run.instance, time.perf_counter(), coarse.with_all_sites()
    assert child.cuts.start is not None
    kept = 1 - _LIFTING_LOSS
    if (first := run.closing_bound / kept) > child.cut_bound * (1 + _PRICING_HOPE):
        first = child.cut_bound * (1 - _PRICING_LOSS)
    count = min(_TABLE_SITES * instance.k, _TABLE_PAIRS // cells.weights.nnz)
    sites = coarse.sites[np.linspace(0, len(coarse.sites) - 1, max(count, 1)).astype(np.intp)]
    start = replace(child.cuts.start, openings=coarse.lift_openings(child.cuts.start.openings))
    random, members = np.random.default_rng(run.stream()), GroupIndex.of(instance.weights)
    with run.sharing(_PRICING_SHARE) as clock:
        for guess, duals in refutations(cells, first, sites, start, random, run.executor, clock):
            if (bound := guess * kept) <= run.bound:
                return
            lifted = _at_guess(members, lifted_levels(coarse, duals.cuts), duals, bound)
            cuts, weights, likely = lifted.cuts, lifted.cut_weights, start.openings.sites
            scores = all_scores(instance, members, cuts, weights, run.executor, run.clock, likely)
            if scores is None:
                return run.cut_short()
            if holds(instance, scores, lifted):
                run.prove(
                    TreeProof.of_cuts(bound, members.stated(cuts, instance.num_points), weights)
                )
                return run.note_guess(bound, True, began)


def lifted_levels(coarse: Coarse, cuts: Cuts) -> Cuts:
    """Each point takes its cell's level, moved along the slope that the nearest cells show.

    A level is often the very cost to some site, which then saves nothing. Under one level for a
    whole cell, it would save on half of the points.
    """
    members, own = GroupIndex.of(coarse.whole.weights), GroupIndex.of(coarse.instance.weights)
    whole, cells = coarse.points, coarse.cells
    places, centroids = (embedded(each.points, each.metric) for each in (whole, cells))
    levels = [np.empty(0)] * len(cuts)
    for group in np.unique(cuts.groups):
        points, its_cells = members.of_group(group), own.of_group(group)
        near, fits = _slope_fits(centroids[its_cells], _LEAST_SPREAD)
        homes = np.searchsorted(its_cells, coarse.labels[points])
        steps = places[points] - centroids[coarse.labels[points]]
        for i in np.flatnonzero(cuts.groups == group):
            t = cuts.levels[cuts.starts[i] : cuts.starts[i] + len(its_cells)]
            slopes = np.einsum("can,cn->ca", fits, t[near] - t[:, None])
            levels[i] = np.nan_to_num(t[homes] + np.einsum("ua,ua->u", slopes[homes], steps))
    flat = np.concatenate([np.empty(0), *levels]).clip(0)
    return replace(cuts, sizes=members.sizes[cuts.groups], levels=flat)


def _slope_fits(centroids: Floats, least_spread: float) -> tuple[Indices, Floats]:
    """(cells, near) neighbours, and (cells, axes, near) least squares from rises to a slope."""
    from scipy.spatial import KDTree  # slow to import, and most runs do not get here

    count = min(2 * centroids.shape[1] + 3, len(centroids))
    near = KDTree(centroids).query(centroids, count)[1].reshape(len(centroids), count)
    steps = centroids[near] - centroids[:, None]
    lengths = np.linalg.norm(steps, axis=2)
    weights = np.divide(1, lengths, out=np.zeros_like(lengths), where=lengths > 0)
    return near, np.linalg.pinv(steps * weights[..., None], least_spread) * weights[:, None]


def _at_guess(members: GroupIndex, cuts: Cuts, duals: Refutation, guess: float) -> Refutation:
    """The lifted cuts with the needs that their levels give, short of taking a further step."""
    steps = np.ceil(cuts.needs / cuts.divisors)
    needs = members.totals(cuts.groups, cuts.levels) * (1 - NEED_MARGIN) - guess
    divisors = np.where(steps > 1, cuts.divisors, needs)
    needs = np.minimum(needs, steps * divisors * (1 - NEED_MARGIN))
    usable = np.flatnonzero((needs > 0) & (needs * MOST_STEPS > 2 * divisors))
    cuts = replace(cuts, needs=needs, divisors=divisors).take(usable)
    return replace(duals, cuts=cuts, cut_weights=duals.cut_weights[usable])
