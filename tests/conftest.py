import atexit
import os
import shutil
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from fairclust.cli import run
from fairclust.storage.places import Place
from tests.support import parsed

# Nothing in a test may reach beyond this machine, or use the servers of whoever runs it.
for name in [name for name in os.environ if name.startswith(("PREFECT_", "DASK_", "AWS_"))]:
    del os.environ[name]
os.environ["PREFECT_HOME"] = tempfile.mkdtemp(prefix="fairclust-tests-")  # nor their profile
atexit.register(shutil.rmtree, os.environ["PREFECT_HOME"], ignore_errors=True)
os.environ.update(
    PREFECT_SERVER_ANALYTICS_ENABLED="false", DO_NOT_TRACK="1", AWS_EC2_METADATA_DISABLED="true"
)

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=int(os.environ.get("FAIRCLUST_EXAMPLES", 25)),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command in an empty folder, and returns its exit code, output and errors."""
    monkeypatch.chdir(tmp_path)

    def call(line, *words):
        code = run([*line.split(), *map(str, words)])
        return code, *capsys.readouterr()

    return call


@pytest.fixture
def quick_tables(monkeypatch):
    """For tests that read or write the same tables hundreds of times: each is parsed once."""
    monkeypatch.setattr(Place, "read_table", lambda place: parsed(Path(place.path).read_bytes()))
    monkeypatch.setattr(os, "fsync", lambda _: None)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """The workflow's tests share one stack and take longest, so they go first, on one process."""
    items.sort(key=lambda item: item.path.parent.name != "workflow")
    for item in items:
        if item.path.parent.name == "workflow":
            item.add_marker(pytest.mark.xdist_group("workflow"))
            item.add_marker(pytest.mark.servers)
        if "browser" in item.fixturenames:
            item.add_marker(pytest.mark.browser)
