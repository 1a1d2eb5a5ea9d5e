"""Coordinates whose squares leave the range of float64."""

import math

import numpy as np
import pytest

from fairclust import Problem, evaluate, solve
from fairclust.distances import Coordinates, kernels

POINTS = np.random.default_rng(5).normal(size=(16, 2))
GROUPS = np.arange(16) % 3


@pytest.mark.parametrize("size", [1e-170, 1e-160])
@pytest.mark.parametrize(
    "posed",
    [{}, {"scale": "standard"}, {"sites": POINTS[:9] + 0.1}],
    ids=["own", "scaled", "sites"],
)
def test_the_size_of_the_coordinates_changes_only_the_unit(size, posed):
    plain = solve(Problem.from_points(POINTS, 3, groups=GROUPS, **posed), method="exact")
    if "sites" in posed:
        posed = {"sites": posed["sites"] * size}
    problem = Problem.from_points(POINTS * size, 3, groups=GROUPS, **posed)
    result, unit = solve(problem, method="exact"), 1 if "scale" in posed else size
    assert result.fair_cost / unit == pytest.approx(plain.fair_cost)
    assert result.lower_bound / unit == pytest.approx(plain.fair_cost, rel=2e-6)
    assert evaluate(problem, plain.centers).group_costs / unit == pytest.approx(plain.group_costs)


def test_tiny_distances_keep_their_digits_beside_ordinary_ones():
    points = np.vstack([POINTS * 1e-200, POINTS])
    distances, sites = Coordinates(points, points, "euclidean"), np.arange(32)
    expected = np.array([[math.dist(a, b) for a in points] for b in points])
    np.testing.assert_allclose(distances.block(sites), expected, rtol=1e-14)
    prices = np.full(32, 1e-200)
    gains = np.concatenate(list(distances.gains(sites, prices, np.ones(32), prices, 1.0)))
    np.testing.assert_allclose(gains, (prices - expected).clip(0).sum(axis=1), rtol=1e-12)


def test_a_huge_distance_is_not_infinite():
    distances = Coordinates(np.zeros((1, 2)), np.array([[3e170, 4e170]]), "euclidean")
    assert distances.block(np.array([0]))[0, 0] == pytest.approx(5e170)


def test_a_tiny_arc_is_not_zero():
    places = np.array([[0, 0], [0, 1e-170]])
    arc = Coordinates(places, places, "great_circle").block(np.array([0]))[0, 1]
    assert arc / 1e-170 == pytest.approx(math.radians(kernels.EARTH_KM))
