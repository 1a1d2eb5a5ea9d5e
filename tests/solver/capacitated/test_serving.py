"""Every question serves the other groups, and then the total, as well as the fair cost allows."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from fairclust import InputError, Problem, evaluate, solve
from fairclust.model.capacities import Capacities
from fairclust.params import DEFAULT_PARAMS, SolverParams
from fairclust.verify.bound_check import check_bounds
from tests.capacities import crowded, least, listing
from tests.rules import allowed_plans
from tests.support import KINDS, matrix, seeds, solve_with

QUESTIONS = [
    "", "limit", "within", "cutoff", "within limit", "fairness", "within fairness", "longest",
    "longest limit", "rules", "rules within", "target",
]  # fmt: skip
BY_SEARCH = {"programmed_pairs": 0, "enumerated_trips": 0}
ANNEALED = SolverParams(**BY_SEARCH)
BY_REGIONS = replace(listing(8, 4), **BY_SEARCH, annealing_moves_per_point=20_000)


def posed(seed, kind, words, has_capacities=True):
    problem = crowded(seed, kind, words)
    assume("rules" not in words or any(allowed_plans(problem)))
    assume(has_plan := least(problem) < math.inf or not has_capacities)
    if words == "target":
        assume(has_plan and (target := least(problem) * 1.1) < math.inf)
        question = replace(problem.question, target=target)
        problem = replace(problem, k=max(1, len(problem.fixed)), question=question)
    return problem if has_capacities else replace(problem, capacities=None)


def solved(problem, **options):
    try:
        return solve(problem, workers=1, **options)
    except InputError:
        assert problem.capacities is None  # no plan reaches everyone
        assume(False)


def all_costs(problem, k):
    """(plans, groups) for every allowed choice of centers, and with capacities of assignments."""
    lengths, weights, question = matrix(problem), problem.weights.toarray(), problem.question
    fixed, size = problem.fixed.tolist(), len(lengths)
    free = [site for site in range(lengths.shape[1]) if site not in fixed]
    plans = [[*fixed, *c] for c in itertools.combinations(free, min(k - len(fixed), len(free)))]
    found, room = [], problem.capacities
    for plan in filter(None, allowed_plans(problem) if problem.rules.are_binding else plans):
        if room is None:
            trips, fits = lengths[:, plan].min(axis=1)[None], True
        else:
            choices = np.array([*plan, -1])
            sites = choices[np.indices([len(choices)] * size).reshape(size, -1).T]
            trips = np.where(sites < 0, np.inf, lengths[np.arange(size), sites])
            fits = np.all([(sites == v) @ room.loads <= room.values[v] + 1e-9 for v in plan], 0)
        trips = np.where(problem.is_served, trips, 0)
        may_lack = question.within or question.cutoff
        fits &= (trips <= (question.max_distance or (np.inf if may_lack else 1e300))).all(axis=1)
        trips = trips[fits].clip(max=question.cutoff)
        if question.within is not None:
            found.append((trips > question.within) @ weights)
        elif problem.p == math.inf:
            found.append((trips[:, :, None] * (weights > 0)).max(axis=1))
        else:
            found.append(trips**problem.p @ weights)
    return np.vstack(found)


@pytest.mark.parametrize("has_capacities", [False, True])
@pytest.mark.parametrize("words", QUESTIONS)
@given(seed=seeds, kind=st.sampled_from(KINDS))
@pytest.mark.slow
def test_no_plan_is_better_for_one_group_and_worse_for_none(words, has_capacities, seed, kind):
    problem = posed(seed, kind, words, has_capacities)
    result = solved(problem)
    assume(result.k <= 4 or not has_capacities)
    costs, others = result.group_costs, all_costs(problem, result.k)
    assert np.isclose(others, costs, rtol=1e-9, atol=0).all(axis=1).any()
    no_worse = others[(others <= costs * (1 + 1e-12)).all(axis=1)]
    assert not (no_worse < costs * (1 - 1e-6)).any()


@pytest.mark.parametrize("words", QUESTIONS)
@given(seed=seeds, kind=st.sampled_from(KINDS), is_unlimited=st.booleans())
@pytest.mark.slow
def test_a_capacity_that_never_binds_changes_nothing(words, seed, kind, is_unlimited):
    plain = posed(seed, kind, words, has_capacities=False)
    loads = plain.has_demand * np.random.default_rng(seed).uniform(1, 3, len(plain.point_ids))
    room = np.full(len(plain.site_ids), np.inf if is_unlimited else loads.sum())
    roomy = replace(plain, capacities=Capacities(loads, room))
    without, result = solved(plain), solve(roomy, workers=1)
    assert result.group_costs.tolist() == without.group_costs.tolist()
    assert result.lower_bound == without.lower_bound
    assert result.center_loads.sum() <= loads.sum() * (1 + 1e-12)
    assert check_bounds(roomy, result).faults == ()


def wards(k=8, **keywords):
    """Six wards side by side, and an island far from any site that decides the fair cost."""
    random = np.random.default_rng(5)
    homes, sites = random.uniform(0, 12, (150, 2)), random.uniform(0, 12, (24, 2))
    groups = [*(homes[:, 0] // 4 + 3 * (homes[:, 1] // 6)).astype(int), 9, 9]
    homes, sites = np.vstack([homes, [[90, 0], [110, 0]]]), np.vstack([sites, [[100, 0]]])
    return Problem.from_points(homes, k, sites=sites, groups=groups, **keywords)


@pytest.mark.parametrize("asked", [{}, {"within": 2}, {"cutoff": 9}, {"p": math.inf}])
@pytest.mark.slow
def test_room_that_the_plain_plan_does_not_fill_changes_no_cost(asked):
    without = solve(wards(**asked))
    room = np.bincount(without.labels[without.labels >= 0]).max() + 8
    assert solve(wards(capacity=room, **asked)).group_costs == pytest.approx(without.group_costs)


@pytest.mark.parametrize("params", [ANNEALED, BY_REGIONS], ids=["whole", "regions"])
@pytest.mark.parametrize("asked", [{}, {"within": 2.5}])
@pytest.mark.slow
def test_the_annealing_serves_the_wards_as_if_the_island_were_not_there(params, asked):
    problem = wards(capacity=23, **asked)
    result = solve_with(params, problem)
    mainland = np.flatnonzero(np.array(problem.group_names) != "group=9")
    weights, totals = problem.weights[:, mainland], problem.group_totals[mainland]
    names = tuple(np.array(problem.group_names)[mainland])
    k = 8 if asked else 7  # nobody covers the island, so it takes no center
    loads = Capacities(problem.capacities.loads * (weights.sum(axis=1) > 0), np.full(25, 23.0))
    alone = replace(
        problem, k=k, weights=weights, group_totals=totals, group_names=names, capacities=loads,
        details=None,
    )  # fmt: skip
    best = solve_with(ANNEALED, alone, gap=0.01)
    assert result.fair_cost == pytest.approx(1 if asked else 10)
    assert result.group_costs[mainland].max() <= best.fair_cost * 1.05 + 0.05 * bool(asked)


def test_a_given_plan_is_assigned_for_everyone():
    """The far point decides, and leaves two ways for the others, of 1 + 1 and of 2 + 2."""
    distances = [[9, 9, 8], [1, 2, 9], [2, 1, 9]]
    problem = Problem.from_distances(distances, 3, groups=list("zab"), capacity=1)
    result = evaluate(problem, [0, 1, 2])
    assert sorted(result.group_costs) == [1, 1, 8]


def test_the_next_group_s_longest_trip_is_shortened_under_capacities():
    distances = [[0, 4, 30], [0, 4, 30], [0, 4, 30], [7, 4, 30], [30, 30, 15]]
    problem = Problem.from_distances(distances, 2, p=np.inf, groups=list("aaaab"), capacity=4)
    for params in DEFAULT_PARAMS, ANNEALED:
        assert solve_with(params, problem).group_costs.tolist() == [4, 15]


def test_the_baseline_counts_each_person_once_however_many_groups_have_them():
    """Counted once for each group, the two at 0 would outweigh the three at 10."""
    table = pd.DataFrame({"x": [0, 10], "people": [2, 3], "old": [1, 0.1], "poor": [1, 0.1]})
    problem = Problem.from_points(
        table, 1, features="x", weight="people", group_shares=["old", "poor"]
    )
    assert solve(problem, baseline=True).baseline.centers.tolist() == [1]
