"""The ways of many centers: on lists of any length, and on problems that have that many."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from fairclust import Problem, solve
from fairclust.base.clock import Clock
from fairclust.heuristics.local_search import LocalSearch, SearchTask
from fairclust.heuristics.swap_state import EMPTY, load, mix, swap
from fairclust.model.openings import Openings
from fairclust.params import SolverParams
from fairclust.verify.bound_check import check_bounds
from tests.large import LARGE, clumps
from tests.solver.test_questions import asked, kinds, least, scorer
from tests.support import instance_of, seeds, solve_with

list_lengths = st.integers(2, 5)


def as_many(length, has_regions=True):
    """Under these, one center is many, and a point lists the sites as near as `length` are."""
    return replace(
        LARGE,
        many_centers=1,
        many_trips=0,
        listed_centers=length,
        list_growth=(1 + length / 50, length / 1.8),
        searched_centers=length - 1,
        least_seeding_batch=length,
        search_rounds=1,
        search_sharpness=(5,),
        iterations_on_many_points=4,
        cut_rounds=1,
        newton_steps=3,
        tiny_tree_pairs=0,
        small_tree_pairs=0,
    )


@pytest.mark.parametrize("is_searched", [True, False])
@pytest.mark.parametrize("words", ["", "within", "cutoff", "cutoff fairness"])
@given(seed=seeds, kind=kinds, length=list_lengths, has_limit=st.booleans())
def test_on_lists_of_any_length_costs_are_right_and_bounds_true(
    words, is_searched, seed, kind, length, has_limit
):
    problem = asked(seed, kind, words, has_limit)
    assume(math.isfinite(optimum := least(problem, problem.k)))
    with pytest.MonkeyPatch.context() as patch:
        if not is_searched:  # a run caps its bound at its cost
            patch.setattr(
                "fairclust.solver.steps.local_search.search", lambda _, task, __: task.centers
            )
        result = solve_with(as_many(length, seed % 3 > 0), problem)
    costs, objective = scorer(problem)(result.center_indices)
    assert result.group_costs == pytest.approx(costs, rel=1e-9)
    assert result.objective == pytest.approx(objective, rel=1e-9)
    assert set(problem.fixed) <= set(result.center_indices)
    assert len(result.centers) <= problem.k
    assert max(result.lower_bound, result.cut_bound or 0) <= optimum * (1 + 1e-12)
    assert check_bounds(problem, result).faults == ()
    assert check_bounds(problem, result, params=as_many(length)).faults == ()


@pytest.mark.parametrize("words", ["", "within", "cutoff"])
@given(seed=seeds, kind=kinds, length=list_lengths, factor=st.sampled_from([0.999, 1, 1.3]))
@pytest.mark.slow
def test_no_k_that_meets_a_target_is_ruled_out(words, seed, kind, length, factor):
    problem = asked(seed, kind, words, False)
    first = max(1, len(problem.fixed))
    optima = {k: least(problem, k) for k in range(first, problem.distances.num_sites + 1)}
    assume(min(optima.values()) < (target := factor * optima[problem.k]) < math.inf)
    problem = replace(problem, k=first, question=replace(problem.question, target=target))
    result = solve_with(as_many(length), problem)
    fewest = min(k for k, cost in optima.items() if cost <= target * (1 + 1e-13))
    assert result.min_centers <= fewest <= result.k
    assert scorer(problem)(result.center_indices)[1] <= target * (1 + 1e-9)
    assert check_bounds(problem, result).faults == ()


@pytest.mark.parametrize("posed", [{}, {"cutoff": 0.5}, {"fixed": [3, 200, 400]}])
@given(seed=seeds, length=list_lengths, p=st.sampled_from([1, 1.5, 2]))
def test_swaps_keep_the_costs_of_the_dense_evaluation(posed, seed, length, p):
    """They are exact while each point's center is on its list, and too high otherwise."""
    instance = instance_of(clumps(seed, "euclidean", p, k=30, **posed), as_many(length))
    random, sites = np.random.default_rng(seed), np.arange(instance.num_sites)
    free = np.setdiff1d(sites, instance.fixed)
    plan = instance.plan(np.append(random.choice(free, instance.num_free, False), instance.fixed))
    task = SearchTask((seed,), sites, plan.centers, plan.cost, Openings.whole(sites), 0, 0)
    search, slopes = LocalSearch(instance, task, Clock()), random.random(instance.num_groups)
    state, reach = search.state, instance.distances.ranked(plan.centers, length - 1)[1][-1]
    load(state, search.best_slots)
    mix(state, slopes)
    for _ in range(12):
        moved = instance.plan(np.append(state.centers, instance.fixed))
        if (moved.distances <= reach).all():
            assert state.totals * plan.cost == pytest.approx(moved.group_costs, rel=1e-5)
        assert (state.totals * plan.cost >= moved.group_costs * (1 - 1e-5)).all()
        closed = free[state.slot_of[free] == EMPTY]
        swap(state, int(random.integers(instance.num_free)), int(random.choice(closed)))
    kept = [each.copy() for each in (state.totals, state.losses, state.mixed_losses)]
    load(state, state.centers.copy())
    mix(state, slopes)
    for renewed, fresh in zip(kept, (state.totals, state.losses, state.mixed_losses), strict=True):
        assert renewed == pytest.approx(fresh, abs=1e-9)


def villages(count, k=None, **posed):
    """Crosses of five points, far apart. With a center for each, the mean trip is 4/5 at best."""
    middles = 10.0 * np.indices((count // 30, 30)).reshape(2, -1).T
    arms = np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1]])
    points = (middles[:, None] + arms).reshape(-1, 2)
    return Problem.from_points(points, k, groups=np.arange(len(points)) // 5 % 3, **posed)


@pytest.mark.parametrize("posed", [{}, {"p": 2}, {"cutoff": 3}, {"fixed": range(0, 1500, 5)}])
@pytest.mark.slow
def test_each_of_many_villages_gets_its_middle(posed):
    result = solve(villages(600, 600, **posed), workers=1)
    assert sorted(result.center_indices) == list(range(0, 3000, 5))
    assert result.fair_cost == pytest.approx(0.8)
    assert result.status == "gap_reached"


def test_many_villages_are_covered():
    assert solve(villages(600, 600, within=1), workers=1).fair_cost == 0


@pytest.mark.slow
def test_a_target_takes_a_center_for_each_of_many_villages():
    problem = villages(330, target=0.8001)
    result = solve(problem, workers=1, gap=0.01)
    assert 326 <= result.min_centers <= result.k == 330
    assert check_bounds(problem, result).faults == ()


def test_the_lists_grow_with_the_points_and_not_with_the_centers():
    sizes = []
    for count in 600, 6000:
        instance = instance_of(villages(count, count))
        sites = np.arange(instance.num_sites)
        plan = instance.plan(instance.distances.nearest(sites)[0][::5])
        task = SearchTask((0,), sites, plan.centers, plan.cost, Openings.whole(sites), 0, 0)
        sizes.append(LocalSearch(instance, task, Clock()).state.near.costs.size)
    assert sizes[1] < 13 * sizes[0]


@pytest.mark.slow
def test_threads_do_not_change_a_plan_with_many_centers():
    problem = clumps(0, "great_circle", 1, size=14_000, k=150)
    one, two = (solve(problem, workers=count, gap=0.01) for count in (1, 2))
    assert one.center_indices.tolist() == two.center_indices.tolist()
    assert one.lower_bound == two.lower_bound
    assert one.gap <= 0.01


def test_a_limit_that_has_run_out_still_leaves_a_rounded_plan_and_a_bound():
    patient = SolverParams(early_answer_seconds=600)
    problem = clumps(0, "euclidean", 1, size=5000, k=150)
    result = solve_with(patient, problem, time_limit=1e-9)
    assert result.status == "time_limit"
    assert result.gap < 0.15
    assert check_bounds(problem, result, is_timed=True).faults == ()
