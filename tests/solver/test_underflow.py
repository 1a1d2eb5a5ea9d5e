"""Costs near the lower end of float64 are right, or refused."""

import itertools

import numpy as np
import pytest
from scipy.special import logsumexp

from fairclust import InputError, Problem, evaluate, solve
from fairclust.base.clock import Clock
from fairclust.model.executor import LocalExecutor
from fairclust.model.options import Options
from fairclust.solver.presolve import presolve
from fairclust.solver.sweep import sweep_k
from tests.support import matrix, sampled

LINE = np.linspace(0, 1, 11)[:, None]


def log_optimum(problem):
    """By trying all plans, in logarithms, which do not underflow."""
    with np.errstate(divide="ignore"):
        costs, weights = problem.p * np.log(matrix(problem)), np.log(problem.weights.toarray())
    return min(
        logsumexp(weights + costs[:, plan].min(axis=1)[:, None], axis=0).max()
        for plan in itertools.combinations(range(costs.shape[1]), problem.k)
    )


@pytest.mark.parametrize("method", sampled(["best", "exact", "paper", "bicriteria"]))
def test_a_rising_exponent_is_solved_until_it_is_refused(method):
    points, refusals = np.random.default_rng(2).random((10, 1)), []
    points /= np.ptp(points)
    for p in (100, 200, 250, 280, 300, 320, 340, 360, 400, 450, 1000):
        problem = Problem.from_points(points, 3, p=p, groups=np.arange(10) % 3)
        least = log_optimum(problem)
        try:
            result = solve(problem, method=method, workers=1)
        except InputError as error:
            refusals.append((least < np.log(1e-300), "--p" in str(error)))
            continue
        assert result.lower_bound == 0 or np.log(result.lower_bound) <= least + 1e-9
        assert not any("failed" in warning for warning in result.warnings)
        if method in ("best", "exact"):
            assert np.log(result.fair_cost) == pytest.approx(least, abs=1e-3)
    assert set(refusals) == {(True, True)}


def test_evaluate_refuses_only_the_plan_that_underflows():
    problem = Problem.from_points(LINE, 2, p=1000)
    assert evaluate(problem, [0]).fair_cost == pytest.approx(1 / 11)
    assert evaluate(problem, range(11)).fair_cost == 0
    with pytest.raises(InputError, match="Lower --p"):
        evaluate(problem, [2, 8])


def test_a_sweep_refuses_a_k_that_underflows():
    problem, options = Problem.from_points(LINE, 1, p=700), Options()
    presolved = presolve(problem, options, Clock())
    assert sweep_k(presolved, [1], options, LocalExecutor(1))[0].centers.tolist() == [5]
    with pytest.raises(InputError, match="Lower --p"):
        sweep_k(presolved, [1, 3], options, LocalExecutor(1))


@pytest.mark.parametrize(
    ("posed", "options"),
    [
        ({"p": 80, "weight": np.full(11, 1e-270), "cost": "sum"}, {}),
        ({"p": 500, "weight": np.full(11, 1e200), "cost": "sum"}, {}),
        ({"p": 80, "weight": np.full(11, 1e-270)}, {"baseline": True}),
    ],
)
def test_weights_cannot_hide_an_underflow(posed, options):
    with pytest.raises(InputError, match="unit"):
        solve(Problem.from_points(LINE, 3, **posed), **options)


def test_tiny_weights_are_solved_while_they_have_digits():
    result = solve(Problem.from_points(LINE, 1, weight=np.full(11, 1e-270), cost="sum"))
    assert result.fair_cost / 1e-270 == pytest.approx(3)
    assert result.lower_bound / 1e-270 == pytest.approx(3, rel=1e-3)
    with pytest.raises(InputError, match="unit"):
        Problem.from_points(LINE * 1e100, 1, weight=np.full(11, 1e-320), cost="sum")


def test_negligible_terms_may_underflow():
    result = solve(Problem.from_points([[0], [1e-200], [3], [4]], 2, p=2))
    assert result.fair_cost == 0.25


def test_reading_refuses_a_box_in_which_every_plan_underflows():
    corners = np.vstack([np.eye(9), np.zeros(9)]) / 9
    with pytest.raises(InputError, match="Lower --p"):
        Problem.from_points(corners, 2, p=700)
    assert solve(Problem.from_points(corners, 10, p=700)).fair_cost == 0
