"""The pairs of a point and a site that group weighting looks at."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from fairclust.base.arrays import Floats, Floats32, Indices
from fairclust.base.jit import kernel
from fairclust.distances.base import RUN
from fairclust.distances.batches import near_rows
from fairclust.distances.trips import LONGEST_TRIP, lengths_of
from fairclust.model.instance import Instance
from fairclust.model.plan import group_costs

Narrow = NDArray[np.int32]
_REACHED_CENTERS, _REACH_MARGIN = 3, 1.1  # a point lists the sites a little beyond its third center
_UNLISTED = 4.0  # times that reach: what a trip counts for if none of those sites is open
_NEAR_SITES = 8  # of a point, among which moves are drawn
LISTED_WITH_LOADS = 32  # centers for each point. One that has more near it forgets the farthest.
_OVERFLOW = 15  # times a typical group's trip, up to which a point looks for room
_MOST_COST = 1e30


class NearPairs(NamedTuple):
    """Costs are multiples of a unit, and sites are positions in a working set.

    One more site, without any pairs, stands in an empty slot.
    """

    starts: Indices  # (sites + 2,) of each one's pairs
    points: Narrow
    costs: Floats32
    unlisted: Floats32  # (points,) the cost without any listed center
    near_starts: Indices  # (points + 1,) of each one's nearest sites
    near_sites: Indices
    homes: Indices  # (sites + 1,) a point near each
    entry_starts: Indices  # with the next two, as `Instance.weight_arrays`
    groups: Indices
    weights: Floats

    @classmethod
    def of(
        cls, instance: Instance, sites: Indices, reach: Floats, far: Floats, unit: float
    ) -> Self:
        """Within the (points,) reach. `far` is each point's trip without a listed center."""
        distances, lengths = instance.distances, lengths_of(instance.distances)
        counts, points, costs = np.zeros(len(sites), np.intp), [], []
        limits = np.append(np.minimum(reach, np.nextafter(distances.ceiling, 0)), -np.ones(RUN))
        for positions, runs, rows in near_rows(distances, sites, reach):
            own = runs[:, None] * RUN + np.arange(RUN)
            is_near = rows <= limits[own]
            counts += np.bincount(positions, is_near.sum(axis=1), len(sites)).astype(np.intp)
            points.append(own[is_near].astype(np.int32))
            costs.append(scaled(rows[is_near], instance.p, unit))
        nearest = lengths.ranked(sites, min(_NEAR_SITES, len(sites)))[1]
        longest = np.where(np.isfinite(nearest), nearest, -1).max(axis=0)
        near, homes = lengths.pairs(sites, longest), np.zeros(len(sites) + 1, np.intp)
        by_length = np.argsort(-near.data, kind="stable")
        homes[near.tocoo().row[by_length]] = near.indices[by_length]
        near, (starts, groups, weights) = near.tocsc(), instance.weight_arrays
        return cls(
            np.cumsum([0, *counts, 0]),
            np.concatenate([np.empty(0, np.int32), *points]),
            np.concatenate([np.empty(0, np.float32), *costs]),
            scaled(far, instance.p, unit),
            near.indptr.astype(np.intp), near.indices.astype(np.intp), homes,
            starts, groups, weights,
        )  # fmt: skip


def reach_of(instance: Instance, centers: Indices) -> Floats:
    """(points,) beyond which a site is unlikely to become the center, in a plan like this one."""
    ranked = instance.distances.ranked(centers, _REACHED_CENTERS)[1]
    # Where centers are crowded, most will close, and trips become as long as a typical group's.
    reach = np.maximum(ranked[-1] * _REACH_MARGIN, _typical_trip(instance, ranked[0]))
    return np.asarray(np.minimum(reach, instance.fallback.clip(max=LONGEST_TRIP / _UNLISTED)))


def reach_with_loads(instance: Instance, centers: Indices) -> Floats:
    """The same under capacities, where a town sends some people far out to spare a center."""
    ranked = instance.distances.ranked(centers, LISTED_WITH_LOADS)[1]
    far = np.minimum(_OVERFLOW * _typical_trip(instance, ranked[0]), ranked[-1])
    reach = np.maximum(ranked[_REACHED_CENTERS - 1] * _REACH_MARGIN, far)
    return np.asarray(reach.clip(max=LONGEST_TRIP))


def _typical_trip(instance: Instance, lengths: Floats) -> float:
    means = group_costs(lengths, instance.weights, instance.p) / instance.weights.sum(axis=0)
    return float(np.median(means) ** (1 / instance.p))


def unlisted_trips(instance: Instance, reach: Floats) -> Floats:
    """(points,) what each counts for if no site within its reach is open."""
    return np.minimum(instance.fallback, np.where(reach > 0, _UNLISTED * reach, np.inf))


def scaled(lengths: Floats, p: float, unit: float) -> Floats32:
    with np.errstate(over="ignore"):
        return np.minimum(lengths**p / unit, _MOST_COST).astype(np.float32)


@kernel
def add_up(pairs: NearPairs, costs: Floats32, totals: Floats) -> None:
    """The groups' costs afresh, without the rounding of all the changes so far."""
    for j in range(len(totals)):
        totals[j] = 0.0
    for u in range(len(costs)):
        for e in range(pairs.entry_starts[u], pairs.entry_starts[u + 1]):
            totals[pairs.groups[e]] += pairs.weights[e] * costs[u]
