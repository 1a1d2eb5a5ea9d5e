"""The table of points, validated."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from fairclust.base.arrays import Floats, Ids, Indices, Objects
from fairclust.base.errors import InputError, listed
from fairclust.base.imports import require_geo
from fairclust.model.request import PLANE, ProblemSpec
from fairclust.reading import coordinate_columns, geography, rows, sentinels
from fairclust.reading.capacity_columns import loads_of
from fairclust.reading.features import default_features, hint_at_scale
from fairclust.reading.formats.source import Geometry, Source
from fairclust.reading.groups import (
    Groups,
    Labels,
    intersection,
    read_labels,
    weigh,
    with_small_joined,
)
from fairclust.reading.ids import id_column, id_names, unique_ids
from fairclust.reading.numbers import require
from fairclust.reading.rule_columns import quota_names
from fairclust.reading.shares import read_shares
from fairclust.reading.site_columns import SiteColumns, SiteTraits
from fairclust.reading.totals import ends_with_total

if TYPE_CHECKING:
    from fairclust.reading.areas import Areas

NO_AREA = "(in no area)"  # the group of the points that get no shares from --areas


@dataclass(frozen=True, eq=False)
class Points:
    all_ids: Ids  # of every row
    kept: Indices  # the rows that were not dropped
    columns: list[str]  # that hold the coordinates, unless a geometry does
    axis_names: tuple[str, ...]
    coordinates: Floats  # (kept, axes)
    groups: Groups
    demand: Floats  # (kept,)
    traits: SiteTraits = field(default_factory=SiteTraits)  # of every row
    loads: Floats | None = None  # (kept,)
    has_ids: bool = False  # or else they are the numbers of the rows
    is_on_globe: bool = False
    crs: str | None = None  # that its geometry declares
    outlines: Objects | None = None  # (kept,) WKB
    areas: "Areas | None" = None

    @functools.cached_property
    def ids(self) -> Ids:
        return self.all_ids if len(self.kept) == len(self.all_ids) else self.all_ids[self.kept]

    @property
    def has_geometry(self) -> bool:
        return bool(self.axis_names) and not self.columns


def named_columns(spec: ProblemSpec) -> list[str]:
    """All that the flags name, in whichever table."""
    single = filter(None, (spec.lat, spec.lon, spec.weight, spec.load))
    groups = *spec.group, *spec.group_weights, *spec.group_shares
    return [*named_of_sites(spec), *single, *spec.features, *groups]


def named_of_sites(spec: ProblemSpec) -> list[str]:
    """Those that say nothing of demand or of places."""
    ids = [
        each for name in (spec.id, spec.site_id) if name for each in (name, *id_names(None, name))
    ]
    capacity = spec.capacity if isinstance(spec.capacity, str) else None
    openness = spec.fixed_column and spec.fixed_column.partition("=")[0]
    others = capacity, spec.name, openness, spec.site_cost, spec.stay_in, *quota_names(spec)[-1:]
    return [*ids, *filter(None, others)]


def read_points(
    source: Source,
    spec: ProblemSpec,
    needs_coordinates: bool,
    as_sites: SiteColumns,
    has_sites: bool = False,
    areas: Source | None = None,
) -> Points:
    """`as_sites` are its columns about sites. `has_sites` says that some have their own table."""
    keys = [] if spec.id is None else [id_column(source, spec.id, "--id")]
    own_labels, own_shares = _left_to_points(source, spec, areas)
    labelled = _found(source, own_labels, "--group")
    shared = _found(source, own_shares, "--group-shares")
    weighted = _found(source, spec.group_weights, "--group-weights")
    demanded = _found(source, [spec.weight], "--weight")
    loaded = _found(source, [spec.load], "--load")
    if len(source.bands) == 1 and not (demanded or weighted):
        demanded = [0]
    elif source.bands and not (demanded or weighted):
        way_out = f"Name one of {listed(source.bands)} with --weight, or some with --group-weights."
        source.note(f"each cell would count 1. {way_out}", "unweighted")
    needs_places = needs_coordinates or areas is not None
    placing = coordinate_columns.placing_of_points(source, spec, needs_places, has_sites)
    axes, located = placing if isinstance(placing, list) else [], None
    if isinstance(placing, Geometry):
        located = coordinate_columns.read_geometry(source, placing, spec, needs_places)
    is_on_globe = spec.crs != PLANE if located else spec.lat is not None and bool(axes)
    taken = [*labelled, *weighted, *shared, *demanded, *loaded, *axes, *keys, *as_sites.all]
    if needs_coordinates and not axes and not located:
        arrays = source.read([*filter(source.is_named, range(len(source.names))), *taken])
        parts = [part for key in keys for part in source.parts.get(key, [])]
        axes = default_features(source, arrays, [*taken, *parts])
    else:
        arrays = source.read(taken)
    rows.refuse_merged(source, [*demanded, *weighted, *loaded])
    coordinates, demand, counts, load = (
        rows.numeric(source, arrays, each) for each in (axes, demanded, weighted, loaded)
    )
    coordinates = located.coordinates if located else coordinates
    num_rows = len(next(iter(arrays.values())))
    if not source.bands and ends_with_total(source, arrays, coordinates, demand | counts | load):
        num_rows -= 1
        coordinates, demand, counts, load = (
            {name: values[:-1] for name, values in each.items()}
            for each in (coordinates, demand, counts, load)
        )
    ids = unique_ids(source, keys[0], arrays[keys[0]][:num_rows]) if keys else np.arange(num_rows)
    each = next(iter(demand.values()), np.ones(num_rows))
    shares = read_shares(source, arrays, shared, num_rows)

    where = np.column_stack([np.empty((num_rows, 0)), *coordinates.values()])
    placed = coordinates
    if isinstance(placing, Geometry):  # a row without one is then missed under its own name
        placed = {source.names[placing.column]: where[:, 0] * 0} if needs_coordinates else {}
    sentinels.check_columns(source, numeric := placed | demand | counts | load)
    # Where nobody lives, a census leaves the shares empty.
    numeric |= {name: np.where(each == 0, 0, values) for name, values in shares.items()}
    kept = rows.complete_rows(source, num_rows, numeric, spec.drop_missing)
    rows.check_coordinates(source, coordinates, is_on_globe and not located)
    if is_on_globe and needs_coordinates and not source.bands:
        kept = rows.geocoded_rows(source, where, kept, where[kept], spec.drop_missing)
        geography.check_far(source, where, kept, None)
    elif needs_coordinates and not is_on_globe:
        geography.check_features(source, list(coordinates), where)
    crs, joined = located.crs if located else None, None
    is_by_area = len(own_labels) + len(own_shares) < len(spec.group) + len(spec.group_shares)
    if areas is not None:
        require_geo("--areas reads polygons")
        from fairclust.reading.areas import Areas

        joined = Areas.around(areas, spec, where[kept], is_on_globe, crs, source.cell_km)
        if spec.drop_missing:
            is_in = joined.of_points >= 0
            kept, joined = kept[is_in], replace(joined, of_points=joined.of_points[is_in])
    own = kept if len(kept) < num_rows else slice(None)  # which copies nothing
    _check_demand(source, demand | counts, load, own)
    if needs_coordinates and not is_on_globe and not located and spec.scale == "none":
        hint_at_scale(source, list(coordinates), where[own])

    loads = None if spec.capacity is None else loads_of(source, load, demand, counts)
    each = each[kept]
    counts = {name: values[own] for name, values in counts.items()}
    total = each if demand or not counts else functools.reduce(np.add, counts.values(), 0 * each)
    shares = {name: np.nan_to_num(values[own]) for name, values in shares.items()}
    if joined and is_by_area:
        names = [name for name in spec.group_shares if name not in own_shares]
        shares |= _shares_from(joined, names, total)
        joined.doubt_outside(total)
    labels = _labels(source, spec, {i: arrays[i].take(kept) for i in labelled}, joined, total, each)
    if both := sorted(counts.keys() & shares.keys()):
        raise InputError(f"--group-weights and --group-shares both name {listed(both)}.")
    counts |= {name: total * values for name, values in shares.items()}
    outlines = located.outlines() if located else None
    if is_on_globe and not located:
        outlines = coordinate_columns.spare_outlines(source, spec)
    return Points(
        all_ids=ids,
        kept=kept,
        columns=[source.names[i] for i in axes],
        axis_names=tuple(coordinates),
        coordinates=where[own],
        groups=weigh(source, labels, each, counts, spec.cost != "sum"),
        demand=total,
        traits=as_sites.read(source, arrays, num_rows),
        loads=None if loads is None else loads[kept],
        has_ids=bool(keys),
        is_on_globe=is_on_globe,
        crs=crs,
        outlines=None if outlines is None else outlines[kept],
        areas=joined,
    )


def _found(source: Source, names: Sequence[str | None], flag: str) -> list[int]:
    return list(dict.fromkeys(source.find(name, flag) for name in names if name is not None))


def _left_to_points(
    source: Source, spec: ProblemSpec, areas: Source | None
) -> tuple[list[str], list[str]]:
    """The columns of labels and of shares that the areas do not give."""
    if areas is None:
        return spec.group, spec.group_shares
    for name in filter(None, (spec.weight, spec.load, *spec.group_weights)):
        if areas.matches(name) and not source.matches(name):
            raise InputError(
                f"{name!r} is a column of {areas.name}, and each point would take its area's whole "
                "count. Areas give labels for --group, and shares for --group-shares."
            )
    for flag, names in ("--group", spec.group), ("--group-shares", spec.group_shares):
        for name in names:
            if not source.matches(name):
                areas.find(name, flag)
            elif areas.matches(name):
                areas.note(f"its column {name!r} is read, and not that of the points.")
    labels = [name for name in spec.group if not areas.matches(name)]
    return labels, [name for name in spec.group_shares if not areas.matches(name)]


def _check_demand(
    source: Source, demand: dict[str, Floats], load: dict[str, Floats], kept: Indices | slice
) -> None:
    for name, values in (demand | load).items():
        way_out = "Weights are zero or more. --missing names codes for no value."
        require(source, name, ~(values < 0), "a negative weight", way_out)
    if demand and not any(values[kept].any() for values in demand.values()):
        raise InputError(
            f"{source.name} has no demand at all: {listed(demand)} is zero in every row. "
            "Name a column with positive weights."
        )


def _labels(
    source: Source,
    spec: ProblemSpec,
    arrays: dict[int, pa.Array],
    areas: "Areas | None",
    demand: Floats,
    own: Floats,
) -> list[Labels]:
    """In the order of the flag. `own` is the demand that a label's group has of each point."""
    found = {}
    for name in spec.group:
        table = areas.source if areas and areas.source.matches(name) else source
        if (table, column := table.find(name, "--group")) in found:
            continue
        if areas and table is areas.source:
            cells, inside = areas.cells(table.read([column])[column]), areas.of_points >= 0
            found[table, column] = read_labels(table, column, cells, demand * inside)
        else:
            found[table, column] = read_labels(table, column, arrays[column], demand)
    labels, names = list(found.values()), [table.names[column] for table, column in found]
    if spec.intersect:
        labels, names = [functools.reduce(intersection, labels)], [" and ".join(names)]
    if (least := spec.min_group) is None:
        return labels
    return [with_small_joined(x, own, least, name) for x, name in zip(labels, names, strict=True)]


def _shares_from(areas: "Areas", names: list[str], demand: Floats) -> dict[str, Floats]:
    if not (columns := _found(areas.source, names, "--group-shares")):
        return {}
    is_outside, shares = areas.of_points < 0, {}
    for name, values in read_shares(areas.source, areas.source.read(columns), columns).items():
        shares[name] = np.where(is_outside, 0, values[areas.of_points])
        is_outside = is_outside | np.isnan(shares[name])
    if count := int((is_outside & (areas.of_points >= 0) & (demand > 0)).sum()):
        fault = f"{count:,} of the points lie in areas without shares, and form their own group."
        areas.source.note(f"{fault} Fill those in.", "unlabelled")
    shares = {name: np.where(is_outside, 0, values) for name, values in shares.items()}
    return shares | ({NO_AREA: is_outside.astype(float)} if is_outside.any() else {})
