"""Loads and capacities."""

from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from fairclust.base.arrays import Floats, Indices

Amount = TypeVar("Amount", float, Floats)
_SLACK = 1e-12  # so that loads of 0.1 and 0.2 fit into 0.3
_ORDER = 1e-13  # by which sums of the same loads may differ


@dataclass(frozen=True, eq=False)
class Capacities:
    loads: Floats  # (points,)
    values: Floats  # (sites,) the most load that each takes

    @staticmethod
    def limit(capacity: Amount) -> Amount:
        return capacity * (1 + _SLACK)

    @cached_property
    def limits(self) -> Floats:
        return self.limit(self.values)

    @cached_property
    def most_loads(self) -> Floats:
        """(sites,) more than any that `fits` lets pass, in whatever order the loads are added."""
        return self.limits * (1 + _SLACK)

    def of(self, points: Indices, sites: Indices) -> "Capacities":
        """For the algorithms, where a site without a limit takes twice all the load."""
        values = self.values[sites]
        return Capacities(
            self.loads[points], np.where(values < np.inf, values, 2 * self.loads.sum())
        )

    def filled(self, sites: Indices) -> Floats:
        """(sites,) the load of each, from each point's site or -1."""
        is_sent = sites >= 0
        return np.bincount(sites[is_sent], self.loads[is_sent], len(self.values)).astype(float)

    def fits(self, sites: Indices) -> bool:
        return bool((self.filled(sites) <= self.limits * (1 + _ORDER)).all())


def largest_totals(capacities: Floats, fixed: Indices) -> Floats:
    """What the fixed sites take together with none, one, two and so on of the largest others."""
    others = np.sort(np.delete(capacities, fixed))[::-1]
    return np.asarray(capacities[fixed].sum() + np.cumsum(np.append(0, others)))


@dataclass(frozen=True, eq=False)
class Usage:
    """How full a plan's centers are, and who is turned away from their nearest."""

    loads: Floats  # (centers,)
    capacities: Floats  # (centers,)
    num_displaced: Indices  # (groups,) points that pass a nearer center
    displaced_weight: Floats  # (groups,) their demand
    # (points,) to the nearest center, full or not; infinite past a cutoff. Stored from format 4 on.
    nearest: Floats | None = None
