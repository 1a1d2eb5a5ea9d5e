"""Two results made fit to compare: their shared points, with trips that are measured alike."""

from dataclasses import replace

import numpy as np

from fairclust.base.errors import InputError, listed, printable
from fairclust.model.details import Siting
from fairclust.model.result import Result
from fairclust.report.comparing import SAME_PLACE, SAME_TRIP, Comparison, same_centers

_LEAST_SHARED = 0.75  # of the points of each


def compared(result: Result, other: Result, title: str, has_same_source: bool) -> Comparison:
    """`has_same_source` says that both took their distances from the same files and settings."""
    result, other = _on_shared_points(result, other)
    before = other.siting
    comparison = Comparison(
        result, before, title, other.is_fixed, other.question.cutoff, other.usage is not None
    )
    if has_same_source or _agree(result, other, before):
        return comparison
    return replace(comparison, is_measured_alike=False)


def _on_shared_points(result: Result, other: Result) -> tuple[Result, Result]:
    """Both with the points that have one id and one place in both, in the result's order."""
    if (result.measure, result.unit) != (other.measure, other.unit):
        first, second = (f"{each.measure} ({each.unit or 'no unit'})" for each in (result, other))
        raise InputError(
            f"--beside needs trips that are measured alike, and these are {printable(first)} and "
            f"{printable(second)}. Score the other plan again with `fairclust evaluate`."
        )
    rows = {str(point): i for i, point in enumerate(other.point_ids)}
    order = np.array([rows.get(str(point), -1) for point in result.point_ids])
    places = result.point_coordinates, other.point_coordinates[order]
    least, is_shared = _LEAST_SHARED * max(len(order), len(rows)), order >= 0
    if is_shared.sum() < least:
        odd = sorted(rows.keys() ^ set(map(str, result.point_ids)))
        raise InputError(
            f"--beside needs two results about mostly the same points, but only one has "
            f"{listed(odd)}."
        )
    is_alike = result.is_geographic == other.is_geographic and places[0].shape == places[1].shape
    is_shared &= is_alike and np.isclose(*places, SAME_PLACE, 0, True).all(axis=1)
    if is_shared.sum() < least:
        raise InputError(
            "--beside needs two results with the same places. "
            "Make both from the same files, with the same --id."
        )
    own = result if is_shared.all() else result.of_points(np.flatnonzero(is_shared))
    return own, other.of_points(order[is_shared])


def _agree(result: Result, other: Result, before: Siting) -> bool:
    """Whether some trips are in both plans, and no trip shows that the distances differ."""
    after = result.siting
    went_to = np.append(same_centers(before, after), -1)[before.labels]
    is_same = (went_to >= 0) & (went_to == after.labels)
    trips = before.distances[is_same], after.distances[is_same]
    return bool(
        trips[0].any()
        and np.allclose(*trips, SAME_TRIP, 0)
        and not _passes_nearer(result, after, before)
        and not _passes_nearer(other, before, after)
    )


def _passes_nearer(result: Result, plan: Siting, rival: Siting) -> bool:
    """Whether the rival has a shorter trip to one of the plan's own centers, which has room."""
    is_shared = np.append(same_centers(rival, plan) >= 0, False)[rival.labels]
    trips = plan.distances.clip(max=result.question.cutoff or np.inf)
    is_shorter = rival.distances < trips * (1 - SAME_TRIP)
    return result.usage is None and bool((is_shared & is_shorter).any())
