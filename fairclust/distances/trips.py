"""What a trip counts for, before the power p: its length, or whether it is too long."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fairclust.base.arrays import Flags, Floats, Indices, digest
from fairclust.distances.base import Distances

LONGEST_TRIP = float(np.finfo(np.float64).max)  # as a limit, it admits every pair with a route
_ROUND_UP = 1 + 1e-12  # a pass may round a length otherwise than a block does


@dataclass(frozen=True)
class TripRule:
    """A function of the length that never falls, so the nearest center stays the best."""

    within: float | None = None  # a trip counts 0 up to here, and 1 beyond or without a route
    max_distance: float | None = None  # no trip is longer

    @property
    def allows_no_route(self) -> bool:
        """Whether a plan may leave a point with demand without a route to any of its centers."""
        return self.within is not None and self.max_distance is None

    def count(self, lengths: Floats) -> Floats:
        if self == TripRule():
            return lengths
        counts = lengths if self.within is None else lengths > self.within
        longest = np.inf if self.max_distance is None else self.max_distance
        return np.where(lengths <= longest, counts, np.inf)

    def over(self, lengths: Distances) -> Distances:
        return lengths if self == TripRule() else Trips(lengths, self)


@dataclass(eq=False)
class Trips(Distances):
    """Lengths under a rule. The solver takes them as it takes any distances without a metric."""

    lengths: Distances
    rule: TripRule

    def __post_init__(self) -> None:
        self.num_points, self.num_sites = self.lengths.num_points, self.lengths.num_sites

    def block(self, sites: Indices) -> Floats:
        return self.rule.count(self.lengths.block(sites))

    @cached_property
    def key(self) -> str:
        return digest(self.lengths.key, self.rule)

    def of_points(self, points: Indices) -> "Trips":
        return replace(self, lengths=self.lengths.of_points(points))

    def nearest(self, sites: Indices) -> tuple[Indices, Floats]:
        labels, lengths = self.lengths.nearest(sites)
        counts = self.rule.count(lengths) if len(sites) else lengths
        # A point without a route is equally uncovered by every site, so the first will do.
        return np.where(np.isinf(counts), -1, labels.clip(0)), counts

    def closest(self) -> tuple[Indices, Indices]:
        """By length, so a point's site may be beyond the limit."""
        sites, points = self.lengths.closest()
        if self.rule.allows_no_route:  # another point's site, so that no useless one is opened
            sites = np.where(sites < 0, max(sites.max(), 0), sites)
        return sites, points

    def gains(
        self, sites: Indices, prices: Floats, weights: Floats, reach: Floats, p: float
    ) -> Iterator[Floats]:
        """From the gains over the lengths, which can skip pairs."""
        within, limit = self.rule.within, self.rule.max_distance
        limit = LONGEST_TRIP if limit is None else min(limit * _ROUND_UP, LONGEST_TRIP)
        if within is None:
            yield from self.lengths.gains(sites, prices, weights, np.minimum(reach, limit), p)
            return
        far, none = (prices - weights).clip(0) * (reach >= 1), np.zeros(len(prices))
        near, within = prices.clip(0) * (reach >= 0) - far, min(within * _ROUND_UP, limit)
        runs = self.lengths.gains(sites, near, none, np.where(near > 0, within, -1), 1.0)
        if self.rule.allows_no_route:
            yield from (run + far.sum() for run in runs)
            return
        others = self.lengths.gains(sites, far, none, np.where(far > 0, limit, -1), 1.0)
        yield from map(np.add, runs, others)


@dataclass(eq=False)
class LimitedTrips(Distances):
    """Lengths with a limit for each point. A trip within it is free unless it is counted."""

    lengths: Distances
    limits: Floats  # (points,)
    is_counted: Flags  # (points,)

    def __post_init__(self) -> None:
        self.num_points, self.num_sites = self.lengths.num_points, self.lengths.num_sites

    def block(self, sites: Indices) -> Floats:
        return self._count(self.lengths.block(sites))

    @cached_property
    def key(self) -> str:
        return digest(self.lengths.key, self.limits, self.is_counted)

    def of_points(self, points: Indices) -> "LimitedTrips":
        lengths = self.lengths.of_points(points)
        return LimitedTrips(lengths, self.limits[points], self.is_counted[points])

    def closest(self) -> tuple[Indices, Indices]:
        return self.lengths.closest()

    def gains(
        self, sites: Indices, prices: Floats, weights: Floats, reach: Floats, p: float
    ) -> Iterator[Floats]:
        """From the gains over the lengths, which can skip pairs."""
        reach = np.where(self.is_counted | (reach < 0), reach, np.inf)
        reach = np.minimum(reach, self.limits * _ROUND_UP)
        return self.lengths.gains(sites, prices, weights * self.is_counted, reach, p)

    def _count(self, lengths: Floats) -> Floats:
        return np.where(lengths <= self.limits, np.where(self.is_counted, lengths, 0), np.inf)


def lengths_of(distances: Distances) -> Distances:
    return distances.lengths if isinstance(distances, Trips | LimitedTrips) else distances


def rule_of(distances: Distances) -> TripRule:
    return distances.rule if isinstance(distances, Trips) else TripRule()
