"""What Prefect sends to a worker with each task: the flow's run and the settings, and no more."""

import contextvars
from typing import Any

from prefect import flow, get_client
from prefect.context import FlowRunContext, SettingsContext, TaskRunContext, get_settings_context
from prefect.settings import (
    PREFECT_API_URL,
    PREFECT_CLIENT_SERVER_VERSION_CHECK_ENABLED,
    get_current_settings,
)


def api_url() -> str:
    """The server of the settings, or the ephemeral one that Prefect has started for want of it."""
    return get_current_settings().api.url or str(get_client(sync_client=True).api_url).rstrip("/")


def travelling_context() -> contextvars.Context:
    """The context to submit tasks in, from within a flow.

    prefect-dask pickles the calling flow and task, with their closures and parameters. So a flow
    that holds nothing stands in for the caller's.
    """
    caller, own = FlowRunContext.get(), get_settings_context()
    assert caller is not None
    bare = _stand_in.with_options(name=caller.flow.name if caller.flow else None)
    settings = own.settings.copy_with_update(
        {
            PREFECT_API_URL: api_url(),  # or each worker would start an ephemeral server
            PREFECT_CLIENT_SERVER_VERSION_CHECK_ENABLED: False,  # the flow has done that
        }
    )
    context = contextvars.copy_context()
    context.run(caller.model_copy(update={"flow": bare, "parameters": {}}).__enter__)
    context.run(_WholeSettings(profile=own.profile, settings=settings).__enter__)
    context.run(TaskRunContext.__var__.set, None)  # type: ignore[arg-type]
    return context


@flow(persist_result=False)
def _stand_in() -> None:
    """Never called."""


class _WholeSettings(SettingsContext):
    """Taking the settings apart and checking them again is four fifths of a task's overhead."""

    def serialize(self, include_secrets: bool = True) -> dict[str, Any]:
        return {"profile": self.profile, "settings": self.settings}
