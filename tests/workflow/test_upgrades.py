"""A scheduled run after an upgrade, on a real server."""

import shutil
from pathlib import Path

import pyarrow.parquet as pq

from fairclust import __version__
from fairclust.base import version
from tests.support import TINY
from tests.workflow.processes import ROOT
from tests.workflow.test_deployments import run_by_api


def night(api, out, k=2):
    asked = {"points": Path("p.csv").resolve(), "id": "id", "group": "g", "baseline": True}
    asked["time_limit"] = None  # as for the results that it finds
    run = run_by_api(api, "fairclust-scheduled/nightly", **asked, k=k, out=Path(out).resolve())
    return run["state_type"]


def summaries(pattern):
    rows = [
        pq.read_table(file).to_pylist()[0] for file in Path().glob(f"{pattern}/summary.parquet")
    ]
    return sorted(rows, key=lambda row: row["created_at"])


def test_the_last_result_of_another_build_is_not_repeated(api, cli, monkeypatch):
    Path("p.csv").write_text(TINY)
    monkeypatch.setattr(version, "source_digest", lambda _: "other")
    cli("solve p.csv --id id --group g --k 2 --baseline --out nights/{run_id}")
    assert night(api, "nights/{run_id}") == night(api, "nights/{run_id}") == "COMPLETED"
    rows = summaries("nights/*")
    assert len({row["request_key"] for row in rows}) == 1
    assert [row["reused_from"] for row in rows] == [None, None, rows[1]["run_id"]]


def test_in_its_own_folder_it_replaces_only_an_answer_to_the_same_request(api, cli):
    Path("p.csv").write_text(TINY)
    shutil.copytree(ROOT / "tests/storage/format_1", "r")
    assert (night(api, "r", k=3), summaries("r")[0]["fairclust_version"]) == ("FAILED", "0.1.0")
    assert (night(api, "r"), summaries("r")[0]["fairclust_version"]) == ("COMPLETED", __version__)
