"""The Prefect flows, to call from one's own flows or to deploy."""

import os
from typing import TYPE_CHECKING, Any

from fairclust.model.request import Request

# Prefect posts analytics unless these are set before it is imported.
os.environ.setdefault("PREFECT_SERVER_ANALYTICS_ENABLED", "false")
os.environ.setdefault("PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY", "false")
os.environ.setdefault("DO_NOT_TRACK", "1")

if TYPE_CHECKING:
    from fairclust.workflow.flows import cluster, sweep

__all__ = ["Request", "cluster", "sweep"]


def __getattr__(name: str) -> Any:
    # Prefect takes seconds to import, and reads its server's address when it is imported.
    if name in __all__:
        from fairclust.workflow import flows

        return getattr(flows, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
