"""Whether a plan keeps to the capacities, and by how much it does not."""

import numpy as np

from fairclust.base.arrays import Floats, Indices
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
