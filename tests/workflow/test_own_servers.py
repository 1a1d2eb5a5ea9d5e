"""Runs on the user's own Prefect and Dask: a profile, a notebook, a cluster at rest."""

import json
import subprocess
import sys

import pytest
from distributed import LocalCluster

from fairclust import read_result
from fairclust.workflow.services.processes import free_port
from tests.workflow.processes import call, until

CONFIGURED = {
    ".env": "PREFECT_API_URL={}",
    "prefect.toml": '[api]\nurl = "{}"',
    "home/profiles.toml": 'active = "mine"\n[profiles.mine]\nPREFECT_API_URL = "{}"',
}


def configured(folder, file, address, env):
    (folder / "home").mkdir()
    (folder / file).write_text(CONFIGURED[file].format(address))
    others = {name: value for name, value in env.items() if name != "PREFECT_API_URL"}
    return others | {"PREFECT_HOME": str(folder / "home")}


def test_the_server_of_a_profile_records_the_run(tmp_path, stack, api, job):
    env = configured(tmp_path, "home/profiles.toml", stack.api, stack.env)
    answer, *said = call("fairclust", f"run {job.words} --out r --json", env, tmp_path).splitlines()
    assert "temporary" not in str(said)
    named = {"flow_runs": {"name": {"any_": [json.loads(answer)["run_id"]]}}}
    (recorded,) = api.post("/flow_runs/filter", json=named).json()
    assert recorded["state_type"] == "COMPLETED"

    def states():
        return {each["state_type"] for each in api.post("/task_runs/filter", json=named).json()}

    # The last events and logs leave the process as it exits.
    until(lambda: states() == {"COMPLETED"}, 60, 0.3)
    of_run = {"logs": {"flow_run_id": {"any_": [recorded["id"]]}}, "sort": "TIMESTAMP_DESC"}
    until(
        lambda: "Finished in state" in api.post("/logs/filter", json=of_run).json()[0]["message"],
        60,
        0.3,
    )


@pytest.mark.parametrize("file", [".env", "prefect.toml"])
def test_a_configured_server_that_is_away_is_named(tmp_path, stack, job, file):
    address = f"http://127.0.0.1:{free_port()}/api"
    env = configured(tmp_path, file, address, stack.env)
    said = call("fairclust", f"run {job.words} --out r", env, tmp_path, code=1)
    assert f"The Prefect server at {address} does not let this run in" in said


# A notebook has a running event loop, and here a client and a flow that cannot be pickled.
NOTEBOOK = """
import asyncio, json, sys, threading
from distributed import Client, LocalCluster, default_client
from fairclust.workflow import Request, cluster
from prefect import flow, task

def cell(points, scheduler):
    lock = threading.Lock()

    @task(cache_policy=None)
    def inner(request, held):
        with lock:
            return sorted({each.worker for each in cluster(request).guesses})

    @flow
    def mine(out, scheduler):
        request = Request(points=points, group="g", k=6, out=out, scheduler=scheduler)
        return inner(request, lock)

    local = dict(host="127.0.0.1", dashboard_address="127.0.0.1:0", protocol="tls")
    own = LocalCluster(n_workers=1, processes=False, security=True, **local)
    with own, Client(own) as client:
        print(json.dumps([mine("named/r", scheduler), mine("own/r", None)]))
        assert default_client() is client and client.submit(abs, -1).result() == 1

async def kernel():
    cell(*sys.argv[1:])

asyncio.run(kernel())
"""


def test_a_named_scheduler_comes_before_the_callers_client(tmp_path, stack, job):
    env = {name: value for name, value in stack.env.items() if name != "DASK_SCHEDULER_ADDRESS"}
    done = subprocess.run(
        [sys.executable, "-c", NOTEBOOK, job.points, stack.scheduler],
        env=env,
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr[-3000:]
    named, own = json.loads(done.stdout)
    assert all(worker.startswith("tls://") for worker in named)
    assert (len(named), own) == (2, ["0"])
    assert read_result(tmp_path / "own/r").centers.tolist() == job.centers


def test_an_adaptive_cluster_at_rest_scales_up(run_here, tmp_path, job):
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with LocalCluster(n_workers=0, threads_per_worker=1, **local) as cluster:
        cluster.adapt(minimum=0, maximum=1, interval="200ms", wait_count=100)
        words = f"run {job.words} --scheduler {cluster.scheduler_address} --out {tmp_path}/r"
        run_here(words)
    assert read_result(tmp_path / "r").centers.tolist() == job.centers
