"""The user's problem with neighbours side by side, which lets a pass skip most pairs.

Unlike the presolve, it merges and drops nothing.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.arrays import Floats, Indices
from fairclust.base.clock import Clock
from fairclust.distances import Coordinates
from fairclust.distances.coordinates import embedded
from fairclust.distances.ordering import spatial_order
from fairclust.distances.trips import lengths_of, rule_of
from fairclust.model.executor import LocalExecutor
from fairclust.model.instance import Instance, is_large
from fairclust.model.problem import ProblemData
from fairclust.model.proofs import StatedCuts
from fairclust.model.result import Certificate
from fairclust.params import DEFAULT_PARAMS, SolverParams
from fairclust.proofs.certificate import all_gains
from fairclust.proofs.scores import all_scores
from fairclust.proofs.shares import GroupIndex


@dataclass(frozen=True, eq=False)
class SortedProblem:
    """Takes and gives arrays in the user's order."""

    instance: Instance
    points: Indices  # for each point of the instance, the problem's
    positions: Indices  # for each site of the problem, the instance's
    likely: Indices  # sites of the instance that probably score high

    @classmethod
    def of(
        cls, problem: ProblemData, centers: Indices, params: SolverParams = DEFAULT_PARAMS
    ) -> Self:
        distances = lengths_of(problem.distances)
        points, sites = np.arange(distances.num_points), np.arange(distances.num_sites)
        if is_large(distances, params):
            assert isinstance(distances, Coordinates)
            metric = distances.metric
            points = sites = spatial_order(embedded(distances.points, metric))
            if not np.array_equal(distances.points, distances.sites):
                sites = spatial_order(embedded(distances.sites, metric))
            distances = Coordinates(distances.points[points], distances.sites[sites], metric)
        distances = rule_of(problem.distances).over(distances)
        positions, weights = np.argsort(sites), csr_array(problem.weights[points])
        fixed, copies = np.sort(positions[problem.fixed]), np.ones_like(sites)
        k = min(problem.k, len(sites))
        instance = Instance(
            distances, weights, k, float(problem.p), fixed, copies, None, None, params
        )
        return cls(instance, points, positions, positions[centers[centers >= 0]])

    def gains(self, certificate: Certificate) -> Floats:
        """(sites,) with an upper bound for a site that is not among the best."""
        prices, radii = certificate.prices[self.points], certificate.radii[self.points]
        dual = replace(certificate, prices=prices, radii=radii)
        gains = all_gains(self.instance, dual, LocalExecutor(), Clock(), self.likely)
        assert gains is not None
        return gains[self.positions]

    def scores(self, stated: StatedCuts, used: Indices, weights: Floats, copies: Indices) -> Floats:
        """(sites,) as `all_scores`, for the used cuts. A site counts `copies` times."""
        instance = replace(self.instance, copies=copies[np.argsort(self.positions)])
        members = GroupIndex.of(instance.weights)
        levels = csr_array(stated.levels[:, self.points]).sorted_indices()
        cuts = members.read(replace(stated, levels=levels), used)
        scores = all_scores(instance, members, cuts, weights, LocalExecutor(), Clock(), self.likely)
        assert scores is not None
        return scores[self.positions]
