"""The user's problem with neighbours side by side, which lets a pass skip most pairs.

Unlike the presolve, it merges and drops nothing.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.arrays import Indices, inverse
from fairclust.distances import Coordinates
from fairclust.distances.embedding import embedded
from fairclust.distances.ordering import spatial_order
from fairclust.distances.trips import lengths_of, rule_of
from fairclust.model.instance import Instance
from fairclust.model.problem import ProblemData
from fairclust.model.strategy import skips_far_pairs
from fairclust.params import DEFAULT_PARAMS, SolverParams


@dataclass(frozen=True, eq=False)
class SortedProblem:
    """What a proof is checked against."""

    problem: ProblemData  # as `ProblemData.plain`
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
        if isinstance(distances, Coordinates) and skips_far_pairs(distances, params):
            metric = distances.metric
            points = sites = spatial_order(embedded(distances.points, metric))
            if not np.array_equal(distances.points, distances.sites):
                sites = spatial_order(embedded(distances.sites, metric))
            distances = Coordinates(distances.points[points], distances.sites[sites], metric, True)
        distances = rule_of(problem.distances).over(distances)
        positions, weights = inverse(sites), csr_array(problem.weights[points])
        fixed, copies = np.sort(positions[problem.fixed]), np.ones_like(sites)
        k, rules = problem.allowed.k, problem.allowed.rules
        instance = Instance(
            distances, weights, k, float(problem.p), fixed, copies, None, None, params
        )
        own = problem.capacities and problem.capacities.of(points, sites)
        rules = rules and rules.of_sites(sites)
        instance = replace(instance, capacities=own, rules=rules, trade_off=problem.trade_off)
        return cls(problem, instance, points, positions, positions[centers[centers >= 0]])
