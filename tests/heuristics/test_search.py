from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist

from fairclust import InputError, Problem, solve
from fairclust.base.clock import Clock
from fairclust.heuristics.fair_lloyd import min_max_centers
from fairclust.heuristics.local_search import SearchTask
from fairclust.heuristics.search import CrossoverSearch, search
from fairclust.heuristics.seeding import seed_plan
from fairclust.model.executor import LocalExecutor
from fairclust.model.openings import Openings
from fairclust.model.options import Options
from fairclust.params import SolverParams
from fairclust.solver.recipe import Recipe
from fairclust.solver.state import RunState
from fairclust.solver.steps.construct import CONSTRUCT
from tests.support import KINDS, instance_of, random_problem, seeds, solve_with


def state(instance):
    return RunState(instance, Options(method="exact"), LocalExecutor(1), Clock(), None)


@pytest.mark.parametrize("lists_near_pairs", [False, True])
@pytest.mark.parametrize("rules", [{}, {"site_cost": np.ones(6), "budget": 2}])
def test_a_search_among_the_fixed_sites_alone_keeps_them(rules, lists_near_pairs):
    problem = Problem.from_points(np.arange(6.0)[:, None] ** 2, 4, fixed=[0, 3], **rules)
    instance = instance_of(problem)
    if lists_near_pairs:
        many = SolverParams(many_centers=1, many_trips=0)
        instance = replace(instance, params=many)
    assert instance.strategy.lists_near_pairs == lists_near_pairs
    fixed = instance.fixed
    task = SearchTask((0,), fixed, fixed, instance.plan(fixed).cost, Openings.whole(fixed), 1, 1)
    own = CrossoverSearch(instance, task, Clock())
    for centers in search(instance, task, Clock()), own.draw(), own.polish(fixed):
        assert np.array_equal(centers, fixed)


@given(seeds, st.sampled_from(KINDS))
def test_no_single_swap_improves_a_polished_plan(seed, kind):
    instance = instance_of(random_problem(seed, kind, size=40))
    run, sites = state(instance), np.arange(instance.num_sites)
    assume(not run.follow(Recipe(CONSTRUCT)).is_finished)
    job = SearchTask(
        (seed,), sites, run.plan.centers, run.cost, Openings(sites, np.ones(len(sites))), 0, 0
    )
    plan = instance.plan(search(instance, job, Clock()))
    assert plan.cost <= run.cost * (1 + 1e-6)
    assert set(instance.fixed) <= set(plan.centers)
    for closed in np.setdiff1d(plan.centers, instance.fixed):
        for opened in sites:
            swapped = np.where(plan.centers == closed, opened, plan.centers)
            assert instance.plan(swapped).cost >= plan.cost - 1e-3 * run.cost


def test_a_cover_is_found_where_greedy_choices_miss_it():
    random = np.random.default_rng(0)
    distances = np.where(random.random((60, 30)) < 0.25, 1.0, np.inf)
    distances[:, :3] = np.where(np.arange(60)[:, None] % 3 == np.arange(3), 5.0, np.inf)
    assert solve(Problem.from_distances(distances, 3), time_limit=1e-9).centers.tolist() == [
        0,
        1,
        2,
    ]


def test_no_cover_is_proved_or_only_not_found():
    problem = Problem.from_distances(np.where(np.eye(3), 1, np.inf), 2, id=list("abc"))
    with pytest.raises(
        InputError, match=r"No 2 sites reach all .* That is proved\. .* points '[abc]'"
    ):
        solve(problem)
    hasty = SolverParams(first_cover_work=1e-4)
    distances = np.where(np.random.default_rng(0).random((150, 80)) < 0.15, 1.0, np.inf)
    with pytest.raises(InputError, match="only not found"):
        solve_with(hasty, Problem.from_distances(distances, 10))


@pytest.mark.parametrize("num_groups", [2, 9])
def test_the_min_max_update_is_exact(num_groups):
    random = np.random.default_rng(num_groups)
    points, labels = random.normal(size=(60, 2)), np.arange(60) % 3
    weights = random.random((60, num_groups)) * (random.random((60, num_groups)) < 0.4)

    def costs(centers):
        return ((points - centers.reshape(3, 2)[labels]) ** 2).sum(axis=1) @ weights

    found = min_max_centers(
        points, csr_array(weights), labels, points[:3], np.zeros(3, bool), Clock()
    )
    below = {"type": "ineq", "fun": lambda x: x[0] - costs(x[1:])}
    primal = minimize(
        lambda x: x[0], np.append(100, points[:3]), constraints=below, method="SLSQP", tol=1e-10
    )
    assert costs(found).max() == pytest.approx(primal.fun, rel=1e-5)


def test_centroids_cost_less_than_best_and_keep_fixed_sites():
    points = np.random.default_rng(0).normal(size=(80, 3)) * [1, 10, 100] + 1e6
    problem = Problem.from_points(
        points, 4, p=2, scale="standard", groups=np.arange(80) % 3, fixed=[7]
    )
    free, best = solve(problem, method="centroids"), solve(problem)
    scaled = [
        (each - points.mean(axis=0)) / points.std(axis=0)
        for each in (points, free.center_coordinates)
    ]
    assert free.group_costs == pytest.approx(problem.weights.T @ cdist(*scaled).min(axis=1) ** 2)
    assert 0 < free.lower_bound < free.fair_cost < best.fair_cost
    assert free.gap is None
    assert free.center_coordinates[free.is_fixed].tolist() == [points[7].tolist()]


def test_the_bound_of_centroids_holds_for_free_centers():
    result = solve(Problem.from_points([[-1], [1]], 1, p=2), method="centroids")
    assert result.fair_cost == pytest.approx(1)
    assert 0.99 < result.lower_bound <= 1


@pytest.mark.parametrize("width", [1, 1e-5, 1e-6])
def test_centroids_are_scored_as_they_are_stored(width):
    times = 1.7e9 + width * np.random.default_rng(1).random((50, 1))
    problem = Problem.from_points(times, 3, p=2, scale="standard", groups=np.arange(50) % 3)
    result = solve(problem, method="centroids")
    nearest = np.abs(times - result.center_coordinates.T).min(axis=1) / times.std()
    assert result.group_costs == pytest.approx(problem.weights.T @ nearest**2, rel=1e-11)
    assert result.fair_cost <= solve(problem).fair_cost


def test_annealing_finds_the_tiling_that_covers_everyone():
    """Only every third point of a line does, and a fixed site among them stays."""
    groups, line = np.arange(90) % 2, np.arange(90.0)[:, None]
    problem = Problem.from_points(line, 30, within=1, groups=groups, fixed=[46])
    instance = instance_of(problem)
    start = np.union1d(instance.fixed, np.setdiff1d(np.arange(90), instance.fixed)[:29])
    sites, cost = np.arange(90), instance.plan(start).cost
    task = SearchTask((0,), sites, start, cost, Openings.whole(start), 0, 6, slowness=20)
    centers = search(instance, task, Clock())
    assert sorted(instance.distances.lengths.sites[centers, 0]) == list(range(1, 90, 3))
    assert search(instance, task, Clock(limit=0)).tolist() == start.tolist()


def test_batches_of_the_farthest_points_are_those_drawn_one_by_one():
    problem = Problem.from_points(np.random.default_rng(0).normal(size=(600, 2)), 70, p=np.inf)
    batched = SolverParams(many_centers=1, many_trips=0, farthest_points=40)
    one, other = (
        seed_plan(each, each.distances.closest()[0], np.arange(1), np.random.default_rng(0))
        for each in (instance_of(problem), instance_of(problem, batched))
    )
    assert np.array_equal(one, other)
