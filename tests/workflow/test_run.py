"""`fairclust run`, with real servers and workers on loopback."""

import base64
import json
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import boto3
import numpy as np
import psutil
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from moto.server import ThreadedMotoServer
from scipy.spatial import KDTree

from fairclust import read_result
from fairclust.cli import run
from fairclust.storage.proof_tables import TREE_TABLES
from fairclust.storage.tables import FORMAT_VERSION, tables_of
from tests.support import APART, priced_people
from tests.terminal import Terminal, at_terminal
from tests.workflow.clusters import own_cluster
from tests.workflow.processes import assert_gone, assert_on_loopback, call, command, running, until


def finished_tasks(folder):
    return {
        file.name: file.stat().st_mtime_ns
        for file in folder.glob(".fairclust-work/*/done-*.parquet")
    }


def test_with_nothing_configured_it_starts_and_stops_its_own_servers(tmp_path, job):
    with Terminal(f"run {job.words} --workers 2 --out {tmp_path}/r") as run:
        run.wait_for("Drafting")
        family = psutil.Process(run.pid).children(recursive=True)
        assert_on_loopback(run.pid)
        assert "this run has a temporary one" in run.finish()
    assert_gone(family)
    result = read_result(tmp_path / "r")
    assert (result.centers.tolist(), result.lower_bound) == (job.centers, job.result.lower_bound)
    assert (
        {each.worker for each in result.guesses}
        == {each.worker for each in result.trials}
        == {"0", "1"}
    )
    files = [file for file in (tmp_path / ".fairclust-work").rglob("*") if file.is_file()]
    assert any(file.name.startswith("tile-") for file in files)
    assert all(
        pq.read_table(file) if file.suffix == ".parquet" else json.loads(file.read_text())
        for file in files
    )


def test_a_killed_flow_resumes_and_a_changed_input_does_not(run_here, tmp_path, stack, job):
    (tmp_path / "p.csv").write_text(job.points.read_text())
    words = f"run {tmp_path}/p.csv --group g --k 6 --out {tmp_path}/r --overwrite"
    env = {name: value for name, value in stack.env.items() if name != "DASK_SCHEDULER_ADDRESS"}
    with running(command("fairclust", f"{words} --workers 1"), env=env) as run:
        until(lambda: len(finished_tasks(tmp_path)) >= 3)
        family = psutil.Process(run.pid).children(recursive=True)
    assert_gone(family)
    assert not (tmp_path / "r").exists()
    before = finished_tasks(tmp_path)

    run_here(words)
    result = read_result(tmp_path / "r")
    assert result.centers.tolist() == job.centers
    assert before.items() < finished_tasks(tmp_path).items()
    # The first run's only worker was named 0, and the second run's are named by their addresses.
    assert (
        [each.worker for each in result.guesses[:2]]
        == ["0", "0"]
        != [each.worker for each in result.guesses[-2:]]
    )

    (tmp_path / "p.csv").write_text(job.points.read_text() + "0,0,g1\n")
    run_here(words)
    assert "0" not in {each.worker for each in read_result(tmp_path / "r").guesses}


def test_a_killed_worker_costs_nothing_but_time_and_one_worker_agrees(run_here, tmp_path, job):
    with own_cluster(2) as own, ThreadPoolExecutor() as pool:
        killing = pool.submit(
            lambda: until(lambda: finished_tasks(tmp_path)) and own.workers[0].kill()
        )
        run_here(f"run {job.words} --scheduler {own.address} --out r")
        killing.result()
        run_here(f"run {job.words} --scheduler {own.address} --out one/r")
    for folder in "r", "one/r":
        result = read_result(tmp_path / folder)
        assert (result.centers.tolist(), result.lower_bound) == (
            job.centers,
            job.result.lower_bound,
        )
    assert len({each.worker for each in result.guesses}) == 1


def test_trees_grow_on_the_workers_as_they_do_in_one_process(run_here, tmp_path, cli):
    (tmp_path / "p.csv").write_text(APART)
    words = "p.csv --group g --k 12 --method exact"
    run_here(f"run {words} --out r")
    run_here(f"sweep {words} --out s")
    cli(f"solve {words} --out local")
    local = read_result("local")
    for folder in "r", "s/k-12":
        result = read_result(folder)
        assert result.centers.tolist() == local.centers.tolist()
        assert result.proof("tree").nodes == local.proof("tree").nodes
        for name in TREE_TABLES:
            own, other = (pq.read_table(f"{each}/{name}.parquet") for each in (folder, "local"))
            assert own.drop_columns("run_id").equals(other.drop_columns("run_id"))
        assert "Replayed a tree" in cli(f"verify {folder}")[1]


def test_from_and_to_s3(tmp_path, stack, job):
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    try:
        endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
        keys = {"aws_access_key_id": "made-up", "aws_secret_access_key": "made-up-too"}
        s3 = boto3.client("s3", endpoint_url=endpoint, region_name="us-east-1", **keys)
        s3.create_bucket(Bucket="plans")
        s3.upload_file(str(job.points), "plans", "in/p.csv")
        env = (
            stack.env
            | {name.upper(): value for name, value in keys.items()}
            | {"AWS_ENDPOINT_URL": endpoint}
        )
        del env["DASK_SCHEDULER_ADDRESS"]
        call("fairclust", "solve s3://plans/in/p.csv --k 2 --out s3://plans/out/r", env, tmp_path)
        words = (
            "run s3://plans/in/p.csv --group g --k 6 --out s3://plans/out/r --workers 1 --overwrite"
        )
        call("fairclust", words, env, tmp_path)
        call("fairclust", "verify s3://plans/out/r", env, tmp_path)
        stored = [each["Key"] for each in s3.list_objects_v2(Bucket="plans")["Contents"]]
        centers = s3.get_object(Bucket="plans", Key="out/r/centers.parquet")["Body"].read()
    finally:
        server.stop()
    assert pq.read_table(pa.BufferReader(centers))["center_id"].to_pylist() == job.centers
    assert any(key.startswith("out/.fairclust-work/") and "/tile-" in key for key in stored)
    assert sum(key.startswith("out/r/") for key in stored) == len(
        tables_of(FORMAT_VERSION, has_tree=False)
    )
    assert os.listdir(tmp_path) == []


OWN_FLOW = """
import sys
from fairclust.workflow import Request, cluster
from prefect import flow

@flow
def mine(url):
    return cluster(Request(points=url, k=2, out="r")).centers.tolist()

print("centers", mine(open("url").read()))
"""


def test_ones_own_flow_retries_a_passing_fault_and_shows_no_password(tmp_path, stack):
    requests = []

    class Flaky(BaseHTTPRequestHandler):
        def do_GET(self):
            requests.append(self.headers["Authorization"])
            self.send_response(503 if len(requests) <= 3 else 200)
            self.send_header("Content-Length", "14")
            self.end_headers()
            if self.command == "GET":
                self.wfile.write(b"x\n0\n1\n2\n8\n9\n9\n")

        do_HEAD = do_GET

    with ThreadingHTTPServer(("127.0.0.1", 0), Flaky) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        (tmp_path / "url").write_text(
            f"http://ann:hunter2@127.0.0.1:{server.server_port}/p.csv?token=hunter2"
        )
        done = subprocess.run(
            [sys.executable, "-c", OWN_FLOW],
            env=stack.env,
            cwd=tmp_path,
            capture_output=True,
            text=True,
        )
        server.shutdown()
    assert "centers [1, 4]" in done.stdout, done.stderr
    assert "Retry 1/3" in done.stderr
    assert requests[-1] == "Basic " + base64.b64encode(b"ann:hunter2").decode()
    assert "hunter2" not in done.stderr + str(
        pq.read_table(tmp_path / "r/summary.parquet").to_pylist()
    )


def test_a_sweep_over_a_supplied_matrix(cli, run_here, tmp_path, stack):
    cells = ["id,a,b,c", "u,0,4,9", "v,4,0,5", "w,9,5,0", "x,1,3,8"]
    (tmp_path / "d.csv").write_text("\n".join(cells))
    words = "sweep d.csv --id id --distances d.csv --cost sum --baseline --out s"
    assert "total distance" in at_terminal(f"{words} --k 1:3", stack.env, tmp_path)
    swept = pq.read_table(tmp_path / "s/sweep.parquet")
    assert (swept["k"].to_pylist(), swept["fair_cost"].to_pylist()) == ([1, 2, 3], [12, 5, 1])
    assert cli("report s")[0] == 0
    assert "What does each further center buy" in (tmp_path / "s/report.html").read_text()
    assert "--overwrite" in run_here(f"{words} --k 1,2", code=2)
    run_here(f"{words} --k 1,2 --overwrite")
    assert sorted(name for name in os.listdir(tmp_path / "s") if name[0] != ".") == [
        "k-1",
        "k-2",
        "sweep.parquet",
    ]


def test_a_trade_off_and_the_other_questions_on_workers(run_here, tmp_path, job):
    words = f"sweep {job.points} --group g --k 6 --gap 0.05 --out s --fairness"
    assert "blend" in run_here(f"{words} 0:1:0.5")
    swept = pq.read_table(tmp_path / "s/sweep.parquet").to_pydict()
    assert swept["folder"] == ["fairness-0", "fairness-0.5", "fairness-1"]
    assert swept["fair_cost"][0] > swept["fair_cost"][2] == swept["objective"][2]
    assert swept["overall_cost"][2] > swept["overall_cost"][0] == swept["objective"][0]
    assert (
        run(["verify", str(tmp_path / "s/fairness-0.5")]) == run(["report", f"{tmp_path}/s"]) == 0
    )
    assert "The worst group against everyone" in (tmp_path / "s/report.html").read_text()
    assert "a single value" in run_here(f"{words} 0,1 --k 2:3", code=2)

    words = f"{job.points} --group g --within 2 --max-distance 5 --target 0.4 --gap 0.5 --out"
    run_here(f"run {words} there")
    assert run(f"solve {words} {tmp_path}/here".split()) == 0
    here, there = (read_result(tmp_path / name) for name in ("here", "there"))
    assert (here.centers.tolist(), here.min_centers) == (there.centers.tolist(), there.min_centers)


def test_capacities_on_workers(run_here, tmp_path, job):
    words = f"{job.points} --group g --k 3 --capacity 35 --gap 0.2 --out"
    run_here(f"run {words} there")
    assert (
        run(f"solve {words} {tmp_path}/here".split()) == run(["verify", f"{tmp_path}/there"]) == 0
    )
    here, there = (read_result(tmp_path / name) for name in ("here", "there"))
    assert here.labels.tolist() == there.labels.tolist()
    assert "local" not in {each.worker for each in there.trials}


@pytest.mark.parametrize(
    "flags",
    [
        "--k 4 --capacity 7 --p inf --gap 0.1",
        "--k 3 --capacity 6 --cutoff 40 --site-cost price --budget 5 --gap 0.05",
        "--target 20 --capacity 6 --gap 0.3",
    ],
)
def test_each_question_under_capacities_goes_to_the_workers(run_here, tmp_path, flags):
    (tmp_path / "p.csv").write_text(priced_people())
    words = f"{tmp_path}/p.csv --features x,y --group g {flags} --out"
    run_here(f"run {words} there")
    assert run(f"solve {words} {tmp_path}/here".split()) == 0
    here, there = (read_result(tmp_path / name) for name in ("here", "there"))
    assert (here.labels.tolist(), here.lower_bound) == (there.labels.tolist(), there.lower_bound)


def test_the_workers_read_a_sparse_table_from_the_work_folder(run_here, tmp_path, cli):
    places = np.random.default_rng(0).random((1500, 2))
    near = KDTree(places).query(places, 30)
    ids = np.arange(len(places))
    pairs = {"point_id": ids.repeat(30), "site_id": near[1].ravel(), "distance": near[0].ravel()}
    pq.write_table(pa.table(pairs), tmp_path / "d.parquet")
    pq.write_table(pa.table({"id": ids}), tmp_path / "p.parquet")
    words = "p.parquet --id id --distances d.parquet --cutoff 0.1 --k 3 --gap 0.05"
    run_here(f"run {words} --out r")
    assert list(tmp_path.glob(".fairclust-work/*/pairs-*"))
    cli(f"solve {words} --out local")
    assert read_result("r").centers.tolist() == read_result("local").centers.tolist()
    assert cli("verify r")[0] == 0
