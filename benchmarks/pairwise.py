"""The LP and the integer program with a variable for each pair: the oracle, and a peer."""

import numpy as np
from scipy.sparse import block_array, csr_array, eye_array

from fairclust.base.arrays import Floats
from fairclust.base.clock import Clock
from fairclust.bounds.highs import Model, Status
from fairclust.model.instance import Instance


def pairwise(
    instance: Instance,
    scale: float,
    radii: Floats | None = None,
    is_integer: bool = False,
    clock: Clock | None = None,
) -> float | None:
    """The optimum as the paper writes the LP; infinite if infeasible, None if the clock runs out.

    `scale` is near the optimum.
    """
    block = instance.distances.block(np.arange(instance.num_sites)).T
    points, sites = np.nonzero(
        np.isfinite(block) & (block <= (np.inf if radii is None else radii[:, None]))
    )
    costs, pairs = block[points, sites] ** instance.p, np.arange(len(points))

    def by_pair(values: Floats, rows: np.ndarray, size: int) -> csr_array:
        return csr_array((values, (rows, pairs)), (size, len(pairs)))

    ones = np.ones(len(pairs))
    group_costs = instance.weights.T @ by_pair(costs / scale, points, instance.num_points)
    rows = [
        ([None, by_pair(ones, points, instance.num_points), None], 1.0, 1.0),
        ([by_pair(ones, sites, instance.num_sites).T, -eye_array(len(pairs)), None], 0.0, np.inf),
        ([np.ones((1, instance.num_sites)), None, None], 0.0, instance.k),
        ([None, -group_costs, np.ones((instance.num_groups, 1))], 0.0, np.inf),
    ]
    sizes = [instance.num_points, len(pairs), 1, instance.num_groups]
    model = Model(mip_rel_gap=1e-6)
    y = model.add_columns(
        np.zeros(instance.num_sites),
        np.isin(np.arange(instance.num_sites), instance.fixed).astype(float),
        1,
    )
    model.add_columns(np.append(0 * ones, 1), 0, np.inf)
    lower, upper = (np.repeat([row[i] for row in rows], sizes) for i in (1, 2))
    model.add_rows(lower, upper, csr_array(block_array([row[0] for row in rows])))
    if is_integer:
        model.make_integer(y)
    answer = model.solve(clock or Clock())
    if answer.status is Status.STOPPED:
        return None
    return answer.objective * scale if answer.status is Status.OPTIMAL else np.inf
