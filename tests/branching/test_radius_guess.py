import itertools
import math
import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, example, given
from hypothesis import strategies as st
from scipy.optimize import linprog

from fairclust import InputError, Problem, solve
from fairclust.base.clock import Clock
from fairclust.branching.radius_guess import RadiusTask, solve_radius
from fairclust.params import DEFAULT_PARAMS, SolverParams
from fairclust.solver import recipes
from fairclust.solver.recipe import Recipe
from fairclust.verify.bound_check import check_bounds
from tests.distances.test_near_pairs import listed
from tests.large import LARGE, ROUGH
from tests.support import KINDS, instance_of, matrix, random_problem, seeds, solve_with


@given(seeds, st.booleans(), st.integers(0, 1))
def test_a_guess_is_refuted_just_when_there_is_no_cover(seed, is_searched, num_fixed):
    random = np.random.default_rng(seed)
    distances, fixed = random.integers(1, 30, (40, 13)).astype(float), [4][:num_fixed]
    plans = [[*fixed, *plan] for plan in itertools.combinations(range(13), 4 - num_fixed)]
    optimum = min(distances[:, plan].min(axis=1).max() for plan in plans)
    shares = {} if is_searched else {"cover_turn_share": 0}
    params = SolverParams(new_cover_rows=1, new_cover_rows_per_center=1, **shares)
    instance = instance_of(Problem.from_distances(distances, 4, p=math.inf, fixed=fixed), params)
    below, at = (
        solve_radius(instance, RadiusTask(r, np.arange(3), instance.fixed, 1e11, (0,)), Clock())
        for r in (optimum - 0.5, optimum)
    )
    assert (below.status, below.proof.bound) == ("refuted", optimum)
    assert at.status == "unrefuted"
    assert len(at.centers) <= 4
    assert distances[:, at.centers].min(axis=1).max() == optimum


@given(seeds, st.sampled_from(KINDS), st.integers(0, 3))
def test_a_first_order_guess_is_refuted_only_without_a_cover_and_surely_if_its_lp_is(
    seed, kind, rank
):
    problem = replace(random_problem(seed, kind), p=math.inf)
    instance = replace(instance_of(problem), params=ROUGH)
    distances, fixed = instance.distances.block(np.arange(instance.num_sites)).T, instance.fixed
    others = np.setdiff1d(np.arange(instance.num_sites), fixed)
    plans = itertools.combinations(others, instance.num_free)
    optimum = min(distances[:, [*fixed, *plan]].min(axis=1).max() for plan in plans)
    radius = np.unique(np.append(0, distances[distances <= optimum]))[::-1][: rank + 1][-1]
    task = RadiusTask(radius, np.arange(instance.num_points), fixed, 1e9, (0,))
    output = solve_radius(instance, task, Clock())
    if output.status == "unrefuted":
        assert len(output.centers) <= instance.k
        assert set(fixed) <= set(output.centers)
        assert distances[:, output.centers].min(axis=1).max() <= radius
    if output.status == "refuted":
        assert radius < output.proof.bound <= optimum
    lowest = np.isin(np.arange(instance.num_sites), fixed)
    covers, ones = 1.0 * (distances <= radius), np.ones(instance.num_sites)
    lp = linprog(ones, -covers, -np.ones(len(covers)), bounds=np.column_stack([lowest, ones]))
    if lp.fun is None or lp.fun > instance.k + 0.2:
        assert (output.status, output.is_first_order) == ("refuted", True)


def scattered(seed, k, rule, is_table):
    """Whole distances, so that there are ties, also with the thresholds."""
    random = np.random.default_rng(seed)
    points, sites = random.integers(60, size=(400, 2)), random.integers(60, size=(250, 2))
    posed = {"p": math.inf, "fixed": np.arange(seed % 3), "groups": points[:, 0] // 30, **rule}
    problem = Problem.from_points(points, k, sites=sites, metric="manhattan", **posed)
    if is_table:
        lengths = matrix(problem).T
        problem = replace(problem, distances=listed(np.where(lengths > 16, np.inf, lengths)))
    return problem


@pytest.mark.parametrize(
    ("rule", "is_table"),
    [({}, True), ({"max_distance": 14}, False), ({"cutoff": 7}, True), ({"cutoff": 11}, False)],
)
def test_first_order_guesses_close_in_on_the_shortest_radius(rule, is_table, monkeypatch):
    monkeypatch.setattr(recipes, "P_CENTER", Recipe(*recipes.P_CENTER.steps[:3]))
    problem = scattered(sum(rule.values()), 30, rule, is_table)
    result = solve_with(ROUGH, problem)
    lowest, ones = np.isin(np.arange(250), problem.fixed), np.ones(250)
    covers, bounds = 1.0 * (matrix(problem) < result.lower_bound), np.column_stack([lowest, ones])
    fewest = linprog(ones, -covers, -np.ones(400), bounds=bounds).fun
    assert fewest is None or fewest > 30
    assert result.fair_cost <= result.lower_bound + 1
    assert len(result.proof("tree").nodes) == 1
    assert check_bounds(problem, result, params=LARGE).faults == ()
    for bound in result.fair_cost + 0.5, 100:
        assert any("is not proved" in each for each in faults_at(problem, result, bound, LARGE))


def faults_at(problem, result, bound, params=DEFAULT_PARAMS, **changes):
    """Of the result's tree, if it claimed another bound."""
    proof = result.proof("tree")
    cuts = replace(proof.cuts, levels=(proof.cuts.levels != 0) * float(bound))
    forged = result.proof("certificate"), replace(proof, bound=bound, cuts=cuts, **changes)
    return check_bounds(problem, replace(result, proofs=forged), params=params).faults


@pytest.mark.parametrize("is_table", [False, True])
def test_a_first_order_refusal_names_a_k_and_a_limit_that_do(is_table):
    problem = scattered(1, 22, {"max_distance": 9}, is_table)
    with pytest.raises(InputError, match="That is proved") as refusal:
        instance_of(problem, ROUGH)
    k, limit = re.search(r"--k (\d+) or --max-distance (\S+) would do", str(refusal.value)).groups()
    assert len(instance_of(replace(problem, k=int(k))).cover) <= int(k)
    assert len(instance_of(scattered(1, 22, {"max_distance": float(limit)}, is_table)).cover) <= 22
    for less in (
        replace(problem, k=int(k) - 3),
        scattered(1, 22, {"max_distance": float(limit) - 2}, is_table),
    ):
        with pytest.raises(InputError):
            instance_of(less)


@given(seeds, st.booleans(), st.sampled_from([None, 27]))
@example(22138, False, None)  # both groups start at the cutoff, and only the first can leave it
def test_under_a_cutoff_the_next_group_is_served_as_well_as_the_worst_allows(seed, is_table, limit):
    random = np.random.default_rng(seed)
    lengths, cutoff = random.integers(1, 30, (12, 7)).astype(float), random.integers(6, 22)
    lengths[random.random(lengths.shape) < 0.2] = np.inf
    members = np.eye(2)[np.arange(12) % 2] + (np.arange(12) == 0)[:, None]
    plans = [list(plan) for plan in itertools.combinations(range(7), 3)]
    trips = np.array([lengths[:, plan].min(axis=1) for plan in plans])
    trips = trips[trips.max(axis=1) <= (limit or np.inf)].clip(max=cutoff)
    assume(len(trips))
    costs = (trips[:, :, None] * (members > 0)).max(axis=1)
    posed = {"group_weights": members, "cutoff": cutoff, "max_distance": limit}
    problem = Problem.from_distances(lengths, 3, p=math.inf, **posed)
    problem = replace(problem, distances=listed(lengths.T)) if is_table else problem
    result = solve(problem)
    assert result.fair_cost == result.lower_bound == costs.max(axis=1).min()
    assert check_bounds(problem, result).faults == ()
    if result.fair_cost < cutoff and (costs == result.fair_cost).all(axis=1).any():
        return  # of groups that tie below the cutoff, the first is held
    held = result.group_costs.argmax()
    assert result.group_costs[1 - held] == costs[costs[:, held] <= result.fair_cost, 1 - held].min()


def test_two_odd_rings_need_a_tree():
    """Each ring of five takes three centers, where the LP takes two and a half."""
    ring = np.where(np.eye(5) + np.roll(np.eye(5), 1, axis=1), 1.0, 7)
    distances = np.block([[ring, np.full((5, 5), 9)], [np.full((5, 5), 9), ring]])
    result = solve(problem := Problem.from_distances(distances, 5, p=math.inf))
    proof = result.proof("tree")
    assert (result.fair_cost, result.lower_bound, len(proof.nodes) > 1) == (7, 7, True)
    assert check_bounds(problem, result).faults == ()
    counts = proof.outline.counts + (proof.outline.counts >= 0)
    for faults in (
        faults_at(problem, result, 7.5),
        faults_at(problem, result, 7, outline=replace(proof.outline, counts=counts)),
    ):
        assert any("is not proved" in fault for fault in faults)
