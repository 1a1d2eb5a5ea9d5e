"""The Dask cluster of a single run: `dask_cluster.py WORKERS FILE`. FILE gets its address.

This is a script, so that Ctrl-C at a terminal reaches the flow alone, and the workers never import
the caller's own program.
"""

import multiprocessing.forkserver
import sys
import threading
from pathlib import Path

_LOOPBACK = "127.0.0.1"
_WORKER = "fairclust.workflow.worker"


def main(num_workers: int, file: Path) -> None:
    is_forking = sys.platform == "linux"
    if is_forking:  # the libraries then load once for all workers, and beside the scheduler's
        multiprocessing.forkserver.set_forkserver_preload([_WORKER])
        multiprocessing.forkserver.ensure_running()
    import dask
    from distributed import LocalCluster, Security

    if is_forking:
        dask.config.set({"distributed.worker.multiprocessing-method": "forkserver"})
    security = Security()
    with LocalCluster(
        n_workers=num_workers,
        threads_per_worker=1,
        host=_LOOPBACK,
        protocol="tls" if security.require_encryption else "tcp",
        security=security,
        dashboard_address=f"{_LOOPBACK}:0",
        worker_dashboard_address=f"{_LOOPBACK}:0",
        scheduler_kwargs={"dashboard": False},
        memory_limit=0,  # a share for each worker would pause one that holds a working set
        preload=[_WORKER],
    ) as cluster:
        partial = file.with_suffix(".partial")
        partial.write_text(cluster.scheduler_address)
        partial.replace(file)
        threading.Event().wait()


if __name__ == "__main__":
    main(int(sys.argv[1]), Path(sys.argv[2]))
