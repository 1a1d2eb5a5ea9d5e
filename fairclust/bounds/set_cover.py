"""Which sites reach which points, without the rows and columns that others make needless."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fairclust.base.arrays import Flags, Indices
from fairclust.base.jit import kernel
from fairclust.model.instance import Instance

Bytes = NDArray[np.uint8]


@dataclass(frozen=True, eq=False)
class CoverMatrix:
    reaches: Flags  # (rows, columns)
    points: Indices  # (rows,)
    sites: Indices  # (columns,)
    column_of: Indices  # (sites,) a column that reaches all the rows that the site does


class Reach:
    """A growing set of points. Those that a fixed site reaches are left out.

    Memory is a bit for each of its points and each site.
    """

    def __init__(self, instance: Instance, radius: float) -> None:
        self._instance, self._radius = instance, radius
        self._is_open = instance.distances.nearest(instance.fixed)[1] > radius
        self._bits = np.empty((instance.num_sites, 0), np.uint8)
        self.points = np.empty(0, np.intp)  # with repeats, which fill the bytes
        self.last, self.beyond = 0.0, np.inf  # the points' distances on either side of the radius

    def add(self, points: Indices) -> int:
        """Returns how many were new."""
        points = np.setdiff1d(points[self._is_open[points]], self.points)
        if count := len(points):
            points, rows = np.resize(points, -(-count // 8) * 8), []
            for _, block in self._instance.distances.of_points(points).blocks():
                rows.append(np.packbits(is_near := block <= self._radius, axis=1))
                self.last = max(self.last, np.where(is_near, block, 0).max())
                self.beyond = min(self.beyond, np.where(is_near, np.inf, block).min())
            self._bits = np.hstack([self._bits, np.vstack(rows)])
            self.points = np.append(self.points, points)
        return count

    def reduced(self) -> CoverMatrix:
        """A site goes if another reaches all its points, and a point if another implies it."""
        sites, column_of = np.unique(_supersets(self._bits), return_inverse=True)
        reaches, points = np.unpackbits(self._bits[sites], axis=1).T.astype(np.bool_), self.points
        for _ in range(self._instance.params.set_cover.reductions):
            rows = np.unique(_supersets(np.packbits(~reaches, axis=1)))
            reaches, points = reaches[rows], points[rows]
            kept, merged = np.unique(
                _supersets(np.packbits(reaches.T, axis=1)), return_inverse=True
            )
            if len(kept) == len(sites):
                break
            reaches, sites, column_of = reaches[:, kept], sites[kept], merged[column_of]
        return CoverMatrix(reaches, points, sites, column_of)


def _supersets(sets: Bytes) -> Indices:
    """For each row of bits, a row that holds it and that no other kept row holds."""
    padded = np.zeros((len(sets), sets.shape[1] // 8 * 8 + 8), np.uint8)
    padded[:, : sets.shape[1]] = sets
    words = padded.view(np.uint64)
    counts = np.bitwise_count(words)
    order = np.argsort(-counts.sum(axis=1, dtype=np.intp), kind="stable")
    return _first_holders(words, order, counts.argmax(axis=1))


@kernel
def _first_holders(words: NDArray[np.uint64], order: Indices, fullest: Indices) -> Indices:
    holders, kept, num_kept = np.empty(len(words), np.intp), np.empty(len(words), np.intp), 0
    for a in order:
        holders[a], probe = a, fullest[a]
        for i in range(num_kept):
            b, w = kept[i], 0
            if words[a, probe] & ~words[b, probe]:
                continue
            while w < words.shape[1] and not words[a, w] & ~words[b, w]:
                w += 1
            if w == words.shape[1]:
                holders[a] = b
                break
        if holders[a] == a:
            kept[num_kept] = a
            num_kept += 1
    return holders
