from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fairclust import Problem, solve
from tests.cuts import all_plans
from tests.support import KINDS, matrix, random_problem, sampled, seeds


def group_costs(problem, centers):
    trips = matrix(problem)[:, centers].min(axis=1)
    if problem.p == np.inf:
        return np.where(problem.weights.toarray() > 0, trips[:, None], 0).max(axis=0)
    return problem.weights.T @ trips**problem.p


@pytest.mark.parametrize("kind", KINDS)
@given(seed=seeds, is_longest=st.booleans())
def test_no_swap_makes_a_group_better_off_and_none_worse(kind, seed, is_longest):
    problem = random_problem(seed, kind, size=14)
    problem = replace(problem, p=np.inf) if is_longest else problem
    result = solve(problem, gap=0.5, workers=1)  # which leaves most plans as they are first found
    centers, costs = result.center_indices.tolist(), result.group_costs
    for out in [None] * (len(centers) < problem.k) + sorted({*centers} - {*problem.fixed}):
        for site in range(problem.distances.num_sites):
            after = group_costs(problem, [site, *(each for each in centers if each != out)])
            assert (after > costs * (1 + 1e-14)).any() or (after >= costs * (1 - 1e-8)).all()


@pytest.mark.parametrize("method", ["best", "exact"])
@pytest.mark.parametrize("seed", sampled(range(4)))
@pytest.mark.parametrize("p", [1, np.inf])
def test_the_next_group_is_served_as_well_as_the_deciding_one_allows(method, seed, p):
    random = np.random.default_rng(seed)
    points = np.vstack([random.normal(size=(60, 2)) * 3, [[500, 0], [700, 0]]])
    sites = np.vstack([random.normal(size=(13, 2)) * 3, [[600, 0]]])
    groups = [*np.digitize(points[:60, 0], [-2, 0, 2]), 9, 9]
    problem = Problem.from_points(points, 5, sites=sites, groups=groups, p=p)
    result = solve(problem, method=method)
    least = min(sorted(group_costs(problem, plan))[::-1] for plan, _ in all_plans(problem))
    assert sorted(result.group_costs)[::-1][:2] == pytest.approx(least[:2])
    assert result.fair_cost == 100


def test_with_the_longest_trip_the_next_group_goes_by_its_own_longest_and_not_its_mean():
    distances = [[0, 4, 30], [0, 4, 30], [0, 4, 30], [7, 4, 30], [30, 30, 15]]
    result = solve(Problem.from_distances(distances, 2, p=np.inf, groups=list("aaaab")))
    assert result.group_costs.tolist() == [4, 15]


def test_what_is_left_lowers_the_total():
    """Four groups of one point each are far from any site, and the fifth has a choice."""
    distances = np.full((7, 4), 9.0)
    distances[4:] = [[3, 0, 2, 3], [3, 3, 1, 3], [3, 3, 2, 3]]
    problem = Problem.from_distances(distances, 1, groups=list("abcdeee"))
    assert {tuple(solve(problem, seed=seed).centers) for seed in range(4)} == {(2,)}
