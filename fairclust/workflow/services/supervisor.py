"""Runs a command until standard input closes, so that it cannot outlive its parent.

This is a script, run by path, so that it starts at once: `supervisor.py FOLDER COMMAND...`. It
removes the folder, if one is given, when the command has ended.
"""

import os
import shutil
import signal
import subprocess
import sys
import threading
from contextlib import suppress

_GRACE_SECONDS = 15


def main(folder: str, *command: str) -> int:
    child = subprocess.Popen(command, stdin=subprocess.DEVNULL, start_new_session=True)
    killing = threading.Lock()  # or this script could end with the child, before its family has

    def end(name: str) -> None:
        if not hasattr(os, "killpg"):
            with killing:
                return _kill_family(child)
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(child.pid, getattr(signal, name))

    def watch() -> None:
        os.read(0, 1)
        if not folder:  # what has no state to keep needs no time to stop
            end("SIGTERM")
            with suppress(subprocess.TimeoutExpired):
                child.wait(_GRACE_SECONDS)
        end("SIGKILL")

    threading.Thread(target=watch, daemon=True).start()
    code = child.wait()
    end("SIGKILL")
    if folder:
        shutil.rmtree(folder, ignore_errors=True)
    return code


def _kill_family(child: "subprocess.Popen[bytes]") -> None:
    """Windows has no process groups to signal, and killing a parent leaves its children."""
    import psutil

    family = []
    with suppress(psutil.Error):
        if child.poll() is None:  # or else its id may be another's by now
            family = [parent := psutil.Process(child.pid), *parent.children(recursive=True)]
    for process in family:
        with suppress(psutil.Error):
            process.kill()


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
