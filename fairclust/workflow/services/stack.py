"""`fairclust up`: Prefect's server, pool and worker, and a Dask cluster, all on loopback."""

import os
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path

from fairclust.base.errors import InputError
from fairclust.base.machine import num_cores
from fairclust.workflow.services.processes import (
    LOOPBACK,
    WORKER_PROFILER,
    Service,
    free_port,
    is_healthy,
    service,
)

POOL = "fairclust"


def serve_stack(
    prefect_file: str, state_dir: str, port: int, scheduler_port: int, workers: int | None
) -> None:
    """Runs until it is interrupted. Prefect's history stays in the state folder."""
    if not Path(prefect_file).is_file():
        raise InputError(
            f"{prefect_file} does not exist. Run this in a checkout, or pass --prefect-file."
        )
    if workers is not None and workers < 1:
        raise InputError(f"--workers should be at least 1, but is {workers}.")
    port, scheduler_port = free_port(port), free_port(scheduler_port)
    from distributed import Client, Security

    api_url = f"http://{LOOPBACK}:{port}/api"
    protocol = "tls" if Security().require_encryption else "tcp"
    address, state = f"{protocol}://{LOOPBACK}:{scheduler_port}", Path(state_dir).resolve()
    state.mkdir(parents=True, exist_ok=True)
    settings = _settings(api_url, state)
    local = [
        "--host",
        LOOPBACK,
        "--protocol",
        protocol,
        "--no-dashboard",
        "--dashboard-address",
        f"{LOOPBACK}:0",
    ]
    num_workers = workers or num_cores()

    with suppress(KeyboardInterrupt), ExitStack() as stack:
        services: list[Service] = []

        def start(name: str, arguments: list[str], **extra: str) -> Service:
            log = state / f"{name.lower().replace(' ', '-')}.log"
            started = service(f"The {name}", ["-m", *arguments], os.environ | settings | extra, log)
            services.append(stack.enter_context(started))
            return services[-1]

        listening = ["--host", LOOPBACK, "--port", str(port), "--analytics-off"]
        server = start("Prefect server", ["prefect", "server", "start", *listening])
        start("Dask scheduler", ["dask", "scheduler", "--port", str(scheduler_port), *local])
        sizes = ["--nworkers", str(num_workers), "--nthreads", "1", "--memory-limit", "0"]
        profiles = os.environ.get(WORKER_PROFILER, "False")
        start(
            "Dask workers",
            ["dask", "worker", address, *sizes, *local],
            **{WORKER_PROFILER: profiles},
        )
        server.wait_until(lambda: is_healthy(api_url))
        _prefect(["work-pool", "create", POOL, "--type", "process", "--overwrite"], settings)
        start(
            "Prefect worker",
            ["prefect", "worker", "start", "--pool", POOL],
            DASK_SCHEDULER_ADDRESS=address,
        )
        _prefect(["deploy", "--all", "--prefect-file", prefect_file], settings)
        with Client(address, set_as_default=False) as client:
            services[2].wait_until(lambda: len(client.nthreads()) >= num_workers)
        print(f"export PREFECT_API_URL={api_url} DASK_SCHEDULER_ADDRESS={address}", flush=True)
        print(
            f"fairclust: Prefect's UI is at {api_url.removesuffix('/api')}, and the logs are "
            f"in {state}. Ctrl-C stops it all.",
            file=sys.stderr,
        )
        while True:
            time.sleep(0.5)
            for each in services:
                each.require_alive()


def _settings(api_url: str, state: Path) -> dict[str, str]:
    settings = {
        "PREFECT_API_URL": api_url,
        "PREFECT_HOME": str(state / "prefect"),
        "PREFECT_WORKER_QUERY_SECONDS": os.environ.get("PREFECT_WORKER_QUERY_SECONDS", "3"),
        "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")]),
    }
    if password := os.environ.get("PREFECT_SERVER_API_AUTH_STRING"):
        settings["PREFECT_API_AUTH_STRING"] = password
    return settings


def _prefect(arguments: list[str], settings: dict[str, str]) -> None:
    command = [sys.executable, "-P", "-m", "prefect", "--no-prompt", *arguments]
    done = subprocess.run(
        command, env=os.environ | settings, capture_output=True, text=True, stdin=subprocess.DEVNULL
    )
    if done.returncode:
        raise OSError(f"`prefect {arguments[0]}` failed: {(done.stdout + done.stderr)[-600:]}")
