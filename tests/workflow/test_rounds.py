"""Rounds of regions and of shards, on real Dask workers."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from fairclust import read_result
from fairclust.solver.presolve import presolve
from tests.cli.test_roads import ROADS, write_town
from tests.large import DIVIDED, SHARDED
from tests.solver.test_districts import DIVIDED as BY_COUNTY
from tests.solver.test_districts import counties
from tests.workflow.clusters import own_cluster
from tests.workflow.processes import until
from tests.workflow.test_run import finished_tasks


@pytest.fixture
def large(monkeypatch, tmp_path):
    """Writes a map, and lets the commands of this process take it for a large one."""
    random = np.random.default_rng(0)
    x, y = random.uniform(0, 100, (2, 1200))
    pq.write_table(
        pa.table({"x": x, "y": y, "g": x > random.uniform(0, 150, 1200)}), tmp_path / "p.parquet"
    )
    return lambda params: monkeypatch.setattr(
        "fairclust.jobs.solving.presolve", partial(presolve, params=params)
    )


def answer(folder):
    result = read_result(folder)
    return result.centers.tolist(), result.lower_bound


def forget_later_tasks(home):
    """Leaves the records that a run which was killed halfway would have, and returns them."""
    (folder,), finished = home.glob(".fairclust-work/job-*"), finished_tasks(home)
    for name in sorted(finished, key=finished.get)[len(finished) // 2 :]:
        (folder / name).unlink()
    return finished_tasks(home)


def test_regions_outlive_a_worker_and_a_run_resumes_from_its_rounds(run_here, cli, large, tmp_path):
    large(DIVIDED)
    words = "p.parquet --group g --k 40 --gap 0.02"
    cli(f"solve {words} --out local")
    with own_cluster(2) as own, ThreadPoolExecutor() as pool:
        killing = pool.submit(
            lambda: until(lambda: finished_tasks(tmp_path)) and own.workers[0].kill()
        )
        run_here(f"run {words} --scheduler {own.address} --out r")
        killing.result()
        assert answer("r") == answer("local")
        (folder,) = tmp_path.glob(".fairclust-work/job-*")
        assert not list(folder.glob("instance-*")), "no task reads the whole instance"

        finished, kept = finished_tasks(tmp_path), forget_later_tasks(tmp_path)
        run_here(f"run {words} --scheduler {own.address} --out r --overwrite")
    assert answer("r") == answer("local")
    assert kept.items() < finished_tasks(tmp_path).items()
    assert finished_tasks(tmp_path).keys() == finished.keys()


def test_prefect_shows_each_round_of_shards(run_here, cli, large, api, last_run):
    large(SHARDED)
    words = "p.parquet --group g --k 4 --gap 0.002"
    cli(f"solve {words} --out local")
    run_here(f"run {words} --out r")
    assert answer("r") == answer("local")
    of_run = {"flow_runs": {"id": {"any_": [last_run()["id"]]}}}

    def completed():
        tasks = api.post("/task_runs/filter", json=of_run).json()
        return {each["name"] for each in tasks if each["state_type"] == "COMPLETED"}

    until(lambda: {f"ascend-shard, round {n}: 4 tasks" for n in (1, 2)} <= completed())


@pytest.mark.parametrize("question", ["", "--within 6"])
def test_workers_compute_the_times_on_roads(run_here, cli, question):
    write_town(260)
    words = f"{ROADS} {question} --k 3 --gap 0.02"
    cli(f"solve {words} --out here/r")
    with own_cluster(2) as own:
        run_here(f"run {words} --scheduler {own.address} --out r")
        assert cli(f"verify r --scheduler {own.address}")[0] == 0
        cli(f"distances {ROADS} --scheduler {own.address} --out far.parquet")
    assert answer("r") == answer("here/r")
    cli(f"distances {ROADS} --out near.parquet")
    assert pq.read_table("far.parquet") == pq.read_table("near.parquet")


@pytest.mark.parametrize("flags", ["--gap 0.05", "--capacity 16"])
def test_districts_get_the_same_plan_and_bound_from_workers_and_resume(
    run_here, cli, large, tmp_path, flags
):
    large(replace(BY_COUNTY, weighting_patience=2, priced_cut_rounds=12))
    problem = counties()
    (x, y), county = problem.distances.points.T, problem.weights.indices
    pq.write_table(pa.table({"x": x, "y": y, "county": county}), "counties.parquet")
    words = f"counties.parquet --group county --k 110 {flags}"
    cli(f"solve {words} --out local")
    with own_cluster(2) as own:
        run_here(f"run {words} --scheduler {own.address} --out r")
        assert answer("r") == answer("local")
        kept = forget_later_tasks(tmp_path)
        run_here(f"run {words} --scheduler {own.address} --out r --overwrite")
    assert answer("r") == answer("local")
    assert kept.items() < finished_tasks(tmp_path).items()
    assert read_result("r").lower_bound > read_result("r").certified_bound
