"""Where to split the plans when cuts alone do not refute a guess."""

import numpy as np

from fairclust.base.arrays import Flags, Floats, Floats32, Indices
from fairclust.bounds.mir_cuts.cost_table import CostTable
from fairclust.proofs.splits import Split

_WHOLE = 1e-4  # a count this near a whole number is one
_FAR = 1e30


def choose_split(table: CostTable, y: Floats, p: float) -> Split | None:
    """A cluster of open sites with a broken count, far from the others. None if y is whole.

    It takes the sites that are nearest to it, so that a center cannot just step over the border.
    """
    if not len(support := np.flatnonzero(y)):
        return None
    found = broken_region(table.apart(support), support, y[support], p, _WHOLE)
    return None if found is None else Split(table.sites[found[0]], found[1])


def broken_region(
    apart: Floats | Floats32, support: Indices, y: Floats, p: float, least_doubt: float
) -> tuple[Flags, int] | None:
    """Its sites and its count, rounded down, from (support, sites) costs and the support's y."""
    to_sites = np.minimum(apart, _FAR)
    between = to_sites[:, support].astype(float) ** (1 / p)
    clusters, gaps = _clusters(between + between.T)
    counts = np.einsum("ij,j->i", clusters, y)
    doubts = np.abs(counts - counts.round())
    scores = (doubts > least_doubt) * doubts * (gaps / (gaps.max() or 1) + _WHOLE)
    if not scores.any():
        return None
    nearest, best = to_sites.argmin(axis=0), scores.argmax()
    nearest[support] = np.arange(len(support))
    return clusters[best][nearest], int(counts[best])


def _clusters(between: Floats) -> tuple[Flags, Floats]:
    """(clusters, sites) those of Ward's hierarchy, and how far each is from its sibling."""
    from scipy.cluster.hierarchy import linkage  # slow to import, and many runs do not get here

    size = len(between)
    clusters, gaps = np.eye(2 * size - 1, size, dtype=np.bool_), np.zeros(2 * size - 1)
    merges = linkage(between[np.triu_indices(size, 1)], "ward") if size > 1 else ()
    for i, (a, b, gap, _) in enumerate(merges, size):
        clusters[i], gaps[[int(a), int(b)]] = clusters[int(a)] | clusters[int(b)], gap
    return clusters, gaps
