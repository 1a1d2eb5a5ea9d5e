"""Notes for results of earlier formats, which still hold, but under rules that have changed."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fairclust.model.problem import ProblemData
from fairclust.model.question import Format2Question, Question
from fairclust.storage.tables import StoredResult

_FORMAT_1 = (
    "This result is from fairclust 0.1, which misread some files, such as a matrix without its "
    "diagonal. `fairclust verify` reads them by today's rules, and --overwrite solves again."
)


def with_outdated_notes(stored: StoredResult) -> StoredResult:
    """For a stored result that is returned as the answer to its request."""
    notes = *[_FORMAT_1] * (stored.format_version < 2), *outdated_rules(stored)
    result = replace(stored.result, warnings=(*stored.result.warnings, *notes))
    return replace(stored, result=result)


def as_posed_before(problem: ProblemData, stored: StoredResult) -> ProblemData:
    """For a result of format 1 or 2, which knew less of supplied distances and of their sites."""
    problem = replace(problem, question=Format2Question(**vars(problem.question)))
    if problem.supplied is None:
        return problem
    axes = problem.axes
    if axes is not None and np.isnan(stored.result.center_coordinates).all():
        axes = replace(axes, sites=np.full(axes.sites.shape, np.nan))
    return replace(problem, unit="", axes=axes)


def outdated_rules(stored: StoredResult) -> Iterator[str]:
    """Where today's answer to the same request could differ by more than the gap."""
    result = stored.result
    if stored.format_version >= 3:
        return
    if result.method == "centroids" and result.baseline_costs is not None:
        yield (
            "This result is from an earlier fairclust, whose baseline kept its centers on the "
            "sites, so the price of fairness is too low. --overwrite compares with k-means."
        )
    rule, old_rule = Question(**vars(result.question)).rule, result.question.rule
    if rule.allows_no_route and stored.request.get("distances") and result.method != "evaluate":
        yield (
            "This result is from fairclust 0.2, where --within also made every point reach some "
            "center. Its bound is about such plans only: if the table of distances has holes, "
            "another plan may cover more. --overwrite solves again."
        )
    if rule.allows_no_route and result.usage is not None:
        yield (
            "This result is from fairclust 0.2, where a point that --within left uncovered took "
            "room at a center all the same. Its bound is about such plans only, and another plan "
            "may cover more. --overwrite solves again."
        )
    has_route = result.labels >= 0
    if (rule.count(result.distances) != old_rule.count(result.distances))[has_route].any():
        yield (
            "This result is from fairclust 0.2, which counted a trip as too long where only "
            "rounding took it past --within or --max-distance. --overwrite solves again."
        )
