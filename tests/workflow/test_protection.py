"""The servers that fairclust starts let in only those who have their secrets."""

import asyncio
import os
import stat
from pathlib import Path

import dask
import httpx
import psutil
import pytest
from distributed import Security, rpc
from prefect.settings import PREFECT_API_URL, temporary_settings

from fairclust import read_result
from fairclust.workflow.services.prefect_server import temporary_prefect
from fairclust.workflow.services.protection import dask_key_settings, dask_security, write_dask_key
from tests.terminal import Terminal
from tests.workflow.processes import ROOT, exported_by, until


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


def identity(address, security):
    async def ask():
        async with rpc(address, connection_args=security.get_connection_args("client")) as server:
            return await server.identity()

    with dask.config.set({"distributed.comm.timeouts.connect": "2s"}):
        return asyncio.run(ask())


def assert_wants_key(address, key):
    """Of the scheduler and of a worker."""
    own, other = dask_security(key), Security.temporary()
    other.tls_ca_file = str(key)  # it trusts the server, so a refusal is the server's
    worker, *_ = until(lambda: identity(address, own)["workers"])
    for server, kind in (address, "Scheduler"), (worker, "Worker"):
        assert identity(server, own)["type"] == kind
        for scheme, security in ("tcp", Security()), ("tls", other):
            with pytest.raises(OSError, match="before comm was established"):
                identity(server.replace("tls", scheme), security)


def assert_shows_no_pages(address, key):
    about = identity(address, dask_security(key))
    for server in about, *about["workers"].values():
        site = f"http://127.0.0.1:{server['services']['dashboard']}"
        assert httpx.get(f"{site}/sitemap.json", trust_env=False).json() == {
            "paths": ["/sitemap.json"]
        }


def assert_wants_password(api_url, password):
    with httpx.Client(base_url=api_url, trust_env=False, timeout=60) as web:
        auths = None, ("fairclust", "guess"), tuple(password.split(":"))
        assert [web.post("/flows/filter", auth=auth).status_code for auth in auths] == [
            401,
            401,
            200,
        ]
        page = {"Origin": "http://elsewhere.example"}
        asked = web.options("/flows/", headers=page | {"Access-Control-Request-Method": "POST"})
        for answer in asked, web.get("/health", headers=page):
            assert "access-control-allow-origin" not in answer.headers


def key_of(stack):
    return Path(stack.tls["DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY"])


def test_up_wants_its_password_and_its_key(stack):
    assert_wants_password(stack.api, ":".join(stack.auth))
    assert_wants_key(stack.scheduler, key_of(stack))
    assert_shows_no_pages(stack.scheduler, key_of(stack))


def test_the_secrets_of_up_are_in_no_argument_or_log_and_its_state_is_private(stack):
    state = stack.home / ".fairclust-stack"
    assert {mode(each) for each in (state, *state.iterdir(), key_of(stack))} == {0o700, 0o600}
    family = psutil.Process(stack.pid).children(recursive=True)
    shown = [str([each.info for each in psutil.process_iter(["cmdline"]) if each in family])]
    shown += [file.read_text("latin-1") for file in state.glob("*.log")]
    shown += [file.read_text("latin-1") for file in state.glob("prefect/prefect.db*")]
    for secret in stack.auth[1], key_of(stack).read_text().splitlines()[2]:
        assert not any(secret in text for text in shown)


def test_without_the_pasted_line_a_command_says_what_is_missing(stack, cli, job):
    words = f"{job.words} --out r --scheduler {stack.scheduler}"
    with temporary_settings({PREFECT_API_URL: stack.api}):
        code, _, err = cli(f"run {words}")
    assert (code, "PREFECT_API_AUTH_STRING" in err, "paste the line" in err) == (1, True, True)
    code, _, err = cli(f"verify {job.points.parent}/r --scheduler {stack.scheduler}")
    assert (code, "TLS" in err, "paste the line" in err) == (1, True, True)


def test_up_keeps_a_password_and_certificates_of_ones_own_and_prints_neither(tmp_path):
    write_dask_key(key := tmp_path / "own.pem")
    own = dask_key_settings(key, "scheduler", "worker", "client") | {
        "DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION": "True",
        "PREFECT_SERVER_API_AUTH_STRING": "ann:made-up",
    }
    (state := tmp_path / "state").mkdir()
    (state / "prefect").mkdir()
    for folder in state, state / "prefect":
        folder.chmod(0o755)
    words = f"up --port 0 --scheduler-port 0 --workers 1 --state-dir {state}"
    with Terminal(words, os.environ | own, ROOT) as up:
        exported = exported_by(up)
        assert set(exported) == {"PREFECT_API_URL", "DASK_SCHEDULER_ADDRESS"}
        assert_wants_password(exported["PREFECT_API_URL"], "ann:made-up")
        assert_wants_key(exported["DASK_SCHEDULER_ADDRESS"], key)
        assert "made-up" not in up.interrupt(code=0)
    assert (mode(state), {mode(each) for each in state.iterdir()}) == (0o755, {0o700, 0o600})


def test_a_runs_own_prefect_server_wants_its_password():
    with temporary_prefect() as connection:
        assert_wants_password(*connection())


def test_a_runs_own_cluster_wants_a_key_that_goes_with_it(tmp_path, job):
    """Whatever Dask's settings say, such as those of an `up` whose folder is gone."""
    stale = os.environ | dask_key_settings(tmp_path / "gone.pem", "client")
    with Terminal(f"run {job.words} --workers 1 --out r", stale, tmp_path) as terminal:
        terminal.wait_for("Drafting")
        (run := psutil.Process(terminal.pid)).suspend()
        try:
            (words,) = (each.cmdline() for each in run.children() if "key" in each.cmdline()[-1])
            address, key = Path(words[-2]).read_text(), Path(words[-1])
            assert (mode(key), mode(key.parent)) == (0o600, 0o700)
            assert_wants_key(address, key)
            assert_shows_no_pages(address, key)
        finally:
            run.resume()
        terminal.finish()
    assert not key.exists()
    assert read_result(tmp_path / "r").centers.tolist() == job.centers
    assert mode(tmp_path / ".fairclust-work") == 0o700
