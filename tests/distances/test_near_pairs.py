"""Every way to the near pairs, on every kind of distances, against the whole block."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fairclust.distances import Coordinates, Distances, Matrix, Subset
from fairclust.distances.base import RUN
from fairclust.distances.ordering import spatial_order
from fairclust.distances.pair_table import ListedPairs, SiteLists
from fairclust.distances.trips import LimitedTrips, TripRule
from tests.large import METRICS
from tests.support import seeds

RULES = (
    TripRule(),
    TripRule(within=3),
    TripRule(cutoff=3),
    TripRule(max_distance=4),
    TripRule(within=2, max_distance=4),
    TripRule(cutoff=3, max_distance=5),
    TripRule(cutoff=5, max_distance=3),
    "limits",
)
kinds = pytest.mark.parametrize("kind", [*METRICS, "matrix", "table"])


def listed(values):
    """A table of the finite ones of (sites, points) values."""
    is_there = np.isfinite(values)
    starts, points = np.append(0, is_there.sum(axis=1).cumsum()), np.nonzero(is_there)[1]
    return ListedPairs(
        SiteLists(starts, points.astype(np.int32), values[is_there]), values.shape[1]
    )


def drawn(seed, kind, rule):
    """Whole numbers, so that there are ties, also with the thresholds. And some of the sites."""
    random = np.random.default_rng(seed)
    num_points, num_sites = random.choice([1, 64, 150, 700]), random.choice([1, 12, 90, 600])
    if kind in METRICS:
        unit = 1 / 111 if kind == "great_circle" else 1
        points, sites = (unit * random.integers(25, size=(n, 2)) for n in (num_points, num_sites))
        lengths = Coordinates(points, sites, kind)
    else:
        values = random.integers(9, size=(num_sites, num_points)).astype(float)
        values[random.random(values.shape) < random.choice([0, 0.9, 0.995])] = np.inf
        lengths = Matrix(values) if kind == "matrix" else listed(values)
        assert np.array_equal(lengths.block(np.arange(num_sites)), values)
    for _ in range(random.integers(3)):
        size, whole = lengths.num_points, lengths.block(np.arange(num_sites))
        kept = random.choice(size, (3 * size + 3) // 4, replace=random.random() < 0.3)
        lengths = lengths.of_points(kept)
        assert np.array_equal(lengths.block(np.arange(num_sites)), whole[:, kept])
    size = lengths.num_points
    if rule == "limits":
        distances = LimitedTrips(
            lengths, random.integers(8, size=size) + 0.0, random.random(size) < 0.5
        )
    else:
        distances = rule.over(lengths)
    sites = random.permutation(num_sites)[: random.choice([0, num_sites // 2 + 1, num_sites])]
    return distances, sites, random.choice([-1, 0, 1, 2, 3, 6, np.inf], size), random


@kinds
@given(seed=seeds, rule=st.sampled_from(RULES), count=st.integers(1, 4))
def test_the_nearest_sites_are_those_of_the_block(kind, seed, rule, count):
    distances, sites, _, random = drawn(seed, kind, rule)
    block = np.vstack([distances.block(sites), np.full((count, distances.num_points), np.inf)])
    labels, ranked = distances.ranked(sites, count)
    assert np.array_equal(ranked, np.sort(block, axis=0)[:count])
    points = np.arange(distances.num_points)
    assert np.array_equal(block[labels, points], ranked[0])
    if rule == TripRule():
        assert np.array_equal(labels, np.where(np.isinf(ranked[0]), -1, block.argmin(axis=0)))
    own = random.integers(-1, len(sites), distances.num_points)
    assert np.array_equal(distances.paired(np.append(sites, -1)[own]), block[own, points])


@kinds
@given(seed=seeds, rule=st.sampled_from(RULES))
def test_the_near_pairs_are_those_of_the_block(kind, seed, rule):
    distances, sites, reach, _ = drawn(seed, kind, rule)
    block, pairs = distances.block(sites), distances.pairs(sites, reach).tocoo()
    is_near = (block <= reach) & (block < distances.ceiling)
    assert np.array_equal((pairs.row, pairs.col), np.nonzero(is_near))
    assert np.array_equal(pairs.data, block[is_near])
    positions, runs = distances.near_runs(sites, reach)
    filled = np.pad(block, [(0, 0), (0, -block.shape[1] % RUN)], constant_values=np.inf)
    rows = filled.reshape(len(sites), filled.shape[1] // RUN, RUN)[positions, runs]
    assert np.array_equal(distances.rows(sites[positions], runs), rows)


@kinds
@given(seed=seeds, rule=st.sampled_from(RULES), p=st.sampled_from([1.0, 1.5, 2.0]))
def test_gains_from_the_near_pairs_are_those_of_the_block(kind, seed, rule, p):
    distances, sites, reach, random = drawn(seed, kind, rule)
    prices, weights = random.normal(4, 8, len(reach)), random.choice([0, 0.5, 2], len(reach))
    task = sites, prices, weights, np.minimum(reach * (1 + 1e-9), 1e300), p
    found, expected = (
        np.concatenate([[], *f(distances, *task)]) for f in (type(distances).gains, Distances.gains)
    )
    assert found == pytest.approx(expected, rel=1e-11, abs=1e-11)


@kinds
@given(seed=seeds)
def test_the_closest_sites_and_points_are_the_first_nearest(kind, seed):
    distances, *_ = drawn(seed, kind, TripRule())
    whole = Subset(distances, np.arange(distances.num_points), np.arange(distances.num_sites))
    for found, expected in zip(distances.closest(), whole.closest(), strict=True):
        assert np.array_equal(found, expected)


def test_a_site_gains_from_beyond_the_limit_where_such_a_trip_is_allowed():
    line = np.array([[0.0], [10]])
    limited = LimitedTrips(
        Coordinates(line, line, "euclidean"), np.ones(2), np.zeros(2, bool), beyond=1.0
    )
    (gains,) = limited.gains(np.arange(2), np.array([3, 0.5]), np.ones(2), np.full(2, 3.0), 1.0)
    assert gains.tolist() == [3, 2.5]


def test_a_run_lists_only_the_sites_around_it():
    line = np.arange(100.0 * RUN)[:, None]
    positions, runs = Coordinates(line, line, "euclidean").near_runs(
        np.arange(0, len(line), RUN), np.full(len(line), 1.0)
    )
    assert sorted(set(positions - runs)) == [0, 1]
    assert len(runs) == 199


@pytest.mark.parametrize("metric", METRICS)
def test_no_pair_is_lost_where_whole_branches_are_skipped(metric, monkeypatch):
    monkeypatch.setattr("fairclust.distances.coordinates.ENTRIES_AT_ONCE", 50)
    random, size = np.random.default_rng(0), 13_000
    points = random.random((size, 2)) * [10, 80]
    points = points[spatial_order(points)]
    distances, sites = Coordinates(points, points[::17], metric), np.arange(size // 17)
    reach = random.lognormal(size=size) * (20 if metric == "great_circle" else 0.2)
    reach[[5, -1]] *= 300
    task = sites, reach, np.ones(size), reach, 1.0
    found, expected = (
        np.concatenate([*f(distances, *task)]) for f in (Coordinates.gains, Distances.gains)
    )
    assert found == pytest.approx(expected, rel=1e-11)
    pairs = distances.pairs(sites, reach).tocoo()
    assert np.array_equal((pairs.row, pairs.col), np.nonzero(distances.block(sites) <= reach))
