"""`verify` on Dask. It is no flow: it writes nothing and keeps nothing, so it needs no Prefect."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from fairclust.base.clock import Clock
from fairclust.model.executor import Executor
from fairclust.model.log import Listener
from fairclust.model.request import RunSettings
from fairclust.storage.places import StoragePath
from fairclust.storage.workspace import WORK_FOLDER
from fairclust.verify.workplace import Workplace
from fairclust.workflow.services.temporary import temporary_dask


class DaskWorkplace(Workplace):
    """The scheduler that `running` names, or else a temporary one. `tell` takes notes."""

    def __init__(
        self, running: RunSettings, listener: Listener | None, tell: Callable[[str], None]
    ) -> None:
        super().__init__(running.work_dir, listener)
        if running.scheduler and not running.work_dir:  # where a run's workers found theirs
            self._root = StoragePath.of(running.out).parent / WORK_FOLDER
        self._running, self._tell = running, tell

    @contextmanager
    def opened(self) -> Iterator[tuple[StoragePath, Executor]]:
        os.environ.setdefault("DASK_LOGGING__DISTRIBUTED", "critical")
        with ExitStack() as stack:
            folder, named = stack.enter_context(self._empty_folder()), self._running.scheduler
            if not named:
                own_address = stack.enter_context(temporary_dask(self._running.workers))
            # These load while the cluster starts.
            from fairclust.workflow.dask_executor import DaskExecutor
            from fairclust.workflow.dispatch import Dispatcher
            from fairclust.workflow.roster import Roster
            from fairclust.workflow.services.clusters import connected

            client = stack.enter_context(connected(named or own_address()))
            roster = Roster(client, folder, lambda note: self._tell(f"note: {note}"))
            dispatcher = Dispatcher(client, roster, lambda: None)
            dispatcher.start()
            yield folder, DaskExecutor(dispatcher, folder, Clock(), self._listener)
