"""Servers as child processes that end with this one, however it ends."""

import os
import socket
import subprocess
import sys
import time
import urllib.request
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from fairclust.base.errors import InputError
from fairclust.workflow.services.protection import owner_only

# Dask serves its dashboard and health pages on every interface unless it is told otherwise.
LOOPBACK = "127.0.0.1"
# Dask's profiler can deadlock a worker on Python 3.11 (CPython's bug 106883).
WORKER_PROFILER = "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED"
_START_SECONDS = 180


@dataclass(frozen=True)
class Service:
    name: str
    process: "subprocess.Popen[bytes]"
    log: IO[bytes]  # open, since a scratch folder goes when its service does

    def require_alive(self) -> None:
        if self.process.poll() is not None:
            raise OSError(f"{self.name} has stopped. {self._last_words()}")

    def wait_until(self, is_ready: Callable[[], bool]) -> None:
        deadline = time.monotonic() + _START_SECONDS
        while not is_ready():
            self.require_alive()
            if time.monotonic() > deadline:
                raise OSError(
                    f"{self.name} did not start within {_START_SECONDS} s. {self._last_words()}"
                )
            time.sleep(0.05)

    def _last_words(self) -> str:
        self.log.seek(0)
        lines = self.log.read().decode(errors="replace").strip().splitlines()
        return f"Its last line: {lines[-1][-600:]}" if lines else ""


@contextmanager
def service(
    name: str,
    arguments: Sequence[str],
    environment: dict[str, str],
    log: Path,
    scratch: str = "",
    cwd: Path | None = None,
) -> Iterator[Service]:
    """Run Python with the arguments. The folder `scratch` goes when the service does."""
    # It starts sooner without the installed packages, but needs psutil on Windows.
    flags = ["-I", "-S"] if hasattr(os, "killpg") else ["-P"]
    supervisor = [sys.executable, *flags, str(Path(__file__).with_name("supervisor.py")), scratch]
    log.unlink(missing_ok=True)
    with open(log, "a+b", opener=owner_only) as output:
        process = subprocess.Popen(
            [*supervisor, sys.executable, "-P", *arguments],
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=subprocess.STDOUT,
            env=environment,
            cwd=cwd,
            start_new_session=True,  # Ctrl-C is for this process, which stops the others in order
        )
        try:
            yield Service(name, process, output)
        finally:
            process.communicate()


def import_path() -> dict[str, str]:
    """The environment in which a service finds the packages that this process found."""
    return {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}


def free_port(port: int = 0) -> int:
    """The port if it is free, or any free one for 0."""
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((LOOPBACK, port))
        except (OSError, OverflowError):
            raise InputError(f"The port {port} is not free. Name another, or 0 for any.") from None
        return int(probe.getsockname()[1])


def is_healthy(api_url: str) -> bool:
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with direct.open(f"{api_url}/health", timeout=5):
            return True
    except OSError:
        return False
