"""`--fairness` by rays, tangents and boxes, against brute force."""

import math
import tracemalloc
from dataclasses import replace

import numpy as np
import pyarrow.parquet as pq
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from fairclust import Problem, solve
from fairclust.cli import run
from fairclust.model.question import Question
from fairclust.model.trade_off import TradeOff
from fairclust.params import SolverParams
from fairclust.proofs.boxes import Box, Boxes, lowest_corner
from fairclust.storage.places import StoragePath
from fairclust.verify.bound_check import check_bounds
from fairclust.verify.verdict import verify
from tests.capacities import crowded, least, objective_of
from tests.rules import least_objective, with_random_rules
from tests.support import KINDS, apart, matrix, people, random_problem, seeds, solve_with

BY_RAYS = SolverParams(few_groups=0, few_weights=0, box_gap=0)


@pytest.mark.parametrize("method", ["best", "exact"])
@given(seed=seeds, kind=st.sampled_from(KINDS), fairness=st.sampled_from([0, 0.1, 0.5, 0.95]))
def test_no_bound_by_rays_exceeds_the_optimum(method, seed, kind, fairness):
    problem = random_problem(seed, kind, size=9)
    cutoff = np.median(matrix(problem)) + 0.1 if seed % 3 == 0 and kind != "holes" else None
    problem = replace(problem, question=Question(fairness=fairness, cutoff=cutoff))
    problem = with_random_rules(problem, seed) if seed % 4 == 0 else problem
    assume((optimum := least_objective(problem)) < math.inf)
    result = solve_with(BY_RAYS, problem, method=method)
    assert max(proof.bound for proof in result.proofs) <= optimum * (1 + 1e-12)
    assert check_bounds(problem, result).faults == ()
    assert result.objective <= optimum * (1.1 if method == "best" else 1 + 2e-6)
    assert method == "best" or result.status == "gap_reached"


@given(seed=seeds, kind=st.sampled_from(KINDS), words=st.sampled_from(["", "within"]))
def test_tangents_hold_under_capacities(seed, kind, words):
    problem = crowded(seed, kind, f"fairness {words}")
    assume((optimum := least(problem)) < math.inf)
    result = solve_with(BY_RAYS, problem)
    assert result.lower_bound <= optimum * (1 + 1e-12)
    assert result.objective == pytest.approx(objective_of(problem, result), rel=1e-9)
    assert check_bounds(problem, result).faults == ()


@given(seeds)
def test_the_lowest_corner_is_the_least_that_no_box_holds(seed):
    random, trade_off = np.random.default_rng(seed), TradeOff(0.3, np.ones(1))
    sides = np.sort(random.integers(1, 20, (random.integers(1, 6), 2))).astype(float)
    sides[: seed % 2, 1] = np.inf
    worst, overall = np.mgrid[:22, :22].reshape(2, -1, 1)
    is_out = ~((worst < sides[:, 1]) & (overall < sides[:, 0])).any(axis=1)
    least_left = (0.3 * worst + 0.7 * overall)[is_out & (worst >= overall)[:, 0]].min()
    corner = lowest_corner([Box(w, o, None) for o, w in sides], trade_off)
    assert trade_off.objective(*corner) == pytest.approx(least_left)


def test_a_box_within_another_is_left_out():
    sides = np.array([[9.0, 2], [5, 4], [4, 3], [5, 2]])  # as NumPy's numbers, which a bound can be
    kept = Boxes.of([Box(*each, None) for each in sides], TradeOff(0.5, np.ones(1)))
    assert [(box.worst, box.overall) for box in kept.boxes] == [(5, 4), (9, 2)]
    assert kept.bound == 3.5


def test_tangents_prove_what_the_blended_weights_do():
    random = np.random.default_rng(0)
    groups = random.integers(20, size=600)
    points = random.normal(size=(600, 2)) * (1 + groups[:, None] / 20)
    problem = Problem.from_points(points, 6, groups=groups, fairness=0.4)
    blended, by_rays = solve(problem, gap=0.005), solve_with(BY_RAYS, problem, gap=0.005)
    assert by_rays.certified_bound == pytest.approx(blended.certified_bound, rel=0.01)
    assert by_rays.objective == pytest.approx(blended.objective, rel=0.005)


def test_many_groups_take_no_table_of_points_by_groups():
    def peak(fairness):
        problem = Problem.from_points(
            points, 3, sites=points[:12], groups=groups, fairness=fairness
        )
        tracemalloc.start()
        assert check_bounds(problem, solve(problem, gap=0.3, workers=1)).faults == ()
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    points, groups = np.random.default_rng(0).random((6000, 2)), np.arange(6000) % 1000
    peak(0.5)  # loads the kernels
    assert peak(0.5) < 8 * 6000 * 1000 / 2


def test_boxes_close_much_of_the_gap_where_groups_live_apart():
    params = replace(BY_RAYS, max_boxes=6)
    result = solve_with(params, problem := apart(fairness=0.5))
    assert result.objective - result.box_bound < (result.objective - result.certified_bound) / 2
    assert check_bounds(problem, result).bound == result.lower_bound == result.box_bound


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    home = tmp_path_factory.mktemp("boxes")
    (home / "p.csv").write_text(people(400, 60, seed=2))
    assert (
        run(f"solve {home}/p.csv --group g --k 8 --fairness 0.6 --gap 0.04 --out {home}/r".split())
        == 0
    )
    assert verify(StoragePath.of(home / "r"), {}).faults == ()
    return home / "r"


@pytest.mark.parametrize(
    ("name", "column", "factor", "words"),
    [
        ("boxes", "worst_cost", 1.01, "lowest corner"),
        ("boxes", "overall_cost", -1, "not positive"),
        ("summary", "box_bound", 1.001, "lowest corner"),
        ("box_cuts", "need", 1.01, "needs more than its levels give"),
        ("box_levels", "level", 0.99, "needs more than its levels give"),
        ("box_cuts", "weight", 0, "in the box 0"),
    ],
)
def test_edited_boxes_are_rejected(folder, name, column, factor, words):
    file = folder / f"{name}.parquet"
    original, table = file.read_bytes(), pq.read_table(file)
    values = [[each and each * factor for each in table[column].to_pylist()]]
    pq.write_table(table.set_column(table.column_names.index(column), column, values), file)
    faults = verify(StoragePath.of(folder), {}).faults
    file.write_bytes(original)
    assert words in faults[0]
