"""Whether an assignment keeps to the capacities, and the last moves to nearer centers with room."""

import numpy as np

from fairclust.base.arrays import Floats, Indices
from fairclust.base.jit import kernel
from fairclust.distances import Distances
from fairclust.distances.base import RUN
from fairclust.distances.batches import NearRows, by_run, near_rows
from fairclust.model.capacities import Capacities
from fairclust.model.instance import Instance
from fairclust.model.plan import Assignment


def is_feasible(instance: Instance, plan: Assignment) -> bool:
    lengths = plan.lengths(instance.distances)
    return instance.require_capacities().fits(plan.sites) and bool(np.isfinite(lengths).all())


def at_nearest(instance: Instance, centers: Indices) -> Assignment:
    """Whatever the capacities are. A point that gains nothing by any center has none."""
    labels, lengths = instance.distances.nearest(centers)
    return Assignment(centers, np.where(lengths < instance.distances.ceiling, centers[labels], -1))


def misplaced(instance: Instance, plan: Assignment) -> float:
    """The overload, in mean loads, and the number of points that cannot get to their center."""
    capacities = instance.require_capacities()
    overload = (capacities.filled(plan.sites) - capacities.limits).clip(0).sum()
    return float(
        overload / (capacities.loads.mean() or 1) + np.isinf(plan.lengths(instance.distances)).sum()
    )


def scale_of(instance: Instance, plan: Assignment) -> float:
    """A positive cost of about the plan's size, even if it is free or leaves points out."""
    lengths = plan.lengths(instance.distances)
    if not (lengths := np.where(np.isfinite(lengths), lengths, 0)).any():
        block = instance.distances.block(plan.centers[:1])[0]
        lengths = np.where(np.isfinite(block), block, 0)
    return float((instance.weights.T @ lengths**instance.p).max()) or 1.0


def shed(instance: Instance, plan: Assignment, multipliers: Floats) -> Assignment:
    """Where points may stay unserved, an overfull center keeps those that save most for a load."""
    capacities = instance.require_capacities()
    if not instance.may_leave_out or capacities.fits(plan.sites):
        return plan
    with np.errstate(all="ignore"):
        savings = instance.unserved_cost - plan.lengths(instance.distances) ** instance.p
        ratios = instance.weights @ multipliers * savings / capacities.loads
    sites, is_over = plan.sites, capacities.filled(plan.sites) > capacities.limits
    points = np.flatnonzero(np.append(is_over, False)[sites] & (capacities.loads > 0))
    return trimmed(capacities, plan, points[np.lexsort((-ratios[points], sites[points]))])


def trimmed(capacities: Capacities, plan: Assignment, points: Indices) -> Assignment:
    """Of these points, which are in the order of their centers, each keeps the first that fit."""
    sites = plan.sites.copy()
    for own in np.split(points, np.flatnonzero(np.diff(sites[points])) + 1):
        sites[own[capacities.loads[own].cumsum() > capacities.values[sites[own[0]]]]] = -1
    return Assignment(plan.centers, sites)


def nearer_with_room(
    distances: Distances,
    capacities: Capacities,
    plan: Assignment,
    margin: float = 0,
    cutoff: float = np.inf,
) -> Indices:
    """(points,) the nearest center that has room and beats its own by the margin, or -1."""
    spare = (capacities.values if margin else capacities.limits) - capacities.filled(plan.sites)
    lengths = _lengths_to_beat(distances, plan, cutoff) * (1 - margin)
    better = np.full(distances.num_points, -1, np.intp)
    if len(points := _displaced(distances, plan.centers, lengths)):
        own = distances.of_points(points), capacities.loads[points], lengths[points]
        better[points] = _nearest_with_room(*own, plan.centers, spare)[0]
    return better


def _lengths_to_beat(distances: Distances, plan: Assignment, cutoff: float) -> Floats:
    return np.minimum(plan.lengths(distances), np.nextafter(cutoff, np.inf))


def reassign(
    distances: Distances, capacities: Capacities, plan: Assignment, cutoff: float = np.inf
) -> Assignment:
    """`distances` are lengths. A point without a center gets the nearest that has room, if any.

    No point is left at a center beyond the cutoff.
    """
    lengths = _lengths_to_beat(distances, plan, cutoff)
    plan = Assignment(plan.centers, sites := np.where(lengths > cutoff, -1, plan.sites))
    points = _displaced(distances, plan.centers, lengths)
    if not len(points):
        return plan
    distances = distances.of_points(points)
    loads = capacities.loads[points]
    lengths = lengths[points]
    while True:
        spare = capacities.limits - capacities.filled(sites)
        better, least = _nearest_with_room(distances, loads, lengths, plan.centers, spare)
        if (better < 0).all():
            return Assignment(plan.centers, sites)
        has_moved = _admit(better, loads, spare) >= 0
        sites[points[has_moved]], lengths[has_moved] = better[has_moved], least[has_moved]


def _displaced(distances: Distances, centers: Indices, lengths: Floats) -> Indices:
    """The points that pass a nearer center, by that center, which puts neighbours side by side."""
    labels, nearest = distances.nearest(centers)
    points = np.flatnonzero(nearest < lengths)
    return points[np.argsort(labels[points], kind="stable")]


def _nearest_with_room(
    distances: Distances, loads: Floats, lengths: Floats, centers: Indices, spare: Floats
) -> tuple[Indices, Floats]:
    """(points,) such a center nearer than the point's length, or -1; and the length after that."""
    centers = centers[spare[centers].clip(0) >= loads.min()]
    terms, least = (spare[centers].clip(0), by_run(loads)), by_run(lengths, -1.0)
    better = np.full(least.shape, -1, np.intp)
    for rows in near_rows(distances, centers, np.minimum(lengths, np.finfo(np.float64).max)):
        _lower(rows, *terms, least, better)
    return np.append(centers, -1)[better.ravel()[: len(loads)]], least.ravel()[: len(loads)]


@kernel
def _lower(rows: NearRows, spare: Floats, loads: Floats, least: Floats, better: Indices) -> None:
    for e in range(len(rows.runs)):
        slot, run = rows.positions[e], rows.runs[e]
        for i in range(RUN):
            if rows.lengths[e, i] < least[run, i] and loads[run, i] <= spare[slot]:
                least[run, i], better[run, i] = rows.lengths[e, i], slot


@kernel
def _admit(wanted: Indices, loads: Floats, spare: Floats) -> Indices:
    """The wanted sites, with -1 for a point that finds its site filled by those before it."""
    admitted = wanted.copy()
    for u, site in enumerate(wanted):
        if site >= 0 and loads[u] <= max(spare[site], 0.0):
            spare[site] -= loads[u]
        else:
            admitted[u] = -1
    return admitted
