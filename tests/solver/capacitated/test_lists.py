"""The ways of large problems under capacities: short lists, auctions and regions."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog, nnls
from scipy.sparse import csr_array, eye_array, kron
from scipy.spatial.distance import cdist

from fairclust import InputError, Problem
from fairclust.base.clock import Clock
from fairclust.distances import batches
from fairclust.model.capacities import Capacities
from fairclust.model.executor import LocalExecutor
from fairclust.model.instance import Instance
from fairclust.model.openings import Openings
from fairclust.model.options import Options
from fairclust.model.plan import Assignment
from fairclust.model.rules import Quotas, Rules
from fairclust.params import DEFAULT_PARAMS
from fairclust.proofs.certificate import Certificate
from fairclust.proofs.gains import GainTask
from fairclust.proofs.knapsack import capped_prices, knapsack_gains
from fairclust.solver.capacitated.assignment import nearer_with_room, reassign
from fairclust.solver.capacitated.auction import auction
from fairclust.solver.capacitated.cheapest_pairs import Tariff, cheapest_pairs
from fairclust.solver.capacitated.drawing import draw_centers
from fairclust.solver.capacitated.lbfgs import minimise
from fairclust.solver.presolve import presolve
from fairclust.solver.solve import solve_presolved
from fairclust.verify.bound_check import check_bounds
from tests.capacities import crowded, least, listing, objective_of
from tests.distances.test_near_pairs import RULES, drawn, listed
from tests.rules import keeps_to
from tests.support import KINDS, instance_of, matrix, sampled, seeds, solve_with

kinds = st.sampled_from(["euclidean", "great_circle", "matrix", "table"])


def with_loads(distances, random):
    """An instance with whole loads, of which some fit into no site."""
    loads = random.choice([0, 1, 2, 3, 7], distances.num_points).astype(float)
    capacities = Capacities(loads, random.choice([0, 5, 20, 90, 1e9], distances.num_sites))
    weights, copies = csr_array(np.ones((len(loads), 1))), np.ones(distances.num_sites, np.intp)
    plain = Instance(distances, weights, 1, 1.0, copies[:0], copies, None, None, DEFAULT_PARAMS)
    return replace(plain, p=random.choice([1.0, 2.0]), capacities=capacities)


def greedy_gain(costs, prices, weights, loads, capacity):
    fits = np.isfinite(costs) & (loads <= capacity)
    savings, loads = (prices[fits] - weights[fits] * costs[fits]).clip(0), loads[fits]
    order = np.argsort(-savings / (loads + 1e-100))
    room = capacity - np.cumsum(loads[order]) + loads[order]
    shares = np.where(loads[order] > 0, (room / (loads[order] + 1e-100)).clip(0, 1), 1)
    return savings[order] @ shares


@pytest.mark.parametrize("kind", ["euclidean", "great_circle", "matrix", "table"])
@given(seed=seeds, rule=st.sampled_from(RULES))
def test_gains_over_near_pairs_are_those_over_all(kind, seed, rule):
    distances, sites, _, random = drawn(seed, kind, rule)
    instance, sites, size = with_loads(distances, random), sites[:50], distances.num_points
    prices = random.integers(-2, random.choice([3, 12]), size) * random.choice([1, 0.7], size)
    weights = random.choice([0, 0.3, 1, 2], size, p=[0.01, 0.09, 0.5, 0.4])
    prices = capped_prices(instance, prices, weights)
    with pytest.MonkeyPatch.context() as patch:  # several searches, and several batches of each
        patch.setattr(batches, "LISTED_ENTRIES", 100)
        patch.setattr(batches, "BLOCK_PAIRS", 1000)
        gains = knapsack_gains(instance, GainTask(sites, prices, weights, None), Clock())
    loads, values = instance.capacities.loads, instance.capacities.values[sites]
    rows = zip(distances.block(sites) ** instance.p, values, strict=True)
    expected = [greedy_gain(row, prices, weights, loads, capacity) for row, capacity in rows]
    assert gains == pytest.approx(expected, rel=1e-9, abs=1e-9)


@given(seed=seeds, kind=kinds, rule=st.sampled_from(RULES), count=st.integers(1, 9))
def test_a_list_has_the_cheapest_pairs_that_fit(seed, kind, rule, count):
    distances, sites, _, random = drawn(seed, kind, rule)
    instance, size = with_loads(distances, random), distances.num_points
    loads, limits = instance.capacities.loads, instance.capacities.limits[sites]
    tariff = Tariff(2.0, random.uniform(0.1, 1, size), loads, random.random(len(sites)), limits)
    positions, costs = cheapest_pairs(instance, sites, tariff, np.full(size, np.inf), count)
    block = distances.block(sites).T
    block = np.where((block < distances.ceiling) & (loads[:, None] <= limits), block, np.inf)
    block = np.pad(block**instance.p / 2, ((0, 0), (0, count)), constant_values=np.inf)
    bills = tariff.weights[:, None] * block + loads[:, None] * np.pad(tariff.prices, (0, count))
    assert np.allclose(costs, np.take_along_axis(block, positions, axis=1))
    found = np.sort(np.take_along_axis(bills, positions, axis=1))
    assert np.allclose(found, np.sort(bills)[:, :count], atol=1e-4)


@given(seed=seeds, kind=kinds)
def test_nobody_is_left_with_room_at_a_nearer_center(seed, kind):
    distances, centers, _, random = drawn(seed, kind, RULES[0])
    loads, centers = random.integers(4, size=distances.num_points) + 0.0, np.union1d(centers, 0)
    sites = random.choice(np.append(centers, -1), len(loads))
    filled = np.bincount(sites[sites >= 0], loads[sites >= 0], distances.num_sites)
    capacities = Capacities(loads, filled + random.integers(6, size=len(filled)))

    def best_lengths(plan):
        has_room = loads <= (capacities.values - capacities.filled(plan.sites))[centers, None]
        nearest = np.where(has_room, distances.block(centers), np.inf).min(axis=0)
        return np.minimum(nearest, plan.lengths(distances))

    before = Assignment(centers, sites)
    better = nearer_with_room(distances, capacities, before)
    moved = Assignment(centers, np.where(better < 0, sites, better))
    assert np.array_equal(moved.lengths(distances), best_lengths(before))
    after = reassign(distances, capacities, before)
    assert capacities.fits(after.sites)
    assert (after.lengths(distances) <= before.lengths(distances)).all()
    assert np.array_equal(after.lengths(distances), best_lengths(after))


@given(seed=seeds, kind=st.sampled_from(KINDS), length=st.integers(1, 4))
def test_on_lists_of_any_length_plans_fit_and_bounds_are_true(seed, kind, length):
    words = ("", "within", "limit fairness", "within limit", "cutoff")[seed // 6 % 5]
    problem, params = crowded(seed, kind, words), listing(length, 1 + seed % 3 // 2)
    if (optimum := least(problem)) == math.inf:
        with pytest.raises(InputError, match=r"is proved|which proves|add up to|largest site"):
            solve_with(params, problem)
        return
    result = solve_with(params, problem)
    assert result.objective == pytest.approx(objective_of(problem, result), rel=1e-9)
    assert result.lower_bound <= optimum * (1 + 1e-12)
    assert set(problem.fixed) <= set(result.center_indices)
    assert len(result.centers) <= problem.k
    assert check_bounds(problem, result).faults == ()


def towns(seed, kind, fullness=0.85, size=400, k=20, **posed):
    """A crowded city among towns. Some points have a load and no demand."""
    random = np.random.default_rng(seed)
    homes = random.uniform(0, 30, (8, 2))[random.integers(-6, 8, size).clip(0)]
    points = homes + random.normal(0, 1.5, (size, 2))
    loads = random.integers(1, 6, size)
    weights = loads[:, None] * random.dirichlet([2, 1, 1], size) * (random.random((size, 1)) > 0.03)
    posed |= {"group_weights": weights, "load": loads}
    posed.setdefault("capacity", loads.sum() / k / fullness)
    if kind == "coordinates":
        return Problem.from_points(points, k, **posed)
    lengths = cdist(points, points)
    lengths[lengths > 7] = np.inf
    return replace(Problem.from_distances(lengths, k, **posed), distances=listed(lengths))


def dense_bound(problem, certificate):
    """The formula over all points and sites."""
    plain, capacities = problem.plain, problem.capacities
    terms = certificate.prices, plain.weights @ certificate.multipliers, capacities.loads
    rows = zip(matrix(plain).T ** problem.p, capacities.values, strict=True)
    gains = np.array([greedy_gain(row, *terms, capacity) for row, capacity in rows])
    free = np.sort(np.delete(gains, problem.fixed))[::-1][: problem.k - len(problem.fixed)]
    return certificate.prices.sum() - gains[problem.fixed].sum() - free.sum()


TOWNS = [
    ("coordinates", {"p": 2, "fixed": [3, 50, 77]}),
    ("table", {}),
    ("coordinates", {"within": 1.5}),
    ("table", {"within": 1.5, "capacity": np.resize([40, 60, 75], 400)}),
    ("table", {"max_distance": 5, "fixed": [3, 50, 77]}),
    ("coordinates", {"cutoff": 3, "fullness": 1.4}),
    ("coordinates", {"fullness": 0.97}),
    ("coordinates", {"max_distance": 6, "capacity": np.resize([20, 50, 90], 400)}),
]


@pytest.mark.parametrize(("kind", "posed"), sampled(TOWNS))
@pytest.mark.slow
def test_regions_give_a_good_plan_and_the_dense_formula_its_bound(kind, posed):
    problem, params = towns(1, kind, **posed), listing(24, 6)
    params = replace(params, annealing_moves_per_point=3000)
    assert instance_of(problem, params).strategy.num_annealed_regions == 3
    result = solve_with(params, problem, seed=1)
    assert result.objective == pytest.approx(objective_of(problem, result), rel=1e-9)
    assert set(problem.fixed) <= set(result.center_indices)
    assert len(result.centers) <= problem.k
    certificate = Certificate.among(result.proofs)
    assert certificate.bound == pytest.approx(dense_bound(problem, certificate), rel=1e-8)
    assert result.objective <= certificate.bound * 1.2
    assert check_bounds(problem, result).faults == ()


def test_regions_share_a_budget_and_quotas():
    random, params = np.random.default_rng(0), listing(24, 6)
    quotas = Quotas(
        "kind", ("a", "b"), random.integers(3, size=400), np.array([9, 0]), np.array([99, 2])
    )
    rules = Rules(random.uniform(1, 3, 400), 32.0, quotas)
    problem = replace(towns(1, "coordinates", 0.75), rules=rules, k=24)
    result = solve_with(replace(params, brief_capacitated_tree_pairs=0), problem)
    assert keeps_to(problem, result.center_indices)
    assert result.objective == pytest.approx(objective_of(problem, result), rel=1e-9)
    assert result.objective <= result.lower_bound * 1.2
    assert check_bounds(problem, result).faults == ()


@pytest.mark.slow
def test_regions_give_the_same_plan_on_any_number_of_threads():
    params = replace(listing(8, 6), threaded_pairs=0)
    presolved = presolve(towns(2, "coordinates"), Options(), Clock(), params)
    one, two = (solve_presolved(presolved, Options(), LocalExecutor(n), Clock()) for n in (1, 2))
    assert one.labels.tolist() == two.labels.tolist()
    assert one.centers.tolist() == two.centers.tolist()


def test_regions_leave_a_plan_that_fits_when_the_time_is_up():
    problem = towns(3, "table")
    presolved = presolve(problem, Options(), Clock(), listing(8, 6))
    result = solve_presolved(presolved, Options(), LocalExecutor(), Clock(limit=1e-9))
    assert result.status == "time_limit"
    assert math.isfinite(objective_of(problem, result))


@pytest.mark.parametrize(("length", "excess"), [(2, 1.1), (8, 1.02)])
def test_an_auction_comes_near_the_transportation_problem(length, excess):
    """Equal loads, so that the LP's optimum is an assignment. Much of it must go far."""
    random = np.random.default_rng(length)
    points, sites = random.normal(size=(300, 2)), random.normal(0, 3, (20, 2))
    problem = Problem.from_points(points, 20, sites=sites, capacity=16)
    instance, ones = instance_of(problem, listing(length, 6)), np.ones
    rows = kron(eye_array(20), ones((1, 300))), ones(20) * 16, kron(ones((1, 20)), eye_array(300))
    best = linprog(cdist(sites, points).ravel() / 300, *rows, ones(300)).fun
    plan = auction(instance, np.arange(20), ones(1), best)
    assert instance.capacities.fits(plan.sites)
    assert best > 1.5 * instance.plan(plan.centers).cost
    assert instance.plan(plan).cost <= excess * best


@given(seeds)
def test_a_draw_gives_each_town_its_share(seed):
    random, homes = np.random.default_rng(seed), np.arange(120) % 8
    points = np.column_stack([100 * homes + random.random(120), random.random(120)])
    instance = instance_of(Problem.from_distances(cdist(points, points), 24, capacity=120))
    values = random.dirichlet(np.full(40, 60)) * 24
    closest, cover = instance.distances.closest(), np.arange(24)
    centers = draw_centers(instance, Openings(np.arange(40), values), cover, closest, random)
    assert len(set(centers)) == 24
    counts = np.bincount(homes[centers], minlength=8)
    assert np.abs(counts - np.bincount(homes[:40], values)).max() < 1


@given(seeds)
def test_lbfgs_keeps_to_its_bounds(seed):
    random = np.random.default_rng(seed)
    rows, goal = random.normal(size=(30, 8)), random.normal(size=30)

    def squares(x):
        return ((rows @ x - goal) ** 2).sum(), 2 * rows.T @ (rows @ x - goal)

    best, _ = nnls(np.hstack([rows, -rows[:, 5:]]), goal)
    found = minimise(squares, np.ones(8), 5, 100, 4, Clock())
    assert found == pytest.approx(best[:8] - np.pad(best[8:], (5, 0)), abs=1e-4)
