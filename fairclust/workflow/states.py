"""The state in which a flow's run ends."""

from collections.abc import Callable, Sequence
from typing import Any

from prefect.states import Completed

from fairclust.model.result import FAULTS, Result
from fairclust.workflow.cancelling import unless_cancelled
from fairclust.workflow.worker import without_credentials


def run_to_end(
    action: Callable[[], Sequence[Result]], returned: Callable[[Sequence[Result]], Any]
) -> Any:
    """The body of a flow. `returned` makes the flow's value of the action's results.

    A run with a fault is `Degraded`. That is a kind of completed, since its result holds, and a
    failed run would raise in a caller that has always got one.
    """

    def body() -> Any:
        with without_credentials():
            results = action()
        if not (faults := sorted({each.status for each in results} & set(FAULTS))):
            return returned(results)
        message = (
            f"The result has the status {' and '.join(faults)}. Its cost and bound hold, and the "
            "same request solves again."
        )
        return Completed(name="Degraded", message=message, data=returned(results))

    return unless_cancelled(body)
