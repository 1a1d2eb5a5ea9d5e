import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fairclust
from datasets.generate import blobs
from fairclust import InputError, Problem, solve
from fairclust.base.clock import Clock
from fairclust.model.executor import LocalExecutor, TaskFailure
from fairclust.model.options import Options
from fairclust.params import SolverParams
from fairclust.solver.presolve import presolve
from fairclust.solver.solve import solve_presolved
from fairclust.solver.sweep import sweep_k
from fairclust.verify.bound_check import check_bounds
from tests.support import (
    KINDS,
    METRICS,
    cost_of,
    matrix,
    optimum,
    proved,
    random_problem,
    seeds,
    solve_with,
)


def clustered(size=150, num_groups=8, k=4, scale=1.0, weight=1.0, **keywords):
    random = np.random.default_rng(3)
    groups = random.integers(num_groups, size=size)
    points = random.normal(0, 3, (num_groups, 2))[groups] + random.normal(size=(size, 2))
    return Problem.from_points(
        points * scale, k, groups=groups, weight=np.full(size, weight), **keywords
    )


@pytest.mark.parametrize("kind", KINDS)
@given(seed=seeds)
@pytest.mark.slow
def test_best_reports_its_true_cost_and_a_true_bound(kind, seed):
    problem = random_problem(seed, kind)
    result, (least, _) = solve(problem, gap=0, workers=1), optimum(problem)
    assert set(problem.fixed) <= set(result.centers)
    assert len(result.centers) <= problem.k
    assert result.fair_cost == pytest.approx(cost_of(problem, result.centers), rel=1e-12)
    assert result.fair_cost <= least * 1.02
    assert result.lower_bound <= least
    assert result.certified_bound <= proved(problem, result.proof("certificate")) * (1 + 1e-9)
    bounds = result.certified_bound, result.cut_bound or 0, result.branched_bound or 0
    assert result.lower_bound == max(bounds)


@pytest.mark.parametrize("kind", KINDS)
@given(seed=seeds)
def test_exact_equals_brute_force(kind, seed):
    problem = random_problem(seed, kind, size=14)
    result, (least, _) = solve(problem, method="exact", workers=1), optimum(problem)
    assert result.fair_cost == pytest.approx(least, rel=1e-6)
    assert result.status == "gap_reached"
    assert result.lower_bound <= least * (1 + 1e-12)


@given(seed=seeds, kind=st.sampled_from(METRICS), method=st.sampled_from(["paper", "bicriteria"]))
def test_the_papers_methods_keep_their_guarantees(seed, kind, method):
    problem, gamma = random_problem(seed, kind), 0.4 if method == "bicriteria" else 0.1
    result, (least, _) = solve(problem, method=method, gamma=gamma), optimum(problem)
    assert len(result.centers) <= (problem.k / (1 - gamma) if method == "bicriteria" else problem.k)
    assert result.fair_cost <= 2 ** (2 * problem.p - 1) / gamma * least
    assert result.lower_bound <= least
    if least > 0:
        assert any(least * (1 - 1e-9) <= each.guess <= 2 * least for each in result.guesses)
        assert result.fair_cost == pytest.approx(min(t.cost for t in result.trials if t.feasible))
        assert all(trial.polished_cost is None for trial in result.trials)


def test_best_is_never_worse_than_its_trials():
    result = solve(clustered())
    assert result.trials
    assert all(
        result.fair_cost <= t.polished_cost * (1 + 1e-12) <= t.cost * (1 + 1e-9)
        for t in result.trials
    )


def test_where_cuts_fall_short_the_papers_guesses_run_and_their_radii_raise_the_bound():
    without_cuts = SolverParams(cut_guess_work=0, cut_guess_passes=0)
    result = solve_with(without_cuts, clustered(num_groups=40, k=6))
    plain = max(step.bound for step in result.progress if step.phase == "ascent")
    assert result.certified_bound > 1.03 * plain
    assert np.isfinite(result.proof("certificate").radii).any()


@pytest.mark.slow
def test_a_tree_on_prices_passes_the_bound_that_the_radii_raised():
    problem = clustered(num_groups=40, k=6)
    params = SolverParams(cut_guess_work=0, cut_guess_passes=0, exact_work=3)
    result = solve_with(params, problem, method="exact")
    assert np.isfinite(result.proof("certificate").radii).any()
    assert result.branched_bound > result.certified_bound
    assert check_bounds(problem, result).faults == ()


@pytest.mark.parametrize("p", [1, 2])
@pytest.mark.parametrize(
    "change", [{"scale": 1e-9}, {"scale": 1e9}, {"weight": 1e-9}, {"weight": 1e9}]
)
@pytest.mark.slow
def test_units_do_not_matter(change, p):
    plain, changed = solve(clustered(p=p, cost="sum")), solve(clustered(p=p, cost="sum", **change))
    factor = change.get("scale", 1) ** p * change.get("weight", 1)
    assert changed.fair_cost / factor == pytest.approx(plain.fair_cost, rel=0.0025)
    assert changed.gap == pytest.approx(plain.gap, abs=0.0035)


def test_a_large_exponent_keeps_its_digits():
    problem = clustered(size=14, k=3, p=30)
    result, (least, _) = solve(problem, method="exact"), optimum(problem)
    assert result.fair_cost == pytest.approx(least, rel=1e-6)
    assert 0.9 * least <= result.lower_bound <= least


def test_threads_do_not_change_the_plan():
    problem = Problem.from_points(blobs(13_000, 3, 3), 5, groups="group")
    one, two = solve(problem, workers=1, gap=0.01), solve(problem, workers=2, gap=0.01)
    assert one.centers.tolist() == two.centers.tolist()
    assert one.lower_bound == two.lower_bound >= one.fair_cost / 1.01


def test_weights_equal_repeats():
    random = np.random.default_rng(0)
    points, counts = random.normal(size=(40, 2)), random.integers(1, 5, 40)
    weighted = solve(Problem.from_points(points, 3, weight=counts))
    repeated = solve(Problem.from_points(points.repeat(counts, axis=0), 3))
    assert repeated.fair_cost == pytest.approx(weighted.fair_cost)


@pytest.mark.parametrize("method", ["best", "paper", "bicriteria", "exact"])
@pytest.mark.parametrize("k", [3, 4, 50])
def test_enough_centers_cost_nothing(method, k):
    problem = Problem.from_points([[0], [0], [1], [5], [5], [9]], k, weight=[1, 1, 1, 1, 1, 0])
    result = solve(problem, method=method)
    assert (result.fair_cost, result.lower_bound, result.gap, result.guesses) == (0, 0, 0, ())
    assert result.distances.tolist() == [0, 0, 0, 0, 0, 4]


@pytest.mark.parametrize("method", ["best", "paper", "exact"])
def test_a_spent_clock_still_gives_a_plan(method):
    problem = clustered()
    result = solve(problem, method=method, time_limit=1e-9)
    assert result.status == "time_limit"
    assert len(result.centers) <= 4
    assert result.fair_cost == pytest.approx(cost_of(problem, result.centers))
    assert result.lower_bound <= proved(problem, result.proof("certificate"))


@pytest.mark.parametrize("method", ["best", "exact", "paper"])
def test_the_bound_is_true_wherever_the_clock_runs_out(method, monkeypatch):
    problem = clustered(size=24, num_groups=12, k=3)
    least, _ = optimum(problem)
    for num_looks in np.unique(np.geomspace(1, 3000, 40).astype(int)):
        looks = iter(range(10**9))
        monkeypatch.setattr(
            Clock, "remaining", property(lambda _, n=num_looks, i=looks: 1e6 * (next(i) < n))
        )
        result = solve(problem, method=method, time_limit=1e6, workers=1)
        assert len(result.centers) <= 3
        assert result.lower_bound <= least * (1 + 1e-12)
        assert result.certified_bound <= proved(problem, result.proof("certificate")) * (1 + 1e-9)


def test_a_failed_guess_is_recorded_and_the_bound_stays_true():
    class Failing(LocalExecutor):
        def map_round(self, function, *rest):
            outcomes = super().map_round(function, *rest)
            if function.__name__.endswith("_guess"):
                outcomes[0] = TaskFailure("out of memory")
            return outcomes

    problem, options = clustered(size=24, num_groups=12, k=3), Options(gap=0)
    result = solve_presolved(presolve(problem, options, Clock()), options, Failing(), Clock())
    assert (result.guesses[0].status, result.status) == ("failed", "tasks_failed")
    assert any("out of memory" in warning for warning in result.warnings)
    assert 0 < result.lower_bound <= optimum(problem)[0]


def test_the_baseline_has_the_least_total_cost():
    points = [[0], [1], [2], [3], [4], [5], [20]]
    result = solve(Problem.from_points(points, 1, groups=list("aaaaaab")), baseline=True)
    assert result.group_costs.tolist() == pytest.approx([2.5, 15])
    assert result.baseline_costs.tolist() == pytest.approx([1.5, 17])


@given(seeds)
def test_the_baseline_of_centroids_is_k_means(seed):
    random = np.random.default_rng(seed)
    points, weight = random.normal(size=(30, 2)), random.integers(1, 5, 30)
    problem = Problem.from_points(points, 3, p=2, groups=points[:, 0] > 0.5, weight=weight)
    result = solve(problem, method="centroids", baseline=True, gap=0.05, workers=1)
    for i, center in enumerate(result.baseline.center_coordinates):
        is_own = result.baseline.labels == i
        assert center == pytest.approx(np.average(points[is_own], 0, weight[is_own]), abs=1e-4)
    assert result.overall(result.baseline_costs) <= result.overall_cost
    assert result.fair_cost <= result.baseline_costs.max()


def test_a_tiny_remote_group_is_named():
    points = np.append(np.linspace(0, 1, 200), [50, 60, 70, 80])[:, None]
    result = solve(Problem.from_points(points, 2, groups=["a", "b"] * 100 + ["far"] * 4))
    assert result.deciding_group == "group=far"
    assert "4 points" in result.warnings[-1]
    assert (
        solve(Problem.from_points(points[:200], 2, groups=["a", "b"] * 100)).deciding_group is None
    )


def test_a_sweep_never_rises_even_when_the_clock_spoils_it():
    problem, options = clustered(), Options(time_limit=1e-9)
    results = sweep_k(presolve(problem, options, Clock()), range(2, 30), options, LocalExecutor())
    costs = [result.fair_cost for result in results]
    assert costs == sorted(costs, reverse=True)
    assert [len(result.centers) for result in results] == list(range(2, 30))


def test_methods_refuse_settings_that_are_not_theirs():
    with pytest.raises(InputError, match="needs a metric"):
        solve(Problem.from_distances([[0, 1, 9], [1, 0, 1], [9, 1, 0]], 1), method="paper")
    with pytest.raises(InputError, match="the paper's setting"):
        solve(clustered(fixed=[0]), method="bicriteria")
    with pytest.raises(InputError, match="--p 2"):
        solve(clustered(), method="centroids")
    with pytest.raises(InputError, match="no setting named 'sead'"):
        solve(clustered(), sead=1)


def test_evaluate_scores_a_plan():
    problem = clustered()
    result = fairclust.evaluate(problem, [5, 3])
    assert result.fair_cost == pytest.approx(cost_of(problem, [3, 5]))
    assert result.labels.tolist() == matrix(problem)[:, [3, 5]].argmin(axis=1).tolist()
    assert result.gap is None


def test_importing_loads_neither_prefect_nor_dask():
    code = "import sys, fairclust; print({'prefect', 'dask', 'distributed'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
