"""First plans, drawn as in k-means++ with an eye on the worst-off groups."""

import math

import numpy as np

from fairclust.base.arrays import Floats, Indices, distinct
from fairclust.model.instance import Instance

_SEEDING_SHARPNESS = 4  # a group draws centers by this power of its cost
_SEEDING_BATCH = 0.4  # with many centers, this share of the open ones is drawn at once


def seed_plan(
    instance: Instance, closest_site: Indices, centers: Indices, random: np.random.Generator
) -> Indices:
    """Add to the centers up to k, each time the site nearest to a costly point.

    Stops short of k only when every point has its nearest site open. Under rules, the plan has
    those of the centers and of the drawn sites that keep to them.
    """
    is_open = np.zeros(instance.num_sites + 1, np.bool_)
    is_open[centers] = is_open[-1] = True  # the last is for points that no site reaches
    chosen, (_, nearest) = centers.tolist(), instance.distances.nearest(centers)
    while len(chosen) < instance.k and not (is_settled := is_open[closest_site]).all():
        count, left = _batch_size(instance, len(chosen)), np.where(is_settled, 0, nearest)
        if count > 1 and math.isinf(instance.p) and 0 < left.max() < np.inf:
            sites = _farthest_first(instance, closest_site, left, count)
        else:
            sites = closest_site[draw_points(instance, left, count, random)]
        if not len(sites := distinct(sites[~is_open[sites]])):  # what is left costs nothing
            break
        chosen += sites.tolist()
        np.minimum(nearest, instance.distances.nearest(sites)[1], out=nearest)
        is_open[sites] = True
    return instance.allowed.kept(np.array(chosen, np.intp))


def _batch_size(instance: Instance, num_open: int) -> int:
    """Each draw looks at all points. Among many centers, those of one batch seldom meet."""
    if not instance.strategy.lists_near_pairs:
        return 1
    return min(
        max(instance.params.least_seeding_batch, int(_SEEDING_BATCH * num_open)),
        instance.k - num_open,
    )


def _farthest_first(
    instance: Instance, closest_site: Indices, distances: Floats, count: int
) -> Indices:
    """With p = ∞ a whole batch would draw the one farthest point, so the farthest take turns."""
    size = min(instance.params.farthest_points, len(distances))
    points = np.argpartition(distances, -size)[-size:]
    own, left, sites = instance.distances.of_points(points), distances[points], list[int]()
    least = left.min()  # no other point is farther
    while len(sites) < count and left[at := left.argmax()] >= least and left[at] > 0:
        sites.append(closest_site[points[at]])
        np.minimum(left, own.block(np.array(sites[-1:]))[0], out=left)
        left[at] = 0
    return np.array(sites, np.intp)


def draw_points(
    instance: Instance, distances: Floats, count: int, random: np.random.Generator
) -> Indices:
    """Points, each as likely as its share of the worst-off groups' costs. Unserved ones first."""
    if np.isinf(distances).any():
        odds = np.isinf(distances) * instance.heaviest
    else:
        costs = (distances / (distances.max() or 1)) ** instance.p
        group_costs = instance.weights.T @ costs
        odds = costs * (
            instance.weights @ (group_costs / (group_costs.max() or 1)) ** _SEEDING_SHARPNESS
        )
    marks = np.cumsum(odds)
    drawn = np.searchsorted(marks, random.random(count) * marks[-1], side="right")
    return np.asarray(np.minimum(drawn, len(marks) - 1))
