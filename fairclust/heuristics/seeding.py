"""First plans, drawn as in k-means++ with an eye on the worst-off groups."""

import numpy as np

from fairclust.base.arrays import Floats, Indices
from fairclust.model.instance import Instance


def seed_plan(
    instance: Instance, closest_site: Indices, centers: Indices, random: np.random.Generator
) -> Indices:
    """Add to the centers up to k, each time the site nearest to a costly point.

    Stops short of k only when every point has its nearest site open.
    """
    chosen = centers.tolist()
    _, nearest = instance.distances.nearest(centers)
    is_settled = np.isin(closest_site, centers)
    while len(chosen) < instance.k and not is_settled.all():
        site = closest_site[draw_points(instance, np.where(is_settled, 0, nearest), 1, random)]
        if site[0] in chosen:  # what is left costs nothing
            break
        chosen.append(int(site[0]))
        np.minimum(nearest, instance.distances.block(site)[0], out=nearest)
        is_settled |= closest_site == site[0]
    return np.array(chosen, np.intp)


def draw_points(
    instance: Instance, distances: Floats, count: int, random: np.random.Generator
) -> Indices:
    """Points, each as likely as its share of the worst-off groups' costs. Unserved ones first."""
    if np.isinf(distances).any():
        odds = np.isinf(distances) * instance.heaviest
    else:
        costs = (distances / (distances.max() or 1)) ** instance.p
        sharpness = instance.params.search.seeding_sharpness
        group_costs = instance.weights.T @ costs
        odds = costs * (instance.weights @ (group_costs / (group_costs.max() or 1)) ** sharpness)
    marks = np.cumsum(odds)
    drawn = np.searchsorted(marks, random.random(count) * marks[-1], side="right")
    return np.asarray(np.minimum(drawn, len(marks) - 1))
