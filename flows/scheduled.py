"""The flow to run on a schedule."""

from typing import Any

from fairclust.request import Request
from fairclust.workflow.flows import deployable
from fairclust.workflow.steps import cluster_request


@deployable("fairclust-scheduled")
def scheduled(values: dict[str, Any]) -> None:
    """Write a dated result, starting from the last plan. If nothing has changed, repeat that."""
    cluster_request(Request.checked(**values), follows_history=True)
