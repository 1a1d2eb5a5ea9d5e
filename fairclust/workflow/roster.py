"""Which of a cluster's workers can serve a run. Each is checked when it is first seen."""

import uuid
from collections.abc import Callable
from contextlib import suppress

from distributed import Client

from fairclust.base.version import __version__
from fairclust.storage.places import StoragePath
from fairclust.workflow import worker

_ANSWER_SECONDS = 2


class Roster:
    """`tell` takes a note about each worker that joins late and is left out."""

    def __init__(self, client: Client, folder: StoragePath, tell: Callable[[str], None]) -> None:
        self._client, self._folder, self._tell = client, folder, tell
        self._faults: dict[str, str] = {}  # by address; empty for a worker that is fit

    @property
    def complaints(self) -> list[str]:
        return [f"The worker {name} {fault}." for name, fault in self._faults.items() if fault]

    def present(self) -> list[str]:
        """The workers' addresses. A scheduler that does not answer at once has none to offer."""
        if self._client.status == "running":
            with suppress(OSError):
                return sorted(self._client.nthreads(callback_timeout=_ANSWER_SECONDS))
        return []

    def require_fit(self) -> None:
        """At the start, every worker must have this version, and reach the folder."""
        self._check(self.present())
        if self.complaints:
            raise OSError(" ".join(self.complaints[:3]))

    def fit(self) -> list[str]:
        present, known = self.present(), len(self.complaints)
        with suppress(OSError):  # they are checked at the next look
            self._check([each for each in present if each not in self._faults])
        for complaint in self.complaints[known:]:
            self._tell(f"{complaint} It joined late, and gets no tasks.")
        return [each for each in present if self._faults.get(each) == ""]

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
