"""Read a request's files, and stop there."""

import tempfile
from typing import Any

from fairclust.model.request import Request
from fairclust.reading.inputs import content_hashes, read_problem
from fairclust.report.intake import Intake
from fairclust.storage.places import StoragePath, redact


def check_files(values: dict[str, Any]) -> tuple[Intake, list[str]]:
    """What was read, and the notes. The request needs no number of centers and no folder."""
    is_sized = any(
        values.get(name) is not None for name in ("k", "add", "close", "target", "budget")
    )
    fewest = max(1, len(values.get("require", [])))
    request = Request.checked(**{"out": "unused"} | values | ({} if is_sized else {"add": fewest}))
    with tempfile.TemporaryDirectory() as folder:
        problem = read_problem(request, content_hashes(request), StoragePath.of(folder))
        return Intake.of(problem), list(map(redact, problem.warnings))
