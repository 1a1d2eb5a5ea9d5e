"""One writer at a time in a folder, on a disk or on an object store.

The one atomic step that all object stores offer is to create what is absent, so a claim is never
rewritten. The first is `.fairclust.lock`. Whoever takes over a stale claim creates its successor,
whose name follows from that claim's content, and only one waiter can. The last claim of this chain
holds the lock. Its owner renews it in a file beside it, and removes the chain on release.
"""

import hashlib
import json
import os
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from filelock import FileLock

from fairclust.storage.places import StoragePath

LOCK = ".fairclust.lock"
_CONTENDED = (409, 412)  # HTTP's answers when another create is under way, or was first


@dataclass(frozen=True)
class LockParams:
    """Times in seconds. The machines' clocks may differ by `stale_after - trusted_for`."""

    stale_after: float = 600  # without a renewal, waiters take the lock over
    trusted_for: float = 480  # without a renewal, its holder gives it up
    renew_every: float = 30
    poll_every: float = 0.5


class LockLostError(OSError):
    """A fault of the storage, so publishing is tried again under a new lock."""


@contextmanager
def locked(folder: StoragePath, params: LockParams | None = None) -> Iterator[Callable[[], None]]:
    """Yields a check to call before each change. It raises `LockLostError` if the lock is gone."""
    if folder.is_local:
        os.makedirs(folder.path, exist_ok=True)
        with FileLock((folder / LOCK).path):  # the system frees it when its holder dies
            yield lambda: None
        return
    lock = _StoreLock(folder, params or LockParams())
    try:
        lock.acquire()
        with lock.renewing():
            yield lock.require_held
    finally:
        # No error here may hide the outcome: the lock will expire.
        with suppress(Exception):
            lock.release()


@dataclass(frozen=True)
class _Claim:
    file: StoragePath
    content: bytes

    @property
    def successor(self) -> StoragePath:
        return self._beside("next")

    @property
    def renewal(self) -> StoragePath:
        return self._beside("renewed")

    def age(self) -> float:
        return time.time() - _time_in(_read(self.renewal) or self.content)

    def _beside(self, kind: str) -> StoragePath:
        return self.file.parent / f"{LOCK}.{hashlib.sha256(self.content).hexdigest()[:32]}.{kind}"


class _StoreLock:
    def __init__(self, folder: StoragePath, params: LockParams) -> None:
        self.folder, self.params, self.owner = folder, params, uuid.uuid4().hex
        self.claim: _Claim | None = None  # the last one tried
        self.renewed_at = 0.0  # by the wall clock, which runs on while a machine sleeps

    def acquire(self) -> None:
        while not self._is_last(chain := self._chain()):
            if self.claim not in chain:
                self._drop_stray_claim()
            if not chain:
                self._create(self.folder / LOCK)
            elif chain[-1].age() > self.params.stale_after:
                self._create(chain[-1].successor)
            else:
                time.sleep(self.params.poll_every)

    @contextmanager
    def renewing(self) -> Iterator[None]:
        stop = threading.Event()

        def beat() -> None:
            while not stop.wait(self.params.renew_every):
                with suppress(Exception):  # the next beat may get through
                    self._renew()

        heart = threading.Thread(target=beat, daemon=True)
        heart.start()
        try:
            yield
        finally:
            stop.set()
            heart.join()

    def require_held(self) -> None:
        if not (self._is_last(self._chain()) and self._is_trusted()):
            raise LockLostError(
                f"The lock on {self.folder} expired or was taken over, so this run stopped "
                "writing there. Run it again."
            )

    def release(self) -> None:
        if self.claim is None:
            return
        chain = self._chain()
        if self.claim not in chain:
            self._drop_stray_claim()
        elif self._is_last(chain) and self._is_trusted():
            # The first goes first: that frees the lock at once, and revives no earlier claim.
            for claim in chain:
                claim.file.remove()
                claim.renewal.remove()

    def _create(self, file: StoragePath) -> None:
        """The chain, not the answer, tells whether it worked: an error may follow a stored PUT."""
        self.renewed_at = time.time()
        content = json.dumps({"owner": self.owner, "time": self.renewed_at}).encode()
        self.claim = _Claim(file, content)
        try:
            file.create(content)
        except Exception as error:
            if _is_contention(error):
                time.sleep(self.params.poll_every)
            elif _read(file) is None:
                raise

    def _drop_stray_claim(self) -> None:
        """A claim outside the chain: the lock was released while this one was on its way."""
        if claim := self.claim:
            claim.renewal.remove()
            if claim.file.name != LOCK and _read(claim.file) == claim.content:
                claim.file.remove()
        self.claim = None

    def _renew(self) -> None:
        now = time.time()
        if self.claim and self._is_trusted():
            self.claim.renewal.write_bytes(repr(now).encode())
            if self._is_trusted():  # or else a waiter may have seen the old time
                self.renewed_at = now

    def _chain(self) -> list[_Claim]:
        chain: list[_Claim] = []
        file = self.folder / LOCK
        while (content := _read(file)) is not None and (
            claim := _Claim(file, content)
        ) not in chain:
            chain.append(claim)
            file = claim.successor
        return chain

    def _is_last(self, chain: list[_Claim]) -> bool:
        return chain[-1:] == [self.claim]

    def _is_trusted(self) -> bool:
        return time.time() - self.renewed_at < self.params.trusted_for


def _read(file: StoragePath) -> bytes | None:
    try:
        return file.read_bytes()
    except FileNotFoundError:
        return None


def _time_in(content: bytes) -> float:
    """A claim holds its time, and a renewal is a bare time. Anything else is long stale."""
    try:
        value = json.loads(content)
        return float(value["time"] if isinstance(value, dict) else value)
    except (ValueError, KeyError, TypeError):
        return 0.0


def _is_contention(error: Exception) -> bool:
    """s3fs raises FileExistsError only if a 412 names its condition, which MinIO's does not."""
    response = getattr(error.__cause__, "response", None)
    metadata = response.get("ResponseMetadata", {}) if isinstance(response, dict) else {}
    return isinstance(error, FileExistsError) or metadata.get("HTTPStatusCode") in _CONTENDED
