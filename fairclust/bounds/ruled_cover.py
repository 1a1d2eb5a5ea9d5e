"""Whether a plan within a budget and quotas reaches all points, by an integer program.

Its rows are a few of the points at first, and grow by those that a solution leaves out.
"""

import numpy as np
from scipy.sparse import csr_array, vstack

from fairclust.base.arrays import Indices, round_robin
from fairclust.base.clock import Clock
from fairclust.bounds.highs import Model, Status
from fairclust.bounds.set_cover import worst_of_each
from fairclust.distances.trips import LONGEST_TRIP, lengths_of
from fairclust.model.instance import Instance


def ruled_cover(instance: Instance, start: Indices) -> tuple[Indices, bool]:
    """From an allowed plan, one that leaves out no point or few; and whether all leave out some."""
    params, budget, distances = instance.params.feasibility, instance.budget, instance.distances
    random, sites = np.random.default_rng(0), np.arange(instance.num_sites)
    rows, centers, fewest = csr_array((0, len(sites))), start, (instance.num_points + 1, start)
    for _ in range(params.ruled_rounds):
        missed = np.flatnonzero(distances.nearest(centers)[0] < 0)
        fewest = min(fewest, (len(missed), centers), key=lambda pair: pair[0])
        if not len(missed) or rows.nnz > params.ruled_pairs:
            break
        labels, lengths = lengths_of(distances).of_points(missed).nearest(centers)
        drawn = random.permutation(len(missed))
        drawn = drawn[round_robin(labels[drawn])][: params.ruled_rows]
        points = missed[np.union1d(worst_of_each(labels, lengths), drawn)]
        near = distances.of_points(points).pairs(sites, np.full(len(points), LONGEST_TRIP))
        near = csr_array((np.ones(near.nnz), near.indices, near.indptr), near.shape)
        rows = csr_array(vstack([rows, near.T]))
        found, is_proved = _solve(instance, rows)
        if found is None:
            return fewest[1], is_proved
        centers = budget.completed(found)
    return fewest[1], False


def _solve(instance: Instance, rows: csr_array) -> tuple[Indices | None, bool]:
    """Sites that meet the rows and the rules. Cheap ones leave the most for the rows to come."""
    budget, params = instance.budget, instance.params.feasibility
    assert budget.rules is not None
    assert budget.required is not None
    # Any other site is of use only for a quota, which the cheapest ones meet as well.
    is_useful = np.bincount(rows.indices, minlength=instance.num_sites) > 0
    is_useful[budget.required] = True
    sites = np.flatnonzero(is_useful & (budget.free_copies > 0))
    if not np.diff(rows[:, sites].indptr).all():
        return None, True
    costs = 1 + (budget.shares_of_money[sites] if budget.money < np.inf else 0 * sites)
    model = Model(
        mip_max_nodes=params.ruled_nodes,
        mip_rel_gap=params.ruled_gap,
        mip_feasibility_tolerance=1e-9,
    )
    model.make_integer(model.add_columns(costs.astype(float), 0, 1))
    model.add_rows(1, np.inf, csr_array(rows[:, sites]))
    entries, lower, upper = budget.rows
    model.add_rows(lower, upper, csr_array(entries[:, sites]))
    answer = model.solve(Clock())
    if answer.values is None:
        return None, answer.status is Status.INFEASIBLE
    return sites[answer.values > 0.5], False
