import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from fairclust.base.clock import Clock
from fairclust.solver.paper.radii import Radii, delta
from tests.support import KINDS, METRICS, instance_of, optimum, random_problem, seeds


def vol(instance, point, radius):
    (row,) = instance.among_points.block(np.array([point]))
    return (instance.weights.T @ (row <= radius).astype(float)).max() * radius**instance.p


def completed(radii):
    radii.tighten(np.full(radii.instance.num_points, np.inf), Clock())
    return radii.values


@given(seeds, st.sampled_from(METRICS), st.floats(0.01, 30))
def test_delta_is_where_the_volume_reaches_the_guess(seed, kind, guess):
    instance = instance_of(random_problem(seed, kind))
    for point, radius in enumerate(delta(instance, guess, Clock())):
        assert (
            vol(instance, point, radius * (1 - 1e-9))
            < guess
            <= vol(instance, point, radius * (1 + 1e-9))
        )


@given(seeds, st.sampled_from(METRICS), st.floats(0.01, 30))
def test_rho_forces_the_guess_and_is_within_twice_delta(seed, kind, guess):
    instance = instance_of(random_problem(seed, kind))
    rho = completed(Radii(instance, guess))
    among = instance.among_points.block(np.arange(instance.num_points))
    forced = ((rho[:, None] - among).clip(0) ** instance.p @ instance.weights).max(axis=1)
    assert (forced >= guess).all()
    assert forced == pytest.approx(guess, rel=1e-4)
    assert (rho <= 2 * delta(instance, guess, Clock()) * (1 + 1e-6)).all()


@given(seeds, st.sampled_from(KINDS))
def test_an_optimal_plan_is_within_its_radii(seed, kind):
    instance = instance_of(random_problem(seed, kind))
    least, plan = optimum(instance)
    assume(least > 0)
    distances = instance.plan(np.array(plan)).distances
    assert (distances <= completed(Radii(instance, least))).all()
    if kind in METRICS:  # the paper's claim on 2Δ
        assert (distances <= 2 * delta(instance, least, Clock()) * (1 + 1e-12)).all()


@given(seeds, st.floats(0.01, 3))
def test_no_radius_within_reach_is_left_out(seed, guess):
    instance = instance_of(random_problem(seed, "plane", size=300))
    rho, lazy = completed(Radii(instance, guess)), Radii(instance, guess)
    reach = rho * np.random.default_rng(seed).uniform(0, 1.3, len(rho))
    lazy.tighten(reach, Clock())
    binds = reach > rho * (1 + 1e-6)
    assert lazy.values[binds] == pytest.approx(rho[binds], rel=1e-6)
    assert (lazy.values >= rho * (1 - 1e-6)).all()
