"""A result has the trips and the quantiles that plain NumPy gives."""

import numpy as np
import pytest
from scipy.sparse import csr_array

from fairclust import Problem, evaluate, solve
from fairclust.base import threads
from fairclust.model.plan import SHARES
from fairclust.solver import scoring

SIZE = 400
TRIPS = {
    "spread": lambda random: random.lognormal(size=SIZE),
    "tied": lambda random: random.integers(30, size=SIZE) * 0.1,
    "some unserved": lambda random: np.where(
        random.random(SIZE) < 0.02, np.inf, random.random(SIZE)
    ),
    "many unserved": lambda random: np.where(
        random.random(SIZE) < 0.3, np.inf, random.random(SIZE)
    ),
    "all zero": lambda random: np.zeros(SIZE),
}


@pytest.mark.parametrize("trips", TRIPS)
def test_quantiles_are_numpys_to_the_last_bit(monkeypatch, trips):
    monkeypatch.setattr(threads, "LEAST_SIZE", 0)
    for seed in range(20):
        random = np.random.default_rng(seed)
        lengths = TRIPS[trips](random)
        # Under equal and whole weights, a share often ends just at a trip.
        columns = [np.ones(SIZE), random.integers(3, size=SIZE), random.random(SIZE)]
        demand = np.column_stack([*columns, 10.0 ** random.integers(-30, 1, SIZE)])
        weights = demand / demand.sum(axis=0)
        expected = [
            np.quantile(lengths[own > 0], SHARES, weights=own[own > 0], method="inverted_cdf")
            for own in weights.T
        ]
        found = scoring.group_quantiles(lengths, csr_array(weights))
        np.testing.assert_array_equal(found, expected)


def test_scoring_covers_twins_and_points_without_demand():
    random = np.random.default_rng(0)
    points, weights = random.integers(12, size=(150, 2)), random.integers(3, size=150)
    problem = Problem.from_points(points, 20, weight=weights)
    result = solve(problem, gap=0.5)
    lengths = np.linalg.norm(points[:, None] - points[result.centers], axis=2)
    for scored in result, evaluate(problem, result.centers):
        np.testing.assert_array_equal(scored.labels, lengths.argmin(axis=1))
        np.testing.assert_allclose(scored.distances, lengths.min(axis=1))
