"""The sparse matrix of a set cover, its LP and its search, against the whole block."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog
from scipy.sparse import csr_array

from fairclust.base.clock import Clock
from fairclust.bounds.cover_lp import relax_cover
from fairclust.bounds.set_cover import CoverMatrix, Reach
from fairclust.heuristics.cover_search import CoverSearch
from fairclust.model.instance import Instance
from fairclust.params import DEFAULT_PARAMS
from fairclust.proofs.reach import reach_shares
from tests.distances.test_near_pairs import RULES, drawn
from tests.support import seeds

kinds = pytest.mark.parametrize("kind", ["manhattan", "great_circle", "matrix", "table"])


@kinds
@given(seed=seeds, rule=st.sampled_from(RULES), has_core=st.booleans())
def test_the_reduced_matrix_has_the_covers_of_the_whole(kind, seed, rule, has_core):
    distances, some, _, random = drawn(seed, kind, rule)
    size, all_sites = distances.num_points, np.arange(distances.num_sites)
    radius = random.choice([r for r in (0, 0.5, 1, 2.5, 4, 1e300) if r < distances.ceiling])
    fixed, weights = some[: seed % 3], csr_array(np.ones((size, 1)))
    instance = Instance(distances, weights, 3, math.inf, fixed, some, None, None, DEFAULT_PARAMS)
    sites = np.sort(some) if has_core else all_sites
    reach, block = Reach(instance, radius, sites if has_core else None), distances.block(sites)
    batches = [random.choice(size, random.choice([1, 70, size])) for _ in range(3)]
    points = np.unique(np.concatenate(batches))
    points = points[(distances.block(fixed)[:, points] > radius).all(axis=0)]
    assert sum(map(reach.add, batches)) == len(points)
    if not has_core:
        seen = block[:, points]
        assert reach.last == seen[seen <= radius].max(initial=0)
        assert reach.beyond == seen[seen > radius].min(initial=distances.ceiling)
    reach.remove(points[::5])
    points, masses = np.setdiff1d(points, points[::5]), random.random(len(sites))
    is_near, coverage = (block <= radius).T, reach.coverage(masses)
    assert coverage[points] == pytest.approx(is_near[points] @ masses)
    assert np.isinf(np.delete(coverage, points)).all()
    if not len(sites):
        return
    matrix = reach.reduced()
    reaches = matrix.reaches.toarray()
    assert set(matrix.points) <= set(points)
    assert np.array_equal(reaches, is_near[np.ix_(matrix.points, matrix.sites)])
    assert (reaches[:, matrix.column_of] >= is_near[matrix.points]).all()
    left_out = 1.0 * reaches @ ~is_near[np.ix_(points, matrix.sites)].T
    assert (left_out == 0).any(axis=0).all()  # some row implies each point
    assert (1.0 * reaches.T @ ~reaches + np.eye(len(matrix.sites)) > 0).all()  # no column another


@kinds
@given(seed=seeds, rule=st.sampled_from(RULES))
def test_a_site_has_a_share_just_where_it_is_nearer_than_the_bound(kind, seed, rule):
    distances, _, _, random = drawn(seed, kind, rule)
    bound = min(random.choice([0.5, 1, 3, 5, 99]), distances.ceiling)
    levels = bound * (random.random((9, distances.num_points)) < 2 / distances.num_points)
    is_near = distances.block(np.arange(distances.num_sites)) < bound * (1 - 1e-12)
    shares = reach_shares(distances, csr_array(levels), bound)
    assert np.array_equal(shares.toarray(), levels @ is_near.T > 0)


def random_matrix(random):
    reaches = (random.random((50, 30)) < 0.12) | (np.arange(50)[:, None] % 30 == np.arange(30))
    return reaches, CoverMatrix(csr_array(reaches), np.arange(50), np.arange(30), np.arange(30))


@given(seeds)
def test_the_first_order_duals_are_feasible_and_nearly_optimal(seed):
    reaches, matrix = random_matrix(np.random.default_rng(seed))
    found = relax_cover(matrix, math.inf, Clock())
    optimum = linprog(np.ones(30), -1.0 * reaches, -np.ones(50)).fun
    assert found.duals.min() >= 0
    assert (found.duals @ reaches).max() <= 1 + 1e-12
    assert found.duals.sum() >= 0.97 * optimum
    assert (reaches @ found.y).min() > 0.9


@given(seeds)
def test_the_search_keeps_its_losses_true_while_it_shrinks_a_cover(seed):
    reaches, matrix = random_matrix(random := np.random.default_rng(seed))
    search = CoverSearch(matrix, np.arange(20), 30, random, far_centers=3)
    smallest, _ = search.shrink(0, 1e7, Clock())
    fewest = linprog(np.ones(30), -1.0 * reaches, -np.ones(50), integrality=1).fun
    assert reaches[:, smallest].any(axis=1).all()
    assert len(smallest) == round(fewest) == len(set(search.centers)) + 1
    state, own = search._state, reaches[:, search.centers]
    counts = own.sum(axis=1)
    assert state.weights.max() > 1
    assert np.array_equal(state.losses[: own.shape[1]], (state.weights * (counts == 1)) @ own)
    assert sorted(state.uncovered[: state.num_uncovered[0]]) == list(np.flatnonzero(counts == 0))
