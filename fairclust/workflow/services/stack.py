"""`fairclust up`: Prefect's server, pool and worker, and a Dask cluster, all on loopback."""

import os
import shlex
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import dask.config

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
from fairclust.workflow.services.protection import (
    NO_DASK_PAGES,
    dask_key_settings,
    dask_security,
    new_password,
    prefect_server_settings,
    write_dask_key,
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
    address, state = f"tls://{LOOPBACK}:{scheduler_port}", _state_folder(state_dir)
    own_password = os.environ.get("PREFECT_SERVER_API_AUTH_STRING")
    password = own_password or new_password()
    settings, security = _settings(api_url, password, state), Security()
    # What a client needs. A password or certificates of the user's own are not repeated.
    pasted = {"PREFECT_API_URL": api_url, "DASK_SCHEDULER_ADDRESS": address}
    if not own_password:
        pasted["PREFECT_API_AUTH_STRING"] = password
    if not security.require_encryption:
        # It stays afterwards, since in a terminal with the pasted line no client starts without it.
        write_dask_key(key := state / "dask" / f"key-{scheduler_port}.pem")
        security = dask_security(key)
        settings |= dask_key_settings(key, "scheduler", "worker", "client")
        pasted |= dask_key_settings(key, "client")
    local = [
        "--host",
        LOOPBACK,
        "--protocol",
        "tls",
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
        with Client(address, set_as_default=False, security=security) as client:
            services[2].wait_until(lambda: len(client.nthreads()) >= num_workers)
        words = [f"{name}={shlex.quote(value)}" for name, value in pasted.items()]
        print("export", *words, flush=True)
        print(
            "fairclust: Paste that line into another terminal. Prefect's UI is at "
            f"{api_url.removesuffix('/api')}, and its password is the whole value of "
            f"PREFECT_{'SERVER_' if own_password else ''}API_AUTH_STRING. The logs are in {state}. "
            "Ctrl-C stops it all.",
            file=sys.stderr,
        )
        while True:
            time.sleep(0.5)
            for each in services:
                each.require_alive()


def _state_folder(name: str) -> Path:
    """One that exists may have other uses, so of that only our own parts are closed."""
    state = Path(name).resolve()
    try:
        state.mkdir(0o700, parents=True, exist_ok=True)
        for part in state / "prefect", state / "dask":
            part.mkdir(0o700, exist_ok=True)
            part.chmod(0o700)
    except OSError as error:
        raise InputError(
            f"The state folder {state} cannot be written and closed to other accounts ({error}). "
            "Name another --state-dir."
        ) from None
    return state


def _settings(api_url: str, password: str, state: Path) -> dict[str, str]:
    return {
        **prefect_server_settings(api_url, password),
        **NO_DASK_PAGES,
        "DASK_TEMPORARY_DIRECTORY": dask.config.get("temporary-directory") or str(state / "dask"),
        "PREFECT_API_URL": api_url,
        "PREFECT_API_AUTH_STRING": password,
        "PREFECT_HOME": str(state / "prefect"),
        "PREFECT_WORKER_QUERY_SECONDS": os.environ.get("PREFECT_WORKER_QUERY_SECONDS", "3"),
        "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")]),
    }


def _prefect(arguments: list[str], settings: dict[str, str]) -> None:
    command = [sys.executable, "-P", "-m", "prefect", "--no-prompt", *arguments]
    done = subprocess.run(
        command, env=os.environ | settings, capture_output=True, text=True, stdin=subprocess.DEVNULL
    )
    if done.returncode:
        raise OSError(f"`prefect {arguments[0]}` failed: {(done.stdout + done.stderr)[-600:]}")
