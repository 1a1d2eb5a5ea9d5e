"""Plans that cost a tiny share of the plan that the search starts from."""

import numpy as np
import pytest

from fairclust import Problem, solve
from fairclust.base.clock import Clock
from fairclust.heuristics import local_search
from fairclust.heuristics.search import search
from fairclust.model.openings import Openings
from tests.support import instance_of, optimum


def few_roads(seed):
    random = np.random.default_rng(seed)
    times = random.integers(10, 400, (13, 11)) / 7
    times[random.random(times.shape) < 0.5] = 999_999
    return Problem.from_distances(times, 4, p=2, groups=random.integers(3, size=13))


def steep(seed):
    random = np.random.default_rng(seed)
    return Problem.from_points(random.normal(size=(13, 2)), 4, p=40, groups=np.arange(13) % 4)


@pytest.fixture(autouse=True)
def _descents_end_by_themselves(monkeypatch):
    descend = local_search.descend

    def bounded(*arguments):
        # Far more swaps than any descent on so few sites needs.
        cost, is_over = descend(*arguments[:5], 300, *arguments[6:])
        assert is_over
        return cost, is_over

    monkeypatch.setattr(local_search, "descend", bounded)


@pytest.mark.parametrize("make", [few_roads, steep])
@pytest.mark.slow
def test_a_search_from_a_far_dearer_plan_finds_the_best(make):
    num_far = 0
    for seed in range(25):
        instance = instance_of(make(seed))
        sites, start = np.arange(instance.num_sites), instance.plan(np.arange(4))
        openings, (least, _) = Openings(sites, np.ones(len(sites))), optimum(instance)
        job = local_search.SearchTask((seed,), sites, start.centers, start.cost, openings, 10, 60)
        found = instance.plan(search(instance, job, Clock()))
        assert found.cost == pytest.approx(least, rel=1e-5, abs=0)
        num_far += least < 1e-8 * start.cost
    assert num_far >= 5


@pytest.mark.parametrize("make", [few_roads, steep])
@pytest.mark.parametrize("seed", range(10))
def test_a_run_finds_the_best_plan_and_a_true_bound(make, seed):
    problem = make(seed)
    result, (least, _) = solve(problem, workers=1), optimum(problem)
    assert result.lower_bound <= least <= result.fair_cost * (1 + 1e-12) <= least * 1.001
