import numpy as np
import pytest
from hypothesis import assume, example, given
from hypothesis import strategies as st
from scipy.sparse import csr_array

from benchmarks.pairwise import pairwise
from datasets.generate import gap_instance, gap_table
from fairclust import InputError, Problem, solve
from fairclust.base.clock import Clock
from fairclust.bounds.highs import Model, SolverError
from fairclust.solver.paper.radii import Radii, appendix_set, delta, grid
from tests.solver.paper.test_radii import completed
from tests.support import KINDS, METRICS, instance_of, optimum, proved, random_problem, relax, seeds


def assert_equals_pairwise(instance, radii, all_radii, least):
    relaxed, expected = relax(instance, radii, least), pairwise(instance, least, all_radii)
    if np.isinf(expected):
        assert (relaxed.status, relaxed.value) == ("infeasible", None)
    else:
        assert relaxed.status == "optimal"
        assert relaxed.value == pytest.approx(expected, abs=1e-5 * max(least, expected))
    bound = relaxed.certificate.bound
    assert bound == pytest.approx(min(relaxed.certificate.guess, expected), abs=1e-5 * least)
    assert bound <= min(least, proved(instance, relaxed.certificate) * (1 + 1e-9))
    return relaxed.status


@pytest.mark.parametrize("kind", KINDS)
@given(seed=seeds)
def test_basic_cluster_lp_equals_the_pairwise_lp(kind, seed):
    instance = instance_of(random_problem(seed, kind, size=16))
    least, _ = optimum(instance)
    assume(least > 0)
    none = np.full(instance.num_points, np.inf)
    assert_equals_pairwise(instance, Radii(instance, np.inf, none), none, least)


@pytest.mark.parametrize("kind", KINDS)
@given(seed=seeds, share=st.sampled_from([0.1, 0.6, 0.9, 1.0, 1.7]), uses_delta=st.booleans())
def test_cluster_lp_equals_the_pairwise_lp(kind, seed, share, uses_delta):
    instance = instance_of(random_problem(seed, kind, size=16))
    least, _ = optimum(instance)
    assume(least > 0)
    guess = share * least
    values = 2 * delta(instance, guess, Clock()) if uses_delta and kind in METRICS else None
    all_radii = completed(Radii(instance, guess, values))
    status = assert_equals_pairwise(instance, Radii(instance, guess, values), all_radii, least)
    assert share < 1 or status == "optimal"


def test_an_infeasible_guess_is_its_own_bound():
    instance = instance_of(Problem.from_points([[0], [10], [20]], 2, groups=[1, 2, 3]))
    radii = Radii(instance, 9.0)
    assert (
        assert_equals_pairwise(instance, radii, completed(Radii(instance, 9.0)), 10.0)
        == "infeasible"
    )


def test_the_gap_instance_gives_three_quarters_against_three():
    distances, weights = gap_instance(9)
    problem = Problem.from_distances(distances, 9, group_weights=weights, cost="sum")
    instance = instance_of(problem)
    assert instance.num_groups == 220
    assert delta(instance, 1.0, Clock()).tolist() == [1] * 12
    assert relax(instance, Radii(instance, 1.0, np.full(12, 2.0)), 3).value == pytest.approx(0.75)
    assert optimum(problem)[0] == solve(problem).fair_cost == 3
    as_table = Problem.from_points(gap_table(9), 9, metric="chebyshev", group="groups", cost="sum")
    assert (len(as_table.group_names), optimum(as_table)[0]) == (220, 3)


@given(st.floats(1e-3, 1), st.floats(1, 1e3))
@example(1, 2)
def test_the_grid_holds_a_guess_within_twice_the_optimum(lower, upper):
    assert any(1 <= guess <= 2 for guess in grid(lower, upper))


@given(seeds, st.sampled_from(METRICS))
def test_the_appendix_set_has_each_lp_once(seed, kind):
    instance = instance_of(random_problem(seed, kind, size=8))
    least, _ = optimum(instance)
    assume(least > 0)
    guesses = appendix_set(instance, least / 2, least, Clock())
    block = instance.distances.block(np.arange(instance.num_sites))
    allowed = {(block <= 2 * delta(instance, guess, Clock())).tobytes() for guess in guesses}
    assert len(allowed) == len(guesses)
    assert any(least * (1 - 1e-12) <= guess <= 2 * least for guess in guesses)


def test_all_guesses_run_or_state_their_limit():
    points = np.random.default_rng(0).normal(size=(1500, 2))
    small = Problem.from_points(points[:12], 3)
    assert len(solve(small, method="paper", guesses="all").guesses) > len(
        solve(small, method="paper").guesses
    )
    with pytest.raises(InputError, match="at most 2,000,000 products"):
        solve(Problem.from_points(points, 3), guesses="all")


def test_the_adapter_refuses_what_highs_would_accept():
    model = Model()
    model.add_columns(np.ones(1), 0, 1)
    with pytest.raises(SolverError, match="not finite"):
        model.add_rows(0, 1, csr_array(np.array([[np.nan]])))
    with pytest.raises(SolverError, match="set no_such_option"):
        model.configure(no_such_option=1)


def test_a_guess_that_starts_too_late_builds_no_lp(monkeypatch):
    monkeypatch.setattr("fairclust.solver.paper.cluster_lp.RestrictedLP", pytest.fail)
    monkeypatch.setattr(Clock, "is_out", True)
    instance = instance_of(random_problem(0, "plane"))
    assert relax(instance, Radii(instance, 1e3), 1.0).status == "stopped"
