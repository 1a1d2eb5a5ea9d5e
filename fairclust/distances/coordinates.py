"""Distances computed from coordinates whenever they are asked for."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass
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
NORMS = {"manhattan": 1, "chebyshev": np.inf}  # the others are Euclidean, once embedded
# Between coordinates of these sizes, a difference has a square that float64 holds in full.
_LEAST_SQUARED, _MOST_SQUARED = 1e-130, 1e150
_FEW_AXES = 3
_PAIRS_AT_ONCE, _LEAST_SITES = 1 << 27, 256  # between looks at the clock


@dataclass(frozen=True, eq=False)
class PricedCells:
    """Points with prices, gathered as `kernels.cell_gains` takes them."""

    centers: Floats  # (leaves, axes, LEAF)
    fields: Floats  # (leaves, FIELDS, LEAF)
    rest: float  # the prices of points in no cell, which any site may gain


class Coordinates(Distances):
    """(points, axes) and (sites, axes) finite coordinates, scaled already.

    `great_circle` takes latitude and longitude in degrees, and gives kilometres.
    """

    def __init__(self, points: Floats, sites: Floats, metric: str) -> None:
        self.sites, self.num_sites = np.array(sites, dtype=np.float64, order="C"), len(sites)
        self.metric, self._code = metric, _CODES[metric]
        self._sites = embedded(self.sites, metric)
        self._sites_have_squares = _has_squares(self._sites)
        points = np.array(points, dtype=np.float64, order="C")
        self._hold(points, embedded(points, metric))

    def _hold(self, points: Floats, vectors: Floats) -> None:
        self.points, self.num_points = points, len(points)
        self._leaves = np.ascontiguousarray(by_leaf(vectors).transpose(0, 2, 1))
        self.loses_squares = self.metric in ("euclidean", "great_circle") and not (
            self._sites_have_squares and _has_squares(self._leaves)
        )

    def block(self, sites: Indices) -> Floats:
        out = np.empty((len(sites), self.num_points))
        kernels.fill_block(self._leaves, self._sites[sites], self._code, out)
        if self.loses_squares:
            self._mend(out, sites)
        return out

    def of_points(self, points: Indices) -> "Coordinates":
        fewer = copy.copy(self)  # which spares placing the sites again
        leaves, places = np.divmod(points, kernels.LEAF)
        fewer._hold(self.points.take(points, axis=0), self._leaves[leaves, :, places])
        fewer.__dict__.pop("key", None)
        return fewer

    def lengths_to(self, places: Floats) -> Floats:
        """(points,) a little more than the distance from each point to its own place."""
        steps = embedded(self.points, self.metric) - embedded(places, self.metric)
        lengths = np.linalg.norm(steps, NORMS.get(self.metric, 2), axis=1) * (1 + 1e-9)
        if self.metric == "great_circle":
            return np.asarray(2 * kernels.EARTH_KM * np.arcsin((lengths / 2).clip(max=1)) + 1e-9)
        return np.asarray(lengths)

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
        if self.loses_squares:
            return super().closest()
        from scipy.spatial import KDTree  # slow to import, and most runs do not get here

        points = embedded(self.points, self.metric)
        norm = NORMS.get(self.metric, 2)
        _, sites = KDTree(self._sites, balanced_tree=False).query(points, p=norm)
        _, homes = KDTree(points, balanced_tree=False).query(self._sites, p=norm)
        return np.asarray(sites, np.intp), np.asarray(homes, np.intp)

    def gains(
        self, sites: Indices, prices: Floats, weights: Floats, reach: Floats, p: float
    ) -> Iterator[Floats]:
        """`kernels.block_gains` without the block, by runs of sites. Fastest in `spatial_order`."""
        if self.loses_squares:
            yield from super().gains(sites, prices, weights, reach, p)
            return
        per_leaf = by_leaf(prices), by_leaf(weights), by_leaf(reach)
        per_leaf[2].reshape(-1)[self.num_points :] = -1
        size = self._sites_at_once
        for start in range(0, len(sites), size):
            own = self._sites.take(sites[start : start + size], axis=0)
            out = np.zeros(len(own))
            kernels.fused_gains(self._leaves, own, self._code, *per_leaf, p, out)
            yield out

    def has_rough_gains(self, p: float) -> bool:
        """In few dimensions, cells rule out more sites for less."""
        return self.metric == "euclidean" and p in (1, 2) and self.points.shape[1] > _FEW_AXES

    def rough_gains(
        self, sites: Indices, prices: Floats, weights: Floats, reach: Floats, p: float
    ) -> Iterator[Floats]:
        """A little more than `gains`, in float32. Each input is moved by more than that can err."""
        middle, num_axes = self.points.mean(axis=0), self.points.shape[1]
        points, places = self.points - middle, self.sites[sites] - middle
        unit = max(magnitude(points).max(), magnitude(places).max())
        scale, shrunk = max(prices.max(), 1e-250), 1 - (num_axes + 8) * 2**-22
        points, places = points / unit, places / unit
        with np.errstate(over="ignore", invalid="ignore"):
            lowered = np.nan_to_num(weights / scale * unit**p, posinf=0).clip(max=1e30) * (1 - 1e-6)
        columns = shrunk * (points**2).sum(axis=1) - 1e-30, prices / scale * (1 + 1e-6) + 1e-20
        terms = by_leaf(
            np.column_stack([-2 * points, *columns, lowered * (lowered > 1e-30)]).astype(np.float32)
        )
        terms.reshape(-1, num_axes + 3)[self.num_points :, -2] = 0
        by_axis = np.ascontiguousarray(terms.transpose(0, 2, 1), np.float32)
        ends = np.ones(len(places)), shrunk * (places**2).sum(axis=1)
        factors = np.column_stack([places, *ends]).astype(np.float32)
        longest, size = by_leaf(reach).max(axis=1).clip(0), self._sites_at_once
        for start in range(0, len(sites), size):
            own = self._sites.take(sites[start : start + size], axis=0)
            out = np.zeros(len(own))
            kernels.rough_gains(self._leaves, own, longest, by_axis, factors[start:], p == 2, out)
            yield out * (scale * (1 + 1e-5))

    @property
    def _sites_at_once(self) -> int:
        return max(_LEAST_SITES, _PAIRS_AT_ONCE // self.num_points)

    def cell_gains(self, sites: Indices, cells: PricedCells, p: float) -> Floats:
        """(sites,) at least the `gains` of the points in the cells."""
        out, places = np.zeros(len(sites)), self._sites.take(sites, axis=0)
        kernels.cell_gains(cells.centers, cells.fields, places, self._code, p, out)
        return np.where(np.isnan(out), np.inf, (out + cells.rest) * (1 + 1e-9))

    @cached_property
    def key(self) -> str:
        return digest(self.points, self.sites, self.metric)


def embedded(coordinates: Floats, metric: str) -> Floats:
    """Places on the globe as unit vectors; other coordinates as they are."""
    if metric != "great_circle":
        return coordinates
    lat, lon = np.radians(coordinates).T
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def placed(vectors: Floats, metric: str) -> Floats:
    """The inverse of `embedded`. A vector of any length stands for its direction."""
    if metric != "great_circle":
        return vectors
    x, y, z = vectors.T
    return np.column_stack(
        [np.degrees(np.arctan2(*pair)) for pair in ((z, np.hypot(x, y)), (y, x))]
    )


def magnitude(values: Floats) -> Floats:
    """For each column, a power of two near its largest size. Dividing by it changes no digit."""
    return np.asarray(np.ldexp(0.5, np.frexp(np.abs(values).max(axis=0, initial=0))[1]))


def _has_squares(coordinates: Floats) -> bool:
    sizes = np.abs(coordinates)
    return not ((sizes > _MOST_SQUARED) | ((sizes > 0) & (sizes < _LEAST_SQUARED))).any()


def by_leaf(values: Floats) -> Floats:
    """(leaves, LEAF, ...) a copy, filled up with repeats of the last point."""
    padding = np.repeat(values[-1:], -len(values) % kernels.LEAF, axis=0)
    return np.concatenate([values, padding]).reshape(-1, kernels.LEAF, *values.shape[1:])
