"""A large map's division into regions, on maps that are small enough to check in full."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.sparse import csr_array

from fairclust import InputError, Problem
from fairclust.base.clock import Clock
from fairclust.bounds.lagrangian.balancing import Balance
from fairclust.distances.regions import bisected
from fairclust.distances.trips import TripRule
from fairclust.model import limits
from fairclust.model.executor import LocalExecutor
from fairclust.model.log import RoundProgress
from fairclust.model.options import Options
from fairclust.proofs.certificate import certify, unproved
from fairclust.solver.presolve import presolve
from fairclust.solver.solve import solve_instance
from fairclust.verify.bound_check import check_bounds
from tests.large import DIVIDED, METRICS, clumps
from tests.solver.test_questions import asked, least, scorer
from tests.support import cost_of, instance_of, matrix, proved, seeds, solve_with

WHOLE = replace(DIVIDED, least_regions=1000)
TINY = replace(
    DIVIDED, region_points=2, region_centers=1, iterations_on_many_points=4, search_rounds=1
)


def towns(seed, num_groups=3, are_apart=False, size=1500, k=60, **posed):
    random = np.random.default_rng(seed)
    where = random.uniform(0, 100, (30, 2))[random.integers(30, size=size)]
    where += random.normal(0, 5, where.shape)
    drift = where[:, 0] + (0 if are_apart else random.normal(0, 40, size))
    groups = np.searchsorted(
        np.quantile(drift, np.linspace(0, 1, num_groups + 1)[1:-1] ** 2), drift
    )
    return Problem.from_points(where, k, groups=groups, weight=random.lognormal(size=size), **posed)


@pytest.mark.parametrize("metric", METRICS)
@given(seed=seeds, p=st.sampled_from([1.0, 1.4, 2.0]), rule=st.integers(0, 4))
def test_a_pass_by_regions_gives_each_site_its_whole_gain(metric, seed, p, rule):
    """Under any prices: some are negative, some reach every site, and some have no weight."""
    random = np.random.default_rng(seed)
    instance = instance_of(clumps(seed, metric, p, size=900, k=20), DIVIDED)
    lengths = matrix(instance)
    short, long = np.quantile(lengths, [0.01, 0.1]) * (1 + 1e-7)
    rules = [{}, {"cutoff": short}, {"within": short}, {"max_distance": long}]
    rule = TripRule(**[*rules, {"within": short, "max_distance": long}][rule])
    instance = replace(instance, distances=rule.over(instance.distances))
    assert instance.strategy.num_regions == 4
    multipliers = random.dirichlet(np.ones(instance.num_groups)) * (np.arange(4) >= seed % 2)
    mixed, counts = instance.weights @ multipliers, rule.count(lengths)
    reach = random.uniform(0, 1.2, len(mixed)) * (short if rule.within is None else 1)
    reach *= random.choice([1, 0, 30], len(reach), p=[0.97, 0.028, 0.002])
    prices = mixed * reach**p
    prices[:3] += prices.mean() * np.array([1, -2, 0.5]) * (seed % 3 > 0)
    costs = mixed[:, None] * np.where(np.isfinite(counts), counts, 0) ** p
    gains = ((prices[:, None] - costs).clip(0) * np.isfinite(counts)).sum(axis=0)
    found = certify(instance, unproved(multipliers, prices), LocalExecutor(1), Clock())
    assert found.gains == pytest.approx(gains, rel=1e-7, abs=1e-9 * gains.max())


@pytest.mark.parametrize("words", ["", "within", "cutoff fairness"])
@given(seed=seeds, kind=st.sampled_from(["plane", "lattice", "sites"]), has_limit=st.booleans())
def test_with_regions_of_one_center_costs_are_right_and_bounds_true(words, seed, kind, has_limit):
    problem = asked(seed, kind, words, has_limit)
    problem = replace(problem, k=max(problem.k, len(problem.fixed) + 2))
    assume(math.isfinite(optimum := least(problem, problem.k)))
    result = solve_with(TINY, problem)
    assert result.objective == pytest.approx(scorer(problem)(result.center_indices)[1], rel=1e-9)
    assert set(problem.fixed) <= set(result.center_indices)
    assert len(result.centers) <= problem.k
    assert result.lower_bound <= optimum * (1 + 1e-12)
    assert check_bounds(problem, result).faults == ()
    assert check_bounds(problem, result, params=TINY).faults == ()


@pytest.mark.parametrize(
    "posed",
    [{}, {"p": 2}, {"num_groups": 1}, {"are_apart": True}, {"fixed": range(0, 1500, 100)}],
    ids=str,
)
@pytest.mark.slow
def test_regions_come_as_near_as_the_undivided_run(posed):
    problem = towns(0, **posed)
    assert instance_of(problem, DIVIDED).strategy.num_regions == 7
    divided, whole = (solve_with(params, problem, gap=0.005) for params in (DIVIDED, WHOLE))
    assert len(divided.centers) == problem.k
    assert divided.fair_cost == pytest.approx(cost_of(problem, divided.center_indices))
    assert divided.fair_cost < whole.fair_cost * 1.015
    certificate = divided.proof("certificate")
    assert certificate.bound == pytest.approx(proved(problem, certificate))
    assert certificate.bound > whole.proof("certificate").bound * 0.99


@pytest.mark.parametrize("has_free_sites", [True, False])
def test_regions_without_a_free_center_spoil_nothing(has_free_sites):
    """Far from the mainland lie five islands, each a group, which fixed sites serve well."""
    random, islands = np.random.default_rng(0), np.arange(640) // 128
    where = random.uniform(0, 1, (640, 2)) + 1000 + 50 * islands[:, None]
    where = np.vstack([where, random.uniform(0, 100, (900, 2))])
    sites = np.vstack([where[:640:20], where[1:] if has_free_sites else where[640:]])
    groups = np.append(islands, np.full(900, 5))
    problem = Problem.from_points(where, 32 + 30, sites=sites, groups=groups, fixed=range(32))
    assert instance_of(problem, DIVIDED).strategy.num_regions == 7
    result = solve_with(DIVIDED, problem, gap=0.02)
    assert result.fair_cost <= 1.02 * result.proof("certificate").bound


def test_the_threads_change_nothing_and_a_long_round_reports():
    instance, events = instance_of(towns(1), replace(DIVIDED, report_seconds=0)), []
    one, three = (
        solve_instance(instance, Options(gap=0.02), executor, Clock())
        for executor in (LocalExecutor(1), LocalExecutor(3, events.append))
    )
    assert (one.centers.tolist(), one.bound) == (three.centers.tolist(), three.bound)
    assert events[:7] == [RoundProgress("ascend-region", done, 7) for done in range(1, 8)]
    assert {"price-region", "search-region"} < {event.name for event in events}


@pytest.mark.parametrize("time_limit", [1e-9, 0.05])
def test_a_time_limit_leaves_a_whole_plan_and_a_true_bound(time_limit):
    problem = towns(2)
    result = solve_with(DIVIDED, problem, time_limit=time_limit)
    assert len(result.centers) == problem.k
    assert result.lower_bound <= proved(problem, result.proof("certificate")) * (1 + 1e-9)


@given(seed=seeds, count=st.integers(1, 9))
def test_regions_are_even_and_hold_each_place_once(seed, count):
    places = np.random.default_rng(seed).integers(5, size=(200, 2)).astype(float)
    regions = bisected(places, np.ones(200), count)
    assert sorted(np.concatenate(regions)) == list(range(200))
    assert [len(each) for each in regions] == pytest.approx([200 / count] * count, abs=3)


def test_the_balance_levels_groups_that_respond_as_its_model_says():
    """On a plane, a group that lives apart costs (price / multiplier)^(1/3) times its own scale."""
    scales, multipliers, price = np.array([1.0, 1.3, 0.8]), np.full(3, 1 / 3), 2.0
    balance = Balance(3, 2, 1.0)
    for _ in range(15):
        costs = scales * (price / multipliers) ** (1 / 3)
        surplus = costs @ multipliers / price
        multipliers, factor, tying = balance.moved(
            csr_array(np.diag(costs)), multipliers, surplus, np.zeros(3, bool)
        )
        price *= factor
    assert costs == pytest.approx(np.full(3, tying), rel=2e-3)
    assert surplus == pytest.approx(1, rel=2e-3)


def test_only_a_map_that_is_divided_gets_by_with_less_memory(monkeypatch):
    plain, longest = towns(0), towns(0, p=math.inf)
    monkeypatch.setattr(limits, "available_memory", lambda: 2**20)
    assert presolve(plain, Options(), Clock(), DIVIDED).instance.strategy.is_decomposed
    with pytest.raises(InputError, match="1,500 points with k=60 need about"):
        presolve(longest, Options(), Clock(), DIVIDED)
