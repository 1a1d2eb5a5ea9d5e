"""People counted in squares, for a map that shows nobody's home."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from fairclust.base.arrays import Floats, Indices
from fairclust.distances.kernels import EARTH_KM
from fairclust.report.colouring import largest_groups

MIN_PEOPLE = 5  # in a cell
_LEAST_KM = 0.25
_ACROSS_MAP, _ACROSS_FEATURES = 256, 64  # the most squares across the middle 98% of the people
_NUM_SIZES = 10  # each twice the last


@dataclass(frozen=True, eq=False)
class Cells:
    """Those whom a square has too few of are counted in a larger one, or else in none."""

    places: Floats  # (cells, 2) the middle of the small square that holds its people's mean
    widths: Floats  # (cells,) in km, on a geographic map
    rows: Indices  # (people,) those who are counted
    owners: Indices  # (people,) their cells

    @classmethod
    def of(cls, places: Floats, is_geographic: bool) -> Self:
        """From (points, 2) places in a map's plane, NaN where there is none."""
        left = np.flatnonzero(np.isfinite(places).all(axis=1))
        side, stretch = _side(places[left], is_geographic)
        squares = np.floor(places / side)
        squares -= squares[left].min(axis=0)
        owners, levels = np.full(len(places), -1), list[int]()
        for level in range(_NUM_SIZES):
            keys = (squares[left] // 2**level) @ [1, 1j]
            _, found, counts = np.unique(keys, return_inverse=True, return_counts=True)
            is_full = counts >= MIN_PEOPLE
            owners[left] = np.where(is_full, len(levels) + is_full.cumsum() - 1, -1)[found]
            levels += [level] * int(is_full.sum())
            left = left[~is_full[found]]
        rows = np.flatnonzero(owners >= 0)
        sums = np.column_stack([np.bincount(owners[rows], each) for each in places[rows].T])
        means = sums / np.bincount(owners[rows])[:, None]
        widths = side[0] / stretch * 2.0 ** np.array(levels)
        return cls((np.floor(means / side) + 0.5) * side, widths, rows, owners[rows])

    @property
    def sizes(self) -> Indices:
        return np.bincount(self.owners)

    def sums(self, values: np.ndarray) -> Floats:
        """(cells,) from (points,)."""
        return np.bincount(self.owners, values[self.rows]).astype(np.float64)

    def commonest(self, codes: Indices) -> Indices:
        """(cells,) from (points,) codes of at least -1."""
        entries = np.ones(len(self.rows)), (self.owners, codes[self.rows] + 1)
        return largest_groups(csr_array(entries)) - 1

    def nearest(self, places: Floats) -> Floats:
        """The nearest cell's place for each."""
        return np.asarray(self.places[KDTree(self.places).query(places)[1]])


def _side(places: Floats, is_geographic: bool) -> tuple[Floats, float]:
    """(2,) of the smallest squares, and how much the plane stretches a km.

    It is a power of 2, so the grid tells nothing of any one place.
    """
    low, high = np.quantile(places, [0.01, 0.99], axis=0)
    if is_geographic:
        stretch = float(np.cosh((low[1] + high[1]) / 2 / EARTH_KM))
        least = np.full(2, max(_LEAST_KM * stretch, (high - low).max() / _ACROSS_MAP))
    else:
        stretch, least = 1.0, np.where(high > low, high - low, np.abs(high) + 1) / _ACROSS_FEATURES
    return 2.0 ** np.ceil(np.log2(least)), round(stretch, 1)
