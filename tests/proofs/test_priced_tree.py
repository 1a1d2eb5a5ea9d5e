"""Trees whose leaves hold prices, against brute force."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pyarrow.parquet as pq
import pytest
from hypothesis import assume, example, given
from hypothesis import strategies as st

from fairclust import Problem, read_result, solve
from fairclust.cli import run
from fairclust.model.executor import LocalExecutor
from fairclust.model.sorted_problem import SortedProblem
from fairclust.params import DEFAULT_PARAMS
from fairclust.proofs.priced_leaves import Duals, PricedNode
from fairclust.proofs.priced_tree import PricedTree
from fairclust.proofs.splits import BranchConstraint, Split
from fairclust.proofs.whole_knapsack import Items, pack_site
from fairclust.storage.places import StoragePath
from fairclust.verify.bound_check import check_bounds
from fairclust.verify.verdict import verify
from tests.capacities import crowded, least, objectives
from tests.support import KINDS, matrix, priced_people, seeds


@given(seed=seeds, tolerance=st.sampled_from([0, 1e-3, 0.1]), steps=st.sampled_from([0, 9, 10**6]))
def test_a_gain_is_never_below_the_whole_knapsack(seed, tolerance, steps):
    random = np.random.default_rng(seed)
    costs, prices = random.integers(0, 9, (2, 10)).astype(float)
    costs[0], loads, limit = np.inf, random.integers(0, 7, 10) / 10, random.integers(1, 20) / 10
    sets = np.array(list(itertools.product([0, 1], repeat=9)))
    most = (sets @ (prices - costs / 2)[1:])[sets @ loads[1:] <= limit + 1e-13].max()
    weights, items = np.full(10, 0.5), Items.of(10)
    gain = pack_site(costs, prices, weights, loads, limit, tolerance, steps, items).gain
    assert gain >= most - 1e-12
    assert steps < 100 or gain <= most + tolerance * prices.sum() + 1e-12


@pytest.mark.parametrize("words", ["", "within"])
@given(seed=seeds, kind=st.sampled_from(KINDS))
def test_the_bound_of_a_node_holds_for_its_plans_whatever_the_duals(words, seed, kind):
    problem, random = crowded(seed, kind, words), np.random.default_rng(seed)
    subject = SortedProblem.of(problem.plain, problem.fixed, DEFAULT_PARAMS)
    num_points, num_sites = matrix(problem).shape
    others = np.setdiff1d(random.permutation(num_sites), problem.fixed, assume_unique=True)
    centers = np.append(problem.fixed, others)[: problem.k]
    plans = random.choice([*centers, *[-1] * bool(words)], (300, num_points))
    plan, cost = plans[(costs := objectives(problem, plans)).argmin()], costs.min()
    assume(cost < math.inf)
    constraints, served = [], np.flatnonzero(problem.is_served[subject.points])
    for point in random.choice(served, 3):  # each on the side that the plan is on
        site, region = random.choice(centers), np.flatnonzero(random.random(num_sites) < 0.4)
        sent = Split(subject.positions[[site]], 0, sent=int(point))
        counted = Split(subject.positions[region], count := int(random.integers(2)))
        constraints += [
            BranchConstraint(sent, plan[subject.points[point]] == site),
            BranchConstraint(counted, np.isin(centers, region).sum() > count),
        ]
    node = PricedNode.of(subject.instance, constraints)
    for scale in 0.01, 0.3, 10:
        prices = random.exponential(scale * cost, num_points) * problem.is_served[subject.points]
        weights = random.exponential(scale * cost, len(constraints)) * random.integers(2)
        duals = Duals(random.exponential(size=len(problem.group_names)), prices, weights)
        assert node.valued(duals, 1e-5, 1000, 1e-10).bound <= cost * (1 + 1e-9)


@given(seed=seeds, kind=st.sampled_from(KINDS))
@example(seed=1024, kind="lattice")  # with twin sites
@example(seed=85, kind="plane")  # with a node in which every site is closed
def test_exact_proves_the_optimum_under_capacities_and_no_more(seed, kind):
    problem = crowded(seed, kind, ("", "limit", "within", "cutoff")[seed // 2 % 4])
    assume(0 < (optimum := least(problem)) < math.inf)
    result = solve(problem, method="exact", workers=1)
    assert (result.status, result.fair_cost) == ("gap_reached", pytest.approx(optimum, rel=2e-6))
    assert check_bounds(problem, result).faults == ()
    if isinstance(tree := result.proof("tree"), PricedTree):
        subject = SortedProblem.of(problem.plain, problem.fixed, DEFAULT_PARAMS)
        assert replace(tree, bound=optimum * (1 + 1e-9)).check(subject, LocalExecutor(1)).fault


@given(seed=seeds, kind=st.sampled_from(KINDS))
def test_prices_prove_no_less_with_capacities_than_without(seed, kind):
    """A target's proof may come from the problem without them."""
    problem, random = crowded(seed, kind, "cutoff"), np.random.default_rng(seed)
    multipliers = random.dirichlet(np.ones(len(problem.group_names)))
    weights = problem.weights @ multipliers
    prices = weights * problem.question.cutoff**problem.p * random.uniform(0.7, 1.3, len(weights))
    bounds = [
        PricedNode.of(SortedProblem.of(each.plain, each.fixed).instance, ())
        .valued(Duals(multipliers, prices, np.empty(0)), 1e-5, 1000, 1e-12)
        .bound
        for each in (problem, replace(problem, capacities=None))
    ]
    assert bounds[0] >= bounds[1] - 1e-9 * prices.sum()


@pytest.mark.parametrize("seed", range(4))
def test_best_closes_the_gap_of_a_small_table(seed):
    random = np.random.default_rng(seed)
    posed = {"groups": random.integers(1 + 4 * seed, size=60), "p": 1 + seed % 3}
    problem = Problem.from_distances(random.exponential(size=(60, 15)), 4, **posed)
    result = solve(problem, workers=1)
    assert result.certified_bound < 0.95 * result.fair_cost
    assert (result.status, check_bounds(problem, result).faults) == ("gap_reached", ())


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    home = tmp_path_factory.mktemp("prices")
    (home / "p.csv").write_text(priced_people())
    flags = "--features x,y --group g --load load --capacity 36 --k 4 --method exact"
    assert run(f"solve {home}/p.csv {flags} --out {home}/r".split()) == 0
    assert verify(StoragePath.of(home / "r"), {}).faults == ()
    assert (read_result(home / "r").proof("tree").outline.sent >= 0).any()
    return home / "r"


@pytest.mark.parametrize(
    ("name", "column", "change", "words"),
    [
        ("tree_prices", "price", lambda prices: prices * 0.9, "prove less"),
        ("tree_prices", "price", lambda prices: prices * np.nan, "not finite"),
        ("tree_multipliers", "multiplier", lambda values: -values, "negative"),
        ("tree_points", "point_index", lambda points: points + 24, "one of the points"),
        ("summary", "branched_bound", lambda bound: bound * 1.001, "prove less"),
    ],
)
def test_an_edited_tree_is_rejected(folder, name, column, change, words):
    assert words in faults_after_edit(folder, name, column, change)[0]


def test_a_split_on_another_point_is_worked_out_anew(folder):
    """It may happen to prove as much, but not for every point."""
    moves = (lambda points, step=step: (points + step) % 24 for step in range(1, 24))
    faults = (faults_after_edit(folder, "tree_points", "point_index", move) for move in moves)
    assert "prove less" in next(filter(None, faults))[0]


def faults_after_edit(folder, name, column, change):
    file = folder / f"{name}.parquet"
    original, table = file.read_bytes(), pq.read_table(file)
    at, values = table.column_names.index(column), change(table[column].to_numpy())
    pq.write_table(table.set_column(at, column, [values]), file)
    faults = verify(StoragePath.of(folder), {}).faults
    file.write_bytes(original)
    return faults
