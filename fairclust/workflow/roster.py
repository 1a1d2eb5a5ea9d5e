"""Which of a cluster's workers can serve a run. Each is checked when it is first seen."""

import time
import uuid
from collections.abc import Callable
from contextlib import suppress

from distributed import Client

from fairclust.base.version import __version__
from fairclust.storage.places import StoragePath
from fairclust.workflow import worker

_ANSWER_SECONDS = 2
_LOOK_SECONDS = 2  # between questions about the workers' states
_PAUSE_SECONDS = 5  # a shorter pause may end by itself, once memory is freed
_PAUSED = "is paused by Dask for lack of memory; give it more, or run fewer workers on its machine"


class Roster:
    """`tell` takes a note about each worker that leaves, is paused, or joins late and is unfit."""

    def __init__(self, client: Client, folder: StoragePath, tell: Callable[[str], None]) -> None:
        self._client, self._folder, self._tell = client, folder, tell
        self._faults: dict[str, str] = {}  # by address; empty for a worker that is fit
        self._paused_since: dict[str, float] = {}
        self._looked_at, self._has_answered = time.monotonic(), False

    @property
    def complaints(self) -> list[str]:
        return [f"The worker {name} {fault}." for name, fault in self._faults.items() if fault]

    def present(self) -> list[str]:
        """The workers' addresses. A scheduler that does not answer at once has none to offer."""
        self._has_answered = False
        if self._client.status == "running":
            with suppress(OSError):
                addresses = sorted(self._client.nthreads(callback_timeout=_ANSWER_SECONDS))
                self._has_answered = True
                return addresses
        return []

    def require_fit(self) -> None:
        """At the start, every worker must have this version, and reach the folder."""
        self._check(self.present())
        if self.complaints:
            raise OSError(" ".join(self.complaints[:3]))

    def fit(self) -> list[str]:
        present = self.present()
        for gone in self._faults.keys() - present if self._has_answered else ():
            if self._faults.pop(gone) in ("", _PAUSED):
                self._tell(f"The worker {gone} has gone or was killed. Its tasks run elsewhere.")
        known = self.complaints
        with suppress(OSError):  # they are checked at the next look
            self._check([each for each in present if each not in self._faults])
        for complaint in (each for each in self.complaints if each not in known):
            self._tell(f"{complaint} It joined late, and gets no tasks.")
        if present and time.monotonic() > self._looked_at + _LOOK_SECONDS:
            self._look_for_pauses()
        return [each for each in present if self._faults.get(each) == ""]

    def _look_for_pauses(self) -> None:
        """A paused worker starts no task, so it is lost once it has ended those that it had."""
        now = self._looked_at = time.monotonic()
        self._paused_since = {
            address: self._paused_since.get(address, now)
            for address, about in self._client.scheduler_info(n_workers=-1)
            .get("workers", {})
            .items()
            if about["status"] == "paused"
            and not about["metrics"].get("task_counts", {}).get("executing")
        }
        for address, fault in self._faults.items():
            is_stuck = now - self._paused_since.get(address, now) > _PAUSE_SECONDS
            if fault in ("", _PAUSED):
                self._faults[address] = _PAUSED * is_stuck
            if is_stuck and not fault:
                self._tell(f"The worker {address} {_PAUSED}. It gets no tasks meanwhile.")

    def _check(self, addresses: list[str]) -> None:
        if not addresses:
            return
        probe = self._folder / f"probe-{uuid.uuid4().hex}.json"
        probe.write_bytes(b"{}")
        try:
            answers = self._client.run(
                worker.check, probe, __version__, workers=addresses, on_error="return"
            )
        finally:
            probe.remove()
        for address, answer in sorted(answers.items()):
            if isinstance(answer, str):
                self._faults[address] = answer
            elif not isinstance(answer, OSError):  # else it has left meanwhile
                self._faults[address] = f"cannot load fairclust {__version__} ({answer!r})"
