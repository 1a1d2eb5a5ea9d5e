"""The flow to run on a schedule."""

from typing import Any

from fairclust.model.request import Request
from fairclust.storage.tables import StoredResult
from fairclust.workflow.backend import solve_request
from fairclust.workflow.flows import deployable


@deployable("fairclust-scheduled", retries=2, retry_delay_seconds=120)
def scheduled(values: dict[str, Any]) -> list[StoredResult]:
    """Write a dated result. The last plan stays unless another is better by more than the gap."""
    request = Request.checked(**{"start_from": values.get("out")} | values)
    return [solve_request(request, renews=True)]
