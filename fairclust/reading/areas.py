"""Polygons whose columns the points in them take. Needs the extra geo."""

from copy import copy
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pyarrow as pa
import shapely
from numpy.typing import NDArray

from fairclust.base.arrays import Floats, Indices, Objects
from fairclust.base.errors import InputError
from fairclust.distances.kernels import EARTH_KM
from fairclust.model.details import AreaDetails
from fairclust.model.request import PLANE, ProblemSpec
from fairclust.reading.coordinate_columns import any_geometry
from fairclust.reading.formats.source import Source
from fairclust.reading.geometry import Located, locate_shapes
from fairclust.reading.ids import as_text
from fairclust.reading.projections import are_alike

_POINTS_AT_ONCE = 1 << 18
# How far a rough border may be off: a share of its area's width, within these km.
_ROUGHNESS, _ROUGH_KM = 0.1, (0.5, 2.0)


@dataclass(frozen=True, eq=False)
class Areas:
    source: Source
    located: Located
    of_points: Indices  # (points,) each one's row, or -1
    labels: Objects  # (rows + 1,) what each is called, and None for no area
    cell_km: float

    @classmethod
    def around(
        cls,
        source: Source,
        spec: ProblemSpec,
        places: Floats,
        is_on_globe: bool,
        crs: str | None,
        cell_km: float,
    ) -> Self:
        """`places` are the points' coordinates, and `crs` what their own geometry declares."""
        if places.shape[1] != 2 or not (is_on_globe or spec.crs == PLANE):
            raise InputError(
                "--areas needs to know where the points lie. Give them a geometry, --lat and "
                f"--lon, or --features X,Y with --crs (which is {PLANE} for plain x and y)."
            )
        if (geometry := any_geometry(source)) is None:
            raise InputError(f"{source.name} has no geometry, and --areas needs polygons.")
        located = locate_shapes(source, geometry, spec.crs, keeps_edges=True)
        if spec.crs == PLANE and not are_alike(located.crs, crs):
            raise InputError(f"{source.name} has another projection. Leave out --crs.")
        of_points, count = _rows_at(source, located.shapes, places, is_on_globe, cell_km)
        if count:
            source.note(f"{count:,} of the points lie just outside, and took the nearest area.")
        if (of_points < 0).all():
            raise InputError(
                f"{source.name}: none of the points lies in any of its areas. Check that both are "
                "of one region, and their projections and the order of their coordinates."
            )
        named = [spec.stay_in] if spec.stay_in else ["name", *spec.group]
        column = [i for name in named for i in source.matches(name)][:1]
        cells = (
            next(iter(source.read(column).values())) if column else pa.nulls(len(located.shapes))
        )
        return cls(
            source,
            located,
            of_points,
            np.array([*as_text(cells).to_pylist(), None], object),
            cell_km,
        )

    def labels_at(self, sites: Floats, is_on_globe: bool) -> Objects:
        quiet = copy(self.source)  # its notes are about the points
        quiet.warnings = []
        return self.labels[
            _rows_at(quiet, self.located.shapes, sites, is_on_globe, self.cell_km)[0]
        ]

    def cells(self, array: pa.Array) -> pa.Array:
        """For each point, its area's cell of a column."""
        return array.take(pa.array(self.of_points, mask=self.of_points < 0))

    def doubt_outside(self, demand: Floats) -> None:
        if total := demand[self.of_points < 0].sum():
            self.source.note(
                f"{(self.of_points < 0).sum():,} of the points, with a demand of {total:,.6g} "
                f"({total / demand.sum():.2%} of all), lie well outside its areas, and form a "
                "group of their own. --drop-missing leaves them out.",
                "outside-areas",
            )

    def details(self) -> AreaDetails:
        used = np.unique(self.of_points[self.of_points >= 0])
        outlines = Located({}, self.located.shapes[used], None).outlines()
        return AreaDetails(
            np.full(len(used), None) if outlines is None else outlines,
            used,
            self.labels[used],
            np.where(self.of_points < 0, -1, np.searchsorted(used, self.of_points)),
        )


def _rows_at(
    source: Source, shapes: NDArray[Any], places: Floats, is_on_globe: bool, cell_km: float
) -> tuple[Indices, int]:
    """Each place's area or -1, and how many lie just outside theirs."""
    rows = _containing(source, shapes, places, is_on_globe)
    outside = np.flatnonzero((rows < 0) & np.isfinite(places).all(axis=1))
    rows[outside] = _nearby(shapes, places[outside], is_on_globe, cell_km)
    return rows, int((rows[outside] >= 0).sum())


def _nearby(shapes: NDArray[Any], places: Floats, is_on_globe: bool, cell_km: float) -> Indices:
    """The nearest area of each place that is just outside, as a cell at a shore is; else -1."""
    found, scale = np.full(len(places), -1), np.ones(2)
    if is_on_globe and len(places):  # in km, near enough
        places = places[:, ::-1]
        scale = np.radians(EARTH_KM) * np.array([np.cos(np.radians(np.median(places[:, 1]))), 1])
    shapes = shapely.transform(shapes, lambda corners: corners * scale)
    slack = _ROUGHNESS * np.sqrt(np.nan_to_num(shapely.area(shapes)))
    slack = slack.clip(*_ROUGH_KM).clip(cell_km) if is_on_globe else slack
    borders, owners = shapely.get_parts(shapely.boundary(shapes), return_index=True)
    corners, rings = shapely.get_coordinates(borders, return_index=True)
    starts = np.flatnonzero((rings[1:] == rings[:-1]) & bool(len(places)))
    edges = shapely.STRtree(shapely.linestrings(np.stack([corners[:-1], corners[1:]], 1)[starts]))
    for shift in (0, 360, -360) if is_on_globe else (0,):
        left = np.flatnonzero(found < 0)
        points = shapely.points((places[left] + [shift, 0]) * scale)
        (rows, hits), gaps = edges.query_nearest(points, slack.max() or None, True, False, False)
        areas = owners[rings[starts][hits]]
        found[left[rows]] = np.where(gaps <= slack[areas], areas, -1)
    return found


def _containing(source: Source, shapes: NDArray[Any], places: Floats, is_on_globe: bool) -> Indices:
    """A point that is in several areas, or on their border, goes to the smallest."""
    parts, owners = shapely.get_parts(shapes, return_index=True)
    is_area = shapely.get_dimensions(parts) == 2
    if not is_area.any():
        raise InputError(f"{source.name} has no polygons, which --areas needs.")
    parts, owners = parts[is_area], owners[is_area]
    order = np.argsort(np.nan_to_num(shapely.area(shapes))[owners], kind="stable")
    parts, owners = parts[order], np.append(owners[order], -1)
    shapely.prepare(parts)
    tree, best, num_doubled = shapely.STRtree(parts), np.full(len(places), len(parts)), 0
    x, y = places.T[::-1] if is_on_globe else places.T
    west, _, east, _ = shapely.total_bounds(parts)
    for start in range(0, len(places), _POINTS_AT_ONCE):
        own, inside = np.arange(start, min(start + _POINTS_AT_ONCE, len(places))), []
        for shift in (0, 360, -360) if is_on_globe else (0,):
            near = own[(x[own] + shift >= west) & (x[own] + shift <= east) & np.isfinite(y[own])]
            hits, around = tree.query(shapely.points(x[near] + shift, y[near]))
            points = near[hits]
            is_in = shapely.intersects_xy(parts[around], x[points] + shift, y[points])
            points, around = points[is_in], around[is_in]
            np.minimum.at(best, points, around)
            is_other = owners[around] != owners[best[points]]
            points, around = points[is_other], around[is_other]
            inside.append(points[shapely.contains_xy(parts[around], x[points] + shift, y[points])])
        num_doubled += len(np.unique(np.concatenate(inside)))
    if num_doubled:
        source.note(f"its areas overlap, and {num_doubled:,} of the points went to the smaller.")
    return np.asarray(owners[best])
