"""The flow to run on a schedule."""

from typing import Any

from fairclust.model.request import Request
from fairclust.storage.tables import StoredResult
from fairclust.workflow.backend import solve_request
from fairclust.workflow.flows import deployable


@deployable("fairclust-scheduled")
def scheduled(values: dict[str, Any]) -> list[StoredResult]:
    """Write a dated result, starting from the last plan. If nothing has changed, repeat that."""
    return [solve_request(Request.checked(**values), follows_history=True)]
