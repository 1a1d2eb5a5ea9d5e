"""What the page's maps show, as data for its script."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fairclust.base.arrays import Flags, Floats, Indices, distinct
from fairclust.distances.kernels import EARTH_KM
from fairclust.model.details import Siting
from fairclust.model.result import Result
from fairclust.report import colouring, outlines, wording
from fairclust.report.cells import Cells
from fairclust.report.comparing import Comparison
from fairclust.report.figure import GROUNDS, empty_map
from fairclust.report.map_encoding import pack
from fairclust.report.people import Veil
from fairclust.report.projecting import Plane

_MIN_POINTS, _MAX_POINTS = 2_500, 250_000
MAX_BYTES = 7_500_000  # with the library and the charts, a page stays under 10 MB
MAX_MEMBERS = 1_800_000  # pairs of a point and a group
_MAX_CENTERS = 20_000  # whose tips give figures
_MAX_TINTED = 300  # centers, beyond which their areas are too small to tell apart at first sight
_MAX_STRETCH = 10  # features whose ranges differ by more are not drawn to one scale
_TRIP_BITS = 0xFFFFFF00  # of a float32, which leave over four digits
_CELL_NOTE = "A dot counts the people around it, and has the colour of most of them."


@dataclass(frozen=True)
class Maps:
    data: str
    num_shown: int
    num_placed: int
    is_geographic: bool
    axis_note: str
    has_centers: bool
    has_open_sites: bool


def maps(
    result: Result, comparison: Comparison | None, is_beside: bool, veil: Veil | None
) -> Maps | None:
    """None without coordinates. Where all points would make too large a page, some are drawn.

    Under a veil the map has cells in place of the points, and too few people have no map.
    """
    if (plane := Plane.of(result)) is None:
        return None
    places = plane.project(result.point_coordinates)
    placed = np.flatnonzero(np.isfinite(places).all(axis=1))
    plans = [result.siting, *([comparison.before] if comparison else [])]
    centers = [plane.project(plan.center_coordinates) for plan in plans]
    tints = list(map(colouring.center_tints, centers))
    areas, owners = outlines.own_areas(plane, None if veil else result.details, placed)
    dots, weights, cells = places[placed], result.demand[placed], None
    if veil:
        if not len((cells := Cells.of(places, plane.meridian is not None)).rows):
            return None
        dots, weights = cells.places, cells.sizes.astype(np.float64)
        for plan, own in zip(plans, centers, strict=True):
            is_moved = veil.is_row(plan) & np.isfinite(own).all(axis=1)
            own[is_moved] = cells.nearest(own[is_moved])
        plans = list(map(veil.over_plan, plans))
    whole = plane.box(np.vstack([dots, *centers, areas.corners]))
    home = plane.home(dots, weights, whole)
    spans = np.ptp(whole, axis=0)
    cutoff = comparison.cutoff if comparison else result.question.cutoff
    ways = [colouring.colourings(result, *each, cutoff) for each in zip(plans, tints, strict=True)]
    if comparison and comparison.has_changes:
        ways[0]["change"] = colouring.by_change(comparison)
    if cells:
        ways = [
            {key: replace(way, note=_CELL_NOTE) for key, way in each.items() if key != "group"}
            for each in ways
        ]
    is_geographic = plane.meridian is not None
    layers = outlines.basemap(plane, home) if is_geographic else {}
    layers |= outlines.road_layers(plane, result.details)
    if (borders := outlines.borders(plane, result.details)) is not None:
        layers["borders"] = borders
    plainest = "center" if len(result.centers) <= _MAX_TINTED else "trip"
    common = {
        "figures": [empty_map(plane) for _ in range(len(plans) + is_beside)],
        "whole": whole.ravel().tolist(),
        "home": home.ravel().tolist(),
        "radius": EARTH_KM if is_geographic else None,
        "isToScale": bool(is_geographic or spans.max() <= _MAX_STRETCH * spans.min()),
        "unit": result.unit,
        "tints": colouring.TINTS,
        "grounds": GROUNDS,
        "before": comparison and comparison.title,
        "opensOn": "coverage" if "coverage" in ways[0] else plainest,
        "layers": {name: _rings(rings, whole) for name, rings in layers.items()},
        "colourings": {
            key: {
                "title": way.title,
                "colours": way.colours,
                "labels": way.labels,
                "note": way.note,
            }
            for key, way in ways[0].items()
        },
    }
    are_open = [result.is_fixed, *([comparison.was_open] if comparison else [])]
    described = [
        _centers(result, *each, whole) for each in zip(plans, are_open, centers, tints, strict=True)
    ]
    if comparison:
        described[1]["isClosed"] = (comparison.kept < 0).astype(np.uint8)
    if cells:
        by_plan = [
            {"centers": own, **_cell_trips(result, plan, way, cells)}
            for plan, own, way in zip(plans, described, ways, strict=True)
        ]
        if comparison and comparison.has_changes:
            changes = {"gain": comparison.changes < 0, "lose": comparison.changes > 0}
            by_plan[0]["tallies"] |= _tallies(changes, cells)
        points = _places(dots, whole) | _amounts(weights)
        points["widths"] = cells.widths.astype(np.float32) if is_geographic else None
        data, count = pack(common | {"points": points, "plans": by_plan}), len(cells.rows)
    else:

        def packed(shown: Indices) -> str:
            by_plan = [
                {"centers": own, **_trips(plan, way, shown)}
                for plan, own, way in zip(plans, described, ways, strict=True)
            ]
            points = _points(result, shown) | _places(places[shown], whole)
            if len(owners):
                own = np.searchsorted(shown, owners).astype(np.int32)
                points["areas"] = _rings(areas, whole) | {"owners": own}
            return pack(common | {"points": points, "plans": by_plan})

        data, count = _fitted(packed, placed, owners)
    note = "The plane in which the standardised features vary most." * (plane.basis is not None)
    has_centers = bool(np.isfinite(centers[0]).all(axis=1).any())
    has_open = any(each.any() for each in are_open[: 1 + is_beside])
    return Maps(data, count, len(placed), is_geographic, note, has_centers, has_open)


def _fitted(packed: Callable[[Indices], str], placed: Indices, owners: Indices) -> tuple[str, int]:
    """The data of as many points as fit, and their number. The owners of polygons come first."""
    drawn = distinct(np.append(owners, np.random.default_rng(0).permutation(placed)))
    count, least = min(len(placed), _MAX_POINTS), max(_MIN_POINTS, len(np.unique(owners)))
    while len(data := packed(np.sort(drawn[:count]))) > MAX_BYTES and count > least:
        count = max(least, int(0.9 * count * MAX_BYTES / len(data)))
    return data, count


def _places(places: Floats, box: Floats) -> dict[str, Any]:
    """As shares of the box, which float32 holds well whatever the unit."""
    x, y = ((places - box[0]) / np.ptp(box, axis=0)).T.astype(np.float32)
    return {"x": x, "y": y}


def _rings(rings: outlines.Rings, box: Floats) -> dict[str, Any]:
    return _places(rings.corners, box) | {"sizes": rings.sizes.astype(np.int32)}


def _points(result: Result, shown: Indices) -> dict[str, Any]:
    details, demand = result.details, result.demand[shown]
    points: dict[str, Any] = {
        "ids": [wording.short(str(each)) for each in result.point_ids[shown]],
        **_amounts(demand),
    }
    if details is None:
        return points
    if details.names is not None:
        points["names"] = [each and wording.short(each) for each in details.names[shown]]
    if len(result.group_names) > 1:
        points["groups"] = _groups(result, shown, demand)
    return points


def _amounts(demand: Floats) -> dict[str, Any]:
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


def _centers(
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
        lines = [
            f"{sizes[i]:,} point{'s' * int(sizes[i] != 1)}, demand {wording.number(served[i])}"
        ]
        if result.question.within is not None:
            lines.append(f"covered demand {wording.number(counted[i])}")
        lines.append(f"mean trip {wording.length(result, wording.rounded(means[i], 3))}")
        if usage is not None:
            limit = usage.capacities[i]
            of = f" of {wording.number(limit)}" if limit < np.inf else ", with no limit"
            lines.append(f"load {wording.number(usage.loads[i])}{of}")
        facts.append(lines)
    return _places(places, box) | {
        "names": [wording.short(wording.center_label(plan, i)) for i in range(count)],
        "facts": facts,
        "order": np.lexsort((-counted, is_fixed)).astype(np.int32),
        "tints": tints.astype(np.uint8),
        "isFixed": is_fixed.astype(np.uint8),
    }


def _trips(plan: Siting, ways: dict[str, colouring.Colouring], shown: Indices) -> dict[str, Any]:
    with np.errstate(over="ignore"):
        lengths = plan.distances[shown].astype(np.float32)
    return {
        "labels": plan.labels[shown].astype(np.int32),
        "trips": (lengths.view(np.uint32) & np.uint32(_TRIP_BITS)).view(np.float32),
        "codes": {
            key: (way.codes[shown] % len(way.colours)).astype(np.uint8) for key, way in ways.items()
        },
    }


def _cell_trips(
    result: Result, plan: Siting, ways: dict[str, colouring.Colouring], cells: Cells
) -> dict[str, Any]:
    """As `_trips`. A mean has two digits, since exact trips would give a shared home away."""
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
        "tallies": _tallies(kinds, cells),
    }


def _tallies(kinds: dict[str, Flags], cells: Cells) -> dict[str, Any]:
    return {name: cells.sums(is_so).astype(np.int32) for name, is_so in kinds.items()}
