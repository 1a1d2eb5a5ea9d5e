import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.optimize import linprog

from fairclust import InputError, Problem, evaluate, solve
from fairclust.base.clock import Clock
from fairclust.model.executor import LocalExecutor
from fairclust.model.options import Options
from fairclust.params import DEFAULT_PARAMS, SolverParams
from fairclust.proofs.gains import GainTask
from fairclust.proofs.knapsack import knapsack_gains
from fairclust.proofs.priced_tree import PricedTree
from fairclust.solver.presolve import presolve
from fairclust.solver.sweep import sweep_fairness, sweep_k
from fairclust.verify.bound_check import check_bounds
from tests.capacities import crowded, least, listing, objective_of
from tests.rules import allowed_plans, keeps_to
from tests.support import KINDS, instance_of, matrix, seeds, solve_with


@pytest.mark.parametrize(
    "words", ["", "limit", "within", "cutoff", "within cutoff", "fairness", "within limit fairness"]
)
@given(seed=seeds, kind=st.sampled_from(KINDS))
def test_plans_fit_and_bounds_are_true(words, seed, kind):
    problem = crowded(seed, kind, words)
    if (optimum := least(problem)) == math.inf:
        with pytest.raises(InputError, match=r"is proved|which proves|add up to|largest site"):
            solve(problem, workers=1)
        return
    result = solve(problem, workers=1, baseline=seed % 5 == 0)
    capacities = problem.capacities
    assert result.objective == pytest.approx(objective_of(problem, result), rel=1e-9)
    assert result.lower_bound <= optimum * (1 + 1e-12)
    assert result.objective <= optimum * 1.02
    assert set(problem.fixed) <= set(result.center_indices)
    assert len(result.centers) <= problem.k
    assert check_bounds(problem, result).faults == ()
    trips = result.distances.clip(max=problem.question.cutoff)
    is_nearer = matrix(problem)[:, result.center_indices] < trips[:, None] * (1 - 1e-9)
    spare = capacities.values[result.center_indices] - result.center_loads
    assert not (is_nearer & (capacities.loads[:, None] <= spare)).any()
    assert evaluate(problem, result.centers).objective <= optimum * 1.04


@pytest.mark.parametrize("words", ["rules", "rules limit", "rules within"])
@given(seed=seeds, kind=st.sampled_from(KINDS), is_by_regions=st.booleans())
def test_plans_keep_to_a_budget_and_quotas(words, seed, kind, is_by_regions):
    problem, params = crowded(seed, kind, words), listing(4, 1) if is_by_regions else DEFAULT_PARAMS
    assume(any(allowed_plans(problem)))
    if (optimum := least(problem)) == math.inf:
        with pytest.raises(InputError, match=r"is proved|which proves|add up to|largest site"):
            solve_with(params, problem)
        return
    result = solve_with(params, problem, method="exact")
    assert keeps_to(problem, result.center_indices)
    assert objective_of(problem, result) == pytest.approx(optimum, rel=2e-6)
    assert (result.status, check_bounds(problem, result).faults) == ("gap_reached", ())
    assert result.lower_bound <= optimum * (1 + 1e-12)


@pytest.mark.parametrize("words", ["longest", "longest limit"])
@given(seed=seeds, kind=st.sampled_from(KINDS), is_by_regions=st.booleans())
def test_the_longest_trip_is_the_least_and_proved(words, seed, kind, is_by_regions):
    problem, params = crowded(seed, kind, words), listing(4, 1) if is_by_regions else DEFAULT_PARAMS
    assume((optimum := least(problem)) < math.inf)
    result = solve_with(params, problem, method="exact", baseline=seed % 5 == 0)
    assert result.fair_cost == pytest.approx(objective_of(problem, result), rel=1e-12)
    assert result.lower_bound <= optimum * (1 + 1e-12)
    assert (result.status, check_bounds(problem, result).faults) == ("gap_reached", ())
    if isinstance(tree := result.proof("tree"), PricedTree):
        forged = result.proof("certificate"), replace(tree, bound=optimum * (1 + 1e-9))
        assert "not proved" in check_bounds(problem, replace(result, proofs=forged)).faults[0]


@pytest.mark.parametrize("words", ["", "limit", "within", "cutoff"])
@given(seed=seeds, kind=st.sampled_from(KINDS), slack=st.sampled_from([0, 1e-3, 0.5, 100]))
@pytest.mark.slow
def test_the_fewest_centers_are_found_and_proved(words, seed, kind, slack):
    problem = crowded(seed, kind, words)
    assume((target := least(problem) * (1 + slack)) < math.inf)
    ks = range(max(1, len(problem.fixed)), problem.k + 1)
    fewest = next(k for k in ks if least(replace(problem, k=k)) <= target * (1 + 1e-12))
    problem = replace(problem, k=ks[0], question=replace(problem.question, target=target))
    result = solve(problem, method="exact", workers=1)
    assert (result.k, result.min_centers) == (fewest, fewest)
    assert objective_of(problem, result) <= target * (1 + 1e-11)
    assert check_bounds(problem, result).faults == ()
    more = replace(result, min_centers=fewest + 1, k=fewest + 1)
    assert any(
        "too few" in each or "out of range" in each for each in check_bounds(problem, more).faults
    )


@given(seeds)
def test_a_gain_is_the_fractional_knapsack(seed):
    random = np.random.default_rng(seed)
    distances, loads = random.integers(0, 9, (30, 3)).astype(float), random.integers(0, 9, 30)
    distances[1:6, 1] = np.inf
    sizes = [loads.sum(), 7, random.uniform(8, 60)]
    problem = Problem.from_distances(distances, 3, load=loads, capacity=sizes, cost="sum")
    prices, weights = random.integers(-2, 9, 30).astype(float), random.choice([0, 1, 0.3], 30)
    gains = knapsack_gains(
        instance_of(problem), GainTask(np.arange(3), prices, weights, None), Clock()
    )
    for gain, column, capacity in zip(gains, distances.T, sizes, strict=True):
        fits = np.isfinite(column) & (loads <= capacity)
        savings = prices[fits] - weights[fits] * column[fits]
        assert gain == pytest.approx(
            -linprog(-savings, [loads[fits]], [capacity], bounds=(0, 1)).fun
        )


def test_twins_may_part_and_twin_sites_both_open():
    result = solve(Problem.from_points([[0], [0], [0], [0], [9]], 2, capacity=3))
    assert (result.fair_cost, sorted(result.center_loads)) == (pytest.approx(9 / 5), [2, 3])
    assert result.certified_bound == pytest.approx(0.9, rel=0.01)  # half of the far site opens
    assert result.status == "gap_reached"


def test_infinity_is_no_limit():
    result = solve(Problem.from_points([[0], [1], [2], [9]], 2, capacity=[1, np.inf, 1, 1]))
    assert (result.centers.tolist(), result.center_loads.tolist()) == ([1, 3], [3, 1])


def test_what_cannot_fit_is_refused_with_the_figures():
    def refusal(k, params=DEFAULT_PARAMS, **posed):
        with pytest.raises(InputError) as error:
            solve_with(params, Problem.from_points(np.arange(6.0)[:, None], k, **posed))
        return str(error.value)

    assert "add up to 6, and 2 centers take at most 4. It takes at least --k 3" in refusal(
        2, capacity=2
    )
    assert "no k would do" in refusal(2, capacity=[1, 1, 1, 1, 1, 0])
    assert "The points 5 have loads of up to 9" in refusal(5, capacity=8, load=[1, 1, 1, 1, 1, 9])
    assert "11.1% more capacity than there is load. That is proved" in refusal(
        4, capacity=5, weight=[3] * 6
    )
    assert "meets --target 0.1 within the capacities. That is proved" in refusal(
        None, capacity=[6, 0, 0, 0, 0, 0], target=0.1
    )
    undecided = SolverParams(packing_pairs=0)
    assert "only not found" in refusal(4, undecided, capacity=5, weight=[3] * 6)


def test_capacities_and_loads_go_by_their_index():
    distances = pd.DataFrame({"x": [1.0, 2, 3], "y": [4.0, 9, 5]}, index=list("abc"))
    capacity, load = pd.Series({"y": 9, "x": 2}), pd.Series({"c": 3, "a": 1, "b": 2})
    result = solve(Problem.from_distances(distances, 2, capacity=capacity, load=load))
    assert result.centers[result.labels].tolist() == ["y", "x", "y"]


def test_sweeps_never_rise_and_keep_to_the_capacities():
    random = np.random.default_rng(0)
    posed = {"groups": np.arange(24) // 6, "capacity": 9}
    presolved = presolve(
        Problem.from_points(random.normal(size=(24, 2)), 3, **posed), Options(), Clock()
    )
    options, executor = Options(gap=0.05, baseline=True), LocalExecutor()
    by_k = sweep_k(presolved, [3, 4], options, executor)
    fair, efficient = sweep_fairness(presolved, [0, 1], options, executor)[::-1]
    assert by_k[1].fair_cost < by_k[0].fair_cost <= by_k[0].baseline_costs.max()
    assert fair.fair_cost <= efficient.fair_cost
    assert fair.overall_cost >= efficient.overall_cost
    assert max(each.center_loads.max() for each in (*by_k, fair, efficient)) <= 9


@pytest.mark.parametrize(("last", "limit"), [([9, 8], 5), ([np.inf, np.inf], None)])
def test_a_load_without_demand_must_reach_a_center_too(last, limit):
    posed = {"weight": [1, 1, 0], "load": [1, 1, 1], "capacity": 3, "max_distance": limit}
    with pytest.raises(InputError, match=r"points 2 .*no plan exists") as refusal:
        solve(Problem.from_distances([[1, 2], [2, 1], last], 2, **posed))
    assert limit is None or "--max-distance 8 would do" in str(refusal.value)


@pytest.mark.parametrize("light", [1e-20, 1e-40, 1e-200])
def test_weights_far_apart_leave_prices_that_can_be_checked(light):
    posed = {"weight": [1, 1, light, light], "load": np.ones(4), "capacity": 2}
    problem = Problem.from_points([[0], [10], [3], [4]], 2, **posed)
    result = solve(problem)
    assert result.fair_cost == pytest.approx(4.5 * light, rel=1e-9, abs=0)
    assert check_bounds(problem, result).faults == ()
