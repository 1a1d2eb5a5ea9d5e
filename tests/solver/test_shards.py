"""The ascent by shards, on problems that are small enough to check in full."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fairclust.base.clock import Clock
from fairclust.heuristics.local_search import SearchTask
from fairclust.heuristics.part_search import ShardSearchTask, search_shard
from fairclust.heuristics.search import search
from fairclust.model.executor import LocalExecutor
from fairclust.model.openings import Openings
from fairclust.model.options import Options
from fairclust.solver.solve import solve_instance
from tests.large import LARGE, METRICS, SHARDED, clumps
from tests.support import cost_of, instance_of, proved, seeds, solve_with


@given(seed=seeds, metric=st.sampled_from(METRICS), p=st.sampled_from([1.0, 2.0]))
def test_the_smallest_shards_prove_no_more_than_their_prices_give(seed, metric, p):
    problem = clumps(seed, metric, p, size=400, k=3, fixed=[77][: seed % 2])
    params = replace(
        SHARDED,
        shard_points=40,
        iterations_on_few_points=2,
        iterations_on_many_points=2,
        left_out=("ClusterLP",),
    )
    certificate = solve_with(params, problem, gap=0.01).proof("certificate")
    assert certificate.bound <= proved(problem, certificate) * (1 + 1e-7)


@pytest.mark.parametrize("posed", [{}, {"fixed": [5, 700]}], ids=str)
def test_shards_prove_as_much_as_all_points_together(posed):
    problem, bounds, events = clumps(3, "euclidean", 1, size=3000, k=4, **posed), [], []
    for params in SHARDED, LARGE:
        instance = instance_of(problem, replace(params, left_out=("ClusterLP",), report_seconds=0))
        executor = LocalExecutor(1, events.append)
        bounds.append(solve_instance(instance, Options(gap=0.001), executor, Clock()).bound)
    assert {(event.name, event.num_tasks) for event in events} == {("ascend-shard", 4)}
    assert bounds[0] > 0.997 * bounds[1] > 0


def test_a_search_on_a_shard_improves_the_plan_for_all_points():
    instance = instance_of(clumps(5, "euclidean", 1, size=3000, k=6), SHARDED)
    start, sites = instance.plan(np.arange(0, 600, 100)), np.arange(0, instance.num_sites, 20)
    task = SearchTask((0,), sites, start.centers, start.cost, Openings.whole(start.centers), 0, 0)
    cost, centers = search_shard(instance, ShardSearchTask(1, task, start.group_costs), Clock())
    assert cost == pytest.approx(cost_of(instance, centers))
    assert cost < 1.1 * instance.plan(search(instance, task, Clock())).cost < start.cost


def test_all_points_go_on_together_where_shards_fall_short():
    """These shards have ten points to a center."""
    problem = clumps(1, "euclidean", 1, size=2000, num_groups=1, k=12)
    tiny = replace(SHARDED, shard_points=100, most_shards=16)
    # Estimates from such small samples would err by more than the difference.
    plainly = {"left_out": ("ClusterLP",), "sampled_points": 10_000}
    sharded, whole = (
        solve_with(replace(params, **plainly), problem).proof("certificate").bound
        for params in (tiny, LARGE)
    )
    assert sharded > 0.998 * whole > 0
