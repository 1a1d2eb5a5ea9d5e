"""The last moves, after which nobody could go to a nearer center that has room for them."""

import numpy as np

from fairclust.base.arrays import Floats, Indices
from fairclust.distances import Distances
from fairclust.model.capacities import Capacities
from fairclust.model.plan import Assignment


def nearer_with_room(
    distances: Distances, capacities: Capacities, plan: Assignment, margin: float = 0
) -> Indices:
    """(points,) the nearest center that has room and beats its own by the margin, or -1."""
    spare = (capacities.values if margin else capacities.limits) - capacities.filled(plan.sites)
    least: Floats = plan.lengths(distances) * (1 - margin)
    better = np.full(distances.num_points, -1, np.intp)
    for place, block in distances.blocks(plan.centers):
        for center, row in zip(plan.centers[place], block, strict=True):
            is_better = (row < least) & (
                (capacities.loads <= spare[center]) | (capacities.loads == 0)
            )
            better[is_better], least[is_better] = center, row[is_better]
    return better


def reassign(distances: Distances, capacities: Capacities, plan: Assignment) -> Assignment:
    """`distances` are lengths. A point without a center gets its nearest, if it has no load."""
    plan = Assignment(plan.centers, plan.sites.copy())
    while len(
        points := np.flatnonzero((better := nearer_with_room(distances, capacities, plan)) >= 0)
    ):
        spare = capacities.limits - capacities.filled(plan.sites)
        for point, center, load in zip(
            points, better[points], capacities.loads[points], strict=True
        ):
            if load <= spare[center] or load == 0:
                plan.sites[point], spare[center] = center, spare[center] - load
    return plan
