"""Distances computed from coordinates whenever they are asked for."""

from functools import cached_property

import numpy as np

from fairclust.base.arrays import Floats, Indices, digest
from fairclust.distances import kernels
from fairclust.distances.base import Distances

_CODES = {
    "euclidean": kernels.EUCLIDEAN,
    "manhattan": kernels.MANHATTAN,
    "chebyshev": kernels.CHEBYSHEV,
    "great_circle": kernels.GREAT_CIRCLE,
}
# Between coordinates of these sizes, a difference has a square that float64 holds in full.
_LEAST_SQUARED, _MOST_SQUARED = 1e-130, 1e150


class Coordinates(Distances):
    """(points, axes) and (sites, axes) finite coordinates, scaled already.

    `great_circle` takes latitude and longitude in degrees, and gives kilometres.
    """

    def __init__(self, points: Floats, sites: Floats, metric: str) -> None:
        self.points = np.array(points, dtype=np.float64, order="C")
        self.sites = np.array(sites, dtype=np.float64, order="C")
        self.metric = metric
        self.num_points, self.num_sites = len(points), len(sites)
        self._code = _CODES[metric]
        self._sites = embedded(self.sites, metric)
        self._leaves = np.ascontiguousarray(
            _by_leaf(embedded(self.points, metric)).transpose(0, 2, 1)
        )
        self._loses_squares = metric in ("euclidean", "great_circle") and not (
            _has_squares(self._sites) and _has_squares(self._leaves)
        )

    def block(self, sites: Indices) -> Floats:
        out = np.empty((len(sites), self.num_points))
        kernels.fill_block(self._leaves, self._sites[sites], self._code, out)
        if self._loses_squares:
            self._mend(out, sites)
        return out

    def of_points(self, points: Indices) -> Distances:
        return Coordinates(self.points[points], self.sites, self.metric)

    def sites_near(self, points: Indices, reach: Floats) -> Indices:
        """Sites among which are all that lie within the reach of one of the points."""
        own = self.points[points]
        pivot = own[[np.abs(own - np.median(own, axis=0)).sum(axis=1).argmin()]]
        others = Coordinates(np.concatenate([own, self.sites]), pivot, self.metric)
        (row,) = others.block(np.zeros(1, np.intp))
        # The margin covers rounding, which on the globe is an amount and not a share.
        radius = (row[: len(own)] + reach).max() * (1 + 1e-6) + 1e-6 * (
            self.metric == "great_circle"
        )
        return np.flatnonzero(~(row[len(own) :] > radius))

    def _mend(self, block: Floats, sites: Indices) -> None:
        """Work out again, without squares, the distances that are too short or long for them."""
        rows, points = np.nonzero((block < _LEAST_SQUARED) | (block > _MOST_SQUARED))
        leaves, places = np.divmod(points, kernels.LEAF)
        lengths = np.zeros(len(rows))
        for axis in range(self._sites.shape[1]):
            steps = self._leaves[leaves, axis, places] - self._sites[sites[rows], axis]
            lengths = np.hypot(lengths, steps)
        # So short an arc is as long as its chord.
        block[rows, points] = lengths * (kernels.EARTH_KM if self.metric == "great_circle" else 1)

    def closest(self) -> tuple[Indices, Indices]:
        if np.array_equal(self.points, self.sites):
            return np.arange(self.num_points), np.arange(self.num_sites)
        if self._loses_squares:
            return super().closest()
        from scipy.spatial import KDTree  # slow to import, and most runs do not get here

        points = embedded(self.points, self.metric)
        norm = {"manhattan": 1, "chebyshev": np.inf}.get(self.metric, 2)
        _, sites = KDTree(self._sites).query(points, p=norm)
        _, homes = KDTree(points).query(self._sites, p=norm)
        return np.asarray(sites, np.intp), np.asarray(homes, np.intp)

    def gains(
        self, sites: Indices, prices: Floats, weights: Floats, reach: Floats, p: float
    ) -> Floats:
        """(sites,) `kernels.block_gains` without the block. Fastest in `spatial_order`."""
        out = np.zeros(len(sites))
        if self._loses_squares:
            for place, block in self.blocks(sites):
                kernels.block_gains(block, prices, weights, reach, p, out[place])
            return out
        by_leaf = _by_leaf(prices), _by_leaf(weights), _by_leaf(reach)
        by_leaf[2].reshape(-1)[self.num_points :] = -1
        kernels.fused_gains(self._leaves, self._sites[sites], self._code, *by_leaf, p, out)
        return out

    @cached_property
    def key(self) -> str:
        return digest(self.points, self.sites, self.metric)


def embedded(coordinates: Floats, metric: str) -> Floats:
    """Places on the globe as unit vectors; other coordinates as they are."""
    if metric != "great_circle":
        return coordinates
    lat, lon = np.radians(coordinates).T
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def magnitude(values: Floats) -> Floats:
    """For each column, a power of two near its largest size. Dividing by it changes no digit."""
    return np.asarray(np.ldexp(0.5, np.frexp(np.abs(values).max(axis=0, initial=0))[1]))


def spatial_order(coordinates: Floats) -> Indices:
    """An order in which each run of LEAF points lies close together, as in a k-d tree."""
    order = np.arange(len(coordinates))
    coordinates = coordinates / magnitude(coordinates.ravel())
    spans = [(0, len(order))]
    while spans:
        start, stop = spans.pop()
        # Splitting goes on below a leaf, because the search skips shorter runs.
        unit = kernels.LEAF if stop - start > kernels.LEAF else kernels.LEAF // 2
        if stop - start <= unit:
            continue
        part = coordinates[order[start:stop]]
        along = part[:, part.var(axis=0).argmax()]
        order[start:stop] = order[start:stop][np.argsort(along, kind="stable")]
        middle = start + unit * max(1, round((stop - start) / unit / 2))
        spans += [(start, middle), (middle, stop)]
    return order


def _has_squares(coordinates: Floats) -> bool:
    sizes = np.abs(coordinates)
    return not ((sizes > _MOST_SQUARED) | ((sizes > 0) & (sizes < _LEAST_SQUARED))).any()


def _by_leaf(values: Floats) -> Floats:
    """(leaves, LEAF, ...) a copy, filled up with repeats of the last point."""
    padding = np.repeat(values[-1:], -len(values) % kernels.LEAF, axis=0)
    return np.concatenate([values, padding]).reshape(-1, kernels.LEAF, *values.shape[1:])
