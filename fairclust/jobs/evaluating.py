"""Score a plan that the user has."""

from dataclasses import replace
from typing import Any

from fairclust.base.clock import Clock
from fairclust.base.errors import InputError
from fairclust.jobs.backend import Backend
from fairclust.jobs.job import Job
from fairclust.model.request import FormatOptions, Request
from fairclust.reading.ids import IdIndex
from fairclust.reading.plans import read_centers
from fairclust.solver.solve import evaluate_plan
from fairclust.storage.places import StoragePath
from fairclust.storage.tables import StoredResult


def evaluation(values: dict[str, Any]) -> Job:
    """From the command's flags. Without centers, the plan is the open sites."""
    values = dict(values)
    centers, file = values.pop("centers", []), values.pop("centers_file", None)
    is_whole = False
    if file is not None:
        reading = {key: values[key] for key in FormatOptions.model_fields if key in values}
        id_flags = [values[key] for key in ("site_id", "id") if key in values]
        centers, is_whole = read_centers(
            StoragePath.of(file), id_flags, FormatOptions.checked(**reading)
        )
    has_marked_sites = "existing" in values or "fixed_column" in values
    has_open_sites = has_marked_sites or "fixed" in values
    if not (centers or has_open_sites):
        raise InputError(
            "Name the plan with --centers or --centers-file, or the open sites with --existing, "
            "--fixed or --fixed-column."
        )
    if "target" not in values:
        required = values.get("require", [])
        size = {"k": max(1, len({*centers, *required, *values.get("fixed", [])}))}
        is_added = has_marked_sites or "close" in values
        values |= {"add": len(centers) + len(required)} if is_added else size
    # Beside open sites, the same ids as a whole plan are another request.
    whole = {"is_whole_plan": True} if is_whole and has_open_sites else {}
    return Job.of(Request.checked(**values), centers=sorted(centers), **whole)


def evaluate_files(job: Job, backend: Backend, started: float) -> StoredResult:
    with job.workspace(False) as folder, job.distance_folder(folder, False) as store:
        backend.announce(problem := job.read(store))
        named = IdIndex(problem.site_ids, problem.candidates).named(
            job.extra["centers"], "The plan"
        )
        result = evaluate_plan(problem, named, "is_whole_plan" in job.extra)
        return job.publish(replace(result, seconds=Clock(started).elapsed))
