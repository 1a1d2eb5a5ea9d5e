"""The servers that a run starts for itself. They start side by side, and leave nothing behind."""

import os
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

import dask.config

from fairclust.base.machine import num_cores
from fairclust.model.request import RunSettings
from fairclust.workflow.services.processes import LOOPBACK, Service, free_port, is_healthy, service
from fairclust.workflow.services.protection import (
    NO_DASK_PAGES,
    new_password,
    prefect_server_settings,
)

_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1")
_keys: dict[str, Path] = {}  # of this process's temporary clusters, by their schedulers' addresses


def temporary_key(address: str) -> Path | None:
    """The TLS key of the scheduler, if `temporary_dask` has started it."""
    return _keys.get(address)


def named_scheduler(running: RunSettings) -> str | None:
    return running.scheduler or os.environ.get("DASK_SCHEDULER_ADDRESS") or None


@contextmanager
def temporary_prefect() -> Iterator[Callable[[], tuple[str, str]]]:
    """Yields a function that waits for the server, and returns its address and password."""
    home, port = Path(tempfile.mkdtemp(prefix="fairclust-prefect-")), free_port()
    api_url = f"http://{LOOPBACK}:{port}/api"
    password = new_password()
    # None of the user's Prefect settings is meant for this server.
    environment = {
        name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")
    } | {
        "PREFECT_HOME": str(home),
        **prefect_server_settings(api_url, password),
        "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
        "PREFECT_SERVER_DATABASE_MIGRATE_ON_START": "false",
        "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
    }
    with _script("The Prefect server", "prefect_server", [port], environment, home, home) as server:

        def connection() -> tuple[str, str]:
            server.wait_until(lambda: is_healthy(api_url))
            return api_url, password

        yield connection


@contextmanager
def temporary_dask(num_workers: int | None) -> Iterator[Callable[[], str]]:
    """Yields a function that waits for the cluster, and returns its scheduler's address."""
    home = Path(tempfile.mkdtemp(prefix="fairclust-dask-"))
    file, key = home / "address", home / "key.pem"
    config = {"temporary-directory": str(home)} | {
        name: value for name, value in dask.config.config.items() if value is not None
    }
    environment = {
        **_ONE_THREAD,
        **os.environ,
        **NO_DASK_PAGES,
        "DASK_INTERNAL_INHERIT_CONFIG": dask.config.serialize(config),
    }
    words = [num_workers or num_cores(), file, key]
    with (
        _script("The Dask cluster", "dask_cluster", words, environment, home, None) as cluster,
        ExitStack() as stack,
    ):

        def address() -> str:
            cluster.wait_until(file.exists)
            found = file.read_text()
            _keys[found] = key
            stack.callback(_keys.pop, found, None)
            return found

        yield address


@contextmanager
def _script(
    name: str,
    script: str,
    words: Sequence[object],
    environment: dict[str, str],
    home: Path,
    cwd: Path | None,
) -> Iterator[Service]:
    arguments = [str(Path(__file__).with_name(f"{script}.py")), *map(str, words)]
    # The script must find the packages that this process found.
    environment = environment | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    with service(name, arguments, environment, home / "log", str(home), cwd) as started:
        yield started
