"""A table of sites, whether candidates or open ones, validated."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from fairclust.base.arrays import Floats, Ids, Indices
from fairclust.base.errors import InputError, listed
from fairclust.model.request import PLANE, ProblemSpec
from fairclust.reading import coordinate_columns, geography, rows, sentinels
from fairclust.reading.formats.source import Geometry, Source
from fairclust.reading.ids import has_id, id_column, unique_ids
from fairclust.reading.points import Points
from fairclust.reading.site_columns import SiteColumns, SiteTraits


@dataclass(frozen=True, eq=False)
class Sites:
    ids: Ids
    coordinates: Floats | None = None  # NaN only where distances are supplied
    traits: SiteTraits = field(default_factory=SiteTraits)
    has_ids: bool = True  # or else they are the numbers of the rows
    has_geometry: bool = False
    table: str = ""  # for messages

    @classmethod
    def at(cls, points: Points) -> Self:
        return cls(points.ids, points.coordinates, points.traits.of(points.kept), points.has_ids)

    def of(self, kept: Indices) -> Self:
        where = None if self.coordinates is None else self.coordinates[kept]
        return replace(self, ids=self.ids[kept], coordinates=where, traits=self.traits.of(kept))


def read_sites(
    source: Source, spec: ProblemSpec, points: Points, needs_coordinates: bool, columns: SiteColumns
) -> Sites:
    """Without coordinates, a site is known by its id alone."""
    keys = _id_columns(source, spec, is_needed=not needs_coordinates)
    placing = coordinate_columns.placing_of_sites(
        source, spec, points.columns, points.is_on_globe, needs_coordinates
    )
    axes = placing if isinstance(placing, list) else []
    arrays = source.read([*keys, *axes, *columns.all])
    num_rows = len(next(iter(arrays.values())))
    ids = unique_ids(source, keys[0], arrays[keys[0]]) if keys else np.arange(num_rows)
    traits = columns.read(source, arrays, num_rows)
    if isinstance(placing, Geometry):
        where = _geometry(source, placing, spec, points, needs_coordinates)
        placed = {} if where is None else {source.names[placing.column]: where[:, 0]}
    else:
        placed = _coordinates(source, rows.numeric(source, arrays, axes), points)
        where = np.column_stack(list(placed.values())) if placed else None
    sites = Sites(ids, where, traits, bool(keys), where is not None and not axes, source.name)
    if where is None:
        return sites
    kept = rows.complete_rows(
        source, num_rows, placed if needs_coordinates else {}, spec.drop_missing
    )
    known = points.coordinates[np.isfinite(points.coordinates).all(axis=1)]
    if points.is_on_globe and needs_coordinates:
        kept = rows.geocoded_rows(source, where, kept, known, spec.drop_missing)
    if not len(kept):
        raise InputError(f"{source.name}: no site is left without those that have no place.")
    if needs_coordinates and where.shape[1] == 2:
        geography.check_far(source, where, kept, known, points.is_on_globe)
    if len(kept) < num_rows:
        source.note(f"sites without a place were left out: {listed(np.delete(ids, kept))}.")
    return sites.of(kept)


def _id_columns(source: Source, spec: ProblemSpec, is_needed: bool) -> list[int]:
    """The tables come from different offices, so each takes the first of the names that it has."""
    flags = {spec.id: "--id (or --site-id)", spec.site_id: "--site-id"}
    for name in filter(None, (spec.site_id, spec.id)):
        if has_id(source, name):
            return [id_column(source, name, flags[name])]
    if (asked := spec.site_id or spec.id) is None:
        return []
    if is_needed:
        return [id_column(source, asked, flags[asked])]
    source.note(
        f"it has no column {asked!r}, so its sites are numbered by their rows, from 0. --site-id "
        "names their ids."
    )
    return []


def _geometry(
    source: Source, geometry: Geometry, spec: ProblemSpec, points: Points, is_needed: bool
) -> Floats | None:
    if not (located := coordinate_columns.read_geometry(source, geometry, spec, is_needed)):
        return None
    from fairclust.reading.projections import are_alike  # needs the extra

    if spec.crs == PLANE and not are_alike(located.crs, points.crs):
        raise InputError(f"{source.name} has another projection. Leave out --crs.")
    return np.column_stack(list(located.coordinates.values()))


def _coordinates(source: Source, columns: dict[str, Floats], points: Points) -> dict[str, Floats]:
    if not columns:
        return columns
    if len(columns) != len(points.axis_names):
        raise InputError(
            f"{source.name} has {len(columns)} coordinates, and the points "
            f"{len(points.axis_names)}."
        )
    sentinels.check_columns(source, columns)
    rows.check_coordinates(source, columns, points.is_on_globe)
    return columns
