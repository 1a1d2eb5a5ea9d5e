"""What a trip counts for, before the power p: its length up to a cutoff, or whether it is long."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fairclust.base.arrays import Flags, Floats, Indices, digest
from fairclust.distances.base import RUN, Distances
from fairclust.distances.coordinates import Coordinates

LONGEST_TRIP = float(np.finfo(np.float64).max)  # as a limit, it admits every pair with a route
_ROUND_UP = 1 + 1e-12  # a pass may round a length otherwise than a block does


@dataclass(frozen=True)
class TripRule:
    """A function of the length that never falls, so the nearest center stays the best."""

    within: float | None = None  # a trip counts 0 up to here, and 1 beyond or without a route
    max_distance: float | None = None  # no trip is longer
    cutoff: float | None = None  # without `within`: a longer or impossible trip counts as this

    @property
    def far_count(self) -> float:
        """What the longest trips count for, if they are allowed."""
        if self.within is not None:
            return 1.0
        return np.inf if self.cutoff is None else self.cutoff

    @property
    def reach(self) -> float:
        """The length beyond which all trips count the same."""
        return self.far_count if self.within is None else self.within

    @property
    def allows_no_route(self) -> bool:
        """Whether a plan may leave a point with demand without a route to any of its centers."""
        return self.far_count < np.inf and self.max_distance is None

    def count(self, lengths: Floats) -> Floats:
        if self == TripRule():
            return lengths
        counts = (
            np.minimum(lengths, self.far_count) if self.within is None else lengths > self.within
        )
        longest = np.inf if self.max_distance is None else self.max_distance
        return np.where(lengths <= longest, counts, np.inf)

    def over(self, lengths: Distances) -> Distances:
        return lengths if self == TripRule() else Trips(lengths, self)


class _Counted(Distances):
    """Lengths that count for something else. Near pairs are found by their lengths."""

    lengths: Distances

    def __post_init__(self) -> None:
        self.num_points, self.num_sites = self.lengths.num_points, self.lengths.num_sites

    @abstractmethod
    def _count(self, lengths: Floats, points: Indices | slice) -> Floats:
        """What the lengths from these points count for."""

    @property
    def skips_far_pairs(self) -> bool:
        return self.lengths.skips_far_pairs

    def block(self, sites: Indices) -> Floats:
        return self._count(self.lengths.block(sites), slice(None))

    def ranked(self, sites: Indices, count: int) -> tuple[Indices, Floats]:
        """The label is the nearest site's by length."""
        labels, lengths = self.lengths.ranked(sites, count)
        counts = self._count(lengths, slice(None))
        counts[len(sites) :] = np.inf
        # A point without a route is equally far from every site, so the first will do.
        return np.where(np.isinf(counts[0]), -1, labels.clip(0)), counts

    def paired(self, sites: Indices) -> Floats:
        return np.where(sites < 0, np.inf, self._count(self.lengths.paired(sites), slice(None)))

    def near_runs(self, sites: Indices, reach: Floats) -> tuple[Indices, Indices]:
        return self.lengths.near_runs(sites, self.longest(reach))

    def rows(self, sites: Indices, runs: Indices) -> Floats:
        counts = self._count_rows(self.lengths.rows(sites, runs), runs)
        last_run, last_lane = divmod(self.num_points - 1, RUN)
        counts[runs == last_run, last_lane + 1 :] = np.inf
        return counts

    def _count_rows(self, lengths: Floats, runs: Indices) -> Floats:
        return self._count(
            lengths, (runs[:, None] * RUN + np.arange(RUN)).clip(max=self.num_points - 1)
        )


@dataclass(eq=False)
class Trips(_Counted):
    """Lengths under a rule. The solver takes them as it takes any distances without a metric."""

    lengths: Distances
    rule: TripRule

    @property
    def ceiling(self) -> float:
        return self.rule.far_count if self.rule.allows_no_route else np.inf

    @cached_property
    def key(self) -> str:
        return digest(self.lengths.key, self.rule)

    def of_points(self, points: Indices) -> "Trips":
        return replace(self, lengths=self.lengths.of_points(points))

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
        rule, none = self.rule, np.zeros(len(prices))
        limit = min(self._limit * _ROUND_UP, LONGEST_TRIP)
        if rule.far_count == np.inf:
            yield from self.lengths.gains(sites, prices, weights, np.minimum(reach, limit), p)
            return
        # Every site that is allowed gains what a price has above the cost of a far trip.
        with np.errstate(over="ignore", invalid="ignore"):
            far_costs = np.nan_to_num(weights * np.float64(rule.far_count) ** p, posinf=np.inf)
        prices = prices.clip(0) * (reach >= 0)
        near = np.where(reach >= rule.far_count, np.minimum(prices, far_costs), prices)
        far = prices - near
        if rule.within is None:
            longest = np.minimum(reach, min(rule.far_count, limit))
            runs = self.lengths.gains(sites, near, weights, longest, p)
        else:
            longest = np.where(near > 0, min(rule.within * _ROUND_UP, limit), -1)
            runs = self.lengths.gains(sites, near, none, longest, 1.0)
        if rule.allows_no_route:
            yield from (run + far.sum() for run in runs)
            return
        others = self.lengths.gains(sites, far, none, np.where(far > 0, limit, -1), 1.0)
        yield from map(np.add, runs, others)

    @property
    def _limit(self) -> float:
        return LONGEST_TRIP if self.rule.max_distance is None else self.rule.max_distance

    def _count(self, lengths: Floats, points: Indices | slice) -> Floats:
        return self.rule.count(lengths)

    def _count_rows(self, lengths: Floats, runs: Indices) -> Floats:
        return self.rule.count(lengths)

    def longest(self, reach: Floats) -> Floats:
        rule = self.rule
        if rule.within is None:
            longest = np.minimum(reach, rule.far_count)
        else:
            longest = np.where(reach < 0, -1, rule.within)
        if not rule.allows_no_route:
            longest = np.where(reach >= rule.far_count, np.inf, longest)
        return np.minimum(longest, self._limit)


@dataclass(eq=False)
class LimitedTrips(_Counted):
    """Lengths with a limit for each point. A trip within it is free unless it is counted."""

    lengths: Distances
    limits: Floats  # (points,)
    is_counted: Flags  # (points,)
    beyond: float = np.inf  # what any other trip counts for. If it is allowed, none is counted.

    @property
    def ceiling(self) -> float:
        return self.beyond

    @cached_property
    def key(self) -> str:
        return digest(self.lengths.key, self.limits, self.is_counted, self.beyond)

    def of_points(self, points: Indices) -> "LimitedTrips":
        lengths = self.lengths.of_points(points)
        return LimitedTrips(lengths, self.limits[points], self.is_counted[points], self.beyond)

    def closest(self) -> tuple[Indices, Indices]:
        return self.lengths.closest()

    def gains(
        self, sites: Indices, prices: Floats, weights: Floats, reach: Floats, p: float
    ) -> Iterator[Floats]:
        """From the gains over the lengths, which can skip pairs."""
        if self.beyond < np.inf:  # every pair has a route then
            return super().gains(sites, prices, weights, reach, p)
        reach = self.longest(reach) * _ROUND_UP
        return self.lengths.gains(sites, prices, weights * self.is_counted, reach, p)

    def _count(self, lengths: Floats, points: Indices | slice) -> Floats:
        counts = np.where(self.is_counted[points], lengths, 0)
        return np.where(lengths <= self.limits[points], counts, self.beyond)

    def longest(self, reach: Floats) -> Floats:
        return np.minimum(np.where(self.is_counted | (reach < 0), reach, np.inf), self.limits)


def lengths_of(distances: Distances) -> Distances:
    return distances.lengths if isinstance(distances, Trips | LimitedTrips) else distances


def counted(distances: Distances, block: Floats) -> Floats:
    """What a (sites, points) block of the lengths counts for."""
    return distances._count(block, slice(None)) if isinstance(distances, _Counted) else block


def rule_of(distances: Distances) -> TripRule:
    return distances.rule if isinstance(distances, Trips) else TripRule()


def coordinates_of(distances: Distances) -> Coordinates:
    """For distances that are known to be computed."""
    lengths = lengths_of(distances)
    assert isinstance(lengths, Coordinates)
    return lengths
