"""What the page's maps show, as data for its script."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fairclust.base.arrays import Indices, distinct
from fairclust.distances.kernels import EARTH_KM
from fairclust.model.result import Result
from fairclust.report import colouring, map_data, outlines, wording
from fairclust.report.cells import MIN_PEOPLE, Cells
from fairclust.report.comparing import Comparison
from fairclust.report.districts import Districts
from fairclust.report.figure import GROUNDS, empty_map
from fairclust.report.map_encoding import pack
from fairclust.report.people import Veil
from fairclust.report.projecting import Plane

_MIN_POINTS, _MAX_POINTS = 2_500, 250_000
_MAX_TINTED = 300  # centers, beyond which their areas are too small to tell apart at first sight
_MAX_STRETCH = 10  # features whose ranges differ by more are not drawn to one scale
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
    borders: str  # what the districts are drawn from: "areas", "outlines", "points" or nothing


def maps(
    result: Result,
    comparison: Comparison | None,
    is_beside: bool,
    veil: Veil | None,
    districts: Districts | None,
    max_bytes: int,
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
    tints = colouring.shared_tints(centers, comparison.kept if comparison else None)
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
    is_to_scale = bool(is_geographic or spans.max() <= _MAX_STRETCH * spans.min())
    layers, roughness = outlines.basemap(plane, home) if is_geographic else ({}, 0.0)
    layers |= outlines.road_layers(plane, result.details)
    polygons, of_rings = outlines.borders(plane, result.details)
    if len(of_rings):
        layers["borders"] = polygons
    borders, shaded = "", None
    if districts is not None:
        if districts.of_areas is not None and len(of_rings):
            borders = "areas"
        elif not veil:
            borders = "outlines" if len(owners) else "points" * is_to_scale
        shaded = _districts(result, districts, comparison) if borders else None
        if shaded and borders == "areas":
            # The district of an area with one or two people might be their own group.
            of_areas = districts.of_areas_with(result, MIN_PEOPLE if veil else 0)
            shaded["owners"] = of_areas[of_rings].astype(np.int32)
            shaded["polygons"] = of_rings.astype(np.int32)
    plainest = "center" if len(result.centers) <= _MAX_TINTED else "trip"
    common = {
        "figures": [empty_map(plane) for _ in range(len(plans) + is_beside + bool(shaded))],
        "whole": whole.ravel().tolist(),
        "home": home.ravel().tolist(),
        "radius": EARTH_KM if is_geographic else None,
        "isToScale": is_to_scale,
        "roughness": roughness,
        "people": wording.people(result),
        "districts": shaded,
        "isToday": comparison is not None and comparison.before is result.today,
        "unit": result.unit,
        "tints": colouring.TINTS,
        "grounds": GROUNDS,
        "before": comparison and comparison.title,
        "opensOn": "coverage" if "coverage" in ways[0] else plainest,
        "layers": {name: map_data.rings_in(rings, whole) for name, rings in layers.items()},
        "colourings": map_data.legends(ways[0]),
    }
    are_open = [result.is_fixed, *([comparison.was_open] if comparison else [])]
    described = [
        map_data.of_centers(result, *each, whole)
        for each in zip(plans, are_open, centers, tints, strict=True)
    ]
    if comparison:
        described[1]["kept"] = comparison.kept.astype(np.int32)
    if cells:
        by_plan = [
            {"centers": own, **map_data.of_cells(result, plan, way, cells)}
            for plan, own, way in zip(plans, described, ways, strict=True)
        ]
        if comparison and comparison.has_changes:
            changes = {"gain": comparison.changes < 0, "lose": comparison.changes > 0}
            by_plan[0]["tallies"] |= map_data.tallies(changes, cells)
        points = map_data.places_in(dots, whole) | map_data.amounts(weights)
        points["widths"] = cells.widths.astype(np.float32) if is_geographic else None
        data, count = pack(common | {"points": points, "plans": by_plan}), len(cells.rows)
    else:

        def packed(shown: Indices) -> str:
            by_plan = [
                {"centers": own, **map_data.of_trips(plan, way, shown)}
                for plan, own, way in zip(plans, described, ways, strict=True)
            ]
            points = map_data.of_points(result, shown) | map_data.places_in(places[shown], whole)
            if districts is not None and shaded:
                ground = places[shown] if borders == "points" else None
                points |= map_data.of_ground(districts, shown, ground)
            if len(owners):
                own = np.searchsorted(shown, owners).astype(np.int32)
                points["areas"] = map_data.rings_in(areas, whole) | {"owners": own}
            return pack(common | {"points": points, "plans": by_plan})

        data, count = _fitted(packed, placed, owners, max_bytes)
    note = "The plane in which the standardised features vary most." * (plane.basis is not None)
    has_centers = bool(np.isfinite(centers[0]).all(axis=1).any())
    has_open = any(each.any() for each in are_open[: 1 + is_beside])
    return Maps(data, count, len(placed), is_geographic, note, has_centers, has_open, borders)


def _districts(
    result: Result, districts: Districts, comparison: Comparison | None
) -> dict[str, Any]:
    ways = {"cost": districts.by_cost(result)}
    if comparison and comparison.has_changes:
        ways["change"] = districts.by_change(comparison)
    return {
        "column": wording.short(districts.column),
        "names": districts.names(result),
        "facts": districts.facts(result),
        "colourings": map_data.legends(ways),
        "codes": {key: way.codes.astype(np.uint8) for key, way in ways.items()},
    }


def _fitted(
    packed: Callable[[Indices], str], placed: Indices, owners: Indices, max_bytes: int
) -> tuple[str, int]:
    """The data of as many points as fit, and their number. The owners of polygons come first."""
    drawn = distinct(np.append(owners, np.random.default_rng(0).permutation(placed)))
    count, least = min(len(placed), _MAX_POINTS), max(_MIN_POINTS, len(np.unique(owners)))
    while len(data := packed(np.sort(drawn[:count]))) > max_bytes and count > least:
        count = max(least, int(0.9 * count * max_bytes / len(data)))
    return data, count
