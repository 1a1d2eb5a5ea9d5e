"""Plans for many small groups that live apart, where one center mostly serves a whole group.

That is nearly a set cover, with a row for each group. Its search finds plans that swaps do not.
"""

import math

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.arrays import Floats, Indices
from fairclust.base.clock import Clock
from fairclust.branching.radius_guess import RadiusTask, solve_radius
from fairclust.distances import Matrix
from fairclust.model.instance import Instance
from fairclust.solver.state import RunState
from fairclust.solver.steps.construct import polish, sample_sites


def costs_alone(instance: Instance, sites: Indices, clock: Clock) -> Floats:
    """(sites, groups) what each group costs with each site as its only center."""
    costs = np.full((len(sites), instance.num_groups), np.inf)
    with np.errstate(over="ignore"):
        for place, block in instance.distances.blocks(sites):
            if clock.is_out:
                break
            costs[place] = (block if instance.p == 1 else block**instance.p) @ instance.weights
    return costs


def cover_groups(run: RunState) -> None:
    """Bisection on the cost that every group must have from a single center."""
    instance, num_groups = run.instance, run.instance.num_groups
    max_sites = int(
        min(
            run.params.group_cover.most_pairs // instance.weights.nnz,
            run.params.group_cover.most_costs // num_groups,
        )
    )
    sites = np.union1d(sample_sites(run, max(max_sites // 2, 3)), run.plan.centers)
    with run.sharing(run.params.group_cover.share) as clock:
        parts = np.array_split(
            sites, 1 + len(sites) * instance.weights.nnz // run.params.group_cover.task_pairs
        )
        costs = np.vstack(run.executor.map_blocks(costs_alone, instance, parts, clock))
        fixed, weights = np.searchsorted(sites, instance.fixed), csr_array(np.ones((num_groups, 1)))
        k, once = min(instance.k, len(sites)), np.ones_like(sites)
        groups = Instance(Matrix(costs), weights, k, math.inf, fixed, once, None, None, run.params)
        # A group that is split between centers costs less than it does here.
        low, high = (
            max(costs.min(axis=0).max(), run.bound),
            run.cost * run.params.group_cover.excess**instance.p,
        )
        radius, centers, plans = high, fixed, []
        while high > low * (1 + run.params.group_cover.precision) and not clock.is_out:
            work = run.params.group_cover.guess_seconds * run.params.work.second
            task = RadiusTask(radius, np.arange(num_groups), centers, work, run.stream())
            if (output := solve_radius(groups, task, clock)).status == "unrefuted":
                centers, high = output.centers, groups.plan(output.centers).cost
                plans.append(sites[centers])
            else:
                low = max(radius, output.span[1])
            radius = (low + high) / 2
    if plans:
        polish(run, list(map(instance.plan, plans[-run.params.run.num_searches :])), math.inf)
        run.note("search")
