"""The interface that the solver asks for distances, and its plainest forms."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from fairclust.base.arrays import Floats, Indices, digest
from fairclust.distances import kernels

BLOCK_PAIRS = 1 << 18  # 2 MiB: a block stays in the processor's cache


class Distances(ABC):
    """Distances from point to site: non-negative, and infinite for an unreachable pair."""

    num_points: int
    num_sites: int

    @abstractmethod
    def block(self, sites: Indices) -> Floats:
        """(sites, points) a new C-ordered array. Safe to call from several threads."""

    @property
    @abstractmethod
    def key(self) -> str:
        """A hash of the content."""

    def blocks(self, sites: Indices | None = None) -> Iterator[tuple[slice, Floats]]:
        """Small blocks over the sites (default: all), each with its place among them."""
        sites = np.arange(self.num_sites) if sites is None else sites
        size = max(1, BLOCK_PAIRS // self.num_points)
        for start in range(0, len(sites), size):
            place = slice(start, min(start + size, len(sites)))
            yield place, self.block(sites[place])

    def gains(
        self, sites: Indices, prices: Floats, weights: Floats, reach: Floats, p: float
    ) -> Iterator[Floats]:
        """`kernels.block_gains`, by runs of the sites."""
        for _, block in self.blocks(sites):
            out = np.empty(len(block))
            kernels.block_gains(block, prices, weights, reach, p, out)
            yield out

    def of_points(self, points: Indices) -> "Distances":
        """The distances from the given points alone, which may repeat."""
        return Subset(self, points, np.arange(self.num_sites))

    def nearest(self, sites: Indices) -> tuple[Indices, Floats]:
        """(points,) the first nearest of the sites, by position or -1, and the distance to it."""
        labels = np.full(self.num_points, -1, np.intp)
        nearest = np.full(self.num_points, np.inf)
        for place, block in self.blocks(sites):
            for position, row in enumerate(block, place.start):
                np.putmask(labels, row < nearest, position)
                np.minimum(nearest, row, out=nearest)
        return labels, nearest

    def closest(self) -> tuple[Indices, Indices]:
        """Each point's nearest site (-1 if none is in reach), and each site's nearest point."""
        sites = np.full(self.num_points, -1, np.intp)
        nearest = np.full(self.num_points, np.inf)
        points = np.empty(self.num_sites, np.intp)
        for place, block in self.blocks():
            points[place] = block.argmin(axis=1)
            least = block.min(axis=0)
            nearer = np.flatnonzero(least < nearest)
            sites[nearer] = place.start + block[:, nearer].argmin(axis=0)
            nearest[nearer] = least[nearer]
        return sites, points


class Matrix(Distances):
    """A (sites, points) array that is in memory already. It is not copied."""

    def __init__(self, values: Floats) -> None:
        self.values = values
        self.num_sites, self.num_points = values.shape

    def block(self, sites: Indices) -> Floats:
        return np.ascontiguousarray(self.values[sites], dtype=np.float64)

    @cached_property
    def key(self) -> str:
        return digest(*(digest(block) for _, block in self.blocks()))


class Subset(Distances):
    """Some points and sites of other distances, in a new order."""

    def __init__(self, whole: Distances, points: Indices, sites: Indices) -> None:
        self.whole, self.points, self.sites = whole, points, sites
        self.num_points, self.num_sites = len(points), len(sites)

    def block(self, sites: Indices) -> Floats:
        return self.whole.block(self.sites[sites]).take(self.points, axis=1)

    @cached_property
    def key(self) -> str:
        return digest(self.whole.key, self.points, self.sites)
