"""Searches for `--within`, where a trip costs 0 or 1 and swaps stall on the flat costs."""

import math
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from fairclust.distances.trips import rule_of
from fairclust.heuristics.coverage_annealing import CoverageTask, anneal_coverage
from fairclust.model.plan import group_costs
from fairclust.solver.feasibility import nearest_lengths, try_cover
from fairclust.solver.recipe import Step, counts_centers_alone
from fairclust.solver.state import RunState
from fairclust.solver.steps.candidates import promising
from fairclust.solver.steps.construct import top_up
from fairclust.solver.steps.local_search import polish


def _cover_everyone(run: RunState) -> None:
    """Look for a set cover of all points that any site covers, unless the bound rules one out."""
    instance, params = run.instance, run.params.feasibility
    least = rule_of(instance.distances).count(nearest_lengths(instance))
    points = np.flatnonzero(least == 0)
    if not len(points) or run.bound > group_costs(least, instance.weights, 1).max():
        return
    distances, weights = instance.distances.of_points(points), csr_array(instance.weights[points])
    coverable = replace(instance, distances=distances, weights=weights)
    with run.sharing(params.share) as clock:
        output = try_cover(coverable, run.closest[0][points], 0, params.seconds, clock)
    if output.status == "unrefuted":
        run.offer(output.centers)
        run.note("search")


def _anneal(run: RunState) -> None:
    """Each round starts hot, so it finds other plans than the last."""
    instance, params = run.instance, run.params.coverage
    for _ in run.until_stalled(params.max_rounds, 1, params.progress):
        top_up(run)
        sites, most = np.arange(instance.num_sites), params.working_pairs // instance.num_points
        if most < len(sites):
            sites = np.union1d(run.plan.centers, promising(run, most))
        start = sites, run.plan.centers, run.certificate.multipliers
        tasks = [CoverageTask(run.stream(), *start) for _ in range(run.params.run.num_searches)]
        with run.sharing(params.time_share) as clock:
            found = run.executor.map_blocks(anneal_coverage, instance, tasks, clock)
        polish(run, list(map(instance.plan, found)), math.inf)
        run.note("search")


def _is_coverage(run: RunState) -> bool:
    return rule_of(run.instance.distances).within is not None


def _is_worth_annealing(run: RunState) -> bool:
    """Many centers among too many sites are left to the search by regions, which is quicker."""
    instance, params = run.instance, run.params.coverage
    fits = instance.num_points * instance.num_sites <= params.working_pairs
    return instance.num_free >= params.least_centers and (
        fits or not instance.strategy.lists_near_pairs
    )


FULL_COVER = Step("full cover", _cover_everyone).when(_is_coverage, counts_centers_alone)
ANNEAL_COVERAGE = Step("anneal coverage", _anneal).when(_is_coverage, _is_worth_annealing)
