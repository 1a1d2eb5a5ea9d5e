"""The distances within which shares of each group's demand lie."""

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.arrays import Floats
from fairclust.base.threads import side_by_side
from fairclust.model.plan import SHARES


def group_quantiles(distances: Floats, weights: csr_array) -> Floats:
    """(groups, shares) from (points,) distances."""
    by_group, rows = weights.tocsc(), np.empty((weights.shape[1], len(SHARES)))

    def of_group(group: int) -> Floats:
        own = slice(by_group.indptr[group], by_group.indptr[group + 1])
        lengths, demand = distances[by_group.indices[own]], by_group.data[own]
        return np.asarray(np.quantile(lengths, SHARES, weights=demand, method="inverted_cdf"))

    for group, row in side_by_side(of_group, range(len(rows)), weights.nnz):
        rows[group] = row
    return rows
