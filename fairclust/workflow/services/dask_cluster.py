"""The Dask cluster of a single run: `dask_cluster.py WORKERS FILE KEY`.

FILE gets its address, and before that KEY gets the TLS key without which it lets nobody in.

This is a script, so that Ctrl-C at a terminal reaches the flow alone, and the workers never import
the caller's own program. It loads the libraries once and forks the scheduler and the workers, which
is safe because it starts no thread of its own.
"""

import asyncio
import importlib
import multiprocessing
import multiprocessing.connection
import os
import sys
import threading
import time
from collections.abc import Callable, Coroutine
from pathlib import Path
from typing import Any

from fairclust.base.imports import without_collection
from fairclust.workflow.services.processes import WORKER_PROFILER
from fairclust.workflow.services.protection import dask_security, write_dask_key

_LOCAL: dict[str, Any] = {
    "host": "127.0.0.1",
    "protocol": "tls",
    "dashboard": False,
    "dashboard_address": "127.0.0.1:0",
}
_NEEDED = ("fairclust.workflow.worker", "fairclust.solver.solve")


def main(num_workers: int, file: Path, key: Path) -> None:
    os.environ.setdefault(WORKER_PROFILER, "False")
    with without_collection():
        for module in _NEEDED:
            importlib.import_module(module)
        importlib.import_module("fairclust.base.jit").load_runtime()
    write_dask_key(key)
    context: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")

    def start(role: Callable[..., Coroutine[Any, Any, None]], *arguments: object) -> Any:
        process = context.Process(target=_run, args=(role, *arguments), daemon=True)
        process.start()
        return process

    scheduler = start(_scheduler, file, key)
    while scheduler.is_alive() and not file.exists():
        time.sleep(0.01)
    workers: dict[int, Any] = {}
    while scheduler.is_alive():
        for name in range(num_workers):
            if name not in workers or not workers[name].is_alive():
                workers[name] = start(_worker, file.read_text(), name, key)
        multiprocessing.connection.wait([each.sentinel for each in (scheduler, *workers.values())])
        time.sleep(1)  # the scheduler has to free the name of a worker that died


def _run(role: Callable[..., Coroutine[Any, Any, None]], *arguments: object) -> None:
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    asyncio.run(role(*arguments))


def _exit_with_parent() -> None:
    """On Windows nothing else ends this process if the script is killed from outside."""
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)


async def _scheduler(file: Path, key: Path) -> None:
    from distributed import Scheduler

    async with Scheduler(port=0, security=dask_security(key), **_LOCAL) as scheduler:
        partial = file.with_suffix(".partial")
        partial.write_text(scheduler.address)
        partial.replace(file)
        await scheduler.finished()


async def _worker(address: str, name: int, key: Path) -> None:
    from distributed import Worker

    # A share of the memory for each worker would pause one that holds a working set.
    settings: dict[str, Any] = {"name": name, "nthreads": 1, "memory_limit": 0, **_LOCAL}
    async with Worker(address, security=dask_security(key), **settings) as worker:
        await worker.finished()


if __name__ == "__main__":
    main(int(sys.argv[1]), Path(sys.argv[2]), Path(sys.argv[3]))
