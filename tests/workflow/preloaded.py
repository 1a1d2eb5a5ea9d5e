"""What the processes of `clusters.py` have loaded before they fork."""

import fairclust.solver.solve
import fairclust.workflow.dask_executor  # noqa: F401
from fairclust.base.jit import load_runtime

load_runtime()
