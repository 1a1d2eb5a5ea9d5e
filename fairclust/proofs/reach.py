"""Whether a tree rules out every plan whose trips are all shorter than its bound.

A cut stands for its points: such a plan has a center nearer than the bound to each of them. So a
site's share is 1 if it is that near to one, and else 0. The solver and `verify` both ask here.
"""

import numpy as np
from scipy.sparse import csr_array, vstack

from fairclust.base.arrays import Floats, Indices
from fairclust.distances import Distances
from fairclust.proofs.cuts import StatedCuts

_ROUNDING = 1e-12  # of a distance that another machine works out


def reach_shares(distances: Distances, cuts: StatedCuts, bound: float) -> csr_array:
    """(cuts, sites)"""
    levels = cuts.levels
    points: Indices = np.unique(levels.indices).astype(np.intp)
    if not len(points):
        return csr_array((levels.shape[0], distances.num_sites))
    blocks = distances.of_points(points).blocks()
    near = vstack([csr_array(block < bound * (1 - _ROUNDING)) for _, block in blocks])
    return csr_array((levels[:, points] != 0).astype(float) @ near.T.astype(float) > 0)


def reach_scores(shares: csr_array, weights: csr_array) -> Floats:
    """(leaves, sites) from (leaves, cuts) weights."""
    return np.asarray((weights @ shares).toarray(), float)
