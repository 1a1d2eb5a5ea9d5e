"""Budgets and quotas against brute force."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from fairclust import InputError, Problem, solve
from fairclust.base.clock import Clock
from fairclust.heuristics.local_search import LocalSearch
from fairclust.model.executor import LocalExecutor
from fairclust.model.options import Options
from fairclust.model.question import Question
from fairclust.model.sorted_problem import SortedProblem
from fairclust.params import SolverParams
from fairclust.solver.presolve import presolve
from fairclust.solver.steps import lexicographic
from fairclust.solver.sweep import sweep_budget, sweep_k
from fairclust.verify.bound_check import check_bounds
from tests.large import DIVIDED, LARGE, clumps
from tests.rules import keeps_to, least_objective, with_random_rules
from tests.solver.steps.test_branch_and_bound import grown
from tests.support import KINDS, apart, matrix, random_problem, seeds, solve_with

QUESTIONS = ("plain", "plain", "within", "max_distance", "cutoff", "fairness")


def posed(seed, kind, asked="plain"):
    problem = with_random_rules(random_problem(seed, kind, size=10), seed)
    if asked == "plain":
        return problem
    lengths = matrix(problem)
    length = float(np.quantile(lengths[lengths < np.inf], 0.7 if asked == "max_distance" else 0.3))
    question = Question(**{asked: 0.4 if asked == "fairness" else length + 0.01})
    return replace(problem, question=question, p=1.0 if asked == "within" else problem.p)


def check(problem, result, least):
    assert keeps_to(problem, result.center_indices)
    assert result.objective >= least * (1 - 1e-12)
    assert max(proof.bound for proof in result.proofs) <= least * (1 + 1e-12)
    verdict = check_bounds(problem, result)
    assert (verdict.faults, verdict.unproved_bound) == ((), None)


@pytest.mark.parametrize(
    ("method", "searches"), [("best", True), ("exact", True), ("exact", False)]
)
@given(seed=seeds, kind=st.sampled_from([*KINDS, "cut off"]), asked=st.sampled_from(QUESTIONS))
def test_the_optimum_is_found_and_proved(method, searches, seed, kind, asked):
    problem = posed(seed, kind, asked)
    if (least := least_objective(problem)) == np.inf:
        with pytest.raises(InputError, match=r"That is proved|which proves"):
            solve(problem, method=method)
        return
    with pytest.MonkeyPatch.context() as patch:
        if not searches:
            patch.setattr(
                LocalSearch, "descend", lambda own, *_: (own.state.centers.copy(), np.inf)
            )
            patch.setattr(lexicographic, "leximin_swaps", lambda _, plan, *rest: plan)
        result = solve(problem, method=method, workers=1, baseline=seed % 4 == 0)
    check(problem, result, least)
    assert result.status == "gap_reached"
    assert result.baseline is None or keeps_to(problem, result.baseline.center_indices)


@given(seed=seeds, kind=st.sampled_from(KINDS))
def test_a_tree_refutes_what_is_below_the_optimum_and_nothing_else(seed, kind):
    problem = posed(seed, kind)
    assume(0 < (least := least_objective(problem)) < np.inf)
    presolved = presolve(problem, Options(), Clock())
    assume((instance := presolved.instance).num_free)
    assert grown(instance, least).cost == pytest.approx(least)
    proof = grown(instance, least * (1 - 1e-5)).whole_proof().restored(presolved.merging)
    ordered = SortedProblem.of(problem, problem.fixed, SolverParams(stored_pairs=0))
    assert proof.check(ordered, LocalExecutor(1)).fault is None


def priced(seed, size, **posed):
    random = np.random.default_rng(seed)
    table = dict(zip("xy", random.normal(size=(2, size)), strict=True))
    table |= {"price": random.uniform(1, 3, size), "kind": random.integers(3, size=size)}
    posed |= {"groups": random.integers(3, size=size), "features": "x,y", "site_cost": "price"}
    return Problem.from_points(table, **posed)


@pytest.mark.parametrize("params", [LARGE, DIVIDED], ids=["skipping pairs", "many centers"])
@pytest.mark.parametrize("asked", [{}, {"k": 20}, {"within": 0.3}])
@pytest.mark.slow
def test_the_ways_of_large_problems_keep_to_the_rules(params, asked):
    problem = priced(0, 500, budget=30, at_least="kind=0:9", at_most="kind:10", **asked)
    result = solve_with(params, problem, gap=0.02)
    assert keeps_to(problem, result.center_indices)
    assert result.gap < (0.15 if "within" in asked else 0.02)
    assert check_bounds(problem, result, params=params).faults == ()


@pytest.mark.slow
def test_cuts_prove_more_than_prices_where_groups_live_apart():
    costs = np.random.default_rng(0).uniform(1, 2, 150)
    result = solve(problem := apart(None, site_cost=costs, budget=12))
    assert result.cut_bound > 1.03 * result.certified_bound
    assert check_bounds(problem, result).faults == ()


@pytest.mark.parametrize(("price", "budget"), [(0.1, 0.5), (3, 17.9)])
def test_equal_costs_give_the_plan_and_the_bound_of_the_same_k(price, budget):
    by_k = solve(clumps(3, "euclidean", 1, size=200, k=5))
    costs = {"site_cost": np.full(200, price), "budget": budget}
    by_money = solve(clumps(3, "euclidean", 1, size=200, k=None, **costs))
    assert by_money.centers.tolist() == by_k.centers.tolist()
    assert (by_money.k, by_money.lower_bound) == (5, by_k.lower_bound)
    assert by_money.spent == pytest.approx(5 * price)


def test_one_dear_site_gives_way_to_two_cheap_ones_and_back():
    def plan(weights):
        problem = Problem.from_points([0, 10, 20], weight=weights, site_cost=[1, 2, 1], budget=2)
        return solve(problem).centers.tolist()

    assert (plan([1, 1, 1]), plan([1, 9, 1])) == ([0, 2], [1])


def test_twins_count_each_for_itself():
    sites = {"x": [0, 0, 0, 9], "price": [5, 1, 1, 1], "kind": list("aabb")}
    posed = {"features": "x", "sites": sites, "site_cost": "price", "budget": 3}
    result = solve(Problem.from_points({"x": [0, 9]}, at_least={"kind=a": 1, "kind=b": 2}, **posed))
    assert (result.centers.tolist(), result.spent) == ([1, 2, 3], 3)


@pytest.mark.slow
def test_sweeps_allow_ever_more():
    options, executor = Options(gap=0.01, baseline=True), LocalExecutor(1)
    presolved = presolve(priced(1, 40, budget=3, at_least="kind=1:2"), options, Clock())
    results = sweep_budget(presolved, budgets := [3, 6, 12], options, executor)
    assert [each.budget for each in results] == budgets
    assert results[0].spent <= 3 < results[1].spent <= 6 < results[2].spent <= 12
    presolved = presolve(priced(1, 40, k=2, budget=6), options, Clock())
    results = sweep_k(presolved, [2, 3, 9], options, executor)
    two, three, more = (len(each.centers) for each in results)
    assert (two, three, 3 < more <= 6) == (2, 3, True)
    assert all(each.spent <= 6 and each.gap <= 0.01 for each in results)
