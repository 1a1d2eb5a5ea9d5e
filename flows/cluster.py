"""The flow to run on demand."""

from typing import Any

from fairclust.model.request import Request
from fairclust.storage.tables import StoredResult
from fairclust.workflow.backend import solve_request
from fairclust.workflow.flows import deployable


@deployable("fairclust")
def cluster(values: dict[str, Any]) -> list[StoredResult]:
    """Choose k centers that minimise the worst group's cost, and write the tables."""
    return [solve_request(Request.checked(**values))]
