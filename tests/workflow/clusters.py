"""A Dask cluster on loopback whose processes a test may kill or spoil.

They fork from one that has loaded the libraries, which saves seconds for each.
"""

import asyncio
import logging
import multiprocessing
from contextlib import contextmanager

import dask
from distributed import Client, Scheduler, Security, Worker

from fairclust.workflow.services.processes import free_port
from tests.workflow.processes import until

_LOCAL = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
_forks = multiprocessing.get_context("forkserver")
_forks.set_forkserver_preload(["tests.workflow.preloaded"])


def _serve(role, prelude, settings):
    async def serve():
        async with role(**_LOCAL, **settings) as server:
            await server.finished()

    logging.disable(logging.CRITICAL)
    exec(prelude, {})
    asyncio.run(serve())


class Cluster:
    def __init__(self):
        port, self.workers = free_port(), []
        self.address = f"tcp://127.0.0.1:{port}"
        self.scheduler = self._start(Scheduler, "", port=port)
        with dask.config.set({"distributed.comm.timeouts.connect": "120s"}):
            plain = Security(require_encryption=False)
            self.client = Client(self.address, set_as_default=False, security=plain)

    def add_worker(self, prelude=""):
        """`prelude` is code that it runs first."""
        known = set(self.client.nthreads())
        self.workers.append(self._start(Worker, prelude, scheduler_ip=self.address, nthreads=1))
        (address,) = until(lambda: set(self.client.nthreads()) - known)
        return address

    def _start(self, role, prelude, **settings):
        process = _forks.Process(target=_serve, args=(role, prelude, settings), daemon=True)
        process.start()
        return process


@contextmanager
def own_cluster(num_workers, prelude=""):
    cluster = Cluster()
    try:
        for _ in range(num_workers):
            cluster.add_worker(prelude)
        yield cluster
    finally:
        cluster.client.close(timeout=1)
        for process in cluster.scheduler, *cluster.workers:
            process.kill()
            process.join()
