"""Each point's cheapest sites, where capacity has a price.

They need not be its nearest: a point with little weight and much load goes far to pay less.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fairclust.base.arrays import Floats, Floats32, Indices
from fairclust.base.heap import sift_down
from fairclust.base.jit import kernel
from fairclust.distances.base import RUN
from fairclust.distances.batches import by_run, near_rows
from fairclust.model.instance import Instance

FAR = 1e30  # no listed pair costs more
_JITTER = 1e-5  # of a typical cost, so that points whose costs tie do not all list the same sites


class PairLists(NamedTuple):
    """In no order. A list that is not full has the position -1 and an infinite cost."""

    positions: NDArray[np.int32]  # (points, count) among the sites
    costs: Floats32  # (points, count) d^p / unit


class Tariff(NamedTuple):
    """A pair comes to weight·d^p / unit + price·load."""

    unit: float
    weights: Floats  # (points,) positive
    loads: Floats  # (points,)
    prices: Floats  # (sites,)
    limits: Floats  # (sites,) in the unit of the loads


def far_cost(instance: Instance, unit: float) -> float:
    """The working cost of a pair at the ceiling, which no list holds."""
    return float(scaled_costs(instance, np.array([instance.distances.ceiling]), unit)[0])


def scaled_costs(instance: Instance, lengths: Floats, unit: float) -> Floats:
    with np.errstate(over="ignore"):
        costs = lengths * unit ** (-1 / instance.p)
        return np.asarray(costs if instance.p == 1 else costs**instance.p)


def cheapest_pairs(
    instance: Instance, sites: Indices, tariff: Tariff, reach: Floats, count: int
) -> PairLists:
    """Among the pairs that fit and are within the (points,) reach, and some beyond it."""
    shape, far = (instance.num_points, count), far_cost(instance, tariff.unit)
    lists = PairLists(np.full(shape, -1, np.int32), np.full(shape, np.inf, np.float32))
    # Each point has a heap of its keys, which say where in its list their pairs stand.
    heaps = (
        np.full(shape, np.inf, np.float32),
        np.tile(np.arange(count, dtype=np.int32), (shape[0], 1)),
    )
    dearest = by_run(np.full(instance.num_points, np.inf), -np.inf)
    terms = by_run(tariff.weights), by_run(tariff.loads), tariff.prices, tariff.limits
    reach = np.minimum(reach, np.finfo(np.float64).max)
    for positions, runs, lengths in near_rows(instance.distances, sites, reach):
        costs = scaled_costs(instance, lengths, tariff.unit)
        _keep_cheapest(positions, runs, costs, min(far, FAR), terms, dearest, heaps, lists)
    return lists


@kernel
def _keep_cheapest(
    positions: Indices, runs: Indices, costs: Floats, far: float,
    terms: tuple[Floats, Floats, Floats, Floats], dearest: Floats,
    heaps: tuple[Floats32, NDArray[np.int32]], lists: PairLists,
) -> None:  # fmt: skip
    (weights, loads, prices, limits), (keys, places) = terms, heaps
    for e in range(len(runs)):
        v, run = positions[e], runs[e]
        jitter = _JITTER / 1024 * ((v * 40503 + run * 9973) * 2654435761 >> 16 & 1023)
        for i in range(RUN):
            key = weights[run, i] * (costs[e, i] + jitter) + prices[v] * loads[run, i]
            if key < dearest[run, i] and costs[e, i] < far and loads[run, i] <= limits[v]:
                u = run * RUN + i
                place = places[u, 0]
                lists.positions[u, place], lists.costs[u, place] = v, costs[e, i]
                sift_down(keys[u], places[u], keys.shape[1], 0, key, place)
                dearest[run, i] = keys[u, 0]
