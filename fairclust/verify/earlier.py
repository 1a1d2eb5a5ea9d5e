"""Results of earlier releases: how they were stored, and which of their rules are corrected.

They are judged by today's rules. Where a release had another, the verdict says so.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from fairclust.base.arrays import digest
from fairclust.base.errors import listed
from fairclust.jobs.job import split_record
from fairclust.model.problem import ProblemData
from fairclust.model.request import FILES, RunSettings
from fairclust.reading.ids import IdIndex
from fairclust.storage.tables import SUMMARY, StoredResult

# Those of the releases up to 0.3, besides None, False and the empty list. They never change.
_DEFAULTS = {
    "p": 1,
    "fairness": 1,
    "metric": "euclidean",
    "scale": "none",
    "cost": "mean",
    "mode": "car",
    "method": "best",
    "guesses": "grid",
    "epsilon": 0.01,
    "gamma": 0.1,
    "seed": 0,
}


def key_without_defaults(stored: StoredResult) -> str:
    """The `request_key` of the releases up to 0.3."""
    asked, extra = split_record(stored.request)
    given = [
        (name, value)
        for name, value in sorted(asked.items())
        if name not in (*FILES, *RunSettings.model_fields)
        and value is not None
        and value is not False
        and value != _DEFAULTS.get(name, [])
    ]
    return digest(given, stored.hashes, extra)


def with_defaults(asked: dict[str, Any]) -> dict[str, Any]:
    """A stored request, with the values that the releases up to 0.3 left unsaid."""
    gap = 1e-6 if asked.get("method") == "exact" else 1e-3
    return _DEFAULTS | asked | ({"gap": gap} if asked.get("gap") is None else {})


def as_stored(problem: ProblemData, stored: StoredResult) -> ProblemData:
    """Formats 1 and 2 hold no unit for supplied distances, and may hold no places of the sites."""
    if stored.format_version <= 3:  # which called no center by its area
        problem = replace(problem, site_places=None)
    if problem.supplied is None or stored.format_version > 3:
        return problem
    if stored.format_version == 3:  # which passed over a table's column of units
        return replace(problem, unit=stored.result.unit and problem.unit)
    axes = problem.axes
    if axes is not None and np.isnan(stored.result.center_coordinates).all():
        axes = replace(axes, sites=np.full(axes.sites.shape, np.nan))
    return replace(problem, unit="", axes=axes)


def corrections(stored: StoredResult, problem: ProblemData | None, holds: bool) -> list[str]:
    """A sentence for each rule that bears on the result. No problem means that reading failed."""
    version = str(stored.tables[SUMMARY].to_pylist()[0].get("fairclust_version"))
    release = tuple(map(int, re.findall(r"\d{1,9}", version)[:2]))
    rules = [
        *(_corrected_in_0_4(stored, problem) if release < (0, 4) else ()),
        *(_misread_before_0_4(stored.request) if release < (0, 4) and not holds else ()),
        *(_corrected_in_0_3(stored, holds) if release < (0, 3) else ()),
    ]
    notes = [f"A rule has since been corrected: fairclust {version} {rule}." for rule in rules]
    return notes + ["For today's answer, run the command again with --overwrite."] * bool(notes)


def _corrected_in_0_3(stored: StoredResult, holds: bool) -> Iterator[str]:
    result, question = stored.result, stored.result.question
    if result.method == "centroids" and result.baseline_costs is not None:
        yield "kept the baseline's centers on the sites, so the price of fairness is too low"
    may_have_holes = stored.request.get("distances") and result.method != "evaluate"
    if question.rule.allows_no_route and may_have_holes:
        yield (
            "made every point reach some center, even with --within. Its bound is about such plans "
            "only: if the table of distances has holes, another plan may cover more"
        )
    if question.rule.allows_no_route and result.usage is not None:
        yield (
            "let a point that --within left uncovered take room at a center all the same. Its "
            "bound is about such plans only, and another plan may cover more"
        )
    limits = (
        (question.within, question.rule.within),
        (question.max_distance, question.rule.max_distance),
    )
    # A proof also counts the trips that the plan does not make.
    if any(
        not holds or ((result.distances > exact) & (result.distances <= lenient)).any()
        for exact, lenient in limits
        if exact is not None and lenient is not None
    ):
        yield "counted a trip that only rounding took past --within or --max-distance as too long"
    if not holds:
        yield "misread some files. If it wrote these tables as they are, that may be the cause"


def _misread_before_0_4(request: dict[str, Any]) -> Iterator[str]:
    """They are named where the figures do not hold, and the request has such an input."""
    points = str(request.get("points")).lower()
    if request.get("roads"):
        yield (
            "let people walk across water, joined lines only at their vertices, passed over unused "
            "--speeds, and missed some classes, one-way streets, barriers, limits and ferries"
        )
    if request.get("areas"):
        yield "made a group of the points just outside the areas, and kept those far outside"
    if ".tif" in points or not re.search(r"\.\w+$", points.removesuffix(".zip")):
        yield (
            "read a raster without its sidecar files and its fourth band, summed densities, and "
            "weighted its cells only with --weight; and it left some tables out of a folder"
        )
    if request.get("existing") and request.get("fixed_column"):
        yield "opened every row of --existing, whatever --fixed-column said of it"
    if re.search(r"\.(shp|km[lz]|xls[bx]?|ods)$", points):
        yield "guessed at a shapefile's encoding, and read an old workbook's error cells as empty"


def _corrected_in_0_4(stored: StoredResult, problem: ProblemData | None) -> Iterator[str]:
    result, request = stored.result, stored.request
    is_placed = request.get("features") or request.get("distances") or result.is_geographic
    if problem is None:
        if not is_placed:
            yield "left columns of true and false out of the features, so it never read them"
        return
    if not is_placed and problem.axes is not None:
        added = [
            name
            for name, values in zip(problem.axes.names, problem.axes.points.T, strict=True)
            if name not in result.axis_names and np.isin(values, (0, 1)).all()
        ]
        if added:
            yield (
                f"left columns of true and false out of the features, here {listed(added)}, so its "
                "distances are not today's"
            )
    if result.method == "evaluate":
        ids = pa.array(map(str, request.get("centers") or []), pa.string())
        named = IdIndex(problem.site_ids, "candidate sites").find(ids, "The request")
        if 0 < len(omitted := np.setdiff1d(problem.fixed, named)) < len(problem.fixed):
            yield (
                "put back the open sites that a plan left out, here "
                f"{listed(problem.site_ids[omitted])}, so these are not the costs of the plan that "
                "was given"
            )
    if result.usage is not None and len(result.group_names) > 1:
        yield (
            "served only the worst group well under capacities. The other groups' costs may be "
            "higher than they need be, and so may mislead in any comparison"
        )
