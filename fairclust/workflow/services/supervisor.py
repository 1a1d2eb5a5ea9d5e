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

    def end(name: str) -> None:
        with suppress(ProcessLookupError, PermissionError):
            if hasattr(os, "killpg"):
                os.killpg(child.pid, getattr(signal, name))
            else:
                child.kill()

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


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
