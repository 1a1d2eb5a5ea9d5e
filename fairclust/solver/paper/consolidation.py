"""Section 4: from a solution of ClusterLP to a (1−γ)-restricted one on well-separated points."""

from dataclasses import dataclass

import numpy as np

from fairclust.base.arrays import Floats, Indices
from fairclust.model.instance import Instance
from fairclust.model.openings import Openings
from fairclust.solver.paper.fractional import assignment, serve


@dataclass(frozen=True, eq=False)
class RestrictedSolution:
    """The consolidated instance and its (1−γ)-restricted solution."""

    locations: Indices  # P′, as points
    sites: Indices  # P′, as sites
    demands: Floats  # (locations, groups) w′
    distances: Floats  # (locations, locations)
    x: Floats  # (locations, locations) x′, from row to column
    y: Floats  # (locations,) y′


def consolidate(instance: Instance, openings: Openings, gamma: float) -> RestrictedSolution:
    """Algorithms 1 and 2. Needs a metric in which the sites are the points."""
    if instance.site_of_point is None:
        raise ValueError("consolidation needs a metric in which the sites are the points")
    block = instance.distances.block(openings.sites)
    moved_to = consolidate_locations(
        instance, instance.site_of_point, fractional_distances(block, openings, instance.p), gamma
    )
    locations, positions = np.unique(moved_to, return_inverse=True)
    demands, weights = np.zeros((len(locations), instance.num_groups)), instance.weights.tocoo()
    np.add.at(demands, (positions[weights.row], weights.col), weights.data)
    x, y = consolidate_centers(block[:, locations], openings.values)
    sites = instance.site_of_point[locations]
    distances = np.concatenate([rows[:, locations] for _, rows in instance.distances.blocks(sites)])
    return RestrictedSolution(locations, sites, demands, distances, x, y)


def fractional_distances(block: Floats, openings: Openings, p: float) -> Floats:
    """(points,) R(u) = (Σ_v d(u,v)^p·x_uv)^(1/p), from the distances to the open sites."""
    return serve(block, openings.values, np.full(block.shape[1], np.inf), p).costs ** (1 / p)


def consolidate_locations(
    instance: Instance, site_of_point: Indices, fractional: Floats, gamma: float
) -> Indices:
    """Algorithm 1: (points,) where each point's demand moves to."""
    moved_to = np.full(instance.num_points, -1, np.intp)
    within = 2 / gamma ** (1 / instance.p) * fractional
    for point in np.argsort(fractional, kind="stable"):
        if moved_to[point] < 0:
            (row,) = instance.distances.block(site_of_point[[point]])
            moved_to[(moved_to < 0) & (row <= within)] = point
            moved_to[point] = point
    return moved_to


def consolidate_centers(block: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Algorithm 2: x′ and y′, from the (open sites, locations) distances and the openings.

    Each open site moves to its closest location, which for a location is itself.
    """
    closest, size = block.argmin(axis=1), block.shape[1]
    x = np.zeros((size, size))
    np.add.at(x, closest, assignment(block, values))
    return x.T.copy(), np.minimum(np.bincount(closest, values, size), 1)
