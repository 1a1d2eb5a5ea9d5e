"""Each claim and lemma of the paper, on what the code computes."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from fairclust import Problem, solve
from fairclust.base.clock import Clock
from fairclust.solver.paper import rounding
from fairclust.solver.paper.consolidation import (
    consolidate,
    consolidate_locations,
    fractional_distances,
)
from fairclust.solver.paper.fractional import assignment
from fairclust.solver.paper.radii import Radii, delta
from fairclust.solver.paper.rounding import (
    RoundingDistribution,
    TrialTask,
    num_trials,
    round_trials,
)
from tests.support import METRICS, instance_of, optimum, random_problem, relax, seeds

SLACK = 1 + 1e-5


def uniform(n, p, jitter=0.0):
    """Points about 1 apart, each a group of its own, with k = n − 1: then |P′| > k."""
    noise = np.random.default_rng(n).random((n, n)) * jitter
    return Problem.from_distances(
        (1 + noise + noise.T) * (1 - np.eye(n)), n - 1, p=p, groups=np.arange(n)
    )


def check_lemmas(instance, least, guess, gamma):
    p, k, weights = instance.p, instance.k, instance.weights.toarray()
    deltas = delta(instance, guess, Clock())
    relaxed = relax(instance, Radii(instance, guess, 2 * deltas), least)
    openings, block = relaxed.openings, instance.distances.block(relaxed.openings.sites)
    x, fractional = assignment(block, openings.values), fractional_distances(block, openings, p)
    assert fractional**p == pytest.approx((x * block**p).sum(axis=0), abs=1e-5 * block.max() ** p)
    assert (fractional**p @ weights <= least * SLACK).all()

    # Consolidating locations: demand moves a short way, the rest is well separated and no dearer.
    restricted = consolidate(instance, openings, gamma)
    kept, apart, demands = restricted.locations, restricted.distances, restricted.demands
    among, within = (
        instance.among_points.block(np.arange(len(weights))),
        2 / gamma ** (1 / p) * fractional,
    )
    moved_to = consolidate_locations(instance, instance.site_of_point, fractional, gamma)
    assert (among[np.arange(len(weights)), moved_to] <= within).all()
    assert demands.sum(axis=0) == pytest.approx(weights.sum(axis=0))
    is_pair = ~np.eye(len(kept), dtype=bool)
    assert (apart > np.maximum.outer(within[kept], within[kept]))[is_pair].all()
    lp_costs = fractional[kept] ** p @ demands
    assert (lp_costs <= fractional**p @ weights * SLACK).all()

    # Consolidating centers: a (1−γ)-restricted solution within 4Δ, at 2^p times the cost.
    assert ((x * (block <= within / 2 * SLACK)).sum(axis=0)[kept] >= (1 - gamma) / SLACK).all()
    assert (apart[block[:, kept].argmin(axis=1)] <= 2 * block[:, kept] * SLACK).all()
    assert (restricted.y >= (1 - gamma) / SLACK).all()
    assert restricted.y.sum() <= k * SLACK
    assert len(kept) <= k / (1 - gamma) * SLACK
    assert restricted.x.sum(axis=1) == pytest.approx(1, abs=1e-5)
    assert (restricted.x <= restricted.y * SLACK).all()
    assert (apart <= 4 * deltas[kept, None] * SLACK)[restricted.x > 1e-5].all()
    moved_costs = (restricted.x * apart**p).sum(axis=1) @ demands
    assert (moved_costs <= 2**p * lp_costs + 1e-5 * least).all()

    # Any plan costs little more on the original demands than on the moved ones.
    for plan in itertools.islice(
        itertools.combinations(range(len(kept)), max(1, len(kept) - 1)), 5
    ):
        moved = (apart[list(plan)].min(axis=0) ** p @ demands).max()
        allowed = 2 ** (2 * p - 1) / gamma * least + 2 ** (p - 1) * moved
        assert instance.plan(restricted.sites[list(plan)]).cost <= allowed * SLACK

    if len(kept) > 1 and gamma < 0.5:
        others = rounding.closest_others(apart)
        step = apart[np.arange(len(kept)), others] ** p
        is_split = restricted.x.diagonal() < 1 - 1e-5
        assert ((demands * step[:, None])[is_split] <= (2 * 4**p + 8**p / gamma) * least).all()
        simple = np.diag(restricted.y)  # x″ takes y′ from a location itself, and the rest nearby
        simple[np.arange(len(others)), others] += 1 - restricted.y
        assert simple.sum(axis=1) == pytest.approx(1)
        assert (simple <= restricted.y * SLACK).all()
        assert ((simple * apart**p).sum(axis=1) @ demands <= moved_costs + 1e-5 * least).all()
    return restricted


@given(seeds, st.sampled_from(METRICS), st.floats(1, 2), st.sampled_from([0.1, 0.3, 0.45, 0.8]))
def test_the_lemmas_hold(seed, kind, share, gamma):
    instance = instance_of(random_problem(seed, kind, size=14))
    least, _ = optimum(instance)
    assume(least > 0)
    check_lemmas(instance, least, share * least, gamma)


@pytest.mark.parametrize(("n", "p", "jitter"), [(25, 1, 0), (45, 2, 0), (40, 1, 0.1)])
def test_the_random_step_opens_at_most_k_in_three_quarters_of_the_trials(n, p, jitter):
    instance = instance_of(uniform(n, p, jitter))
    least, _ = optimum(instance)
    restricted = check_lemmas(instance, least, least, 0.1)
    assert len(restricted.sites) > instance.k
    distribution, random = RoundingDistribution.of(restricted, instance.k), np.random.default_rng(0)
    assert distribution.probabilities.sum() >= (len(restricted.sites) - instance.k) / 0.2 / SLACK
    plans = [distribution.draw(random) for _ in range(400)]
    assert np.mean([len(plan) <= instance.k for plan in plans]) >= 0.75
    assert len({plan.tobytes() for plan in plans}) > 10
    partners = restricted.sites[rounding.closest_others(restricted.distances)]
    for plan in plans:  # a location or its closest other stays open
        assert (np.isin(restricted.sites, plan) | np.isin(partners, plan)).all()


def test_algorithm_3_runs_its_trials_and_bicriteria_opens_all_of_p_prime():
    paper, bicriteria = (solve(uniform(25, 1), method=method) for method in ("paper", "bicriteria"))
    assert paper.guesses[0].num_locations == 25 > len(paper.centers)
    assert (
        sum(trial.guess == paper.guesses[0].guess for trial in paper.trials)
        == num_trials(0.01)
        == 17
    )
    assert (len(bicriteria.centers), bicriteria.fair_cost, bicriteria.gap) == (25, 0, None)
    assert num_trials(0.5) == math.ceil(math.log(2, 4 / 3))


def test_trials_are_drawn_again_until_one_is_feasible():
    instance = instance_of(uniform(25, 1))
    distribution = RoundingDistribution(np.arange(25), np.full(25, 0.002))
    rounded = round_trials(instance, TrialTask((0,), (0,), 1, 24, distribution, None), Clock())
    assert [trial.is_feasible for trial in rounded.trials] == [False] * (
        len(rounded.trials) - 1
    ) + [True]
    assert len(rounded.trials) > 1
    assert len(rounded.centers) <= 24


@given(seeds)
def test_the_closest_pairs_make_a_forest_whose_layers_alternate(seed):
    points = np.unique(np.random.default_rng(seed).integers(6, size=(20, 2)), axis=0)
    distances = cdist(points, points)
    others, size = rounding.closest_others(distances), len(points)
    assert distances[np.arange(size), others].tolist() == np.sort(distances)[:, 1].tolist()
    edges = np.zeros((size, size), bool)
    edges[np.arange(size), others] = True
    assert (edges | edges.T).sum() / 2 == size - connected_components(edges, directed=False)[0]
    layers = rounding.even_layers(others)
    assert (layers != layers[others]).all()
