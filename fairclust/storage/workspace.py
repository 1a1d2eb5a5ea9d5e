"""The work folder: a subfolder for each request, which runs lease and clean up.

Its files hold people's homes, so a subfolder is closed to other accounts unless the user has named
a work folder that they may write.
"""

import json
import os
import re
import socket
import stat
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

import psutil

from fairclust.base.errors import InputError
from fairclust.storage.places import StoragePath

WORK_FOLDER = ".fairclust-work"  # beside the results, unless `--work-dir` names another
_ENTRY = re.compile(r"job-[0-9a-f]{32}")
_OWN_FILE = re.compile(
    r"(tile|pairs|roads|rows|spill|instance|batch|jobs|task|done|lease|probe)-[\w-]+"
    r"\.(parquet|json)(\.\w+\.partial)?"
)
_NUM_KEPT = 2  # besides those in use, so that a killed run can resume
_BEAT_SECONDS = 30
_STALE_SECONDS = 600
_PRIVATE, _FOR_GROUP, _FOR_ALL = 0o700, 0o2770, 0o777


@contextmanager
def leased(
    root: StoragePath, key: str, run_id: str, is_kept: bool, beat_seconds: float = _BEAT_SECONDS
) -> Iterator[StoragePath]:
    """The request's subfolder, safe from other runs' clean-up. Bad input leaves nothing behind."""
    root, stop = _of_this_account(root), threading.Event()
    # A task that outlasts its run would make the subfolder again, open to all.
    entry = replace(root / f"job-{key}", makes_folders=False)
    lease, created = entry / f"lease-{run_id}.json", _absent_folders(root)

    def renew(is_held: bool = True) -> None:
        holder = {
            "time": time.time(),
            "host": socket.gethostname(),
            "pid": os.getpid(),
            "held": is_held,
        }
        if entry.is_local:
            _make(entry)
        lease.write_bytes(json.dumps(holder).encode())

    def beat() -> None:
        while not stop.wait(beat_seconds):
            with suppress(OSError, InputError):  # the next beat may get through
                renew()

    try:
        renew()
    except (PermissionError, NotADirectoryError, FileExistsError, FileNotFoundError) as error:
        raise InputError(
            f"The work folder {root} cannot be written ({error}). Name another --work-dir."
        ) from None
    heart = threading.Thread(target=beat, daemon=True)
    heart.start()
    try:
        yield entry
    except InputError:
        is_kept = False
        raise
    finally:
        stop.set()
        heart.join()
        # A failed clean-up must not hide the result, or the real fault.
        with suppress(OSError, InputError):
            renew(is_held=False)
            _prune(root, None if is_kept else entry)
            for folder in created:
                folder.remove_if_empty()


def _of_this_account(root: StoragePath) -> StoragePath:
    """Where several accounts keep their results side by side, each has a work folder of its own."""
    if root.name == WORK_FOLDER and root.is_local and os.name == "posix":
        with suppress(OSError):
            if os.lstat(root.path).st_uid != os.geteuid():
                return root.parent / f"{WORK_FOLDER}-{os.geteuid()}"
    return root


def _make(entry: StoragePath) -> None:
    """A work folder that the user has made, and named or linked to, keeps its own permissions."""
    root = entry.parent
    os.makedirs(root.path, _PRIVATE, exist_ok=True)
    os.makedirs(entry.path, _PRIVATE, exist_ok=True)
    is_named = not root.name.startswith(WORK_FOLDER) or os.path.islink(root.path)
    about = os.stat(root.path)
    mode = _mode_below(about.st_mode) if is_named else _PRIVATE
    # Some file systems have no permissions, and a shared subfolder may be another account's.
    with suppress(OSError):
        if mode == _FOR_GROUP and os.stat(entry.path).st_gid != about.st_gid:
            os.chown(entry.path, -1, about.st_gid)
        os.chmod(entry.path, mode)
        if not is_named:
            os.chmod(root.path, _PRIVATE)


def _mode_below(root_mode: int) -> int:
    """Open to those who may write the work folder, unless it is everybody's scratch like /tmp."""
    if root_mode & stat.S_IWOTH:
        return _PRIVATE if root_mode & stat.S_ISVTX else _FOR_ALL
    return _FOR_GROUP if root_mode & stat.S_IWGRP else _PRIVATE


def _prune(root: StoragePath, unwanted: StoragePath | None) -> None:
    idle = []
    for entry in root.children():
        is_closed = entry.is_local and not os.access(entry.path, os.R_OK | os.W_OK)
        if _ENTRY.fullmatch(entry.name) and not is_closed:
            files = [
                file for file in entry.children() if re.fullmatch(r"lease-.*\.json", file.name)
            ]
            leases = sorted(
                ((json.loads(file.read_bytes()), file) for file in files),
                key=lambda pair: pair[0]["time"],
            )
            if leases and not any(_is_live(holder) for holder, _ in leases):
                if entry == unwanted:
                    _remove(entry)
                    continue
                idle.append((leases[-1][0]["time"], entry))
                for _, file in leases[:-1]:
                    file.remove()
    for _, entry in sorted(idle, key=lambda pair: -pair[0])[_NUM_KEPT:]:
        _remove(entry)


def _is_live(holder: dict[str, float]) -> bool:
    is_dead = str(holder["host"]) == socket.gethostname() and not psutil.pid_exists(
        int(holder["pid"])
    )
    return bool(holder["held"]) and not is_dead and time.time() - holder["time"] < _STALE_SECONDS


def _remove(entry: StoragePath) -> None:
    # Leases go last: they are what marks the subfolder as one to clean up.
    for file in sorted(entry.children(), key=lambda file: file.name.startswith("lease-")):
        if _OWN_FILE.fullmatch(file.name):
            file.remove()
    entry.remove_if_empty()


def _absent_folders(place: StoragePath) -> list[StoragePath]:
    return [folder for folder in place.lineage() if folder.is_local and not folder.exists()]
