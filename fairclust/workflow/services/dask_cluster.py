"""The Dask cluster of a single run: `dask_cluster.py WORKERS FILE KEY`.

FILE gets its address, and before that KEY gets the TLS key without which it lets nobody in.

This is a script, so that Ctrl-C at a terminal reaches the flow alone, and the workers never import
the caller's own program.
"""

import asyncio
import sys
from pathlib import Path

import dask.config
from distributed import LocalCluster

from fairclust.workflow.services.processes import LOOPBACK
from fairclust.workflow.services.protection import dask_security, write_dask_key

_SETTINGS = {
    # With Dask's threshold, the system would supply the pages of every large array anew.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
    # On a busy machine, a killed worker may need more than Dask's 15 s to start again.
    "distributed.deploy.lost-worker-timeout": "180s",
}


async def main(num_workers: int, file: Path, key: Path) -> None:
    dask.config.set(_SETTINGS)
    write_dask_key(key)
    async with LocalCluster(
        n_workers=num_workers,
        threads_per_worker=1,
        memory_limit=0,  # a share of the memory would pause a worker that holds a working set
        preload=["fairclust.workflow.worker", "fairclust.solver.solve"],
        host=LOOPBACK,
        protocol="tls",
        security=dask_security(key),
        dashboard_address=f"{LOOPBACK}:0",
        scheduler_kwargs={"dashboard": False},
        asynchronous=True,
    ) as cluster:
        partial = file.with_suffix(".partial")
        partial.write_text(cluster.scheduler_address)
        partial.replace(file)
        await cluster.scheduler.finished()


if __name__ == "__main__":
    asyncio.run(main(int(sys.argv[1]), Path(sys.argv[2]), Path(sys.argv[3])))
