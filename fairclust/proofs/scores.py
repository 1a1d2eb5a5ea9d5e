"""The scores of all sites under weighted cuts, on a large problem without trying every pair.

A site's score is its weighted shares. A share rises with the site's saving, and a saving is a gain
under the prices w·t. So upper bounds on the gains give upper bounds on the scores.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.arrays import Floats, Indices
from fairclust.base.clock import Clock
from fairclust.distances.coordinates import PricedCells
from fairclust.distances.gain_bounds import GainBounds
from fairclust.distances.trips import coordinates_of
from fairclust.model.executor import Executor
from fairclust.model.instance import Instance
from fairclust.proofs.cuts import Cuts
from fairclust.proofs.gains import CELL_WORK, NO_SITES, GainTask, site_gains
from fairclust.proofs.near_scores import has_near_scores, near_scores
from fairclust.proofs.screening import Scoring, cell_counts, screened
from fairclust.proofs.shares import GroupIndex, cut_scores, shares_of

_MAX_SCORE_TASKS = 16  # each returns a value for every site
_CUT_SKIPPING = 4  # a site is out of the reach of all but one in so many cuts


@dataclass(frozen=True, eq=False)
class ScoreTask:
    sites: Indices
    terms: tuple[GainTask | PricedCells, ...]  # for each cut, its points or their cells
    needs: Floats
    divisors: Floats
    weights: Floats


def score_block(instance: Instance, task: ScoreTask, clock: Clock) -> Floats | None:
    total = np.zeros(len(task.sites))
    for term, need, divisor, weight in zip(
        task.terms, task.needs, task.divisors, task.weights, strict=True
    ):
        if (found := _savings(instance, term, task.sites, clock)) is None:
            return None
        total += weight * shares_of(found, need, divisor)
    return total


def _savings(
    instance: Instance, term: GainTask | PricedCells, sites: Indices, clock: Clock
) -> Floats | None:
    """(sites,) from a cut's points; from their cells, upper bounds."""
    if isinstance(term, GainTask):
        return site_gains(instance, replace(term, sites=sites), clock)
    return (
        None
        if clock.is_out
        else coordinates_of(instance.distances).cell_gains(sites, term, instance.p)
    )


def priced_cuts(members: GroupIndex, cuts: Cuts) -> tuple[GainTask, ...]:
    entries = members.entries(cuts.groups)
    points, weights = members.points[entries], members.weights[entries]
    runs = (slice(start, start + size) for start, size in zip(cuts.starts, cuts.sizes, strict=True))
    return tuple(
        GainTask(NO_SITES, weights[run] * cuts.levels[run], weights[run], None, points[run])
        for run in runs
    )


def all_scores(
    instance: Instance,
    members: GroupIndex,
    cuts: Cuts,
    weights: Floats,
    executor: Executor,
    clock: Clock,
    likely: Indices = NO_SITES,
    margin: float = 0.0,
) -> Floats | None:
    """(sites,) values that stand for the scores Σ weight·share.

    They give the same answer as those, in float64, to whether the proof holds with a relative
    `margin`. None if the clock runs out.
    """
    distances, p, params = instance.distances, instance.p, instance.params
    if has_near_scores(instance, cuts):
        return near_scores(instance, members, cuts, weights, executor, clock)
    if not instance.strategy.skips_far_pairs or len(cuts.levels) <= params.least_screened_cut * len(
        cuts
    ):
        found = cut_scores(distances, p, members, cuts, csr_array(weights[None]), clock)
        return None if found is None else found[0]
    terms, goal = priced_cuts(members, cuts), float(weights.sum()) / (1 + margin)

    def score(own: tuple[GainTask | PricedCells, ...], work: int, sites: Indices) -> Floats | None:
        # By cuts and not by sites, since gathering a cut's points is much of its work.
        wanted = 1 + len(sites) * work // (_CUT_SKIPPING * params.task_pairs)
        count = min(wanted, _MAX_SCORE_TASKS, len(own))
        columns = cuts.needs, cuts.divisors, weights
        tasks = [
            ScoreTask(sites, own[i::count], *(a[i::count] for a in columns)) for i in range(count)
        ]
        parts = executor.map_blocks(score_block, instance, tasks, clock)
        whole = [part for part in parts if part is not None]
        return np.asarray(np.sum(whole, axis=0)) if len(whole) == count else None

    def stages() -> Iterator[Scoring]:
        if not instance.strategy.has_cells or instance.strategy.pricing_is_sparse:
            return
        own = coordinates_of(distances)
        upper_bounds = [
            GainBounds(own.points[t.points], own.metric, t.prices, t.weights, p) for t in terms
        ]
        for count in cell_counts(
            len(cuts.levels) // len(cuts), params.screening_cells_per_cut, params
        ):
            cells = tuple(each.cells(count) for each in upper_bounds)
            yield partial(score, cells, count * len(cuts) * CELL_WORK)

    return screened(
        instance, partial(score, terms, len(cuts.levels)), stages(), likely, clock, goal
    )
