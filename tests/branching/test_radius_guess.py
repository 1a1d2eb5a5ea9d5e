import itertools
import math
from dataclasses import replace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from fairclust import Problem, solve
from fairclust.base.clock import Clock
from fairclust.branching.radius_guess import RadiusTask, solve_radius
from fairclust.heuristics.cover_search import CoverSearch
from fairclust.params import DEFAULT_PARAMS
from fairclust.verify.bound_check import check_bounds
from tests.support import instance_of, seeds


@given(seeds, st.booleans(), st.integers(0, 1))
def test_a_guess_is_refuted_just_when_there_is_no_cover(seed, is_searched, num_fixed):
    random = np.random.default_rng(seed)
    distances, fixed = random.integers(1, 30, (40, 13)).astype(float), [4][:num_fixed]
    plans = [[*fixed, *plan] for plan in itertools.combinations(range(13), 4 - num_fixed)]
    optimum = min(distances[:, plan].min(axis=1).max() for plan in plans)
    shares = {} if is_searched else {"turn_share": 0}
    params = DEFAULT_PARAMS.changed(set_cover={"new_points": 1, "new_per_center": 1, **shares})
    instance = instance_of(Problem.from_distances(distances, 4, p=math.inf, fixed=fixed), params)
    below, at = (
        solve_radius(instance, RadiusTask(r, np.arange(3), instance.fixed, 1e11, (0,)), Clock())
        for r in (optimum - 0.5, optimum)
    )
    assert (below.status, below.proof.bound) == ("refuted", optimum)
    assert at.status == "unrefuted"
    assert len(at.centers) <= 4
    assert distances[:, at.centers].min(axis=1).max() == optimum


@given(seeds)
def test_the_searchs_scores_stay_true_to_its_weights(seed):
    random = np.random.default_rng(seed)
    reaches = (random.random((50, 30)) < 0.12) | (np.arange(50)[:, None] % 30 == np.arange(30))
    search = CoverSearch(reaches, np.arange(2), 4, random, entry_work=6)
    search.run(1e6, Clock())
    state, counts = search._state, reaches[:, search.centers].sum(axis=1)
    is_center = np.isin(np.arange(30), search.centers)
    assert is_center.sum() == 4
    assert state.weights.max() > 1
    assert (state.scores == state.weights @ (reaches & (counts[:, None] == is_center))).all()


def test_two_odd_rings_need_a_tree():
    """Each ring of five takes three centers, where the LP takes two and a half."""
    ring = np.where(np.eye(5) + np.roll(np.eye(5), 1, axis=1), 1.0, 7)
    distances = np.block([[ring, np.full((5, 5), 9)], [np.full((5, 5), 9), ring]])
    result = solve(problem := Problem.from_distances(distances, 5, p=math.inf))
    proof = result.proof("tree")
    assert (result.fair_cost, result.lower_bound, len(proof.nodes) > 1) == (7, 7, True)
    assert check_bounds(problem, result).faults == ()
    for more in (
        replace(proof, bound=7.5),
        replace(proof, counts=proof.counts + (proof.counts >= 0)),
    ):
        levels = (more.cuts.levels != 0) * more.bound
        forged = replace(more, cuts=replace(more.cuts, levels=levels))
        forged = replace(result, proofs=(result.proof("certificate"), forged))
        assert any("is not proved" in fault for fault in check_bounds(problem, forged).faults)
