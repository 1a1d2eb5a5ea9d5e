"""The flow over several values of k."""

from typing import Any

from fairclust.jobs.sweeping import parse_ks
from fairclust.request import Request
from fairclust.workflow.flows import deployable
from fairclust.workflow.steps import sweep_request


@deployable("fairclust-sweep", is_sweep=True)
def sweep(values: dict[str, Any]) -> None:
    """Write a result for each k, and sweep.parquet over them."""
    ks = parse_ks(values["k"])
    sweep_request(Request.checked(**values | {"k": ks[0]}), ks)
