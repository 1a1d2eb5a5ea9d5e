"""The interface that the solver asks for distances, and its plainest forms."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.arrays import Floats, Indices, digest
from fairclust.distances import kernels

BLOCK_PAIRS = 1 << 18  # 2 MiB: a block stays in the processor's cache
RUN = kernels.LEAF  # consecutive points that share their list of near sites


class Distances(ABC):
    """Distances from point to site: non-negative, and infinite for an unreachable pair."""

    num_points: int
    num_sites: int

    @property
    def ceiling(self) -> float:
        """What no distance exceeds. A pair at the ceiling is never near."""
        return np.inf

    @property
    def skips_far_pairs(self) -> bool:
        """Whether the methods that have a reach take time for the near pairs alone."""
        return False

    def longest(self, reach: Floats) -> Floats:
        """(points,) the longest trip that counts for no more than the reach, below the ceiling."""
        return reach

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

    def has_holes(self, sites: Indices) -> bool:
        """Whether some point has no route to one of the sites."""
        return any(np.isinf(block).any() for _, block in self.blocks(sites))

    def of_points(self, points: Indices) -> "Distances":
        """The distances from the given points alone, which may repeat."""
        return Subset(self, points, np.arange(self.num_sites))

    def of_sites(self, sites: Indices) -> "Distances":
        """The distances to the given sites alone."""
        return Subset(self, np.arange(self.num_points), sites)

    def nearest(self, sites: Indices) -> tuple[Indices, Floats]:
        """(points,) the first nearest of the sites, by position or -1, and the distance to it."""
        labels, ranked = self.ranked(sites, 1)
        return labels, ranked[0]

    def ranked(self, sites: Indices, count: int) -> tuple[Indices, Floats]:
        """The labels of `nearest`, and the (count, points) least distances in rising order."""
        labels = np.full(self.num_points, -1, np.intp)
        ranked = np.full((count, self.num_points), np.inf)
        for place, block in self.blocks(sites):
            kernels.rank_block(block, place.start, labels, ranked)
        return labels, ranked

    def paired(self, sites: Indices) -> Floats:
        """(points,) from each point to its own of the (points,) sites; infinite for -1."""
        lengths, used = np.full(self.num_points, np.inf), np.unique(sites[sites >= 0])
        positions = np.where(sites < 0, -1, np.searchsorted(used, sites))
        for place, block in self.blocks(used):
            own = np.flatnonzero((place.start <= positions) & (positions < place.stop))
            lengths[own] = block[positions[own] - place.start, own]
        return lengths

    def near_runs(self, sites: Indices, reach: Floats) -> tuple[Indices, Indices]:
        """Where a site may be within the (points,) reach of some point of a run.

        Returns (entries,) positions in `sites`, and runs; sorted in that order. They are few
        where each run's points lie close together.
        """
        reach, found = np.minimum(reach, np.nextafter(self.ceiling, 0)), [np.empty(0, np.intp)]
        starts = np.arange(0, self.num_points, RUN)
        for place, block in self.blocks(sites):
            is_near = np.logical_or.reduceat(block <= reach, starts, axis=1)
            found.append(np.flatnonzero(is_near) + place.start * len(starts))
        return np.divmod(np.concatenate(found), len(starts))

    def rows(self, sites: Indices, runs: Indices) -> Floats:
        """(entries, RUN) from each entry's run to its site; infinite past the last point.

        The entries of one site stand together.
        """
        firsts = np.append(np.flatnonzero(np.diff(sites, prepend=-1)), len(sites))
        out, num_runs = np.empty((len(sites), RUN)), -(-self.num_points // RUN)
        for place, block in self.blocks(sites[firsts[:-1]]):
            filled = np.empty((len(block), num_runs * RUN))
            filled[:, : self.num_points], filled[:, self.num_points :] = block, np.inf
            ends = firsts[place.start : place.stop + 1]
            own = slice(ends[0], ends[-1])
            wanted = np.arange(len(block)).repeat(np.diff(ends)) * num_runs + runs[own]
            filled.reshape(-1, RUN).take(wanted, axis=0, out=out[own], mode="clip")
        return out

    def pairs(self, sites: Indices, reach: Floats) -> csr_array:
        """(sites, points) the distances within the (points,) reach. A stored 0 is a pair too."""
        positions, runs = self.near_runs(sites, reach)
        limits = np.append(reach, np.full(-self.num_points % RUN, -1.0)).reshape(-1, RUN)
        limits = np.minimum(limits, np.nextafter(self.ceiling, 0))
        counts, points, values = np.zeros(len(runs), np.intp), [runs[:0]], [reach[:0]]
        for start in range(0, len(runs), size := 8 * BLOCK_PAIRS // RUN):
            own = slice(start, start + size)
            rows = self.rows(sites[positions[own]], runs[own])
            entries, lanes = np.nonzero(is_near := rows <= limits[runs[own]])
            counts[own] = is_near.sum(axis=1)
            points.append(runs[own][entries] * RUN + lanes)
            values.append(rows[is_near])
        starts = np.append(0, counts.cumsum())[
            np.searchsorted(positions, np.arange(len(sites) + 1))
        ]
        parts = np.concatenate(values), np.concatenate(points), starts
        return csr_array(parts, shape=(len(sites), self.num_points))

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

    def ranked(self, sites: Indices, count: int) -> tuple[Indices, Floats]:
        labels, ranked = self.whole.ranked(self.sites[sites], count)
        return labels[self.points], ranked.take(self.points, axis=1)

    @cached_property
    def key(self) -> str:
        return digest(self.whole.key, self.points, self.sites)
