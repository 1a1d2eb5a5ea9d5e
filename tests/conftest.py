import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from fairclust.cli import run
from fairclust.storage.places import StoragePath
from tests.support import USUAL_EXAMPLES, parsed

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=int(os.environ.get("FAIRCLUST_EXAMPLES", USUAL_EXAMPLES)),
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
    monkeypatch.setattr(
        StoragePath, "read_table", lambda place, *_: parsed(Path(place.path).read_bytes())
    )
    monkeypatch.setattr(os, "fsync", lambda _: None)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Tests with servers take longest, so they go first. Those on the stack share one process."""
    items.sort(key=lambda item: item.path.parent.name not in ("workflow", "deploy"))
    items.sort(key=lambda item: "stack" not in item.fixturenames)
    for item in items:
        if "stack" in item.fixturenames:
            item.add_marker(pytest.mark.xdist_group("stack"))
        if item.path.parent.name == "workflow" or "store" in item.fixturenames:
            item.add_marker(pytest.mark.servers)
        if "browser" in item.fixturenames:
            item.add_marker(pytest.mark.browser)


def pytest_collection_finish():
    """Or each full garbage collection would walk through all the libraries' objects."""
    gc.freeze()
