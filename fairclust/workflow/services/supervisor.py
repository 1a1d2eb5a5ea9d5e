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
_FAMILY_SECONDS = 2


def main(folder: str, *command: str) -> int:
    child = subprocess.Popen(
        command,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        start_new_session=True,
    )
    killing = threading.Lock()  # or this script could end with the child, before its family has

    def end(name: str) -> None:
        if not hasattr(os, "killpg"):
            with killing:
                return _kill_family(child)
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(child.pid, getattr(signal, name))

    def watch() -> None:
        os.read(0, 1)
        end("SIGTERM")
        with suppress(subprocess.TimeoutExpired):
            child.wait(0 if folder else _GRACE_SECONDS)  # a scratch folder has no state to keep
        child.kill()

    def relay() -> None:
        """It ends once the last of the family has closed its output."""
        assert child.stdout is not None
        while output := os.read(child.stdout.fileno(), 1 << 16):
            with suppress(OSError):  # a full disk must not block the command
                os.write(1, output)

    threading.Thread(target=watch, daemon=True).start()
    (relaying := threading.Thread(target=relay, daemon=True)).start()
    code = child.wait()
    # The tracker of `multiprocessing` outlasts SIGTERM, to remove the semaphores of the others.
    end("SIGTERM")
    relaying.join(_FAMILY_SECONDS)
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
