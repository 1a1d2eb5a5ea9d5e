"""A plan that works out its own costs."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.arrays import Floats, Indices
from fairclust.distances import Distances

SHARES = (0.0, 0.05, 0.25, 0.5, 0.75, 0.95, 1.0)
_LEAST_TERM = 16 * float(np.finfo(np.float64).smallest_normal)  # its reciprocal has room too


def least_cost(weights: csr_array) -> float:
    """The least fair cost that has all its digits, however many of its terms underflow."""
    return _LEAST_TERM * int(weights.shape[0]) * max(1.0, float(weights.sum(axis=0).max()))


def group_costs(distances: Floats, weights: csr_array, p: float) -> Floats:
    """(groups,) from (points,) distances. With p = ∞ a group's cost is its longest trip."""
    if math.isinf(p):
        longest = np.zeros(weights.shape[1])
        np.maximum.at(longest, weights.indices, distances.repeat(np.diff(weights.indptr)))
        return longest
    with np.errstate(over="ignore"):
        return np.asarray(weights.T @ distances**p)


@dataclass(frozen=True, eq=False)
class Plan:
    """Centers, with each point's own and each group's cost, in float64."""

    centers: Indices  # (centers,) sorted
    labels: Indices  # (points,) positions in `centers`; -1 where none is in reach
    distances: Floats  # (points,)
    group_costs: Floats  # (groups,) infinite where some demand is out of reach

    @classmethod
    def of(cls, centers: Indices, distances: Distances, weights: csr_array, p: float) -> Self:
        """Takes time points × centers and memory for one block."""
        centers = np.unique(centers).astype(np.intp)
        labels, nearest = distances.nearest(centers)
        return cls(centers, labels, nearest, group_costs(nearest, weights, p))

    @classmethod
    def none(cls, num_points: int, num_groups: int) -> Self:
        """What a run has before its first plan."""
        nowhere, unserved = np.full(num_points, -1), np.full(num_points, np.inf)
        return cls(np.empty(0, np.intp), nowhere, unserved, np.full(num_groups, np.inf))

    @property
    def assignment(self) -> "Assignment":
        return Assignment(self.centers, np.where(self.labels < 0, -1, self.centers[self.labels]))

    @property
    def cost(self) -> float:
        return float(self.group_costs.max())

    @property
    def rank(self) -> tuple[float, float, list[int]]:
        """Sorts plans by fair cost, with ties broken by a fixed rule."""
        return self.cost, float(self.group_costs.sum()), self.centers.tolist()


@dataclass(frozen=True, eq=False)
class Assignment:
    """A plan under capacities, where a point's center need not be its nearest."""

    centers: Indices  # sorted
    sites: Indices  # (points,) each one's center, or -1

    def lengths(self, distances: Distances) -> Floats:
        """(points,) to each one's center. Without one it is the ceiling."""
        return np.minimum(distances.paired(self.sites), distances.ceiling)

    @property
    def labels(self) -> Indices:
        """(points,) positions in `centers`, or -1."""
        return np.where(self.sites < 0, -1, np.searchsorted(self.centers, self.sites))
