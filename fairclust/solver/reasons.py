"""What is lost without each center of a finished plan, and the best site in its place.

Without capacities every figure is exact. With them nobody is assigned anew: a center's people go
to the nearest other one, full or not, and no trip gets shorter by that.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, eye_array

from fairclust.base.arrays import Flags, Floats, Indices, ranks_within
from fairclust.base.jit import kernel
from fairclust.distances import Coordinates, Distances
from fairclust.distances.ordering import spatial_order
from fairclust.distances.roads.times import RoadTimes
from fairclust.model.decisions import Reasons
from fairclust.model.problem import ProblemData
from fairclust.model.result import Result
from fairclust.solver.scoring import free_distances

# The pairs that the search for substitutes may look at: so many, or so many for each point.
LEAST_WORK, WORK_PER_POINT = 5_000_000, 30
_PAIRS_AT_ONCE = 1 << 18  # or two for each point, since every batch takes a pass over those
_SAMPLE_SITES = 16  # whose pairs show how many all would have
_STRANDED = 1e200  # the loss of a point without another center, where groups are ranked by theirs


class _Trips(NamedTuple):
    """Of the points with demand, center by center."""

    starts: Indices  # (centers + 1,)
    labels: Indices
    first: Floats  # what each trip counts for, to the power p
    second: Floats  # the same without the point's center
    shares: Floats  # each one's weight in the overall cost


class _Groups(NamedTuple):
    starts: Indices  # (points + 1,) of each one's entries
    groups: Indices
    weights: Floats
    costs: Floats  # (groups,)
    worst_first: Indices
    # For each center the group that is worst off without it, and each of its points' weight there.
    leading: Indices
    leading_weights: Floats


def with_reasons(result: Result, problem: ProblemData) -> Result:
    """`result` has its centers' positions among the sites of this problem."""
    try:
        return replace(result, reasons=_reasons(result, problem))
    except MemoryError:  # which must not cost the plan
        note = "There was too little memory to work out the reasons for the centers."
        return replace(result, warnings=(*result.warnings, note))


def _reasons(result: Result, problem: ProblemData) -> Reasons:
    count, is_free = len(result.centers), result.method == "centroids"
    lengths = free_distances(problem, result.center_coordinates) if is_free else problem.distances
    centers = np.arange(count) if is_free else result.center_indices
    labels, first, second = _two_trips(result, problem.question.rule.over(lengths), centers)
    points = np.flatnonzero(problem.has_demand)
    points = points[np.argsort(labels[points], kind="stable")]
    power, weights = (1.0 if math.isinf(result.p) else result.p), csr_array(problem.weights[points])
    with np.errstate(over="ignore"):
        counts = first[points] ** power, second[points] ** power
    starts = np.searchsorted(labels[points], np.arange(count + 1))
    trips = _Trips(starts, labels[points], *counts, weights @ result.overall_shares)
    losses = _losses(trips, weights, result)
    worst = np.maximum(_added(losses, result.group_costs).max(axis=1).toarray(), result.fair_cost)
    overall = result.overall_cost + losses @ result.overall_shares
    overall[~_has_room(problem, centers, 0.0)[0]] = np.inf
    without = np.array(list(map(result.question.objective, worst.ravel(), overall)))
    if math.isfinite(result.p):
        losses = _summed(trips, np.minimum(trips.second - trips.first, _STRANDED), weights)
    losing = np.array(result.group_names, object)[np.ravel(losses.argmax(axis=1))]
    sites, costs, is_shortlisted = np.full(count, -1), np.full(count, np.inf), False
    if not is_free:
        if math.isinf(result.p):  # the longest trip is the worst cost of groups of one point each
            weights = csr_array(eye_array(len(points)))
        reach = np.where(second[points] > 0, second[points], -1)
        sites, costs, is_shortlisted = _substitutes(problem, centers, points, reach, trips, weights)
    names = problem.names_of(sites.clip(0))
    return Reasons(
        np.where(np.isinf(overall), np.inf, without),
        overall,
        np.bincount(labels, result.demand * (second > first), count).astype(float),
        np.where(np.ravel(losses.max(axis=1).toarray()) > 0, losing, np.array(None)),
        result.centers if is_free else problem.site_ids[np.where(sites < 0, centers, sites)],
        np.where(sites < 0, np.array(None), np.array(None) if names is None else names),
        costs,
        is_shortlisted,
    )


def _two_trips(
    result: Result, trips: Distances, centers: Indices
) -> tuple[Indices, Floats, Floats]:
    """(points,) each one's center, and what its trip counts for with and without that."""
    labels, ranked = trips.ranked(centers, 2)
    first, second = np.minimum(ranked, trips.ceiling)
    if result.usage is not None:
        first = result.question.rule.count(result.distances)
        second = np.where(labels == result.labels, np.maximum(first, second), first)
        labels = result.labels
    return labels.clip(0), first, second


def _summed(trips: _Trips, values: Floats, weights: csr_array) -> csr_array:
    """(centers, groups) from the points' values."""
    parts = values, np.arange(len(values)), trips.starts
    return csr_array(csr_array(parts, (len(trips.starts) - 1, len(values))) @ weights)


def _losses(trips: _Trips, weights: csr_array, result: Result) -> csr_array:
    """(centers, groups) by how much each cost rises without each center."""
    if math.isfinite(result.p):
        return _summed(trips, trips.second - trips.first, weights)
    shape, sizes = (len(result.centers), weights.shape[1]), np.diff(weights.indptr)
    keys, own = np.unique(trips.labels.repeat(sizes) * shape[1] + weights.indices, False, True)
    rises = np.zeros(len(keys))
    np.maximum.at(rises, own, trips.second.repeat(sizes) - result.group_costs[weights.indices])
    return csr_array((rises, np.divmod(keys, shape[1])), shape)


def _added(losses: csr_array, costs: Floats) -> csr_array:
    parts = losses.data + costs[losses.indices], losses.indices, losses.indptr
    return csr_array(parts, losses.shape, copy=True)


def _has_room(problem: ProblemData, centers: Indices, further: Floats | float) -> Flags:
    """(further, centers) whether the other centers and a further capacity add up to the load."""
    capacities, further = problem.capacities, np.reshape(further, (-1, 1))
    if capacities is None or problem.question.rule.allows_no_route:
        return np.ones((len(further), len(centers)), np.bool_)
    own = capacities.limits[centers].clip(max=2 * (load := capacities.loads.sum()))
    return np.asarray(own.sum() - own + further >= load)


def _substitutes(
    problem: ProblemData,
    centers: Indices,
    points: Indices,
    reach: Floats,
    trips: _Trips,
    weights: csr_array,
) -> tuple[Indices, Floats, bool]:
    """For each center a site or -1, the objective with it, and whether some were left untried."""
    lengths, rule, count = problem.distances.of_points(points), problem.question.rule, len(centers)
    near, sites = rule.over(lengths), np.delete(np.arange(lengths.num_sites), centers)
    best, found = np.full((count, 2), np.inf), np.full(count, -1)
    if not len(sites):
        return found, best[:, 0], False
    sample = sites[np.unique(np.linspace(0, len(sites) - 1, _SAMPLE_SITES).astype(np.intp))]
    work = 1 + near.pairs(sample, reach).nnz / len(sample) + count / 8  # of one site
    work += len(points) / 8 * isinstance(lengths, RoadTimes)
    most = max(LEAST_WORK, WORK_PER_POINT * len(points)) / work
    if is_shortlisted := len(sites) > max(most, count):
        sites = _shortlist(lengths, trips, sites, max(1, int(most) // count))
    groups, allowed = _groups(trips, weights), replace(problem.allowed, fixed=centers[:0])
    power, size = (
        1.0 if math.isinf(problem.p) else problem.p,
        1 + int(max(_PAIRS_AT_ONCE, 2 * len(points)) / work),
    )
    aim = float(np.sum(trips.shares * trips.first)), problem.question.fairness
    for own in np.split(sites, range(size, len(sites), size)):
        is_allowed = allowed.swaps(centers, own)
        if problem.capacities is not None:
            is_allowed &= _has_room(problem, centers, problem.capacities.limits[own])
        pairs = near.pairs(own, reach)
        with np.errstate(over="ignore"):
            lists = pairs.indptr.astype(np.intp), pairs.indices.astype(np.intp), pairs.data**power
        _try_sites(own, *lists, is_allowed, trips, groups, *aim, best, found)
    return found, best[:, 0].copy(), is_shortlisted


def _shortlist(lengths: Distances, trips: _Trips, sites: Indices, count: int) -> Indices:
    """So many for each center: the nearest to the first of its points with the shortest trip."""
    order = np.lexsort((trips.first, trips.labels))
    homes = lengths.of_points(order[np.unique(trips.starts[:-1].clip(max=len(order) - 1))])
    if isinstance(homes, RoadTimes):
        homes = Coordinates(homes.points.vectors, homes.sites.vectors, "euclidean")
    if isinstance(homes, Coordinates):  # a run of homes that lie far apart would meet every site
        homes = homes.of_points(spatial_order(homes.points))
    pairs = homes.pairs(sites, homes.ranked(sites, count)[1][-1]).tocoo()
    order = np.argsort(pairs.data, kind="stable")
    return np.unique(sites[pairs.row[order][ranks_within(pairs.col[order]) < count]])


def _groups(trips: _Trips, weights: csr_array) -> _Groups:
    costs = np.asarray(weights.T @ trips.first)
    after = _added(_summed(trips, trips.second - trips.first, weights), costs)
    leading = np.ravel(after.argmax(axis=1)).astype(np.intp)
    own = np.asarray(weights[np.arange(len(trips.labels)), leading[trips.labels]], float).ravel()
    entries = weights.indptr.astype(np.intp), weights.indices.astype(np.intp), weights.data
    return _Groups(*entries, costs, np.argsort(-costs, kind="stable"), leading, own)


@kernel
def _try_sites(
    sites: Indices,
    starts: Indices,
    points: Indices,
    counts: Floats,
    is_allowed: Flags,
    trips: _Trips,
    groups: _Groups,
    overall: float,
    fairness: float,
    best: Floats,
    found: Indices,
) -> None:
    """Lower each center's (objective, overall cost), from the sites' lists of near points."""
    here, gains = np.full(len(trips.first), np.inf), np.zeros(len(groups.costs))
    losses, is_touched = np.zeros(len(gains)), np.zeros(len(best), np.bool_)
    alone = np.empty((len(best), 2))
    for center in range(len(best)):
        alone[center, 0], alone[center, 1] = _two_losses(center, here, trips, groups)
    for i in range(len(sites)):
        own = points[starts[i] : starts[i + 1]]
        for e, u in enumerate(own):
            here[u], is_touched[trips.labels[u]] = counts[starts[i] + e], True
        saved, worst = _beside_all(own, here, gains, trips, groups)
        for center in range(len(best)):
            loss, total = alone[center, 0], alone[center, 1]
            if is_touched[center]:
                loss, total = _two_losses(center, here, trips, groups)
            leading, total = groups.leading[center], total + max(overall - saved, 0.0)
            least = max(worst, groups.costs[leading] - gains[leading] + loss)
            # The leading group alone rules out most sites, which spares the other groups' sums.
            if is_allowed[i, center] and _beats(fairness, least, total, best, center):
                most = max(worst, _worst_without(center, here, gains, losses, trips, groups))
                if _beats(fairness, most, total, best, center):
                    best[center, 0] = fairness * most + (1 - fairness) * total
                    best[center, 1], found[center] = total, sites[i]
        for u in own:
            here[u], is_touched[trips.labels[u]] = np.inf, False
            for entry in range(groups.starts[u], groups.starts[u + 1]):
                gains[groups.groups[entry]] = 0.0


@kernel
def _beside_all(
    near: Indices, here: Floats, gains: Floats, trips: _Trips, groups: _Groups
) -> tuple[float, float]:
    """The overall gain and the fair cost with one more site. Fills in the groups' gains."""
    saved, worst = 0.0, 0.0
    for u in near:
        gain = trips.first[u] - here[u]
        if gain > 0:
            saved += trips.shares[u] * gain
            for entry in range(groups.starts[u], groups.starts[u + 1]):
                gains[groups.groups[entry]] += groups.weights[entry] * gain
    for group in groups.worst_first:
        if groups.costs[group] <= worst:
            break
        worst = max(worst, groups.costs[group] - gains[group])
    return saved, worst


@kernel
def _beats(fairness: float, worst: float, overall: float, best: Floats, center: int) -> bool:
    """Of two sites with the same objective, the one that is better for everyone."""
    if overall == np.inf:
        return False
    value = fairness * worst + (1 - fairness) * overall
    return bool(value < best[center, 0] or (value == best[center, 0] and overall < best[center, 1]))


@kernel
def _two_losses(center: int, here: Floats, trips: _Trips, groups: _Groups) -> tuple[float, float]:
    """Without the center, beside a site at these distances: its leading group's, and overall."""
    leading, overall = 0.0, 0.0
    for u in range(trips.starts[center], trips.starts[center + 1]):
        loss = min(here[u], trips.second[u]) - trips.first[u]
        if loss == np.inf:
            return np.inf, np.inf
        if loss > 0:
            leading += groups.leading_weights[u] * loss
            overall += trips.shares[u] * loss
    return leading, overall


@kernel
def _worst_without(
    center: int, here: Floats, gains: Floats, losses: Floats, trips: _Trips, groups: _Groups
) -> float:
    """Of the groups that the center serves. `losses` is room for their sums, and is left at 0."""
    first, last, worst = trips.starts[center], trips.starts[center + 1], 0.0
    for u in range(first, last):
        loss = min(here[u], trips.second[u]) - trips.first[u]
        if loss > 0:
            for entry in range(groups.starts[u], groups.starts[u + 1]):
                losses[groups.groups[entry]] += groups.weights[entry] * loss
    for group in groups.groups[groups.starts[first] : groups.starts[last]]:
        worst = max(worst, groups.costs[group] - gains[group] + losses[group])
        losses[group] = 0.0
    return worst
