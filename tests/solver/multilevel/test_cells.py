import itertools
from dataclasses import replace

import numpy as np
import pytest

from fairclust import solve
from fairclust.base.clock import Clock
from fairclust.model.executor import LocalExecutor
from fairclust.model.options import Options
from fairclust.solver.multilevel.coarsening import Coarse
from fairclust.solver.multilevel.lifting import prove_from_cells
from fairclust.solver.presolve import presolve
from fairclust.solver.recipe import Recipe
from fairclust.solver.state import RunState
from fairclust.solver.steps.lagrangian import ASCENT
from fairclust.verify.bound_check import check_bounds
from tests.cuts import shares
from tests.large import LARGE, METRICS, clumps
from tests.support import cost_of, proved, sampled, solve_with


def on_cells(problem, params=LARGE, **options):
    result = solve_with(params, problem, **options)
    assert check_bounds(problem, result, "time_limit" in options, params).faults == ()
    assert result.fair_cost == pytest.approx(cost_of(problem, result.center_indices))
    assert result.certified_bound <= proved(problem, result.proof("certificate")) * (1 + 1e-9)
    assert "cells" in {step.phase for step in result.progress}
    return result


@pytest.mark.parametrize(
    ("metric", "p", "posed"),
    [
        ("euclidean", 1, {"num_axes": 5}),
        ("euclidean", 2, {"sites": np.random.default_rng(0).normal(0, 6, (900, 2))}),
        ("manhattan", 1.5, {"fixed": [3, 13]}),
        ("great_circle", 1, {}),
    ],
)
@pytest.mark.slow
def test_groups_that_mix_are_solved_on_cells(metric, p, posed):
    problem = clumps(3, metric, p, size=1500, k=6, **posed)
    result, plain = on_cells(problem, gap=0.01), solve(problem, gap=0.01)
    assert result.lower_bound <= plain.fair_cost
    assert result.gap <= max(0.01, 1.5 * plain.gap)


@pytest.mark.parametrize(("metric", "p"), [("great_circle", 1), ("euclidean", 2)])
@pytest.mark.slow
def test_cuts_of_cells_are_lifted_to_the_points(metric, p):
    problem = clumps(1, metric, p, size=2000, num_groups=8, k=11, are_apart=True)
    result = on_cells(problem, gap=0.03)
    proof = result.proof("cuts")
    (weights,) = proof.cut_weights.toarray()
    totals = (proof.cuts.levels.toarray() * problem.weights.toarray().T[proof.cuts.groups]).sum(1)
    assert ((proof.cuts.needs > 0) & (proof.cuts.needs <= totals - proof.bound)).all()
    assert np.sort(weights @ shares(problem, proof.cuts))[-11:].sum() < weights.sum()
    assert result.gap <= 0.05 * p


def test_levels_that_run_out_of_time_leave_the_points_to_finish():
    hasty = replace(LARGE, cells_time_share=0)
    assert (
        on_cells(clumps(2, "euclidean", 1, size=1500), hasty, gap=0.02, time_limit=1e4).gap <= 0.02
    )


def test_a_time_limit_changes_the_order_of_proofs_and_not_their_truth():
    result = on_cells(clumps(2, "chebyshev", 1, size=1500), gap=0.02, time_limit=1e4)
    assert next(step for step in result.progress if step.phase == "cells").bound > 0


@pytest.mark.parametrize(("metric", "p"), sampled(itertools.product(METRICS, [1, 2.5])))
def test_a_pass_over_cells_alone_proves_a_true_bound(metric, p):
    problem = clumps(5, metric, p, size=900)
    presolved = presolve(problem, Options(), Clock())
    whole, tools = presolved.instance, (Options(), LocalExecutor(1), Clock(), None)
    run = RunState(whole, *tools)
    run.offer(centers := presolved.site_of[solve(problem, gap=0.05).center_indices])
    coarse = Coarse.of(whole, 200, whole.weights.sum(axis=1), None, run.closest[0], centers)
    cells = RunState(coarse.instance, *tools)
    cells.offer(coarse.own(centers))
    cells.follow(Recipe(ASCENT))
    prove_from_cells(run, coarse, cells.lagrangian.best.certificate, Clock())
    exact = proved(problem, run.certificate.restored(presolved.merging))
    assert 0.7**p * run.cost < run.certificate.bound <= exact
