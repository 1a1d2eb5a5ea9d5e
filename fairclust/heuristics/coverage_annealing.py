"""Simulated annealing where a trip costs 0 or 1. A move then touches only the points in reach.

With many centers it finds better plans than descents do, which stall on the flat costs.
"""

import math
from dataclasses import dataclass

import numpy as np

from fairclust.base.arrays import Floats, Indices
from fairclust.base.clock import Clock
from fairclust.base.jit import inlined, kernel
from fairclust.heuristics.ledger import Ledger, book, fee
from fairclust.model.instance import Instance
from fairclust.model.near_costs import Numbers

_MOVES_PER_CENTER = 200_000
_MOST_ENTRIES = 800_000_000  # points in reach, over all moves
_STEP_MOVES = 10_000  # between looks at the groups' costs
_ENTRIES_PER_MOVE = 20  # of the weights, where those make for longer steps
_HEAT = 0.07  # the first temperature, as a share of what a center is worth
_COOLING = 0.05  # the last, as a share of that
_JUMP_CHANCE = 0.15
_STEP_SIZE = 0.5  # of the groups' weights, toward the worst off

Lists = tuple[Indices, Numbers]  # where each one's run starts, and the runs


@dataclass(frozen=True, eq=False)
class CoverageTask:
    stream: tuple[int, ...]
    sites: Indices  # sorted, with the centers
    centers: Indices
    multipliers: Floats


def anneal_coverage(instance: Instance, task: CoverageTask, clock: Clock) -> Indices:
    """The plan with the least fair cost on the way. It does not look at unreachable pairs."""
    random, (by_site, by_point) = np.random.default_rng(task.stream), _reach(instance, task.sites)
    free = np.setdiff1d(task.centers, instance.fixed)
    centers, fixed = np.searchsorted(task.sites, free), np.searchsorted(task.sites, instance.fixed)
    counts, allowed = np.zeros(instance.num_points, np.int32), instance.allowed.among(task.sites)
    if not len(centers):
        return task.centers
    for site in *centers, *fixed:
        counts[by_site[1][by_site[0][site] : by_site[0][site + 1]]] += 1
    num_moves = _MOST_ENTRIES * len(task.sites) / max(len(by_site[1]), 1)
    num_moves = min(num_moves, _MOVES_PER_CENTER * len(centers))
    size = max(_STEP_MOVES, instance.weights.nnz // _ENTRIES_PER_MOVE)
    num_steps, slopes = math.ceil(num_moves / size), task.multipliers + 1e-3
    best, least = centers.copy(), float((instance.weights.T @ (counts == 0)).max())
    # What a center is worth on average, which sets the temperature.
    worth, began = float(instance.weights.sum(axis=0).max()) / instance.k, clock.remaining
    for step in range(num_steps):
        # Under a time limit it cools as fast as it must.
        late = 1 - clock.remaining / began if 0 < began < math.inf else float(clock.is_out)
        if (progress := max(step / num_steps, late)) >= 1 or least == 0:
            break
        slopes /= slopes.sum()
        rises = worth * _HEAT * _COOLING**progress * random.exponential(size=size)
        draws, weights = random.random((size, 3)), instance.weights @ slopes
        ledger = Ledger.of(allowed, centers, 0.0)
        _move(by_site, by_point, ledger, weights, draws, rises, _JUMP_CHANCE, centers, counts)
        costs = instance.weights.T @ (counts == 0)
        if costs.max() < least:
            best, least = centers.copy(), float(costs.max())
        slopes = slopes * np.exp(_STEP_SIZE * (costs / (costs.max() or 1) - 1)) + 1e-6
    return np.union1d(task.sites[best], instance.fixed)


def _reach(instance: Instance, sites: Indices) -> tuple[Lists, Lists]:
    """The points that each site covers, and the sites that cover each point."""
    by_site = instance.distances.pairs(sites, np.zeros(instance.num_points))
    by_point = by_site.tocsc()
    return (
        (by_site.indptr.astype(np.intp), by_site.indices.astype(np.uint32)),
        (by_point.indptr.astype(np.intp), by_point.indices.astype(np.uint32)),
    )


@inlined
def _is_among(centers: Indices, site: int) -> bool:
    """A site that is open twice would count twice toward a quota."""
    count = 0
    for center in centers:
        count += center == site
    return count > 0


@kernel
def _move(
    by_site: Lists,
    by_point: Lists,
    ledger: Ledger | None,
    weights: Floats,
    draws: Floats,
    rises: Floats,
    jump_chance: float,
    centers: Indices,
    counts: np.ndarray,
) -> None:
    """A center goes to a site that shares a point with it, or jumps anywhere."""
    (starts, points), (firsts, sites) = by_site, by_point
    for i in range(len(draws)):
        slot, change = int(draws[i, 0] * len(centers)), 0.0
        old, new = centers[slot], int(draws[i, 2] * (len(starts) - 1))
        if draws[i, 1] >= jump_chance and starts[old + 1] > starts[old]:
            share = (draws[i, 1] - jump_chance) / (1 - jump_chance)
            size = starts[old + 1] - starts[old]
            q = np.intp(points[starts[old] + min(int(share * size), size - 1)])
            new = sites[firsts[q] + int(draws[i, 2] * (firsts[q + 1] - firsts[q]))]
        if ledger is not None and (fee(ledger, old, new) > 0 or _is_among(centers, new)):
            continue
        for e in range(starts[old], starts[old + 1]):
            u = np.uintp(points[e])
            counts[u] -= 1
            change += weights[u] * (counts[u] == 0)
        for e in range(starts[new], starts[new + 1]):
            u = np.uintp(points[e])
            change -= weights[u] * (counts[u] == 0)
        centers[slot] = site = new if change <= rises[i] else old
        book(ledger, old, site)
        for e in range(starts[site], starts[site + 1]):
            counts[np.uintp(points[e])] += 1
