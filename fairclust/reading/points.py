"""The tables of points and of sites, validated."""

import functools
import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fairclust.base.arrays import Flags, Floats, Ids, Indices
from fairclust.base.errors import InputError, listed
from fairclust.model.request import ProblemSpec
from fairclust.reading.formats.source import Source, is_list, plain_name
from fairclust.reading.groups import Groups, intersection, read_labels, weigh
from fairclust.reading.ids import unique_ids
from fairclust.reading.numbers import in_rows, is_number_type, looks_numeric, numbers

_SCALE_RATIO = 100  # between two features' deviations, from which one drowns the other


@dataclass(frozen=True, eq=False)
class Points:
    all_ids: Ids  # of every row
    kept: Indices  # the rows that were not dropped
    columns: list[str]  # that hold the coordinates
    axis_names: tuple[str, ...]
    coordinates: Floats  # (kept, axes)
    groups: Groups

    @property
    def ids(self) -> Ids:
        return self.all_ids[self.kept]


@dataclass(frozen=True, eq=False)
class Sites:
    ids: Ids
    coordinates: Floats | None


def named_columns(spec: ProblemSpec) -> list[str]:
    single = spec.id, spec.site_id, spec.lat, spec.lon, spec.weight
    return [*filter(None, single), *spec.features, *spec.group, *spec.group_weights]


def read_points(source: Source, spec: ProblemSpec, needs_coordinates: bool) -> Points:
    id_column = source.find(spec.id, "--id") if spec.id is not None else None
    labelled = list(dict.fromkeys(source.find(name, "--group") for name in spec.group))
    weighted = list(
        dict.fromkeys(source.find(name, "--group-weights") for name in spec.group_weights)
    )
    demanded = [source.find(spec.weight, "--weight")] if spec.weight is not None else []
    axes = _axis_columns(source, spec, spec.features)
    taken = [*labelled, *weighted, *demanded, *axes, *([] if id_column is None else [id_column])]
    is_default = needs_coordinates and not axes
    arrays = source.read(range(len(source.names)) if is_default else taken)
    if is_default:
        axes = _default_features(source, arrays, taken)
    num_rows = len(next(iter(arrays.values())))
    ids = (
        np.arange(num_rows)
        if id_column is None
        else unique_ids(source, id_column, arrays[id_column])
    )

    if plain_name(str(ids[-1])) in ("total", "totals", "grand total", "sum"):
        source.warnings.append(
            f"{source.name}: the last row, {ids[-1]!r}, counts as a point. Remove it if it is "
            "a total."
        )

    coordinates, demand, shares = (
        _numeric(source, arrays, each) for each in (axes, demanded, weighted)
    )
    kept = _complete_rows(source, num_rows, coordinates | demand | shares, spec.drop_missing)
    for name, values in (demand | shares).items():
        _require(source, name, ~(values < 0), "a negative weight", "Weights are zero or more.")
    if (demand or shares) and not any(values[kept].any() for values in (demand | shares).values()):
        raise InputError(
            f"{source.name} has no demand at all: {listed(demand | shares)} is zero in every row. "
            "Name a column with positive weights."
        )
    _check_coordinates(source, coordinates, spec)
    where = np.column_stack([np.empty((num_rows, 0)), *coordinates.values()])[kept]
    if needs_coordinates and spec.lat is None and spec.scale == "none":
        _hint_at_scale(source, list(coordinates), where)

    labels = [read_labels(source, column, arrays[column].take(kept)) for column in labelled]
    if spec.intersect:
        labels = [functools.reduce(intersection, labels)]
    each = next(iter(demand.values()), np.ones(num_rows))[kept]
    shares = {name: values[kept] for name, values in shares.items()}
    groups = weigh(source, labels, each, shares, spec.cost == "mean")
    return Points(ids, kept, [source.names[i] for i in axes], tuple(coordinates), where, groups)


def read_sites(source: Source, spec: ProblemSpec, points: Points, needs_coordinates: bool) -> Sites:
    name, flag = (
        (spec.id, "--id (or --site-id)") if spec.site_id is None else (spec.site_id, "--site-id")
    )
    id_columns = [] if name is None else [source.find(name, flag)]
    has_axes = bool(points.columns) and all(map(source.matches, points.columns))
    axes = _axis_columns(source, spec, points.columns) if needs_coordinates or has_axes else []
    arrays = source.read([*id_columns, *axes])
    ids = np.arange(len(next(iter(arrays.values()))))
    if id_columns:
        ids = unique_ids(source, id_columns[0], arrays[id_columns[0]])
    if not axes:
        return Sites(ids, None)
    coordinates = _numeric(source, arrays, axes)
    if len(coordinates) != len(points.axis_names):
        raise InputError(
            f"{source.name} has {len(coordinates)} coordinates, and the points "
            f"{len(points.axis_names)}."
        )
    for axis, values in coordinates.items():
        _require(source, axis, np.isfinite(values), "no finite number", "Mend or remove the site.")
    _check_coordinates(source, coordinates, spec)
    return Sites(ids, np.column_stack(list(coordinates.values())))


def _axis_columns(source: Source, spec: ProblemSpec, features: list[str]) -> list[int]:
    if spec.lat is not None and spec.lon is not None:
        return [source.find(spec.lat, "--lat"), source.find(spec.lon, "--lon")]
    return list(dict.fromkeys(source.find(name, "--features") for name in features))


def _default_features(source: Source, arrays: dict[int, pa.Array], taken: list[int]) -> list[int]:
    columns = [
        i
        for i, array in arrays.items()
        if i not in taken
        and source.is_named(i)
        and i != source.index
        and (
            is_number_type(array.type.value_type)
            if is_list(array.type)
            else looks_numeric(source, array)
        )
    ]
    if not columns:
        raise InputError(
            f"{source.name} has no numeric column left for coordinates among "
            f"{listed(source.names, 30)}. "
            "Name them with --features or --lat and --lon, or pass --distances."
        )
    names = [source.names[source.find(source.names[i], "--features")] for i in columns]
    if source.is_text and all(re.fullmatch(r"-?\d*[.,]\d+", name) for name in names):
        raise InputError(
            f"{source.name} seems to have no header: its first row holds {listed(names)}. Add one, "
            "or name these columns with --features."
        )
    source.warnings.append(f"The features are {listed(names, 30)}. Choose others with --features.")
    return columns


def _numeric(source: Source, arrays: dict[int, pa.Array], columns: list[int]) -> dict[str, Floats]:
    """The columns as numbers, by name. A list column gives one for each of its places."""
    found = {}
    for column in columns:
        name, array = source.names[column], arrays[column]
        if not is_list(array.type):
            found[name] = numbers(source, name, array)
            continue
        lengths = np.asarray(pc.list_value_length(array).fill_null(0))
        width = int(np.bincount(lengths[lengths > 0], minlength=2)[1:].argmax()) + 1
        rule = f"Its lists must all hold {width} numbers."
        _require(
            source, name, (lengths == width) | (lengths == 0), "a list of another length", rule
        )
        values = np.full((len(array), width), np.nan)
        values[lengths > 0] = numbers(source, name, array.flatten()).reshape(-1, width)
        found |= {f"{name}[{i}]": values[:, i] for i in range(width)}
    return found


def _complete_rows(
    source: Source, num_rows: int, columns: dict[str, Floats], may_drop: bool
) -> Indices:
    is_complete = np.ones(num_rows, np.bool_)
    for name, values in columns.items():
        _require(source, name, ~np.isinf(values), "an infinite value", "Mend or remove the row.")
        if not may_drop:
            way_out = "Fill it in, or pass --drop-missing to leave such rows out."
            _require(source, name, ~np.isnan(values), "a missing value or NaN", way_out)
        is_complete &= ~np.isnan(values)
        if not is_complete.any():
            raise InputError(f"{source.name}: no row is left without those that lack {name!r}.")
    return np.flatnonzero(is_complete)


def _check_coordinates(source: Source, coordinates: dict[str, Floats], spec: ProblemSpec) -> None:
    if spec.lat is None:
        for name, values in coordinates.items():
            _require(
                source, name, ~(np.abs(values) > 1e150), "too large a value", "Use a larger unit."
            )
        return
    if len(coordinates) != 2:
        raise InputError(f"{source.name}: --lat and --lon must name two columns of plain numbers.")
    (lat_name, lat), (lon_name, lon) = coordinates.items()
    hint = "--lat and --lon may be swapped. Both are in degrees."
    if np.nanmax(np.abs(lat)) > 360:
        hint = "Projected coordinates go in --features; --lat and --lon are in degrees."
    _require(source, lat_name, ~(np.abs(lat) > 90), "a latitude beyond ±90", hint)
    _require(
        source, lon_name, ~((lon < -180) | (lon > 360)), "a longitude beyond −180 to 360", hint
    )


def _hint_at_scale(source: Source, names: list[str], where: Floats) -> None:
    spreads = where.std(axis=0)
    widest, narrowest = spreads.argmax(), np.where(spreads > 0, spreads, np.inf).argmin()
    if spreads[widest] > _SCALE_RATIO * spreads[narrowest]:
        source.warnings.append(
            f"The feature {names[widest]!r} varies "
            f"{spreads[widest] / spreads[narrowest]:,.0f} times "
            f"as much as {names[narrowest]!r}, and drowns it. --scale standard weighs them alike."
        )


def _require(source: Source, name: str, is_fine: Flags, fault: str, way_out: str) -> None:
    if not is_fine.all():
        rows = in_rows(np.flatnonzero(~is_fine))
        raise InputError(f"{source.name}: the column {name!r} has {fault} {rows}. {way_out}")
