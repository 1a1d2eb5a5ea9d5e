import numpy as np
import pytest

from datasets.generate import blobs
from fairclust import Problem, solve
from fairclust.params import SolverParams
from fairclust.verify.bound_check import check_bounds
from tests.support import apart, solve_with

BY_CUTS = {"refuted", "unrefuted"}


@pytest.mark.slow
def test_groups_that_live_apart_get_cuts_and_no_other_guess():
    result = solve(apart())
    assert {each.status for each in result.guesses} == BY_CUTS
    assert result.cut_bound == max(each.guess for each in result.guesses if each.bound)
    assert result.fair_cost / 1.04 < result.cut_bound > 1.05 * result.certified_bound
    assert {each.guess for each in result.trials} == {each.guess for each in result.guesses}


def test_groups_that_mix_get_none():
    result = solve(Problem.from_points(blobs(600, 3, 3), 8, groups="group"), gap=1e-4)
    assert result.guesses
    assert not {each.status for each in result.guesses} & BY_CUTS
    assert result.cut_bound is None


@pytest.mark.parametrize("flags", [{"method": "paper"}, {"method": "bicriteria"}])
def test_the_papers_methods_stay_the_papers(flags):
    result = solve(apart(), **flags)
    assert (result.cut_bound, result.branched_bound) == (None, None)
    assert np.isfinite(result.proof("certificate").radii).any()


@pytest.mark.slow
def test_a_working_set_proves_as_much_as_all_sites():
    small = SolverParams(whole_cut_table=0, working_cut_table=0, cut_sites_per_center=8)
    whole, result = solve(apart()), solve_with(small, apart())
    assert 0.99 * whole.cut_bound < result.cut_bound < whole.fair_cost
    assert check_bounds(apart(), result).faults == ()


def test_the_ascents_prices_count_the_centers_that_each_island_needs():
    """Each of two islands needs 5 centers to do better than with 4, and there are 9."""
    random = np.random.default_rng(0)
    island = random.random((150, 2))
    problem = Problem.from_points(np.vstack([island, island + 50]), 9, groups=np.arange(300) // 150)
    params = SolverParams(cuts_first_centers=0, brief_cut_tree_work=0)
    result = solve_with(params, problem, gap=0.02)
    assert result.certified_bound * 1.04 < result.cut_bound <= result.fair_cost
    assert result.cut_bound <= solve(Problem.from_points(island, 4), method="exact").fair_cost
