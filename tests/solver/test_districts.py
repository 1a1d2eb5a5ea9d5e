"""The steps for districts: on tiny problems against brute force, and on a map of many groups."""

import math
from bisect import bisect_left
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.sparse import csr_array

from fairclust import InputError, Problem
from fairclust.base.clock import Clock
from fairclust.heuristics.weighting.pairs import NearPairs, reach_of, unlisted_trips
from fairclust.heuristics.weighting.state import SparseState, renew_losses, swap
from fairclust.model import limits
from fairclust.model.executor import LocalExecutor
from fairclust.model.options import Options
from fairclust.params import SolverParams
from fairclust.proofs.near_scores import near_scores
from fairclust.proofs.shares import GroupIndex, cut_scores
from fairclust.solver.presolve import presolve
from fairclust.solver.recipe import Recipe
from fairclust.solver.solve import solve_presolved
from fairclust.solver.state import RunState
from fairclust.solver.steps.construct import SEED
from fairclust.solver.steps.district_cuts import DISTRICT_CUTS
from fairclust.verify.bound_check import check_bounds
from tests.cuts import all_plans, shares
from tests.rules import allowed_plans, keeps_to, least_objective, with_random_rules
from tests.solver.test_questions import asked, kinds, least, scorer
from tests.support import KINDS, instance_of, optimum, random_problem, seeds, solve_with


def as_districts(is_divided, work=2e4):
    """Under these, any groups are districts, and a center or two may make a region."""
    sizes = {"weighting_region_centers": 1, "cut_region_centers": 0.3} if is_divided else {}
    return SolverParams(
        many_centers=1,
        many_trips=0,
        most_overlap=math.inf,
        least_districts=1,
        group_table_pairs=0,
        weighting_pairs=work,
        weighting_least_centers=1,
        weighting_patience=1,
        priced_cut_rounds=4,
        **sizes,
        knapsack_iterations=40,
        enumerated_trips=0,
        programmed_pairs=0,
        tiny_tree_pairs=0,
        cut_tree_pairs=0,
        brief_tree_pairs=0,
        brief_capacitated_tree_pairs=0,
    )


@pytest.mark.parametrize("work", [2e4, 0], ids=["searched", "unsearched"])
@pytest.mark.parametrize("words", ["", "within", "cutoff"])
@given(seed=seeds, kind=kinds, is_divided=st.booleans(), has_limit=st.booleans())
def test_costs_are_right_and_bounds_true(words, work, seed, kind, is_divided, has_limit):
    """Without the search too, since a run caps its bound at its cost."""
    problem, params = asked(seed, kind, words, has_limit), as_districts(is_divided, work)
    assume(math.isfinite(best := least(problem, problem.k)))
    result = solve_with(params, problem)
    assert result.group_costs == pytest.approx(scorer(problem)(result.center_indices)[0], rel=1e-9)
    assert set(problem.fixed) <= set(result.center_indices)
    assert len(result.centers) <= problem.k
    assert max(result.lower_bound, result.cut_bound or 0) <= best * (1 + 1e-12)
    assert check_bounds(problem, result).faults == ()
    assert check_bounds(problem, result, params=params).faults == ()


@given(seed=seeds, kind=st.sampled_from(KINDS), work=st.sampled_from([0, 2e4]))
def test_a_budget_and_quotas_are_kept(seed, kind, work):
    problem = with_random_rules(random_problem(seed, kind, size=9), seed)
    assume(any(allowed_plans(problem)) and math.isfinite(best := least_objective(problem)))
    result = solve_with(as_districts(True, work), problem)
    assert keeps_to(problem, result.center_indices)
    assert max(result.lower_bound, result.cut_bound or 0) <= best * (1 + 1e-12)
    assert check_bounds(problem, result).faults == ()


@given(seed=seeds, kind=st.sampled_from(KINDS), is_divided=st.booleans())
def test_no_plan_within_its_guess_breaks_a_cut_and_near_pairs_give_all_scores(
    seed, kind, is_divided
):
    problem = random_problem(seed, kind)
    presolved = presolve(problem, Options(), Clock(), as_districts(is_divided))
    instance, members = presolved.instance, GroupIndex.of(presolved.instance.weights)
    assume(optimum(problem)[0] > 0 and len(problem.fixed) < instance.k < instance.num_sites)
    run = RunState(instance, Options(), LocalExecutor(1), Clock())
    assume(run.follow(Recipe(SEED, DISTRICT_CUTS)).guesses)
    assume(len(cuts := run.cuts.start.cuts))
    stated = members.stated(cuts, instance.num_points)
    rows, guess = shares(problem, stated.restored(presolved.merging)), run.guesses[-1].guess
    given = [rows[:, plan].sum(axis=1) for plan, cost in all_plans(problem) if cost <= guess]
    assert (np.array(given) >= 1 - 1e-9).all()
    weights = np.random.default_rng(seed).random(len(cuts))
    dense = cut_scores(instance.distances, instance.p, members, cuts, csr_array([weights]), Clock())
    sparse = near_scores(instance, members, cuts, weights, LocalExecutor(1), Clock())
    assert sparse == pytest.approx(dense[0], rel=1e-9, abs=1e-12)


def counties(side=7, k=110, **keywords):
    """Square counties with 12 to 40 places each."""
    random = np.random.default_rng(0)
    groups = np.arange(side**2).repeat(random.integers(12, 41, side**2))
    places = np.column_stack(np.divmod(groups, side)) + random.random((len(groups), 2))
    posed = {"groups": groups, "weight": random.lognormal(size=len(groups))}
    return Problem.from_points(places, k, **(posed | keywords))


def test_swaps_leave_the_state_that_their_plan_has():
    instance, random = instance_of(counties(4, 30)), np.random.default_rng(1)
    sites = np.arange(instance.num_sites)
    centers = random.choice(sites, 30, replace=False)
    reach = reach_of(instance, centers)
    pairs = NearPairs.of(instance, sites, reach, unlisted_trips(instance, reach), 1.0)
    state = SparseState.of(pairs, centers, 16, 16)
    for slot in random.integers(30, size=60):
        swap(pairs, state, slot, random.choice(np.setdiff1d(sites, state.centers)))
        renew_losses(pairs, state)
    costs = np.tile(pairs.unlisted.astype(float), (len(sites), 1))
    costs[sites.repeat(np.diff(pairs.starts[:-1])), pairs.points] = pairs.costs
    assert state.totals == pytest.approx(instance.weights.T @ costs[state.centers].min(axis=0))
    for slot, count in enumerate(state.loss_counts):
        without = instance.weights.T @ costs[np.delete(state.centers, slot)].min(axis=0)
        losses = np.bincount(state.loss_groups[slot, :count], state.losses[slot, :count], 16)
        assert state.totals + losses == pytest.approx(without)


WHOLE = SolverParams(
    weighting_least_centers=1,
    weighting_patience=3,
    weighting_pairs=1e5,
    district_cut_work=0.01,
    cut_region_centers=1000,
    cut_tree_pairs=0,
)
DIVIDED = replace(WHOLE, weighting_region_centers=50, cut_region_centers=25, district_cut_work=0.03)


@pytest.mark.parametrize(
    ("params", "gap"), [(WHOLE, 0.04), (DIVIDED, 0.07)], ids=["whole", "parts"]
)
@pytest.mark.slow
def test_counties_are_planned_well_and_proved_closely(params, gap):
    """So small a map in regions is nearly all borders, where the search moves no center."""
    result = solve_with(params, problem := counties())
    assert result.gap < gap
    assert result.cut_bound > 1.03 * result.certified_bound
    assert check_bounds(problem, result).faults == ()


@pytest.mark.slow
def test_regions_give_the_same_plan_and_bound_on_any_number_of_threads():
    presolved = presolve(counties(), Options(), Clock(), DIVIDED)
    options = Options(gap=0.06)
    one, two = (solve_presolved(presolved, options, LocalExecutor(n), Clock()) for n in (1, 2))
    assert (one.centers.tolist(), one.lower_bound) == (two.centers.tolist(), two.lower_bound)


def test_counties_that_cannot_be_served_better_do_not_keep_the_others_from_it():
    """Six remote ones, which is more than the stages of other problems hold."""
    plain = counties()
    places, weights = plain.distances.points, plain.details.demand
    remote = np.column_stack([100.0 * np.arange(1, 7), np.zeros(6)])
    problem = Problem.from_points(
        np.vstack([places, np.add(remote, [0, 5])]), 116, sites=np.vstack([places, remote]),
        groups=[*plain.weights.indices, *range(100, 106)], weight=[*weights, *[1] * 6],
    )  # fmt: skip
    alone, result = solve_with(WHOLE, plain, gap=0.5), solve_with(WHOLE, problem)
    costs = np.sort(result.group_costs)
    assert (result.status, costs[-6:]) == ("gap_reached", pytest.approx([5] * 6))
    assert costs[-7] < 1.02 * alone.fair_cost
    assert len(solve_with(WHOLE, problem, gap=0).guesses) <= 2


@pytest.mark.slow
def test_counties_and_races_go_together():
    plain = counties()
    races = np.random.default_rng(2).dirichlet([1, 1, 1], len(plain.point_ids))
    weights = np.hstack([plain.details.by_group.toarray(), races * plain.details.demand[:, None]])
    problem = Problem.from_points(plain.distances.points, 110, group_weights=weights)
    result = solve_with(DIVIDED, problem)
    assert result.gap < 0.05
    assert check_bounds(problem, result).faults == ()


def test_a_budget_buys_many_cheap_sites_in_place_of_few_dear_ones():
    prices = np.random.default_rng(3).integers(5, 16, len(counties().point_ids))
    result = solve_with(WHOLE, problem := counties(k=None, site_cost=prices, budget=750))
    assert result.gap < 0.04
    assert keeps_to(problem, result.center_indices)
    assert check_bounds(problem, result).faults == ()


@pytest.mark.slow
def test_with_many_groups_for_each_center_only_some_get_cuts():
    plain = counties(10, 6)
    problem = Problem.from_points(
        plain.distances.points, 6, groups=np.arange(len(plain.point_ids)) // 2
    )
    result = solve_with(WHOLE, problem)
    assert result.gap < 0.08
    assert len(set(result.proof("cuts").cuts.groups)) < len(problem.group_names) / 4
    assert check_bounds(problem, result).faults == ()


@pytest.mark.parametrize("asked", [{"p": math.inf}, {"fairness": 0.5}], ids=["longest", "fairness"])
@pytest.mark.slow
def test_other_questions_hold_no_table_of_centers_and_groups(asked, monkeypatch):
    """There is no memory for one."""
    problem = counties(**asked)

    def fits_a_table(memory):
        monkeypatch.setattr(limits, "available_memory", lambda: memory)
        with suppress(InputError):
            limits.check_size(
                problem.weights, problem.distances.num_sites, problem.k, needs_tables=True
            )
            return True
        return False

    assert not fits_a_table(bisect_left(range(1 << 32), True, key=fits_a_table) - 1)
    result = solve_with(replace(WHOLE, group_table_pairs=200, max_boxes=2), problem)
    assert result.gap < 0.15
    assert check_bounds(problem, result).faults == ()


@pytest.mark.slow
def test_the_fewest_centers_for_districts_are_proved():
    problem = counties(k=None, target=0.2)
    params = replace(WHOLE, weighting_pairs=3e4, weighting_patience=1, goal_tree_work=0)
    result = solve_with(params, problem, gap=0.5)
    assert result.fair_cost <= 0.2
    assert result.k <= 1.12 * result.min_centers
    assert check_bounds(problem, result).faults == ()


def test_the_papers_guesses_are_made_where_they_are_asked_for():
    result = solve_with(as_districts(False), random_problem(1, "plane"), guesses="all", gap=0)
    assert result.guesses
    assert not {each.status for each in result.guesses} & {"refuted", "unrefuted"}
