"""Upper bounds on what sites gain from priced points, worked out from cells of those points.

A point with the level t = λ/w saves s = t − c(u,v). Within a cell, s lies between two ends that the
cell's radius gives, and the mean of s is at most the mean level less the cost from the centroid,
because that cost is convex. Between the ends, max(0, s) is below its chord.
"""

import numpy as np

from fairclust.base.arrays import Floats
from fairclust.distances import kernels
from fairclust.distances.cells import Partition
from fairclust.distances.coordinates import PricedCells
from fairclust.distances.embedding import NORMS, by_leaf, embedded

_MARGIN = 1e-9  # of a level or a radius: far more than their sums can err
_LEVELS = 1e-100, 1e100  # beyond this range a point joins no cell, so that nothing overflows


class GainBounds:
    """Gathers points that are alike in place and in reach."""

    def __init__(
        self, points: Floats, metric: str, prices: Floats, weights: Floats, p: float
    ) -> None:
        with np.errstate(all="ignore"):
            levels = prices / weights
        is_held = (_LEVELS[0] < levels) & (levels < _LEVELS[1]) & (prices > _LEVELS[0])
        self._rest = float(prices[~is_held].clip(0).sum())
        self._places, self._metric, self._p = embedded(points[is_held], metric), metric, p
        self._levels, self._weights = levels[is_held], weights[is_held]
        self._partition = None
        if is_held.any():
            reach = self._levels ** (1 / p) / (kernels.EARTH_KM if metric == "great_circle" else 1)
            self._partition = Partition(np.column_stack([self._places, reach]), self._weights)

    def cells(self, count: int) -> PricedCells:
        """About so many cells, or as many as the last call made."""
        partition, num_axes = self._partition, self._places.shape[1]
        if partition is None:
            shapes = (0, num_axes, kernels.LEAF), (0, len(kernels.FIELDS), kernels.LEAF)
            return PricedCells(np.empty(shapes[0]), np.empty(shapes[1]), self._rest)
        partition.refine(count)
        order, starts = partition.order, partition.starts
        places, levels, weights = self._places[order], self._levels[order], self._weights[order]
        centers = partition.means(places, weights)
        steps = places - centers.repeat(partition.sizes, axis=0)
        lengths = np.linalg.norm(steps, NORMS.get(self._metric, 2), axis=1)
        radii, tops = np.maximum.reduceat(lengths, starts), np.maximum.reduceat(levels, starts)

        fields = np.empty((len(starts), len(kernels.FIELDS)))
        fields[:, kernels.WEIGHT] = np.add.reduceat(weights, starts)
        fields[:, kernels.TOP] = tops * (1 + _MARGIN)
        fields[:, kernels.BOTTOM] = np.minimum.reduceat(levels, starts) * (1 - _MARGIN)
        fields[:, kernels.MEAN] = partition.means(levels, weights) + _MARGIN * tops
        fields[:, kernels.REACH] = fields[:, kernels.TOP] ** (1 / self._p)
        fields[:, kernels.SLACK] = 10 * _MARGIN * radii + 1e-15 * np.abs(centers).sum(axis=1)
        fields[:, kernels.RADIUS] = radii + fields[:, kernels.SLACK]
        filled = by_leaf(fields)
        filled.reshape(-1, fields.shape[1])[len(starts) :, kernels.WEIGHT] = 0
        middles, filled = (a.transpose(0, 2, 1).copy() for a in (by_leaf(centers), filled))
        return PricedCells(middles, filled, self._rest)
