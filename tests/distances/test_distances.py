import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from fairclust.base.clock import Clock
from fairclust.distances import Coordinates, Matrix
from fairclust.distances.metric import is_metric
from fairclust.distances.ordering import spatial_order
from tests.support import seeds

metrics = st.sampled_from(["euclidean", "manhattan", "chebyshev", "great_circle"])


def drawn(seed, metric):
    random = np.random.default_rng(seed)
    points, sites = (random.uniform(-1, 1, (random.integers(1, 400), 2)) * [90, 180] for _ in "ps")
    points = points[spatial_order(points)]
    if metric != "great_circle":
        return Coordinates(points, sites, metric), cdist(
            sites, points, metric.replace("manhattan", "cityblock")
        )
    a, b = np.radians(sites)[:, None], np.radians(points)[None]
    half = np.sin((a - b) / 2) ** 2
    chord = half[..., 0] + np.cos(a[..., 0]) * np.cos(b[..., 0]) * half[..., 1]
    return Coordinates(points, sites, metric), 2 * 6371.0088 * np.arcsin(np.sqrt(chord))


@given(seeds, metrics)
def test_blocks_and_closest_match_the_formulas(seed, metric):
    distances, expected = drawn(seed, metric)
    found = distances.block(np.arange(distances.num_sites))
    np.testing.assert_allclose(found, expected, rtol=1e-11, strict=True)
    for each in distances, Matrix(expected):
        sites, points = each.closest()
        assert sites.tolist() == expected.argmin(axis=0).tolist()
        assert points.tolist() == expected.argmin(axis=1).tolist()


@given(seeds, metrics, st.sampled_from([1.0, 1.7, 2.0, 3.0]))
def test_fused_gains_skip_nothing_that_counts(seed, metric, p):
    distances, block = drawn(seed, metric)
    random = np.random.default_rng(seed)
    reach = random.uniform(-0.1, 0.4, distances.num_points) * block.mean()
    weights = random.random(len(reach)) * (random.random(len(reach)) < 0.8)
    prices = random.random(len(reach)) * np.abs(reach) ** p
    expected = ((prices - weights * block**p).clip(0) * (block <= reach)).sum(axis=1)
    found = np.concatenate(list(distances.gains(np.arange(len(block)), prices, weights, reach, p)))
    assert found == pytest.approx(expected, rel=1e-9, abs=1e-9 * expected.max())


def test_only_metrics_pass_the_check():
    points = np.random.default_rng(0).normal(size=(600, 1))
    metric = cdist(points, points)
    assert is_metric(Matrix(metric), Clock())
    assert not is_metric(Matrix(metric), Clock(limit=0))
    for cells, value in [
        (([0, 599], [599, 0]), 99),
        (([0], [599]), 0),
        (([5], [5]), 1e-9),
        (([1], [2]), np.inf),
    ]:
        broken = metric.copy()
        broken[cells] = value
        assert not is_metric(Matrix(broken), Clock())


@given(seeds, st.integers(1, 700), st.sampled_from([2, 5, 10**6]))
def test_the_spatial_order_keeps_runs_apart(seed, size, num_values):
    line = np.random.default_rng(seed).integers(num_values, size=size).astype(float)
    order = spatial_order(np.column_stack([np.zeros(size), line]))
    assert sorted(order) == list(range(size))
    runs = np.split(line[order], range(32, size, 32))
    assert np.concatenate([np.sort(run) for run in runs]).tolist() == sorted(line)
