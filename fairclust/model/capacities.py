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
class Room:
    loads: Floats  # (points,)
    capacities: Floats  # (sites,)

    @staticmethod
    def limit(capacity: Amount) -> Amount:
        return capacity * (1 + _SLACK)

    @cached_property
    def limits(self) -> Floats:
        return self.limit(self.capacities)

    def filled(self, sites: Indices) -> Floats:
        """(sites,) the load of each, from each point's site or -1."""
        is_sent = sites >= 0
        return np.bincount(sites[is_sent], self.loads[is_sent], len(self.capacities)).astype(float)

    def fits(self, sites: Indices) -> bool:
        return bool((self.filled(sites) <= self.limits * (1 + _ORDER)).all())


@dataclass(frozen=True, eq=False)
class Usage:
    """What a plan makes of the room."""

    loads: Floats  # (centers,)
    capacities: Floats  # (centers,)
    num_displaced: Indices  # (groups,) points that pass a nearer center
    displaced_weight: Floats  # (groups,) their demand
