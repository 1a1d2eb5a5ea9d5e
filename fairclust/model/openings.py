"""A fractional plan, as the relaxations give it and the heuristics draw from it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fairclust.base.arrays import Floats, Indices


@dataclass(frozen=True, eq=False)
class Openings:
    """How far each site is open (the paper's y), for the sites where that is above 0."""

    sites: Indices
    values: Floats

    @classmethod
    def of(cls, sites: Indices, values: Floats) -> Self:
        """Clips what a solver returned to [0, 1]: above 1, the rounding's p_u is negative."""
        support = np.flatnonzero(values > 1e-9)
        return cls(sites[support], np.minimum(values[support], 1))

    @classmethod
    def whole(cls, centers: Indices) -> Self:
        return cls(centers, np.ones(len(centers)))

    def above(self, least: float) -> "Openings":
        return Openings(self.sites[self.values > least], self.values[self.values > least])

    def over(self, sites: Indices) -> Floats:
        """y at the given sites."""
        values = np.zeros(len(sites))
        _, here, there = np.intersect1d(sites, self.sites, return_indices=True)
        values[here] = self.values[there]
        return values
