"""How a task on a Dask worker joins its flow's run in Prefect.

Only plain text travels. Prefect's own objects differ between its versions, and its settings hold
paths of the flow's machine, so a worker builds both from its own installation.
"""

import functools
import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Self
from uuid import UUID

from prefect import get_client, settings
from prefect.client.schemas.objects import FlowRun
from prefect.context import (
    FlowRunContext,
    SettingsContext,
    SyncClientContext,
    TagsContext,
    get_settings_context,
    tags,
)
from prefect.filesystems import LocalFileSystem
from prefect.results import ResultStore
from prefect.task_runners import ThreadPoolTaskRunner

# What it takes to be let in by the flow's server. All other settings are the worker's own.
_CONNECTION = (
    "PREFECT_API_KEY",
    "PREFECT_API_AUTH_STRING",
    "PREFECT_API_TLS_INSECURE_SKIP_VERIFY",
    "PREFECT_CLIENT_CUSTOM_HEADERS",
    "PREFECT_LOGGING_TO_API_ENABLED",
)


@dataclass(frozen=True)
class FlowLink:
    api_url: str
    connection: str = field(repr=False)  # settings as JSON, with secrets
    flow_id: str
    run_id: str
    run_name: str
    tags: tuple[str, ...]

    @classmethod
    def current(cls) -> Self:
        """From within a flow."""
        context = FlowRunContext.get()
        assert context is not None
        assert context.flow_run is not None
        run, own = context.flow_run, settings.get_current_settings()
        # Without an address in the settings, Prefect has started an ephemeral server.
        address = own.api.url or str(get_client(sync_client=True).api_url).rstrip("/")
        connection = json.dumps({name: getattr(settings, name).value() for name in _CONNECTION})
        own_tags = tuple(sorted(TagsContext.get().current_tags))
        return cls(address, connection, str(run.flow_id), str(run.id), run.name, own_tags)

    @contextmanager
    def joined(self) -> Iterator[None]:
        """On a worker: tasks that are called within belong to the flow's run."""
        run = FlowRun(id=UUID(self.run_id), flow_id=UUID(self.flow_id), name=self.run_name)
        with (
            SettingsContext(profile=get_settings_context().profile, settings=_settings_for(self)),
            SyncClientContext.get_or_create() as connection,
            FlowRunContext(
                flow_run=run,
                client=connection.client,
                task_runner=ThreadPoolTaskRunner(),
                # Nothing is stored there. Without it, each task would ask the server for one.
                result_store=ResultStore(result_storage=LocalFileSystem()),
                persist_result=False,
                detached=True,
            ),
            tags(*self.tags),
        ):
            yield


@functools.lru_cache(maxsize=4)  # building settings would be most of a task's overhead
def _settings_for(link: FlowLink) -> settings.Settings:
    values = json.loads(link.connection) | {
        "PREFECT_API_URL": link.api_url,
        "PREFECT_CLIENT_SERVER_VERSION_CHECK_ENABLED": False,  # the flow has done that
    }
    updates = {getattr(settings, name): value for name, value in values.items()}
    return settings.get_current_settings().copy_with_update(updates)
