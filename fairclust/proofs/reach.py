"""Whether a tree rules out every plan whose trips are all shorter than its bound.

A cut stands for its points: such a plan has a center nearer than the bound to each of them. So a
site's share is 1 if it is that near to one, and else 0. The solver and `verify` both ask here.
"""

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.arrays import Indices
from fairclust.distances import Distances
from fairclust.proofs.cuts import StatedCuts

_ROUNDING = 1e-12  # of a distance that another machine works out


def nearer_than(bound: float) -> float:
    """The longest trip that is surely below the bound."""
    return float(np.nextafter(bound * (1 - _ROUNDING), 0))


def reach_cuts(weights: csr_array, points: Indices, bound: float) -> StatedCuts:
    """For each of the points, the cut that asks for a center nearer to it than the bound."""
    ones, shape = np.ones(len(points)), (len(points), weights.shape[0])
    levels = csr_array((bound * ones, (np.arange(len(points)), points)), shape)
    return StatedCuts(weights.indices[weights.indptr[points]].astype(np.intp), ones, ones, levels)


def reach_shares(distances: Distances, levels: csr_array, bound: float) -> csr_array:
    """(cuts, sites) from (cuts, points) levels. Takes time for their points' near pairs.

    The bound must not be above the ceiling, where every site would have a share in every cut.
    """
    assert bound <= distances.ceiling
    points: Indices = np.unique(levels.indices).astype(np.intp)
    if not len(points):
        return csr_array((levels.shape[0], distances.num_sites))
    reach = np.full(len(points), nearer_than(bound))
    near = distances.of_points(points).pairs(np.arange(distances.num_sites), reach)
    near = csr_array((np.ones(near.nnz, np.bool_), near.indices, near.indptr), near.shape)
    return csr_array((levels[:, points] != 0) @ near.T)
