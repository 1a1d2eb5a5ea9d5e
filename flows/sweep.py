"""The flow over several values of k or of the fairness."""

from typing import Any

from fairclust.jobs.sweeping import parse_sweep
from fairclust.storage.tables import StoredResult
from fairclust.workflow.backend import sweep_request
from fairclust.workflow.flows import deployable


@deployable("fairclust-sweep", is_sweep=True)
def sweep(values: dict[str, Any]) -> list[StoredResult]:
    """Write a result for each k, budget or fairness, and sweep.parquet over them."""
    return sweep_request(*parse_sweep(values))
