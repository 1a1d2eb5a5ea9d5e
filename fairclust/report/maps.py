"""What the page's maps show, as data for its script."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fairclust.base.arrays import Floats, Indices, distinct
from fairclust.distances.kernels import EARTH_KM
from fairclust.model.details import Siting
from fairclust.model.result import Result
from fairclust.report import colouring, outlines, wording
from fairclust.report.comparing import Comparison, demand_of
from fairclust.report.figure import GROUNDS, empty_map
from fairclust.report.map_encoding import pack
from fairclust.report.projecting import Plane

_MIN_POINTS, _MAX_POINTS = 2_500, 250_000
_MAX_BYTES = 7_500_000  # with the library and the charts, a page stays under 10 MB
_MAX_MEMBERS = 1_800_000  # pairs of a point and a group
_MAX_CENTERS = 20_000  # whose tips give figures
_MAX_TINTED = 300  # centers, beyond which their areas are too small to tell apart at first sight
_MAX_STRETCH = 10  # features whose ranges differ by more are not drawn to one scale
_TRIP_BITS = 0xFFFFFF00  # of a float32, which leave over four digits


@dataclass(frozen=True)
class Maps:
    data: str
    num_shown: int
    num_placed: int
    is_geographic: bool
    axis_note: str
    has_centers: bool


def maps(result: Result, comparison: Comparison | None, is_beside: bool) -> Maps | None:
    """None without coordinates. Where all points would make too large a page, some are drawn."""
    if (plane := Plane.of(result)) is None:
        return None
    places = plane.project(result.point_coordinates)
    placed = np.flatnonzero(np.isfinite(places).all(axis=1))
    plans = [result.siting, *([comparison.before] if comparison else [])]
    centers = [plane.project(plan.center_coordinates) for plan in plans]
    areas, owners = outlines.own_areas(plane, result.details, placed)
    whole = plane.box(np.vstack([places[placed], *centers, areas.corners]))
    home = plane.home(places[placed], demand_of(result)[placed], whole)
    spans = np.ptp(whole, axis=0)
    tints = list(map(colouring.center_tints, centers))
    cutoff = comparison.cutoff if comparison else result.question.cutoff
    ways = [colouring.colourings(result, *each, cutoff) for each in zip(plans, tints, strict=True)]
    if comparison:
        ways[0]["change"] = colouring.by_change(comparison)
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
    described = [_centers(result, *each, whole) for each in zip(plans, centers, tints, strict=True)]
    drawn = distinct(np.append(owners, np.random.default_rng(0).permutation(placed)))
    count, least = min(len(placed), _MAX_POINTS), max(_MIN_POINTS, len(np.unique(owners)))
    while True:
        shown = np.sort(drawn[:count])
        by_plan = [
            {"centers": own, **_trips(plan, way, shown)}
            for plan, own, way in zip(plans, described, ways, strict=True)
        ]
        points = _points(result, shown) | _places(places[shown], whole)
        if len(owners):
            own = np.searchsorted(shown, owners).astype(np.int32)
            points["areas"] = _rings(areas, whole) | {"owners": own}
        data = pack(common | {"points": points, "plans": by_plan})
        if len(data) <= _MAX_BYTES or count <= least:
            note = "The plane in which the standardised features vary most." * (
                plane.basis is not None
            )
            has_centers = bool(np.isfinite(centers[0]).all(axis=1).any())
            return Maps(data, count, len(placed), is_geographic, note, has_centers)
        count = max(least, int(0.9 * count * _MAX_BYTES / len(data)))


def _places(places: Floats, box: Floats) -> dict[str, Any]:
    """As shares of the box, which float32 holds well whatever the unit."""
    x, y = ((places - box[0]) / np.ptp(box, axis=0)).T.astype(np.float32)
    return {"x": x, "y": y}


def _rings(rings: outlines.Rings, box: Floats) -> dict[str, Any]:
    return _places(rings.corners, box) | {"sizes": rings.sizes.astype(np.int32)}


def _points(result: Result, shown: Indices) -> dict[str, Any]:
    details, demand = result.details, demand_of(result)[shown]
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
    if not (is_complete := members.nnz <= _MAX_MEMBERS):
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
    result: Result, plan: Siting, places: Floats, tints: Indices, box: Floats
) -> dict[str, Any]:
    count, is_served = len(plan.centers), plan.labels >= 0
    labels, demand = plan.labels[is_served], demand_of(result)[is_served]
    served, sizes = np.bincount(labels, demand, count), np.bincount(labels, minlength=count)
    travelled = np.bincount(labels, demand * plan.distances[is_served], count)
    means = travelled / np.where(served > 0, served, 1)
    is_own = plan.labels is result.labels
    usage, facts = result.usage if is_own else None, []
    is_fixed = result.is_fixed if is_own else np.zeros(count, np.bool_)
    for i in range(min(count, _MAX_CENTERS)):
        lines = [
            f"{sizes[i]:,} point{'s' * int(sizes[i] != 1)}, demand {wording.number(served[i])}"
        ]
        lines.append(f"mean trip {wording.length(result, wording.rounded(means[i], 3))}")
        if usage is not None:
            limit = usage.capacities[i]
            of = f" of {wording.number(limit)}" if limit < np.inf else ", with no limit"
            lines.append(f"load {wording.number(usage.loads[i])}{of}")
        facts.append(lines)
    return _places(places, box) | {
        "names": [wording.short(wording.center_label(plan, i)) for i in range(count)],
        "facts": facts,
        "order": np.lexsort((-served, is_fixed)).astype(np.int32),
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
