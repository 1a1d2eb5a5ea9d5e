"""Distances computed from coordinates whenever they are asked for."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fairclust.base.arrays import Floats, Indices, digest, inverse
from fairclust.base.lazy import lazy
from fairclust.distances import kernels
from fairclust.distances.base import BLOCK_PAIRS, RUN, Distances
from fairclust.distances.embedding import NORMS, by_leaf, embedded, magnitude
from fairclust.distances.ordering import spatial_order
from fairclust.distances.regions import Runs, bisected
from fairclust.distances.site_tree import SiteTree, list_sites, rank_sites

_CODES = {
    "euclidean": kernels.EUCLIDEAN,
    "manhattan": kernels.MANHATTAN,
    "chebyshev": kernels.CHEBYSHEV,
    "great_circle": kernels.GREAT_CIRCLE,
}
# Between coordinates of these sizes, a difference has a square that float64 holds in full.
_LEAST_SQUARED, _MOST_SQUARED = 1e-130, 1e150
FEW_AXES = 3
_PAIRS_AT_ONCE, _LEAST_SITES = 1 << 27, 256  # between looks at the clock
_FEW_SITES = 16  # a tree over these spares nothing
_SORTING_SITES = 256  # with more, it pays to put the points in order first
ENTRIES_AT_ONCE = 1 << 20  # pairs of a site and a run of points that one search has room for


@dataclass(frozen=True, eq=False)
class PricedCells:
    """Points with prices, gathered as `kernels.cell_gains` takes them."""

    centers: Floats  # (leaves, axes, LEAF)
    fields: Floats  # (leaves, FIELDS, LEAF)
    rest: float  # the prices of points in no cell, which any site may gain


class Coordinates(Distances):
    """(points, axes) and (sites, axes) finite coordinates, scaled already. They are not copied.

    `great_circle` takes latitude and longitude in degrees, and gives kilometres.
    `is_ordered` says that neighbouring points stand side by side, which spares sorting them.
    """

    def __init__(
        self, points: Floats, sites: Floats, metric: str, is_ordered: bool = False
    ) -> None:
        self.sites, self.num_sites = np.require(sites, np.float64, ["C", "W"]), len(sites)
        self.metric, self._code, self.is_ordered = metric, _CODES[metric], is_ordered
        is_shared = points is sites or np.array_equal(points, sites)
        self.points = self.sites if is_shared else np.require(points, np.float64, ["C", "W"])
        self.num_points = len(points)
        self._whole_tree: list[SiteTree] = []  # once it is built; `of_points` shares it

    # The kernels' forms take three times the memory, so they are made only when they are needed.

    @lazy
    def _sites(self) -> Floats:
        return embedded(self.sites, self.metric)

    @lazy
    def _leaves(self) -> Floats:
        is_shared = self.points is self.sites
        return _as_leaves(self._sites if is_shared else embedded(self.points, self.metric))

    @lazy
    def _sites_have_squares(self) -> bool:
        return _has_squares(self._sites)

    @lazy
    def loses_squares(self) -> bool:
        return self.metric in ("euclidean", "great_circle") and not (
            self._sites_have_squares and _has_squares(self._leaves)
        )

    @property
    def skips_far_pairs(self) -> bool:
        return not self.loses_squares

    @property
    def has_few_axes(self) -> bool:
        """Whether bounding boxes rule out most pairs."""
        return int(self.points.shape[1]) <= FEW_AXES

    def block(self, sites: Indices) -> Floats:
        out = np.empty((len(sites), self.num_points))
        kernels.fill_block(self._leaves, self._sites[sites], self._code, out)
        if self.loses_squares:
            self._mend(out, sites)
        return out

    def has_holes(self, sites: Indices) -> bool:
        return False

    def of_points(self, points: Indices) -> "Coordinates":
        leaves, places = np.divmod(points, kernels.LEAF)
        vectors, loses_squares = self._leaves[leaves, :, places], self.loses_squares
        fewer = copy.copy(self)  # which spares placing the sites again
        fewer.points, fewer.num_points = self.points.take(points, axis=0), len(points)
        fewer._leaves = _as_leaves(vectors)
        fewer.is_ordered = self.is_ordered and bool((np.diff(points) > 0).all())
        for name in ["key", "_boxes", "_sorted"] + ["loses_squares"] * loses_squares:
            fewer.__dict__.pop(name, None)
        return fewer

    def of_sites(self, sites: Indices) -> "Coordinates":
        return Coordinates(self.points, self.sites[sites], self.metric, self.is_ordered)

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
        points, sites = np.arange(self.num_points), np.arange(self.num_sites)
        if self.points is self.sites:
            return points, sites
        labels, lengths = self.nearest(sites)
        self._whole_tree.clear()  # it is as large as the sites, and most runs need it no more
        return labels, self.homes(np.where(lengths == 0, labels, -1))

    def homes(self, site_at: Indices) -> Indices:
        """(sites,) each one's nearest point, given the site that stands at each point, or -1."""
        homes, on_sites = np.full(self.num_sites, -1), np.flatnonzero(site_at >= 0)[::-1]
        homes[site_at[on_sites]] = on_sites
        if len(others := np.flatnonzero(homes < 0)):  # few, where most sites stand at points
            turned = Coordinates(self.sites[others], self.points, self.metric, self.is_ordered)
            homes[others] = turned.nearest(np.arange(self.num_points))[0]
        return homes

    def ranked(self, sites: Indices, count: int) -> tuple[Indices, Floats]:
        """In few dimensions, this takes time points × count, however many the sites are."""
        if self.loses_squares or len(sites) <= _FEW_SITES:
            return super().ranked(sites, count)
        if len(sites) <= _SORTING_SITES or self.is_ordered:
            return self._ranked_by_tree(sites, count)
        positions, in_order = self._sorted
        labels, ranked = in_order._ranked_by_tree(sites, count)
        return labels[positions], ranked.take(positions, axis=1)

    def _ranked_by_tree(self, sites: Indices, count: int) -> tuple[Indices, Floats]:
        tree, num_leaves = self._tree(sites), len(self._leaves)
        labels, ranked = np.full((num_leaves, RUN), -1), np.full((num_leaves, count, RUN), np.inf)
        rank_sites(self._leaves, self._boxes, tree, self._code, labels, ranked)
        own = slice(self.num_points)
        return labels.ravel()[own], ranked.transpose(1, 0, 2).reshape(count, -1)[:, own]

    def _tree(self, sites: Indices) -> SiteTree:
        if len(sites) != self.num_sites or (sites != np.arange(len(sites))).any():
            return SiteTree.of(self._sites[sites])
        if not self._whole_tree:
            self._whole_tree.append(SiteTree.of(self._sites))
        return self._whole_tree[0]

    @cached_property
    def _sorted(self) -> tuple[Indices, "Coordinates"]:
        """Each point's position in `spatial_order`, and the distances in that order."""
        vectors = self._leaves.transpose(0, 2, 1).reshape(-1, self._sites.shape[1])
        order = spatial_order(vectors[: self.num_points])
        return inverse(order), self.of_points(order)

    @lazy
    def _boxes(self) -> Floats:
        return kernels.boxes_of(self._leaves)

    def regions(self, count: int, work: Floats | None = None) -> list[Indices]:
        """The runs of points in about so many regions, with even shares of the (runs,) work."""
        sizes = np.ones(len(self._boxes)) if work is None else work
        return bisected(self._boxes.sum(axis=1), sizes, count)

    def site_regions(
        self, sites: Indices, sizes: Floats, count: int, random: np.random.Generator
    ) -> list[Indices]:
        """Positions in `sites`. The borders run at a random angle, to differ each time."""
        turn = np.linalg.qr(random.normal(size=(self._sites.shape[1],) * 2))[0]
        return bisected((self._sites[sites, :, None] * turn).sum(axis=1), sizes, count)

    def point_runs(self, reach: Floats) -> Runs:
        """Each with the longest of its points' reach."""
        longest = np.maximum.reduceat(reach, np.arange(0, self.num_points, RUN))
        return Runs(self._boxes, longest, self._code)

    @cached_property
    def site_runs(self) -> Runs:
        """They have no reach of their own."""
        boxes = kernels.boxes_of(_as_leaves(self._sites))
        return Runs(boxes, np.full(len(boxes), -1.0), self._code)

    def paired(self, sites: Indices) -> Floats:
        if self.loses_squares:
            return super().paired(sites)
        lengths, points = np.full(self.num_points, np.inf), np.flatnonzero(sites >= 0)
        for own in np.split(points, range(size := BLOCK_PAIRS // RUN, len(points), size)):
            lengths[own] = self.rows(sites[own], own // RUN)[np.arange(len(own)), own % RUN]
        return lengths

    def near_runs(self, sites: Indices, reach: Floats) -> tuple[Indices, Indices]:
        if self.loses_squares:
            return super().near_runs(sites, reach)
        tree, limits = self._tree(sites), kernels.span_limits(by_leaf(reach), self._code)
        counts, found, done = np.empty(len(self._leaves), np.intp), [], 0
        while done < len(counts):
            room, rest = np.empty(ENTRIES_AT_ONCE + len(sites), np.intp), slice(done, None)
            points = self._leaves[rest], self._boxes[rest]
            done += list_sites(
                *points, tree, self._code, limits[0][rest], limits[1][rest], counts[rest], room
            )
            found.append(room[: counts[rest.start : done].sum()])
        entries = np.concatenate(found) * len(counts) + np.arange(len(counts)).repeat(counts)
        return np.divmod(np.sort(entries), len(counts))

    def rows(self, sites: Indices, runs: Indices) -> Floats:
        """The entries may come in any order."""
        if self.loses_squares:
            return super().rows(sites, runs)
        out = np.empty((len(runs), RUN))
        kernels.fill_rows(self._leaves, runs, self._sites, sites, self._code, out)
        out[runs == len(self._leaves) - 1, (self.num_points - 1) % RUN + 1 :] = np.inf
        return out

    def gains(
        self, sites: Indices, prices: Floats, weights: Floats, reach: Floats, p: float
    ) -> Iterator[Floats]:
        """`kernels.block_gains` without the block, by runs of sites. Fastest in `spatial_order`."""
        if self.loses_squares:
            yield from super().gains(sites, prices, weights, reach, p)
            return
        per_leaf = by_leaf(prices), by_leaf(weights), by_leaf(reach)
        per_leaf[2].reshape(-1)[self.num_points :] = -1
        size, limits = self._sites_at_once, kernels.span_limits(per_leaf[2], self._code)
        for start in range(0, len(sites), size):
            own = self._sites.take(sites[start : start + size], axis=0)
            out = np.zeros(len(own))
            kernels.fused_gains(
                self._leaves, self._boxes, own, self._code, *per_leaf, *limits, p, out
            )
            yield out

    def has_rough_gains(self, p: float) -> bool:
        """In few dimensions, cells rule out more sites for less."""
        return self.metric == "euclidean" and p in (1, 2) and not self.has_few_axes

    def rough_gains(
        self, sites: Indices, prices: Floats, weights: Floats, reach: Floats, p: float
    ) -> Iterator[Floats]:
        """A little more than `gains`, in float32. Each input is moved by more than that can err."""
        middle, num_axes = self.points.mean(axis=0), self.points.shape[1]
        points, places = self.points - middle, self.sites[sites] - middle
        unit = float(magnitude(np.array([points.min(), points.max(), places.min(), places.max()])))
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


def _as_leaves(vectors: Floats) -> Floats:
    """(leaves, axes, LEAF) from (points, axes)."""
    return np.ascontiguousarray(by_leaf(vectors).transpose(0, 2, 1))


def _has_squares(coordinates: Floats) -> bool:
    sizes = np.abs(coordinates)
    return not ((sizes > _MOST_SQUARED) | ((sizes > 0) & (sizes < _LEAST_SQUARED))).any()
