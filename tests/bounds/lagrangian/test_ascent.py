import numpy as np
import pytest

from benchmarks.pairwise import pairwise
from fairclust import Problem
from fairclust.base.clock import Clock
from fairclust.bounds.lagrangian.ascent import WholeAscent
from fairclust.heuristics.seeding import seed_plan
from fairclust.model.executor import LocalExecutor
from fairclust.proofs.certificate import certify, forced_bounds
from tests.support import instance_of, optimum


def climbed(instance, num_climbs):
    sites = np.arange(instance.num_sites)
    centers = seed_plan(instance, sites, instance.fixed, np.random.default_rng(0))
    ascent, best = WholeAscent(instance, instance.plan(centers), sites, 1), []
    for _ in range(num_climbs):
        ascent.iterate(False, Clock())
        best.append(certify(instance, ascent.dual, LocalExecutor(), Clock()))
        assert best[-1].value == pytest.approx(ascent.value, rel=1e-3)
    return max(best, key=lambda priced: priced.value)


@pytest.mark.parametrize(("num_groups", "p"), [(1, 1), (3, 2), (40, 1)])
def test_the_ascent_nears_the_lp_on_heavy_tails_and_slack_groups(num_groups, p):
    random = np.random.default_rng(num_groups)
    points, groups = random.standard_t(2, (90, 2)), random.integers(num_groups, size=90)
    instance = instance_of(Problem.from_points(points, 6, p=p, groups=groups))
    assert 0.99 <= climbed(instance, 20).value / pairwise(instance, 1.0) <= 1 + 1e-6


def test_a_forced_bound_holds_for_the_plans_with_that_site():
    points = np.random.default_rng(0).normal(size=(14, 2))
    instance = instance_of(Problem.from_points(points, 3, groups=np.arange(14) % 2))
    bounds = forced_bounds(instance, climbed(instance, 3))
    assert bounds.max() > optimum(instance)[0]
    for site, bound in enumerate(bounds):
        forced = Problem.from_points(
            instance.distances.points, 3, group_weights=instance.weights.toarray(), fixed=[site]
        )
        assert bound <= optimum(forced)[0]
