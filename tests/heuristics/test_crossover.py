import itertools

import numpy as np
from hypothesis import given
from scipy.spatial.distance import cdist

from fairclust.heuristics.crossover import crossover
from tests.support import seeds


def crossed(costs, weights, plan, other):
    before, after = (each[costs[each].argmin(axis=0)] for each in (plan, other))
    changes = weights * (costs[other].min(axis=0) - costs[plan].min(axis=0).astype(float))
    return crossover(plan, other, before, after, changes)


@given(seeds)
def test_a_child_has_k_centers_and_is_no_worse_than_its_parents(seed):
    random = np.random.default_rng(seed)
    points, weights = random.integers(30, size=(120, 2)), random.random(120)
    costs = cdist(points, points).astype(np.float32)
    plan = random.choice(120, 40, replace=False)
    other = np.append(plan[:25], random.permutation(np.setdiff1d(np.arange(120), plan))[:15])
    child = crossed(costs, weights, plan, other)
    cost, *parents = (weights @ costs[each].min(axis=0) for each in (child, plan, other))
    assert len(child) == 40
    assert cost <= min(parents) * (1 + 1e-9)


def test_each_town_takes_its_better_half():
    towns = np.array([[100.0 * i + x] for i, x in itertools.product(range(2), range(3))])
    costs = cdist(towns, towns).astype(np.float32)
    assert crossed(costs, np.ones(6), np.array([1, 3]), np.array([0, 4])).tolist() == [1, 4]
