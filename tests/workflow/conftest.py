"""A real Prefect server and worker, and a real Dask cluster, as `fairclust up` starts them."""

import os
from pathlib import Path
from types import SimpleNamespace

import dask
import httpx
import psutil
import pytest
import yaml
from prefect.settings import PREFECT_API_AUTH_STRING, PREFECT_API_URL, temporary_settings

from fairclust.cli import run
from fairclust.storage.places import StoragePath
from fairclust.storage.publishing import read_stored
from tests.support import people
from tests.terminal import Terminal
from tests.workflow.processes import ROOT, assert_gone, assert_on_loopback, exported_by


@pytest.fixture(scope="package")
def stack(tmp_path_factory):
    home = tmp_path_factory.mktemp("the stack")
    (home / "flows").symlink_to(ROOT / "flows")
    (home / "nightly.csv").write_text(people(60, 2))
    project = yaml.safe_load((ROOT / "deploy/prefect.yaml").read_text())
    nightly = next(each for each in project["deployments"] if each["name"] == "nightly")
    nightly["schedules"][0]["active"] = False
    nightly["parameters"] = {
        "points": "nightly.csv",
        "group": ["g"],
        "k": 3,
        **{name: nightly["parameters"][name] for name in ("out", "time_limit")},
    }
    (home / "prefect.yaml").write_text(yaml.safe_dump(project))

    words = "up --prefect-file prefect.yaml --port 0 --scheduler-port 0 --workers 2"
    with Terminal(words, os.environ | {"PREFECT_WORKER_QUERY_SECONDS": "1"}, home) as up:
        try:
            exported = exported_by(up)
            assert_on_loopback(up.pid)
            yield SimpleNamespace(
                home=home,
                pid=up.pid,
                api=exported["PREFECT_API_URL"],
                auth=tuple(exported["PREFECT_API_AUTH_STRING"].split(":")),
                scheduler=exported["DASK_SCHEDULER_ADDRESS"],
                tls={name: value for name, value in exported.items() if "__TLS__" in name},
                env=os.environ | exported | {"PREFECT_HOME": str(home / "client")},
            )
        finally:
            family = psutil.Process(up.pid).children(recursive=True)
            up.interrupt(code=0)
    assert_gone(family)


@pytest.fixture
def api(stack):
    with httpx.Client(base_url=stack.api, auth=stack.auth, trust_env=False, timeout=60) as client:
        yield client


@pytest.fixture
def run_here(stack, cli):
    """As `cli`, on the stack's Prefect server, and on its cluster unless the line names another.

    A process of its own would spend most of its time on imports.
    """
    connection = {PREFECT_API_URL: stack.api, PREFECT_API_AUTH_STRING: ":".join(stack.auth)}

    def call(line, code=0):
        is_own = "--scheduler" in line or "--workers" in line
        with (
            temporary_settings(connection),
            dask.config.set({} if is_own else flatten(dask.config.collect_env(stack.tls))),
        ):
            found, out, err = cli(line if is_own else f"{line} --scheduler {stack.scheduler}")
        assert found == code, out + err
        return out + err

    return call


def flatten(config, prefix=""):
    flat = {}
    for key, value in config.items():
        is_nested = isinstance(value, dict)
        flat |= flatten(value, f"{prefix}{key}.") if is_nested else {prefix + key: value}
    return flat


@pytest.fixture
def last_run(api):
    """Looks up the newest flow run that no deployment has started."""
    by_hand = {"deployment_id": {"is_null_": True}}
    newest = {"sort": "START_TIME_DESC", "limit": 1, "flow_runs": by_hand}
    return lambda: api.post("/flow_runs/filter", json=newest).json()[0]


@pytest.fixture(scope="package")
def job(tmp_path_factory):
    """A job with several rounds of guesses, and what `solve` makes of it."""
    folder = tmp_path_factory.mktemp("job")
    Path(folder, "p.csv").write_text(people(100, 25))
    words = f"{folder}/p.csv --group g --k 6"
    assert run(["solve", *words.split(), "--out", str(folder / "r")]) == 0
    result = read_stored(StoragePath.of(folder / "r")).result
    assert len(result.guesses) > 4
    return SimpleNamespace(
        points=folder / "p.csv", words=words, centers=result.centers.tolist(), result=result
    )
