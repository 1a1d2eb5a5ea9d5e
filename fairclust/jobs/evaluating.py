"""Score a plan that the user has."""

from dataclasses import replace
from typing import Any

from fairclust.base.clock import Clock
from fairclust.jobs.job import Job
from fairclust.model.request import FormatOptions
from fairclust.reading.formats.opening import open_source
from fairclust.reading.formats.sheets import SheetChoice
from fairclust.reading.ids import IdIndex, as_text, require_ids
from fairclust.solver.evaluating import evaluate_plan
from fairclust.storage.places import Place
from fairclust.storage.tables import StoredResult


def evaluate_files(job: Job, centers: list[str], started: float) -> StoredResult:
    with job.workspace(is_shared=False) as folder:
        problem = job.read(folder)
        named = IdIndex(problem.site_ids, "candidate sites").named(centers, "The plan")
        return job.publish(replace(evaluate_plan(problem, named), seconds=Clock(started).elapsed))


def read_centers(url: str, values: dict[str, Any]) -> list[str]:
    """The ids in a table's column `center_id`, or in the one named like the sites' ids."""
    names = ["center_id", *filter(None, (values.get("site_id"), values.get("id"))), "site_id", "id"]
    reading = FormatOptions.checked(
        **{key: values[key] for key in FormatOptions.model_fields if key in values}
    )
    source = open_source(Place.of(url), names, reading, SheetChoice(liked=reading.sheet))
    column = source.find(next(filter(source.matches, names), names[0]), "--centers-file")
    array = source.read([column])[column]
    require_ids(source, column, array)
    return [str(each) for each in as_text(array).to_pylist()]
