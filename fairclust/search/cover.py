"""A plan that reaches every point, where some pairs are unreachable."""

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.arrays import Indices
from fairclust.base.clock import Clock
from fairclust.model.instance import Instance
from fairclust.relaxation.highs import Model, Status

_MAX_NODES = 20_000
_NEW_ROWS = 200


class UncoveredError(Exception):
    """No k sites were found that reach all points. `points` are left out by the best attempt."""

    def __init__(self, k: int, points: Indices, is_proved: bool) -> None:
        super().__init__(k, points, is_proved)
        self.k, self.points, self.is_proved = k, points, is_proved


def cover(instance: Instance, attempt: Indices) -> Indices:
    """At most k sites, the fixed ones among them, by set cover over a growing set of points."""
    num_sites = instance.num_sites
    model = Model(mip_max_nodes=_MAX_NODES, mip_max_improving_sols=1)
    lower = np.isin(np.arange(num_sites), instance.fixed).astype(float)
    # Among covers, wide-reaching sites are the likeliest to reach the other points too.
    reach = np.concatenate([np.isfinite(b).mean(axis=1) for _, b in instance.distances.blocks()])
    model.make_integer(model.add_columns(-reach, lower, 1))
    model.add_rows(0, instance.k, csr_array(np.ones((1, num_sites))))
    fewest = np.arange(instance.num_points)
    while True:
        missed = np.flatnonzero(instance.distances.nearest(attempt)[0] < 0)
        if not len(missed):
            return attempt
        fewest = min(fewest, missed, key=len)
        points = missed[:: 1 + len(missed) // _NEW_ROWS]
        rows = np.concatenate([np.isfinite(b[:, points]) for _, b in instance.distances.blocks()])
        model.add_rows(1, np.inf, csr_array(rows.T.astype(float)))
        answer = model.solve(Clock())
        if answer.values is None:
            raise UncoveredError(instance.k, fewest, answer.status is Status.INFEASIBLE)
        attempt = np.flatnonzero(answer.values > 0.5)
