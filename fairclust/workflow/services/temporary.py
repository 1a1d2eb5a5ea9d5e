"""The Dask cluster that a run starts for itself. It leaves nothing behind."""

import json
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import dask.config

from fairclust.base.machine import num_cores
from fairclust.model.request import RunSettings
from fairclust.workflow.services.processes import WORKER_PROFILER, import_path, service
from fairclust.workflow.services.protection import NO_DASK_PAGES

_keys: dict[str, Path] = {}  # of this process's temporary clusters, by their schedulers' addresses


def temporary_key(address: str) -> Path | None:
    """The TLS key of the scheduler, if `temporary_dask` has started it."""
    return _keys.get(address)


def named_scheduler(running: RunSettings) -> str | None:
    return running.scheduler or os.environ.get("DASK_SCHEDULER_ADDRESS") or None


@contextmanager
def temporary_dask(num_workers: int | None) -> Iterator[Callable[[], str]]:
    """Yields a function that waits for the cluster, and returns its scheduler's address."""
    home = Path(tempfile.mkdtemp(prefix="fairclust-dask-"))
    file, key = home / "address", home / "key.pem"
    config = {"temporary-directory": str(home)} | {
        name: value for name, value in dask.config.config.items() if value is not None
    }
    # The cluster gets the settings of this process, also those that were made in Python.
    (settings := home / "dask.yaml").write_text(json.dumps(config))
    environment = {
        WORKER_PROFILER: "False",
        **os.environ,
        **NO_DASK_PAGES,
        **import_path(),
        "DASK_CONFIG": str(settings),
    }
    script = Path(__file__).with_name("dask_cluster.py")
    words = list(map(str, [script, num_workers or num_cores(), file, key]))
    with (
        service("The Dask cluster", words, environment, home / "log", str(home)) as cluster,
        ExitStack() as stack,
    ):

        def address() -> str:
            cluster.wait_until(file.exists)
            found = file.read_text()
            _keys[found] = key
            stack.callback(_keys.pop, found, None)
            return found

        yield address
