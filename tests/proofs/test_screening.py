from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fairclust.base.clock import Clock
from fairclust.bounds.lagrangian.estimates import estimate
from fairclust.distances import Coordinates
from fairclust.distances.gain_bounds import GainBounds
from fairclust.model.executor import LocalExecutor
from fairclust.proofs.certificate import certify, unproved
from tests.large import LARGE, METRICS, clumps
from tests.support import instance_of, matrix, seeds

powers = st.sampled_from([1.0, 1.4, 2.0, 3.0])


def priced(instance, seed):
    """Levels near a plan's costs, with some far off; and each site's gain by the formula."""
    random = np.random.default_rng(seed)
    multipliers = random.dirichlet(np.ones(instance.num_groups))
    multipliers[0] *= seed % 2  # then some points have a price but no weight
    plan, mixed = (
        instance.plan(random.choice(instance.num_sites, 9)),
        instance.weights @ multipliers,
    )
    reach = plan.distances + random.uniform(0, 0.3) * plan.distances.mean()
    reach *= random.choice([1, 0, 30], len(reach), p=[0.97, 0.025, 0.005])
    prices = mixed * reach**instance.p
    prices[:3] += prices.mean() * np.array([1, -2, 0.5])
    savings = prices[:, None] - mixed[:, None] * matrix(instance) ** instance.p
    return unproved(multipliers, prices), savings.clip(0).sum(axis=0)


@pytest.mark.parametrize("metric", METRICS)
@given(seed=seeds, p=powers, num_axes=st.sampled_from([1, 2, 5]), num_fixed=st.integers(0, 2))
def test_a_pruned_pass_gives_the_bound_of_the_full_one(metric, seed, p, num_axes, num_fixed):
    num_axes = 2 if metric == "great_circle" else num_axes
    problem = clumps(seed, metric, p, num_axes=num_axes, fixed=[77, 300][:num_fixed])
    dual, gains = priced(instance := instance_of(problem), seed)
    full = certify(instance, dual, LocalExecutor(1), Clock())
    large = replace(instance, params=LARGE)
    pruned = certify(large, dual, LocalExecutor(1), Clock())
    assert full.gains == pytest.approx(gains, rel=1e-7, abs=1e-9 * gains.max())
    assert pruned.value == pytest.approx(full.value, abs=1e-12 * (dual.prices.sum() + gains.max()))
    assert (pruned.gains >= full.gains * (1 - 1e-12)).all()


@pytest.mark.parametrize("metric", METRICS)
@given(seed=seeds, p=powers, count=st.sampled_from([1, 7, 100, 1000]))
def test_cells_give_upper_bounds(metric, seed, p, count):
    dual, gains = priced(instance := instance_of(clumps(seed, metric, p, size=300)), seed)
    distances, mixed = instance.distances, instance.weights @ dual.multipliers
    cells = GainBounds(distances.points, metric, dual.prices, mixed, p).cells(count)
    upper_bounds = distances.cell_gains(np.arange(instance.num_sites), cells, p)
    assert (upper_bounds >= gains * (1 - 1e-10)).all()
    if count == 1000 and metric != "great_circle":  # each place is a cell; long arcs fall short
        assert (upper_bounds <= gains * 1.01 + cells.rest * 1.01 + 1e-3 * gains.max()).mean() > 0.5


@given(seeds, st.sampled_from([1.0, 2.0]), st.sampled_from([1e-60, 1, 1e60]), st.booleans())
def test_gains_in_float32_are_never_too_low(seed, p, unit, has_outlier):
    random = np.random.default_rng(seed)
    points = unit * (random.normal(size=(200, random.integers(4, 30))) + random.choice([0, 1e6]))
    points[0] += unit * 1e4 * has_outlier
    distances, sites = Coordinates(points, points, "euclidean"), np.arange(200)
    weights = random.lognormal(0, random.choice([1, 30]), 200)
    reach = unit * random.uniform(0, 1.5, 200) * points.shape[1] ** 0.5
    terms = sites, weights * reach**p, weights, reach, p
    (exact,), (rough,) = distances.gains(*terms), distances.rough_gains(*terms)
    assert (rough >= exact).all()
    assert has_outlier or rough.max() < 1.02 * exact.max()


def test_most_sites_are_skipped_and_an_estimate_finds_the_best():
    instance = instance_of(clumps(0, "euclidean", 1, size=2000))
    levels = instance.plan(np.arange(0, 1900, 200)).distances + 0.3
    dual = unproved(np.full(4, 0.25), instance.weights @ np.full(4, 0.25) * levels)
    full = certify(instance, dual, LocalExecutor(1), Clock())
    large = replace(instance, params=LARGE)
    pruned = certify(large, dual, LocalExecutor(2), Clock())
    guessed = estimate(large, dual, np.arange(3), LocalExecutor(2), Clock())
    assert certify(large, dual, LocalExecutor(1), Clock(limit=0)) is None
    radii = replace(dual, radii=levels * 0.8)
    within = certify(large, radii, LocalExecutor(1), Clock()).value
    assert np.isclose(pruned.gains, full.gains, rtol=1e-11).mean() < 0.2
    assert guessed.value == pytest.approx(full.value)
    assert within == pytest.approx(certify(instance, radii, LocalExecutor(1), Clock()).value)
