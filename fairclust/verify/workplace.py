"""Where `verify` does its work. This is the calling process; the workflow's is a Dask cluster."""

import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager

from fairclust.model.executor import Executor, LocalExecutor
from fairclust.model.log import Listener
from fairclust.storage.places import StoragePath
from fairclust.storage.workspace import leased


class Workplace:
    """Without a `work_dir`, its files are temporary ones of this machine."""

    def __init__(self, work_dir: str | None = None, listener: Listener | None = None) -> None:
        self._root, self._listener = StoragePath.of(work_dir) if work_dir else None, listener

    @contextmanager
    def opened(self) -> Iterator[tuple[StoragePath, Executor]]:
        """A folder for distances and tasks, and an executor."""
        with self._empty_folder() as folder:
            yield folder, LocalExecutor(listener=self._listener)

    @contextmanager
    def _empty_folder(self) -> Iterator[StoragePath]:
        """New each time, so that no verdict rests on what a run or an earlier check has left."""
        if self._root is None:
            with tempfile.TemporaryDirectory() as scratch:
                yield StoragePath.of(scratch)
        else:
            with leased(self._root, uuid.uuid4().hex, "verify", is_kept=False) as folder:
                yield folder
