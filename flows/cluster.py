"""The flow to run on demand."""

from typing import Any

from fairclust.request import Request
from fairclust.workflow.flows import deployable
from fairclust.workflow.steps import cluster_request


@deployable("fairclust")
def cluster(values: dict[str, Any]) -> None:
    """Choose k centers that minimise the worst group's cost, and write the tables."""
    cluster_request(Request.checked(**values))
