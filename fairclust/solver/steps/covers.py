"""Plans for problems that are nearly set covers, on whose flat costs swaps stall.

Under `--within` a row is a point. Where one center mostly serves a whole group, it is a group.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.arrays import Floats, Indices
from fairclust.base.bisection import Bracket, bisect
from fairclust.base.clock import Clock
from fairclust.bounds.work import WORK_UNIT
from fairclust.branching.radius_guess import RadiusTask, solve_radius
from fairclust.distances import Matrix
from fairclust.distances.trips import rule_of
from fairclust.model.instance import Instance
from fairclust.model.plan import group_costs
from fairclust.solver.feasibility import nearest_lengths, try_cover
from fairclust.solver.recipe import Step, counts_centers_alone
from fairclust.solver.state import RunState
from fairclust.solver.steps.candidates import sample_sites
from fairclust.solver.steps.local_search import has_flat_costs, polish

_MOST_GROUP_CENTERS = 1.5  # for a typical group, up to which the groups are covered first
_MOST_PAIRS = 500_000_000  # beyond this, among a sample of the sites
_MOST_COSTS = 20_000_000  # groups × sites
_TASK_PAIRS = 50_000_000
_FIRST_EXCESS = 1.1  # of the best plan's trips, for the first guess
_PRECISION = 1e-3
_GUESS_WORK = 0.1
_GROUP_COVER_TIME_SHARE = 0.2
_FULL_COVER_TIME_SHARE = 0.3


def _cover_everyone(run: RunState) -> None:
    """Look for a set cover of all points that any site covers, unless the bound rules one out."""
    instance, params = run.instance, run.params
    least = rule_of(instance.distances).count(nearest_lengths(instance))
    points = np.flatnonzero(least == 0)
    if not len(points) or run.bound > group_costs(least, instance.weights, 1).max():
        return
    distances, weights = instance.distances.of_points(points), csr_array(instance.weights[points])
    coverable = replace(instance, distances=distances, weights=weights)
    with run.sharing(_FULL_COVER_TIME_SHARE) as clock:
        output = try_cover(coverable, run.closest[0][points], 0, params.first_cover_work, clock)
    if output.status == "unrefuted":
        run.offer(output.centers)
        run.note("search")


FULL_COVER = Step("full cover", _cover_everyone).when(has_flat_costs, counts_centers_alone)


def costs_alone(instance: Instance, sites: Indices, clock: Clock) -> Floats:
    """(sites, groups) what each group costs with each site as its only center."""
    costs = np.full((len(sites), instance.num_groups), np.inf)
    with np.errstate(over="ignore"):
        for place, block in instance.distances.blocks(sites):
            if clock.is_out:
                break
            costs[place] = (block if instance.p == 1 else block**instance.p) @ instance.weights
    return costs


def _cover_groups(run: RunState) -> None:
    instance = run.instance
    most = int(min(_MOST_PAIRS // instance.weights.nnz, _MOST_COSTS // instance.num_groups))
    sites = np.union1d(sample_sites(run, max(most // 2, 3)), run.plan.centers)
    with run.sharing(_GROUP_COVER_TIME_SHARE) as clock:
        parts = np.array_split(sites, 1 + len(sites) * instance.weights.nnz // _TASK_PAIRS)
        costs = np.vstack(run.executor.map_blocks(costs_alone, instance, parts, clock))
        covers = _covers(run, costs, np.searchsorted(sites, instance.fixed), clock)
    if covers:
        best = covers[-run.params.num_searches :]
        polish(run, [instance.plan(sites[centers]) for centers in best], math.inf)
        run.note("search")


def _covers(run: RunState, costs: Floats, fixed: Indices, clock: Clock) -> list[Indices]:
    """Ever better plans, by bisection on the cost that every group must have from one center."""
    (num_sites, num_groups) = costs.shape
    k, once = min(run.instance.k, num_sites), np.ones(num_sites, np.intp)
    weights = csr_array(np.ones((num_groups, 1)))
    groups = Instance(Matrix(costs), weights, k, math.inf, fixed, once, None, None, run.params)
    covers, work = list[Indices](), _GUESS_WORK * WORK_UNIT

    def probe(bracket: Bracket, cost: float) -> Bracket:
        start = covers[-1] if covers else fixed
        task = RadiusTask(cost, np.arange(num_groups), start, work, run.stream())
        if (output := solve_radius(groups, task, clock)).status != "unrefuted":
            return bracket.above(max(cost, output.span[1]))
        covers.append(output.centers)
        return bracket.below(groups.plan(output.centers).cost)

    def is_narrow(bracket: Bracket) -> bool:
        return bracket.width <= _PRECISION * bracket.low or clock.is_out

    # A group that is split between centers costs less than it does here.
    low, high = max(costs.min(axis=0).max(), run.bound), run.cost * _FIRST_EXCESS**run.instance.p
    bisect(Bracket(low, high), probe, is_narrow, first=high)
    return covers


def _are_groups_small(run: RunState) -> bool:
    has_few_centers = run.cuts.centers_per_group <= _MOST_GROUP_CENTERS
    return has_few_centers and run.instance.num_groups > run.instance.k


GROUP_COVER = Step("cover the groups", _cover_groups).when(_are_groups_small, counts_centers_alone)
