from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.sparse import csr_array

from fairclust.base.clock import Clock
from fairclust.model.executor import LocalExecutor
from fairclust.proofs.scores import all_scores
from fairclust.proofs.shares import GroupIndex, cut_scores
from tests.large import LARGE, METRICS, clumps
from tests.support import instance_of, seeds


@pytest.mark.parametrize("metric", METRICS)
@given(seed=seeds, p=st.sampled_from([1.0, 2.0, 2.5]), miss=st.sampled_from([-0.3, -1e-7, 1e-7, 1]))
def test_pruned_loads_give_the_answer_of_the_full_ones(metric, seed, p, miss):
    problem = clumps(seed, metric, p, size=400, k=3, are_apart=True, fixed=[50][: seed % 2])
    instance, random = instance_of(problem), np.random.default_rng(seed)
    members, groups = GroupIndex.of(instance.weights), np.arange(4).repeat(2)
    costs = instance.plan(random.choice(instance.num_sites, 20)).distances ** p
    levels = (costs + costs.mean())[members.points[members.entries(groups)]]
    totals = members.totals(groups, levels)
    cuts = members.rounded(groups, levels, totals * random.uniform(0.1, 1, 8), totals.min() / 5)
    weights = random.random(8)
    (full,) = cut_scores(instance.distances, p, members, cuts, csr_array(weights[None]), Clock())
    most = instance.allowed.best(full).gain
    assume(most > 0)
    goal = most * (1 + miss)
    margin = weights.sum() / goal - 1
    pruned = all_scores(
        replace(instance, params=LARGE),
        members,
        cuts,
        weights,
        LocalExecutor(1),
        Clock(),
        margin=margin,
    )
    assert (instance.allowed.best(pruned).gain < goal) == (miss > 0)
    assert miss < 0 or (pruned >= full - 1e-9).all()
