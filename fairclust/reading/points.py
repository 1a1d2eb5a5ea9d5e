"""The tables of points and of sites, validated."""

import functools
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fairclust.base.arrays import Floats, Ids, Indices, Objects
from fairclust.base.errors import InputError, listed
from fairclust.model.request import PLANE, ProblemSpec
from fairclust.reading import coordinate_columns, geography, sentinels
from fairclust.reading.capacity_columns import capacity_columns, loads_of, read_capacities
from fairclust.reading.features import default_features, hint_at_scale
from fairclust.reading.formats.source import Geometry, Source, is_list
from fairclust.reading.groups import Groups, intersection, read_labels, weigh
from fairclust.reading.ids import as_text, id_column, id_names, unique_ids
from fairclust.reading.numbers import in_rows, numbers, require, with_booleans, without_declared
from fairclust.reading.totals import ends_with_total


@dataclass(frozen=True, eq=False)
class Points:
    all_ids: Ids  # of every row
    kept: Indices  # the rows that were not dropped
    columns: list[str]  # that hold the coordinates, unless a geometry does
    axis_names: tuple[str, ...]
    coordinates: Floats  # (kept, axes)
    groups: Groups
    demand: Floats  # (kept,)
    names: Objects | None  # of every row
    loads: Floats | None = None  # (kept,)
    capacities: Floats | None = None  # of every row
    is_on_globe: bool = False
    crs: str | None = None  # that its geometry declares
    outlines: Objects | None = None  # (kept,) WKB

    @functools.cached_property
    def ids(self) -> Ids:
        return self.all_ids if len(self.kept) == len(self.all_ids) else self.all_ids[self.kept]

    @property
    def has_geometry(self) -> bool:
        return bool(self.axis_names) and not self.columns


@dataclass(frozen=True, eq=False)
class Sites:
    ids: Ids
    coordinates: Floats | None
    capacities: Floats | None = None
    has_geometry: bool = False
    names: Objects | None = None


def named_columns(spec: ProblemSpec) -> list[str]:
    ids = [
        each for name in (spec.id, spec.site_id) if name for each in (name, *id_names(None, name))
    ]
    capacity = spec.capacity if isinstance(spec.capacity, str) else None
    single = filter(None, (spec.lat, spec.lon, spec.weight, spec.load, capacity, spec.name))
    return [*ids, *single, *spec.features, *spec.group, *spec.group_weights]


def read_points(
    source: Source, spec: ProblemSpec, needs_coordinates: bool, has_sites: bool = False
) -> Points:
    """`has_sites` says that they have a table of their own."""
    keys = [] if spec.id is None else [id_column(source, spec.id, "--id")]
    labelled = list(dict.fromkeys(source.find(name, "--group") for name in spec.group))
    weighted = list(
        dict.fromkeys(source.find(name, "--group-weights") for name in spec.group_weights)
    )
    demanded = [source.find(spec.weight, "--weight")] if spec.weight is not None else []
    placing = coordinate_columns.placing_of_points(source, spec, needs_coordinates, has_sites)
    axes, located = placing if isinstance(placing, list) else [], None
    if isinstance(placing, Geometry):
        located = coordinate_columns.read_geometry(source, placing, spec, needs_coordinates)
    elif spec.crs not in (None, PLANE) and not (
        spec.lat or coordinate_columns.find_geometry(source)
    ):
        raise InputError(
            f"--crs is the projection of a geometry, and {source.name} has none. Columns of "
            "projected x and y go in --features alone."
        )
    is_on_globe = spec.crs != PLANE if located else spec.lat is not None and bool(axes)
    loaded = [source.find(spec.load, "--load")] if spec.load is not None else []
    limited = source.matches(spec.capacity) if isinstance(spec.capacity, str) else []
    limited = (
        limited
        if has_sites or not (limited or needs_coordinates)
        else capacity_columns(source, spec)
    )
    named = source.matches(spec.name)[:1] if spec.name and has_sites else name_columns(source, spec)
    taken = [*labelled, *weighted, *demanded, *loaded, *limited, *axes, *keys, *named]
    if needs_coordinates and not axes and not located:
        arrays = source.read([*filter(source.is_named, range(len(source.names))), *taken])
        parts = [part for key in keys for part in source.parts.get(key, [])]
        axes = default_features(source, arrays, [*taken, *parts])
    else:
        arrays = source.read(taken)
    _refuse_merged(source, [*demanded, *weighted, *loaded, *limited])
    coordinates, demand, shares, load = (
        _numeric(source, arrays, each) for each in (axes, demanded, weighted, loaded)
    )
    coordinates = located.coordinates if located else coordinates
    num_rows, whole = len(next(iter(arrays.values()))), arrays
    if ends_with_total(source, arrays, coordinates, demand | shares | load):
        num_rows -= 1
        arrays = {column: array[:-1] for column, array in arrays.items()}
        coordinates, demand, shares, load = (
            {name: values[:-1] for name, values in each.items()}
            for each in (coordinates, demand, shares, load)
        )
    ids = unique_ids(source, keys[0], arrays[keys[0]]) if keys else np.arange(num_rows)

    where = np.column_stack([np.empty((num_rows, 0)), *coordinates.values()])
    placed = coordinates
    if isinstance(placing, Geometry):  # a row without one is then missed under its own name
        placed = {source.names[placing.column]: where[:, 0] * 0} if needs_coordinates else {}
    sentinels.check_columns(source, numeric := placed | demand | shares | load)
    kept = _complete_rows(source, num_rows, numeric, spec.drop_missing)
    _check_coordinates(source, coordinates, is_on_globe and not located)
    if is_on_globe and needs_coordinates:
        kept = _placed_rows(source, where, kept, spec.drop_missing)
    elif needs_coordinates:
        geography.check_features(source, list(coordinates), where)
    rows = kept if len(kept) < num_rows else slice(None)  # which copies nothing
    for name, values in (demand | shares | load).items():
        way_out = "Weights are zero or more. --missing names codes for no value."
        require(source, name, ~(values < 0), "a negative weight", way_out)
    if (demand or shares) and not any(values[rows].any() for values in (demand | shares).values()):
        raise InputError(
            f"{source.name} has no demand at all: {listed(demand | shares)} is zero in every row. "
            "Name a column with positive weights."
        )
    if needs_coordinates and not is_on_globe and not located and spec.scale == "none":
        hint_at_scale(source, list(coordinates), where[rows])

    labels = [read_labels(source, column, arrays[column].take(kept)) for column in labelled]
    if spec.intersect:
        labels = [functools.reduce(intersection, labels)]
    each = next(iter(demand.values()), np.ones(num_rows))[kept]
    loads = None if spec.capacity is None else loads_of(source, load, demand, shares)
    capacities = None if has_sites else read_capacities(source, limited, whole, num_rows)
    shares = {name: values[rows] for name, values in shares.items()}
    groups = weigh(source, labels, each, shares, spec.cost == "mean")
    each = each if demand or not shares else functools.reduce(np.add, shares.values(), 0 * each)
    columns, names = [source.names[i] for i in axes], read_names(source, named, arrays)
    loads = None if loads is None else loads[kept]
    outlines = located.outlines() if located else None
    if is_on_globe and not located:
        outlines = coordinate_columns.spare_outlines(source, spec)
    return Points(
        ids, kept, columns, tuple(coordinates), where[rows], groups, each, names, loads, capacities,
        is_on_globe, located.crs if located else None, None if outlines is None else outlines[kept],
    )  # fmt: skip


def read_sites(source: Source, spec: ProblemSpec, points: Points, needs_coordinates: bool) -> Sites:
    name, flag = (
        (spec.id, "--id (or --site-id)") if spec.site_id is None else (spec.site_id, "--site-id")
    )
    keys = [] if name is None else [id_column(source, name, flag)]
    placing = coordinate_columns.placing_of_sites(
        source, spec, points.columns, points.is_on_globe, needs_coordinates
    )
    axes = placing if isinstance(placing, list) else []
    _refuse_merged(source, limited := capacity_columns(source, spec))
    named = name_columns(source, spec)
    arrays = source.read([*keys, *axes, *limited, *named])
    capacities = read_capacities(source, limited, arrays)
    ids = np.arange(len(next(iter(arrays.values()))))
    if keys:
        ids = unique_ids(source, keys[0], arrays[keys[0]])
    if isinstance(placing, Geometry):
        where = _site_geometry(source, placing, spec, points, needs_coordinates)
    else:
        where = _site_columns(source, _numeric(source, arrays, axes), points) if axes else None
    if where is not None and (is_known := np.isfinite(points.coordinates).all(axis=1)).any():
        is_certain = points.is_on_globe and needs_coordinates
        geography.check_sites(source, where, points.coordinates[is_known], is_certain)
    has_geometry = where is not None and not axes
    return Sites(ids, where, capacities, has_geometry, read_names(source, named, arrays))


def name_columns(source: Source, spec: ProblemSpec) -> list[int]:
    return [] if spec.name is None else [source.find(spec.name, "--name")]


def read_names(source: Source, columns: list[int], arrays: dict[int, pa.Array]) -> Objects | None:
    """Names may repeat, or be blank."""
    if not columns:
        return None
    return np.array(without_declared(source, as_text(arrays[columns[0]])).to_pylist(), object)


def _site_geometry(
    source: Source, geometry: Geometry, spec: ProblemSpec, points: Points, is_needed: bool
) -> Floats | None:
    if not (located := coordinate_columns.read_geometry(source, geometry, spec, is_needed)):
        return None
    from fairclust.reading.projections import are_alike  # needs the extra

    if spec.crs == PLANE and not are_alike(located.crs, points.crs):
        raise InputError(
            f"{source.name} is in another projection than the points. Leave out --crs."
        )
    where = np.column_stack(list(located.coordinates.values()))
    is_placed = np.isfinite(where[:, 0]) | (not is_needed)
    require(
        source, source.names[geometry.column], is_placed, "no geometry", "Mend or remove the site."
    )
    return where


def _site_columns(source: Source, coordinates: dict[str, Floats], points: Points) -> Floats:
    if len(coordinates) != len(points.axis_names):
        raise InputError(
            f"{source.name} has {len(coordinates)} coordinates, and the points "
            f"{len(points.axis_names)}."
        )
    sentinels.check_columns(source, coordinates)
    for axis, values in coordinates.items():
        require(source, axis, np.isfinite(values), "no finite number", "Mend or remove the site.")
    _check_coordinates(source, coordinates, points.is_on_globe)
    return np.column_stack(list(coordinates.values()))


def _numeric(source: Source, arrays: dict[int, pa.Array], columns: list[int]) -> dict[str, Floats]:
    """The columns as numbers, by name. A list column gives one for each of its places."""
    found = {}
    for column in columns:
        name, array = source.names[column], arrays[column]
        if not is_list(array.type):
            found[name] = numbers(source, column, with_booleans(array))
            continue
        lengths = np.asarray(pc.list_value_length(array).fill_null(0))
        width = int(np.bincount(lengths[lengths > 0], minlength=2)[1:].argmax()) + 1
        rule = f"Its lists must all hold {width} numbers."
        require(source, name, (lengths == width) | (lengths == 0), "a list of another length", rule)
        values = np.full((len(array), width), np.nan)
        values[lengths > 0] = numbers(source, column, array.flatten()).reshape(-1, width)
        found |= {f"{name}[{i}]": values[:, i] for i in range(width)}
    return found


def _refuse_merged(source: Source, weights: list[int]) -> None:
    for column in set(weights) & set(source.merged):
        raise InputError(
            f"{source.name}: the column {source.names[column]!r} has a merged cell "
            f"{in_rows(np.array([source.merged[column]]))}, whose weight may be each row's or "
            "shared. Give each row its own."
        )


def _complete_rows(
    source: Source, num_rows: int, columns: dict[str, Floats], may_drop: bool
) -> Indices:
    is_complete = np.ones(num_rows, np.bool_)
    lack = "a value that --missing names, or none," if source.missing else "a missing value or NaN"
    for name, values in columns.items():
        require(source, name, ~np.isinf(values), "an infinite value", "Mend or remove the row.")
        if not may_drop:
            way_out = "Fill it in, or pass --drop-missing to leave such rows out."
            require(source, name, ~np.isnan(values), lack, way_out)
        is_complete &= ~np.isnan(values)
        if not is_complete.any():
            raise InputError(f"{source.name}: no row is left without those that lack {name!r}.")
    return np.flatnonzero(is_complete)


def _placed_rows(source: Source, where: Floats, kept: Indices, may_drop: bool) -> Indices:
    is_null = geography.failed_geocodes(source, where, where[kept])
    if is_null.any() and not may_drop:
        raise InputError(
            f"{source.name}: {geography.null_island(is_null)}. Mend it, or pass --drop-missing to "
            "leave such rows out."
        )
    geography.check_swapped_rows(source, where)
    return kept[~is_null[kept]]


def _check_coordinates(source: Source, coordinates: dict[str, Floats], are_degrees: bool) -> None:
    if are_degrees:
        geography.check_degrees(source, coordinates)
        return
    for name, values in coordinates.items():
        require(source, name, ~(np.abs(values) > 1e150), "too large a value", "Use a larger unit.")
