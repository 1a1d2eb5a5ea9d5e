"""The points, the centers and the districts of a map, as its script reads them."""

from typing import Any

import numpy as np

from fairclust.base.arrays import Flags, Floats, Indices
from fairclust.base.errors import plural
from fairclust.model.details import Siting
from fairclust.model.result import Result
from fairclust.report import colouring, outlines, wording
from fairclust.report.cells import Cells
from fairclust.report.districts import Districts, reaches

MAX_MEMBERS = 1_800_000  # pairs of a point and a group
_MAX_CENTERS = 20_000  # whose tips give figures
_MAX_TEXT = 120  # characters of an id or a name
# Of a float32. The first leave over four digits, and the second a quarter's precision.
_TRIP_BITS, _REACH_BITS = 0xFFFFFF00, 0xFFE00000


def places_in(places: Floats, box: Floats) -> dict[str, Any]:
    """As shares of the box, which float32 holds well whatever the unit."""
    x, y = ((places - box[0]) / np.ptp(box, axis=0)).T.astype(np.float32)
    return {"x": x, "y": y}


def rings_in(rings: outlines.Rings, box: Floats) -> dict[str, Any]:
    return places_in(rings.corners, box) | {"sizes": rings.sizes.astype(np.int32)}


def of_points(result: Result, shown: Indices) -> dict[str, Any]:
    details, demand = result.details, result.demand[shown]
    points: dict[str, Any] = {
        "ids": list(map(_text, result.point_ids[shown])),
        **amounts(demand),
    }
    if details is None:
        return points
    if details.names is not None:
        points["names"] = [each and _text(each) for each in details.names[shown]]
    if len(result.group_names) > 1:
        points["groups"] = _groups(result, shown, demand)
    return points


def amounts(demand: Floats) -> dict[str, Any]:
    """In a unit that is a power of 2, so that whole numbers stay exact."""
    unit = 2.0 ** int(np.log2(demand.max() or 1))
    return {"demand": (demand / unit).astype(np.float32), "demandUnit": unit}


def _groups(result: Result, shown: Indices, demand: Floats) -> dict[str, Any]:
    """Each point's groups, with their percent of its demand. Of very many, only the largest."""
    assert result.details is not None
    members = result.details.by_group[shown]
    if not (is_complete := members.nnz <= MAX_MEMBERS):
        largest, counts = colouring.largest_groups(members), np.diff(members.indptr)
        members.data *= members.indices == largest.repeat(counts)
        members.eliminate_zeros()
    counts = np.diff(members.indptr)
    shares = members.data / np.maximum(demand.repeat(counts), members.data)
    return {
        "names": list(map(wording.short, result.group_names)),
        "order": result.worst_first.tolist() if is_complete else [],
        "counts": counts.astype(np.int32),
        "members": members.indices.astype(np.int32),
        "percents": np.round(100 * shares).astype(np.uint8),
    }


def of_centers(
    result: Result, plan: Siting, is_fixed: Flags, places: Floats, tints: Indices, box: Floats
) -> dict[str, Any]:
    count, is_served = len(plan.centers), plan.labels >= 0
    labels, demand = plan.labels[is_served], result.demand[is_served]
    served, sizes = np.bincount(labels, demand, count), np.bincount(labels, minlength=count)
    travelled = np.bincount(labels, demand * plan.distances[is_served], count)
    means = travelled / np.where(served > 0, served, 1)
    is_own = plan.labels is result.labels
    usage, facts = result.usage if is_own else None, []
    counted = result.demand_at(plan)
    for i in range(min(count, _MAX_CENTERS)):
        lines = [wording.counted(result, served[i])]
        lines[0] += f" at {plural(int(sizes[i]), 'point')}" * bool(sizes[i] != served[i])
        if result.question.within is not None:
            lines.append(f"{wording.head_count(counted[i])} of them covered")
        lines.append(f"mean trip {wording.length(result, wording.rounded(means[i], 3))}")
        if is_own and result.center_phases is not None and result.center_phases[i]:
            lines.append(f"phase {result.center_phases[i]}")
        if usage is not None:
            limit = usage.capacities[i]
            of = f" of {wording.number(limit)}" if limit < np.inf else ", with no limit"
            lines.append(f"load {wording.number(usage.loads[i])}{of}")
        facts.append(lines)
    return places_in(places, box) | {
        "names": [_text(wording.center_label(plan, i)) for i in range(count)],
        "ids": list(map(_text, plan.centers)),
        "facts": facts,
        "order": np.lexsort((-counted, is_fixed)).astype(np.int32),
        "tints": tints.astype(np.uint8),
        "isFixed": is_fixed.astype(np.uint8),
    }


def of_trips(plan: Siting, ways: dict[str, colouring.Colouring], shown: Indices) -> dict[str, Any]:
    return {
        "labels": plan.labels[shown].astype(np.int32),
        "trips": _masked(plan.distances[shown], _TRIP_BITS),
        "codes": {
            key: (way.codes[shown] % len(way.colours)).astype(np.uint8) for key, way in ways.items()
        },
    }


def of_cells(
    result: Result, plan: Siting, ways: dict[str, colouring.Colouring], cells: Cells
) -> dict[str, Any]:
    """As `of_trips`. A mean has two digits, since exact trips would give a shared home away."""
    is_served = np.isfinite(plan.distances)
    kinds = {"unserved": ~is_served}
    if result.question.within is not None:
        kinds["covered"] = result.covered_in(plan)
    with np.errstate(invalid="ignore", over="ignore"):
        means = cells.sums(np.where(is_served, plan.distances, 0)) / cells.sums(is_served)
        trips = np.array([wording.rounded(mean, 2) for mean in means], np.float32)
    return {
        "labels": cells.commonest(plan.labels).astype(np.int32),
        "trips": trips,
        "codes": {
            key: (cells.commonest(way.codes) % len(way.colours)).astype(np.uint8)
            for key, way in ways.items()
        },
        "tallies": tallies(kinds, cells),
    }


def tallies(kinds: dict[str, Flags], cells: Cells) -> dict[str, Any]:
    return {name: cells.sums(is_so).astype(np.int32) for name, is_so in kinds.items()}


def of_ground(districts: Districts, shown: Indices, places: Floats | None) -> dict[str, Any]:
    """Each point's district. With their `places`, also how far the ground of each extends."""
    found = {"districts": districts.of_points[shown].astype(np.int32)}
    return found if places is None else found | {"reaches": _masked(reaches(places), _REACH_BITS)}


def legends(ways: dict[str, colouring.Colouring]) -> dict[str, Any]:
    return {
        key: {"title": way.title, "colours": way.colours, "labels": way.labels, "note": way.note}
        for key, way in ways.items()
    }


def _masked(values: Floats, bits: int) -> np.ndarray:
    """Without their last bits, numbers compress well."""
    with np.errstate(over="ignore"):
        return (values.astype(np.float32).view(np.uint32) & np.uint32(bits)).view(np.float32)


def _text(value: object) -> str:
    return wording.short(str(value), _MAX_TEXT)
