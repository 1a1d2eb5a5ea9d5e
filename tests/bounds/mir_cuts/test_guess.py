import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.sparse import csr_array

from fairclust import Problem
from fairclust.base.clock import Clock
from fairclust.bounds.mir_cuts.cost_table import CostTable
from fairclust.bounds.mir_cuts.cutting_planes import CutStart
from fairclust.bounds.mir_cuts.guess import CutTask, solve_cut_guess
from fairclust.bounds.mir_cuts.pool import CutPool
from fairclust.model.openings import Openings
from fairclust.model.options import Options
from fairclust.proofs.cuts import Cuts
from fairclust.proofs.shares import GroupIndex, cut_scores
from fairclust.solver.presolve import presolve
from tests.cuts import all_plans, shares
from tests.support import KINDS, instance_of, optimum, random_problem, seeds


def guess(instance, z, sites=None, cuts=None):
    start = CutStart(cuts or Cuts.joined(), Openings.whole(np.arange(1)))
    return solve_cut_guess(instance, CutTask(z, sites, start, 1e11, (0,)), Clock())


def posed(seed, kind):
    problem = random_problem(seed, kind)
    presolved, (least, _) = presolve(problem, Options(), Clock()), optimum(problem)
    assume(least > 0 and len(problem.fixed) < presolved.instance.k < presolved.instance.num_sites)
    return problem, presolved, least


@pytest.mark.parametrize("kind", KINDS)
@given(seed=seeds, factor=st.sampled_from([1, 1.0000001, 1.05, 1.5, 3]))
def test_no_plan_within_the_guess_breaks_a_cut(kind, seed, factor):
    problem, presolved, least = posed(seed, kind)
    instance, z = presolved.instance, least * factor
    lower = guess(instance, 0.7 * least).restart.cuts  # their levels serve again
    output = guess(instance, z, cuts=lower if seed % 2 else None)
    assert output.status == "unrefuted"
    stated = GroupIndex.of(instance.weights).stated(output.restart.cuts, instance.num_points)
    rows = shares(problem, stated.restored(presolved.merging))
    given = [rows[:, plan].sum(axis=1) for plan, cost in all_plans(problem) if cost <= z]
    assert (np.array(given) >= 1 - 1e-9).all()


@pytest.mark.parametrize("kind", KINDS)
@given(seed=seeds, is_whole=st.booleans())
def test_a_low_guess_is_refuted_over_all_sites(kind, seed, is_whole):
    problem, presolved, least = posed(seed, kind)
    instance, z = presolved.instance, least / 4**problem.p / 50
    sites = None if is_whole else np.setdiff1d(np.arange(instance.num_sites), instance.fixed)[::2]
    proof = guess(instance, z, sites).proof
    assume(proof is not None)  # a half of several centers can serve any number of groups
    cuts = proof.cuts.restored(presolved.merging)
    totals = (cuts.levels.toarray() * problem.weights.toarray().T[cuts.groups]).sum(axis=1)
    assert ((cuts.needs > 0) & (cuts.needs <= totals - z)).all()
    (weights,) = proof.cut_weights.toarray()
    load = weights @ shares(problem, cuts)
    assert max(load[plan].sum() for plan, _ in all_plans(problem)) < weights.sum()


def test_no_group_is_served_by_one_and_a_half_centers():
    """Three centers for two far pairs cost 1/2, and the plain LP says 1/4."""
    instance = instance_of(Problem.from_points([[0], [1], [50], [51]], 3, groups=list("aabb")))
    assert guess(instance, 0.4999).status == "refuted"
    output = guess(instance, 0.5)
    assert (output.status, output.openings.values.tolist()) == ("unrefuted", [1, 1])


def test_a_working_set_that_lacks_the_best_sites_refutes_nothing_false():
    points = np.linspace(0, 1, 41)[:, None]
    problem = Problem.from_points(np.vstack([points, points + 50]), 2, groups=[0] * 41 + [1] * 41)
    instance, (least, _) = instance_of(problem), optimum(problem)
    poor = np.argsort(np.abs(instance.distances.sites[:, 0] % 50 - 0.5))[-12:]
    assert guess(instance, least, np.sort(poor)).status == "unrefuted"
    assert guess(instance, least * 0.999, np.sort(poor)).status == "refuted"


@pytest.mark.parametrize("metric", ["euclidean", "manhattan", "chebyshev", "great_circle"])
@pytest.mark.parametrize("p", [1, 2.5])
def test_float32_loses_no_load(metric, p):
    random = np.random.default_rng(0)
    groups = random.integers(4, size=400)
    points = random.normal(0, 12, (4, 2))[groups] + random.normal(size=(400, 2))
    table = {"a": points[:, 0], "b": points[:, 1]}
    where = {"lat": "a", "lon": "b"} if metric == "great_circle" else {"metric": metric}
    instance = instance_of(Problem.from_points(table, 7, groups=groups, p=p, **where))
    z = instance.plan(np.arange(0, 400, 20)).cost
    cuts, members = guess(instance, z).restart.cuts, GroupIndex.of(instance.weights)
    each = csr_array(np.eye(len(cuts)))
    full = cut_scores(instance.distances, p, members, cuts, each, Clock())
    pool, rough = CutPool(CostTable.whole(instance, z)), np.zeros_like(full)
    rows, sites, values = pool.entries(pool.add(cuts, np.empty(0, int)), np.arange(400))
    rough[rows, sites] = values
    assert ((full <= rough + 1e-12) & (rough < full + 1e-3)).all()
    assert 0 < np.count_nonzero(full) < full.size
