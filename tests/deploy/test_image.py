"""The commands of the image and of Compose, as plain processes on loopback."""

import re
import shlex
import tempfile
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

import httpx
import pytest
import yaml

from fairclust import read_result
from fairclust.workflow.services.processes import free_port, is_healthy
from tests.deploy.image import Image, instructions
from tests.workflow.processes import ROOT, answered, assert_on_loopback, until

pytestmark = [pytest.mark.servers, pytest.mark.xdist_group("image")]

AUTH = ("tester", "made-up")
SERVICES = yaml.safe_load((ROOT / "deploy/compose.yaml").read_text())["services"]


@pytest.fixture(scope="module")
def image():
    with tempfile.TemporaryDirectory() as root:  # pytest's own folders are closed to other users
        yield Image(Path(root))


@pytest.fixture(scope="module")
def compose(image):
    api_port, dask_port, http_port = free_port(), free_port(), free_port()
    local = "--host 127.0.0.1 --dashboard-address 127.0.0.1"
    flags = {
        "prefect": f"--port {api_port}",
        "scheduler": f"--port {dask_port} {local}:{http_port}",
        "worker": f"{local}:0",
    }

    def resolved(text):
        text = re.sub(r"\$\{PREFECT_AUTH.*?\}", ":".join(AUTH), text)
        text = re.sub(r"\$\{\w+:-(.*?)\}", r"\1", text)
        text = re.sub(r"[\w.]+:4200", f"127.0.0.1:{api_port}", text)
        text = text.replace("scheduler:8786", f"127.0.0.1:{dask_port}")
        return text.replace("0.0.0.0", "127.0.0.1")

    def settings(name):
        given = SERVICES[name]["environment"]
        return image.placed({key: resolved(value) for key, value in given.items() if value})

    def start(name):
        words = SERVICES[name]["command"]
        if isinstance(words, str):
            words = shlex.split(f"{resolved(words)} {flags[name]}")
        quick = {"PREFECT_WORKER_QUERY_SECONDS": "1"}
        processes.append(stack.enter_context(image.serving(words, settings(name) | quick)))

    def wait(condition):
        def is_met():
            assert [each.args for each in processes if each.poll() is not None] == []
            return condition()

        until(is_met, pause=0.5)

    url, processes = f"http://127.0.0.1:{api_port}", []
    with ExitStack() as stack:
        web = stack.enter_context(
            httpx.Client(base_url=url, auth=AUTH, timeout=60, trust_env=False)
        )
        for name in "prefect", "scheduler", "worker":
            start(name)
        wait(lambda: is_healthy(f"{url}/api"))
        start("prefect-worker")
        wait(lambda: web.post("/api/deployments/count").json() == 3)
        for each in processes[:3]:
            assert_on_loopback(each.pid)
        yield SimpleNamespace(web=web, settings=settings("prefect-worker"), http_port=http_port)


def outs(compose):
    deployments = compose.web.post("/api/deployments/filter").json()
    return sorted(each["parameters"]["out"] for each in deployments)


def test_the_default_command_runs_and_the_folder_is_read_only(image):
    (command,) = instructions("CMD")
    words = [word.strip("[],") for word in command]
    assert "usage" in image.call(words, {})
    assert image.call(["sh", "-c", "test -w . || echo read-only"], {}) == "read-only\n"


def test_prefects_ui_is_served(compose):
    page = compose.web.get("/", headers={"Accept": "text/html"}, follow_redirects=True)
    assert (page.status_code, "<html" in page.text) == (200, True)


def test_the_scheduler_answers_on_the_operators_port(compose):
    assert httpx.get(f"http://127.0.0.1:{compose.http_port}/health", trust_env=False).text == "ok"


def test_every_deployment_writes_to_the_shared_volume(image, compose):
    folders = "results/nightly", "results", "sweeps"
    assert outs(compose) == [f"{image.data}/{name}/{{date}}_{{run_id}}" for name in folders]


def test_nightly_runs_on_the_images_own_table(image, compose):
    words = "prefect deployment run fairclust-scheduled/nightly --watch --watch-interval 1"
    image.call([*words.split(), "-p", "time_limit=1"], compose.settings)
    (folder,) = image.data.glob("results/nightly/2*")
    assert len(read_result(folder).centers) == 12


def test_without_a_prefix_results_go_below_the_clone(image, compose):
    words = "prefect --no-prompt deploy --all --prefect-file deploy/prefect.yaml"
    before = compose.web.post("/api/deployments/filter").json()
    try:
        image.call(["env", "-u", "FAIRCLUST_OUT_PREFIX", *words.split()], compose.settings)
        folders = "results/nightly", "results", "sweeps"
        assert outs(compose) == [f"{name}/{{date}}_{{run_id}}" for name in folders]
    finally:
        for each in before:
            restored = {"parameters": each["parameters"]}
            answered(compose.web.patch, f"/api/deployments/{each['id']}", restored)
