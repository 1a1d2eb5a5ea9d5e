"""The deployments of deploy/prefect.yaml, on the stack."""

import importlib.metadata
import json
import re
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path

import duckdb
import httpx
import jsonschema
import pandas as pd
import polars as pl
import yaml

from fairclust import Problem, evaluate, read_result
from fairclust.model.request import Request
from fairclust.report.answer import sentences
from fairclust.workflow.artifacts import as_text
from tests.workflow.processes import ROOT, answered, call, until


def deployment_run(stack, name, **parameters):
    words = " ".join(f"-p {key}={value}" for key, value in parameters.items())
    output = call("prefect", f"deployment run {name} --watch --watch-interval 1 {words}", stack.env)
    return {"flow_runs": {"id": {"any_": re.findall(r"UUID: (\S+)", output)}}}


def finished(api, run_id):
    def if_over():
        run = api.get(f"/flow_runs/{run_id}").json()
        return run if run.get("state_type") in ("COMPLETED", "FAILED", "CRASHED") else None

    return until(if_over, pause=0.3)


def run_by_api(api, name, **parameters):
    """As the form in Prefect's UI does."""
    deployment = api.get(f"/deployments/name/{name}").json()["id"]
    body = {"parameters": json.loads(json.dumps(parameters, default=str))}
    return finished(
        api, answered(api.post, f"/deployments/{deployment}/create_flow_run", body)["id"]
    )


def test_the_server_wants_its_password_and_the_form_is_typed(stack, api):
    assert httpx.post(f"{stack.api}/flows/filter", trust_env=False).status_code == 401
    schema = api.get("/deployments/name/fairclust/on-demand").json()["parameter_openapi_schema"]
    fields = schema["properties"]
    assert set(fields) == {*Request.model_fields, "config"}
    assert (fields["seed"]["type"], fields["baseline"]["type"], fields["cost"]["enum"]) == (
        "integer",
        "boolean",
        ["mean", "sum", "relative"],
    )
    assert all(field["description"] for field in fields.values())


def test_a_run_on_demand_uses_the_cluster_and_leaves_artifacts(tmp_path, stack, api, job):
    (tmp_path / "p.csv").write_text(job.points.read_text().replace("g7\n", "g7|<script>$x$\n"))
    run = deployment_run(
        stack, "fairclust/on-demand", points=tmp_path / "p.csv", k=6, group="g", out=tmp_path / "r"
    )
    result = read_result(tmp_path / "r")
    assert result.centers.tolist() == job.centers
    assert len({each.worker for each in result.guesses}) == 2
    artifacts = {
        each["key"]: each["data"] for each in api.post("/artifacts/filter", json=run).json()
    }
    assert artifacts["progress"] == 100
    assert as_text(sentences(result)[-1]) in artifacts["group-costs"]
    assert "| g=g7&#124;&#60;script&#62;&#36;x&#36; |" in artifacts["group-costs"]
    names = {"solve-cut-guess", "round-trials", "publish"}
    until(
        lambda: (
            names
            <= {
                each["name"].split(",")[0] if "," in each["name"] else each["name"][:-4]
                for each in api.post("/task_runs/filter", json=run).json()
            }
        ),
        pause=0.5,
    )


def test_a_deployment_takes_an_infinite_p(tmp_path, api, job):
    run_by_api(api, "fairclust/on-demand", points=job.points, k=3, p="inf", out=tmp_path / "r")
    result = read_result(tmp_path / "r")
    assert result.lower_bound * 1.001 >= result.fair_cost == result.distances.max()


def test_bad_input_fails_at_once_with_the_commands_message(cli, tmp_path, api, job):
    asked = {"points": job.points, "k": "2:3", "group": "gg", "out": tmp_path / "r"}
    found = run_by_api(api, "fairclust-sweep/on-demand", **asked)
    code, _, message = cli(f"solve {job.points} --k 2 --group gg --out {tmp_path}/r")
    assert (code, found["state_type"]) == (2, "FAILED")
    assert message.removeprefix("fairclust: error: ").strip() in found["state"]["message"]
    run = {"flow_runs": {"id": {"any_": [found["id"]]}}}
    failed = run | {"task_runs": {"state": {"type": {"any_": ["FAILED"]}}}}
    (task,) = until(lambda: api.post("/task_runs/filter", json=failed).json(), pause=0.5)
    assert task["run_count"] == 1
    assert list(tmp_path.iterdir()) == []


def test_scheduled_runs_make_one_history(stack, api):
    deployment = api.get("/deployments/name/fairclust-scheduled/nightly").json()
    schedule = f"/deployments/{deployment['id']}/schedules/{deployment['schedules'][0]['id']}"
    results = stack.home / "results/nightly"

    def summaries():
        rows = [
            pl.read_parquet(file).row(0, named=True) for file in results.glob("*/summary.parquet")
        ]
        return sorted(rows, key=lambda row: row["created_at"])

    # The schedule starts the first night, in a moment. The next two are not waited for.
    soon = datetime.now(UTC) + timedelta(seconds=3)
    cron = {"cron": f"{soon.minute} {soon.hour} * * * {soon.second}", "timezone": "UTC"}
    answered(api.patch, schedule, {"active": True, "schedule": cron})
    try:
        since = {"start_time": str(soon - timedelta(seconds=3))}
        answered(api.post, f"/deployments/{deployment['id']}/schedule", since)
        until(summaries, pause=0.3)
    finally:
        answered(api.patch, schedule, {"active": False})
    run_by_api(api, "fairclust-scheduled/nightly")
    with (stack.home / "nightly.csv").open("a") as file:
        file.write("0,0,g1\n")
    run_by_api(api, "fairclust-scheduled/nightly")
    assert summaries()[-1]["num_points"] == 61

    rows = {row["run_id"]: row for row in summaries()}
    repeated, changed = next(row for row in rows.values() if row["reused_from"]), summaries()[-1]
    assert (repeated["seconds"], repeated["fair_cost"]) == (
        0,
        rows[repeated["reused_from"]]["fair_cost"],
    )
    (folder,) = results.glob(f"*_{changed['run_id']}")
    (before,) = results.glob(f"*_{repeated['run_id']}")
    problem = Problem.from_points(pd.read_csv(stack.home / "nightly.csv"), 3, group="g")
    last_plan = evaluate(problem, read_result(before).centers)
    assert read_result(folder).progress[0].cost <= last_plan.fair_cost * (1 + 1e-12)

    assert changed["started_from"] == repeated["run_id"]
    assert read_result(folder).centers.tolist() == read_result(before).centers.tolist()
    logs = {"logs": {"flow_run_id": {"any_": [changed["flow_run_id"]]}}}
    said = f"The run {changed['run_id']} has its tables in results/nightly/{folder.name}"
    until(lambda: said in api.post("/logs/filter", json=logs).text, pause=0.5)

    history = duckdb.sql(
        f"select run_id, max(cost) from '{results}/*/group_costs.parquet' group by 1"
    ).fetchall()
    assert {(run_id, row["fair_cost"]) for run_id, row in rows.items()} <= set(history)
    for run_id in rows:
        for table in results.glob(f"*_{run_id}/*.parquet"):
            assert (
                pd.read_parquet(table).shape
                == pl.read_parquet(table).shape
                == duckdb.read_parquet(str(table)).shape
            )

    # The next night passes over a damaged result, and over one that was asked for by hand.
    (folder / "centers.parquet").unlink()
    (stack.home / "job.toml").write_text('points = "nightly.csv"\nk = 2\n')
    run_by_api(api, "fairclust/on-demand", config="job.toml")
    (by_hand,) = stack.home.glob("results/2*")
    assert read_result(by_hand).k == 2
    run_by_api(api, "fairclust-scheduled/nightly")
    assert summaries()[-1]["started_from"] == repeated["run_id"]
    assert "was passed over" in summaries()[-1]["warnings"]
    assert deployment["global_concurrency_limit"]["limit"] == 1


def test_the_files_for_several_machines_fit_their_schemas():
    tools, deploy = Path(sys.executable).parent, ROOT / "deploy"
    subprocess.run(
        [
            tools / "check-jsonschema",
            "--builtin-schema",
            "vendor.compose-spec",
            deploy / "compose.yaml",
        ],
        check=True,
    )
    # The rule left out wants a version on `pip install .`
    subprocess.run([tools / "hadolint", "--ignore", "DL3013", deploy / "Dockerfile"], check=True)
    services = yaml.safe_load((deploy / "compose.yaml").read_text())["services"].values()
    assert [port for service in services for port in service.get("ports", [])] == [
        "127.0.0.1:4200:4200"
    ]

    (file,) = (
        f for f in importlib.metadata.files("dask-kubernetes") if f.match("crds/daskcluster.yaml")
    )
    schema = yaml.safe_load(file.read_text())["spec"]["versions"][0]["schema"]["openAPIV3Schema"]
    manifest = yaml.safe_load((deploy / "dask-cluster.yaml").read_text())
    jsonschema.validate(manifest, schema)
    assert manifest["spec"]["scheduler"]["service"]["type"] == "ClusterIP"
