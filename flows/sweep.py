"""The flow over several values of k or of the fairness."""

from typing import Any

from fairclust.jobs.sweeping import parse_sweep
from fairclust.workflow.backend import sweep_request
from fairclust.workflow.flows import deployable


@deployable("fairclust-sweep", is_sweep=True)
def sweep(values: dict[str, Any]) -> None:
    """Write a result for each k or fairness, and sweep.parquet over them."""
    sweep_request(*parse_sweep(values))
