"""From the user's problem to the instance that is solved, and a certificate's way back."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from fairclust.arrays import Floats, Indices
from fairclust.clock import Clock
from fairclust.distances import Coordinates, Distances, Subset
from fairclust.distances.coordinates import embedded, spatial_order
from fairclust.distances.metric import MAX_CHECKED_POINTS, is_metric
from fairclust.instance import Instance
from fairclust.problem import Problem
from fairclust.result import Certificate


@dataclass(frozen=True, eq=False)
class Reduction:
    """Drops points without demand, merges duplicates and puts neighbours side by side."""

    problem: Problem
    instance: Instance
    points: Indices  # the problem's points that have demand
    merged_into: Indices  # for each of those, the instance's point
    sites: Indices  # for each site of the instance, the problem's site
    site_of: Indices  # for each site of the problem, the instance's site

    @classmethod
    def of(cls, problem: Problem, clock: Clock, needs_metric: bool = False) -> Self:
        """`needs_metric` has a supplied matrix checked however large it is."""
        whole = problem.distances
        points = np.flatnonzero(np.diff(problem.weights.indptr))
        own_sites = problem.site_of_point
        distances: Distances
        among: Distances | None = None
        if isinstance(whole, Coordinates):
            first, merged_into = _distinct(whole.points[points], whole.metric, np.empty(0, np.intp))
            kept = points[first]
            if own_sites is not None and len(points) == whole.num_sites and not len(problem.fixed):
                sites, site_of = own_sites[kept], merged_into[np.argsort(own_sites)]
            else:
                sites, site_of = _distinct(whole.sites, whole.metric, problem.fixed)
            distances = Coordinates(whole.points[kept], whole.sites[sites], whole.metric)
            among = distances
            if not np.array_equal(distances.points, distances.sites):
                among = Coordinates(distances.points, distances.points, whole.metric)
        else:
            kept, merged_into = points, np.arange(len(points))
            sites = site_of = np.arange(whole.num_sites)
            distances = whole if len(kept) == whole.num_points else Subset(whole, kept, sites)
            if own_sites is not None and (needs_metric or whole.num_sites <= MAX_CHECKED_POINTS):
                square = Subset(whole, np.arange(whole.num_points), own_sites)
                if is_metric(square, Clock() if needs_metric else clock.share(0.2)):
                    among = Subset(whole, kept, own_sites[kept])

        merge = csr_array(
            (np.ones(len(points)), (merged_into, points)), shape=(len(kept), whole.num_points)
        )
        weights = csr_array(merge @ problem.weights)
        weights.sort_indices()
        site_of_point = None
        if among is not None and own_sites is not None and not len(problem.fixed):
            site_of_point = site_of[own_sites[kept]]
        k, fixed = min(problem.k, len(sites)), np.sort(site_of[problem.fixed])
        instance = Instance(distances, weights, k, float(problem.p), fixed, among, site_of_point)
        return cls(problem, instance, points, merged_into, sites, site_of)

    def restore(self, certificate: Certificate) -> Certificate:
        """The same proof over the problem's points. Duplicates share a price by their weights."""
        mixed = (self.problem.weights @ certificate.multipliers)[self.points]
        is_weightless = np.bincount(self.merged_into, mixed)[self.merged_into] == 0
        mixed[is_weightless] = 1
        shares = mixed / np.bincount(self.merged_into, mixed)[self.merged_into]
        prices = np.zeros(self.problem.distances.num_points)
        radii = np.full(len(prices), np.inf)
        prices[self.points] = certificate.prices[self.merged_into] * shares
        radii[self.points] = certificate.radii[self.merged_into]
        return Certificate(
            certificate.multipliers, prices, radii, certificate.guess, certificate.bound
        )


def _distinct(coordinates: Floats, metric: str, apart: Indices) -> tuple[Indices, Indices]:
    """The first row at each place, in spatial order, and each row's position among those.

    The rows in `apart` merge with nothing: two fixed sites at one place both count toward k.
    """
    tags = np.zeros(len(coordinates))
    tags[apart] = 1 + np.arange(len(apart))
    rows = np.column_stack([coordinates + 0.0, tags])  # adding zero makes -0.0 the same as 0.0
    as_bytes = np.ascontiguousarray(rows).view(np.dtype((np.void, 8 * rows.shape[1]))).ravel()
    _, first, inverse = np.unique(as_bytes, return_index=True, return_inverse=True)
    order = spatial_order(embedded(coordinates[first], metric))
    return first[order], np.argsort(order)[inverse]
