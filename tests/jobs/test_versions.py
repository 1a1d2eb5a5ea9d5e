"""What one build of fairclust has stored is no answer, and no part of one, for another."""

import json
import re
from pathlib import Path

import pyarrow.parquet as pq
import pytest

from fairclust import InputError, __version__
from fairclust.base import version
from fairclust.jobs.backend import Backend
from fairclust.jobs.job import Job
from fairclust.jobs.solving import sweep_job
from fairclust.jobs.sweeping import SweepFolder, parse_sweep
from fairclust.model.options import Options
from fairclust.model.request import Request
from tests.support import TINY

ASKED = {"points": "p.csv", "id": "id", "group": "g", "k": 2}
SOLVE = "solve p.csv --id id --group g --k 2"


@pytest.fixture(autouse=True)
def _points(cli):
    Path("p.csv").write_text(TINY)


@pytest.fixture
def upgrade(monkeypatch):
    """To other code under the same version number."""
    return lambda: monkeypatch.setattr(version, "source_digest", lambda _: "other")


def run_id(folder):
    return pq.read_table(f"{folder}/summary.parquet")["run_id"][0].as_py()


def test_the_changelog_starts_with_this_version():
    text = (Path(__file__).parents[2] / "CHANGELOG.md").read_text(encoding="utf-8")
    assert re.findall(r"^## (.*)", text, re.MULTILINE)[0] == __version__


def test_the_build_follows_the_source_alone():
    def digest_of(name, source):
        (folder := Path(name, "solver").resolve()).mkdir(parents=True)
        (folder / "step.py").write_bytes(source)
        (folder / f"{name}.pyc").write_text(name)
        return version.source_digest(folder.parent)

    assert digest_of("a", b"k = 1\n") == digest_of("b", b"k = 1\r\n") != digest_of("c", b"k = 2\n")


@pytest.mark.parametrize("words", [SOLVE, "evaluate p.csv --id id --centers 01"])
def test_a_result_of_another_build_is_refused(cli, upgrade, words):
    cli(f"{words} --out r")
    first = run_id("r")
    assert "already" in cli(f"{words} --out r")[2]
    upgrade()
    code, shown, told = cli(f"{words} --out r")
    assert (code, shown, run_id("r")) == (2, "", first)
    assert re.search(f"another build of fairclust {__version__},.* Pass --overwrite", told)
    assert cli("verify r")[0] == cli(f"{words} --out r --overwrite")[0] == 0
    assert run_id("r") != first
    assert "already" in cli(f"{words} --out r")[2]


def test_a_sweep_of_another_build_is_refused(upgrade):
    def folder(**more):
        return SweepFolder.of(*parse_sweep(ASKED | {"k": "1:2", "out": "s"} | more))

    first = sweep_job(folder(), Backend())
    assert [each.run_id for each in folder().existing()] == [each.run_id for each in first]
    upgrade()
    with pytest.raises(InputError, match=r"another build .* Pass --overwrite"):
        folder().existing()
    sweep_job(folder(overwrite=True), Backend())
    assert {each.run_id for each in folder().existing()}.isdisjoint([first[0].run_id])


def test_only_this_builds_result_is_repeated_or_kept_on_a_schedule(cli, upgrade):
    cli(f"{SOLVE} --out r")
    job, other = (Job.of(Request(**ASKED | {"k": k}, out="r")) for k in (2, 3))
    stored = job.renewing().existing()
    assert (stored.run_id, job.is_answered_by(stored)) == (run_id("r"), True)
    assert not other.is_answered_by(stored)
    upgrade()
    assert not job.is_answered_by(stored)
    assert job.renewing().existing() is None
    with pytest.raises(InputError, match="--overwrite"):
        other.renewing().existing()


def test_finished_tasks_and_times_on_roads_are_kept_by_build(upgrade):
    Path("town.osm").write_text("")

    def folders():
        job = Job.of(Request(**ASKED, roads="town.osm", out="r"))
        with job.workspace(True) as tasks, job.distance_folder(tasks, True) as times:
            return {tasks.path, times.path}

    first = folders()
    assert (len(first), folders()) == (2, first)
    upgrade()
    assert folders().isdisjoint(first)


def test_a_default_and_its_value_are_one_request(cli):
    cli(f"{SOLVE} --out r")
    spelled = "--p 1 --fairness 1 --gap 0.001 --cost mean --seed 0 --workers 1"
    assert "already" in cli(f"{SOLVE} {spelled} --out r")[2]
    request = json.loads(pq.read_table("r/summary.parquet")["request"][0].as_py())
    assert request["gap"] == 0.001


def test_a_changed_default_is_another_request_and_the_old_one_verifies(cli, monkeypatch):
    cli(f"{SOLVE} --out r")

    class Later(Request):
        cost: str = "sum"

    stored = Job.of(Request(**ASKED, out="r")).key
    assert Job.of(Later(**ASKED, out="r")).key != stored
    assert Job.of(Later(**ASKED, out="r", cost="mean")).key == stored
    monkeypatch.setattr("fairclust.verify.verdict.Request", Later)
    monkeypatch.setattr(Options, "target_gap", property(lambda own: own.gap or 0.0))
    assert Job.of(Request(**ASKED, out="r")).key != stored
    assert cli("verify r")[0] == 0
