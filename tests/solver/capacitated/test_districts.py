"""Districts under capacities: group weighting with loads, and the proof by cuts and prices."""

import math
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from fairclust import read_result
from fairclust.base.clock import Clock
from fairclust.model.executor import LocalExecutor
from fairclust.model.options import Options
from fairclust.model.sorted_problem import SortedProblem
from fairclust.proofs.priced_cuts import PricedCuts
from fairclust.solver.capacitated.district_prices import PRICED_CUTS
from fairclust.solver.capacitated.start import FIRST_PACKING, PRICE_TRIPS
from fairclust.solver.presolve import presolve
from fairclust.solver.recipe import Recipe
from fairclust.solver.solve import solve_presolved
from fairclust.solver.state import RunState
from fairclust.storage.places import StoragePath
from fairclust.verify.bound_check import check_bounds
from fairclust.verify.verdict import verify
from tests.capacities import crowded, least, objective_of
from tests.rules import allowed_plans, keeps_to
from tests.solver.test_districts import DIVIDED, WHOLE, as_districts, counties
from tests.support import KINDS, seeds, solve_with

QUESTIONS = ["", "limit", "within", "cutoff", "rules", "rules within"]
BRIEF = {"knapsack_iterations": 80, "priced_cut_rounds": 20, "weighting_patience": 2}


def solvable(seed, kind, words):
    problem = crowded(seed, kind, words)
    assume("rules" not in words or any(allowed_plans(problem)))
    assume((optimum := least(problem)) < math.inf)
    return problem, optimum


@pytest.mark.parametrize("words", [*QUESTIONS, "longest"])
@given(seed=seeds, kind=st.sampled_from(KINDS), work=st.sampled_from([0, 2e4]), parts=st.booleans())
def test_plans_fit_and_bounds_are_true(words, seed, kind, work, parts):
    problem, optimum = solvable(seed, kind, words)
    result = solve_with(as_districts(parts, work), problem)
    assert result.fair_cost == pytest.approx(objective_of(problem, result), rel=1e-9)
    assert set(problem.fixed) <= set(result.center_indices)
    assert keeps_to(problem, result.center_indices)
    assert max(each.bound for each in result.proofs) <= optimum * (1 + 1e-12)
    assert check_bounds(problem, result).faults == ()


@pytest.mark.parametrize("words", QUESTIONS)
@given(seed=seeds, kind=st.sampled_from(KINDS))
def test_cuts_and_prices_prove_no_more_than_the_optimum(words, seed, kind):
    """From the first packing and without another bound, so that their own proof is kept."""
    problem, optimum = solvable(seed, kind, words)
    presolved = presolve(problem, Options(), Clock(), as_districts(False))
    assume(presolved.instance.capacities is not None)
    run = RunState(presolved.instance, Options(gap=0), LocalExecutor(1), Clock())
    run.follow(Recipe(FIRST_PACKING, PRICE_TRIPS, PRICED_CUTS))
    assert run.bound <= optimum * (1 + 1e-12)
    if (proof := run.proofs.get("tree")) is not None:
        subject = SortedProblem.of(problem.plain, problem.fixed)
        restored = proof.restored(presolved.merging)
        assert restored.check(subject, LocalExecutor(1)).fault is None
        assert replace(restored, bound=optimum * 1.0001).check(subject, LocalExecutor(1)).fault


def towns(**keywords):
    """Every sixth county has eight times the people, and needs its centers for their room."""
    plain = counties()
    people = plain.details.demand.clip(max=2) * np.where(plain.weights.indices % 6, 1, 8)
    return counties(weight=people, capacity=1.4 * people.sum() / 110, **keywords)


@cache
def solved():
    return towns(), solve_with(replace(WHOLE, **BRIEF), towns())


@pytest.mark.slow
def test_counties_with_towns_are_planned_well_and_proved_closely():
    problem, result = solved()
    assert result.gap < 0.1
    assert isinstance(result.proof("tree"), PricedCuts)
    assert result.lower_bound > 1.01 * result.certified_bound
    assert check_bounds(problem, result).faults == ()


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        (lambda proof: {"prices": 0 * proof.prices}, "an allowed plan can give"),
        (lambda proof: {"cut_weights": 0 * proof.cut_weights}, "an allowed plan can give"),
        (lambda proof: {"multipliers": -proof.multipliers}, "a multiplier is negative"),
        (lambda proof: {"prices": np.nan * proof.prices}, "a price is not finite"),
        (lambda proof: {"bound": 1.02 * proof.bound}, "needs more than its levels give"),
    ],
)
def test_a_changed_proof_is_rejected(change, fault):
    problem, result = solved()
    proof, subject = result.proof("tree"), SortedProblem.of(problem.plain, result.center_indices)
    assert fault in replace(proof, **change(proof)).check(subject, LocalExecutor(1)).fault


def test_the_proof_does_not_hold_with_more_room():
    problem, result = solved()
    roomy = replace(problem.capacities, values=2 * problem.capacities.values)
    subject = SortedProblem.of(replace(problem, capacities=roomy).plain, result.center_indices)
    assert result.proof("tree").check(subject, LocalExecutor(1)).fault


def test_regions_share_a_centers_room_and_give_the_same_plan_on_any_number_of_threads():
    presolved, options = (
        presolve(towns(), Options(), Clock(), replace(DIVIDED, **BRIEF)),
        Options(gap=0.3),
    )
    one, two = (solve_presolved(presolved, options, LocalExecutor(n), Clock()) for n in (1, 2))
    assert (one.labels.tolist(), one.lower_bound) == (two.labels.tolist(), two.lower_bound)
    assert one.center_loads.max() <= towns().capacities.limits[0]
    assert one.fair_cost < 1.15 * solved()[1].fair_cost


@pytest.mark.slow
def test_the_proof_is_stored_and_verified(cli, monkeypatch):
    monkeypatch.setattr(
        "fairclust.jobs.solving.presolve", partial(presolve, params=replace(WHOLE, **BRIEF))
    )
    problem = towns()
    (x, y), county = problem.distances.points.T, problem.weights.indices
    table = {"x": x, "y": y, "county": county, "people": problem.details.demand}
    pq.write_table(pa.table(table), "towns.parquet")
    room = problem.capacities.values[0]
    cli(f"solve towns.parquet --group county --weight people --k 110 --capacity {room} --out r")
    result = read_result("r")
    assert isinstance(result.proof("tree"), PricedCuts)
    assert result.lower_bound == result.branched_bound
    assert verify(StoragePath.of("r"), {}).faults == ()
