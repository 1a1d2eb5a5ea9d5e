"""Plans for many small groups that live apart, where one center mostly serves a whole group.

That is nearly a set cover, with a row for each group. Its search finds plans that swaps do not.
"""

import math

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.arrays import Floats, Indices
from fairclust.base.bisection import Bracket, bisect
from fairclust.base.clock import Clock
from fairclust.branching.radius_guess import RadiusTask, solve_radius
from fairclust.distances import Matrix
from fairclust.model.instance import Instance
from fairclust.solver.recipe import Step, counts_centers_alone
from fairclust.solver.state import RunState
from fairclust.solver.steps.candidates import sample_sites
from fairclust.solver.steps.local_search import polish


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
    instance, params = run.instance, run.params.group_cover
    most = int(
        min(params.most_pairs // instance.weights.nnz, params.most_costs // instance.num_groups)
    )
    sites = np.union1d(sample_sites(run, max(most // 2, 3)), run.plan.centers)
    with run.sharing(params.share) as clock:
        parts = np.array_split(sites, 1 + len(sites) * instance.weights.nnz // params.task_pairs)
        costs = np.vstack(run.executor.map_blocks(costs_alone, instance, parts, clock))
        covers = _covers(run, costs, np.searchsorted(sites, instance.fixed), clock)
    if covers:
        best = covers[-run.params.run.num_searches :]
        polish(run, [instance.plan(sites[centers]) for centers in best], math.inf)
        run.note("search")


def _covers(run: RunState, costs: Floats, fixed: Indices, clock: Clock) -> list[Indices]:
    """Ever better plans, by bisection on the cost that every group must have from one center."""
    params, (num_sites, num_groups) = run.params.group_cover, costs.shape
    k, once = min(run.instance.k, num_sites), np.ones(num_sites, np.intp)
    weights = csr_array(np.ones((num_groups, 1)))
    groups = Instance(Matrix(costs), weights, k, math.inf, fixed, once, None, None, run.params)
    covers, work = list[Indices](), params.guess_seconds * run.params.work.second

    def probe(bracket: Bracket, cost: float) -> Bracket:
        start = covers[-1] if covers else fixed
        task = RadiusTask(cost, np.arange(num_groups), start, work, run.stream())
        if (output := solve_radius(groups, task, clock)).status != "unrefuted":
            return bracket.above(max(cost, output.span[1]))
        covers.append(output.centers)
        return bracket.below(groups.plan(output.centers).cost)

    def is_narrow(bracket: Bracket) -> bool:
        return bracket.width <= params.precision * bracket.low or clock.is_out

    # A group that is split between centers costs less than it does here.
    low, high = max(costs.min(axis=0).max(), run.bound), run.cost * params.excess**run.instance.p
    bisect(Bracket(low, high), probe, is_narrow, first=high)
    return covers


def _are_groups_small(run: RunState) -> bool:
    has_few_centers = run.cuts.centers_per_group <= run.params.group_cover.few_centers
    return has_few_centers and run.instance.num_groups > run.instance.k


GROUP_COVER = Step("cover the groups", _cover_groups).when(_are_groups_small, counts_centers_alone)
