"""A Dask cluster that is fit for a run: the one that is named, or a local one on loopback."""

import logging
import os
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import dask
from distributed import LocalCluster, Security
from prefect.settings import get_current_settings
from prefect_dask.client import PrefectDaskClient
from prefect_dask.task_runners import DaskTaskRunner

from fairclust.errors import InputError
from fairclust.executor import num_cores
from fairclust.request import Running
from fairclust.tables.storage import Place, redact
from fairclust.version import __version__
from fairclust.workflow import worker
from fairclust.workflow.processes import LOOPBACK


class ClusterError(OSError):
    """The cluster cannot do the run."""


def scheduler_address(running: Running) -> str | None:
    return running.scheduler or os.environ.get("DASK_SCHEDULER_ADDRESS") or None


def protocol() -> str:
    return "tls" if Security().require_encryption else "tcp"


@contextmanager
def connected(running: Running) -> Iterator[PrefectDaskClient]:
    with ExitStack() as stack:
        if address := scheduler_address(running):
            runner = DaskTaskRunner(address=address, client_kwargs={"timeout": _patience()})
        else:
            runner = DaskTaskRunner(cluster=stack.enter_context(_local_cluster(running.workers)))
        stack.enter_context(runner)
        try:
            client = runner.client
        except ValueError as error:
            raise InputError(
                redact(f"--scheduler: {address} is not an address ({error}).")
            ) from None
        except OSError:
            raise ClusterError(
                redact(
                    f"The Dask scheduler at {address} does not answer. Start it, or check the "
                    "address and the TLS settings."
                )
            ) from None
        deadline = time.monotonic() + _patience()
        while not client.nthreads():
            if time.monotonic() > deadline:
                raise ClusterError(
                    redact(
                        f"The Dask scheduler at {address} has no workers. Start some with "
                        "`dask worker`."
                    )
                )
            time.sleep(0.2)
        yield client


def check_workers(client: PrefectDaskClient, folder: Place) -> None:
    """Every worker must have this version, and reach the work folder and Prefect."""
    probe = folder / f"probe-{uuid.uuid4().hex}.json"
    probe.write_bytes(b"{}")
    try:
        answers = client.run(
            worker.check, probe, __version__, get_current_settings().api.url, on_error="return"
        )
    finally:
        probe.remove()
    faults = []
    for address, answer in sorted(answers.items()):
        if isinstance(answer, Exception):
            answer = f"cannot load fairclust {__version__} ({answer!r})"
        if answer:
            faults.append(f"The worker {address} {answer}.")
    if faults:
        raise ClusterError(" ".join(faults[:3]))


def _patience() -> float:
    return float(dask.utils.parse_timedelta(dask.config.get("distributed.comm.timeouts.connect")))


def _local_cluster(num_workers: int | None) -> LocalCluster:
    return LocalCluster(
        n_workers=num_workers or num_cores(),
        threads_per_worker=1,
        host=LOOPBACK,
        protocol=protocol(),
        security=Security(),
        dashboard_address=f"{LOOPBACK}:0",
        worker_dashboard_address=f"{LOOPBACK}:0",
        scheduler_kwargs={"dashboard": False},
        memory_limit=0,  # a share for each worker would pause one that holds a working set
        preload=["fairclust.workflow.worker"],
        silence_logs=logging.CRITICAL,
    )
