"""The flow over several values of k."""

from typing import Any

from fairclust.jobs.sweeping import parse_ks
from fairclust.model.request import Request
from fairclust.workflow.backend import sweep_request
from fairclust.workflow.flows import deployable


@deployable("fairclust-sweep", is_sweep=True)
def sweep(values: dict[str, Any]) -> None:
    """Write a result for each k, and sweep.parquet over them."""
    ks = parse_ks(values["k"])
    sweep_request(Request.checked(**values | {"k": ks[0]}), ks)
