"""A problem from arrays and frames, as Python's users pose it."""

import inspect
import numbers
import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import fields, replace
from typing import Any, Literal, Self

import numpy as np
import pyarrow as pa
from scipy.sparse import issparse

from fairclust.base.arrays import Objects
from fairclust.base.errors import InputError, listed
from fairclust.distances import Matrix
from fairclust.model.doubts import Doubt
from fairclust.model.options import CheckedModel
from fairclust.model.problem import ProblemData
from fairclust.model.request import (
    SPACING_FAULT,
    Cost,
    FormatOptions,
    InputSpec,
    Metric,
    Mode,
    ProblemSpec,
    split_names,
)
from fairclust.reading.building import build_problem
from fairclust.reading.decisions import posed
from fairclust.reading.formats.frames import as_table, is_frame, memory_source, with_columns
from fairclust.reading.formats.indexes import Rows, index_of
from fairclust.reading.formats.opening import open_source
from fairclust.reading.formats.sheets import SheetChoice
from fairclust.reading.formats.source import matching_columns
from fairclust.reading.ids import as_text, id_names
from fairclust.reading.matrix import durations, in_memory
from fairclust.reading.points import read_points
from fairclust.reading.roads.routed import RoadFiles, build_routed
from fairclust.reading.site_columns import NO_COLUMNS, SiteColumns
from fairclust.reading.sites import read_sites
from fairclust.reading.tables import Tables
from fairclust.storage.places import StoragePath

_Quotas = str | Sequence[str] | Mapping[str, int]


class Problem(ProblemData):
    """A validated problem. Build one with `from_points` or `from_distances`.

    Keywords mean what the flags of the same names do. `id`, `weight`, `groups` (or `group`),
    `group_weights` and `group_shares` take the values, one row for each point, or the names of a
    table's columns. So does `load`, and for each site `name`, `fixed_column`, `site_cost`, and
    `capacity` unless it is one number. Values with a pandas index are matched by it. A quota is
    text as for its flag, a list of such, or a mapping such as `{"status=old": 7}`. `stay_in` is
    the name of a column, the points' values, or a tuple of the points' values and the sites'.
    """

    @classmethod
    def from_points(
        cls,
        points: Any,
        k: int | None = None,
        *,
        add: int | None = None,
        close: int | None = None,
        phases: int | None = None,
        p: float = 1,
        max_distance: float | str | None = None,
        within: float | str | None = None,
        cutoff: float | str | None = None,
        fairness: float = 1,
        target: float | None = None,
        capacity: Any = None,
        load: Any = None,
        site_cost: Any = None,
        budget: float | None = None,
        at_least: _Quotas = (),
        at_most: _Quotas = (),
        groups: Any = None,
        group: Any = None,
        intersect: bool = False,
        group_weights: Any = None,
        group_shares: Any = None,
        weight: Any = None,
        min_group: float | None = None,
        cost: Cost = "mean",
        id: Any = None,
        name: Any = None,
        features: Iterable[str] | str = (),
        metric: Metric = "euclidean",
        scale: Literal["none", "standard"] = "none",
        lat: str | None = None,
        lon: str | None = None,
        crs: Any = None,
        sites: Any = None,
        site_id: Any = None,
        fixed: Iterable[Any] | str = (),
        fixed_column: Any = None,
        require: Iterable[Any] | str = (),
        exclude: Iterable[Any] | str = (),
        stay_in: Any = None,
        existing: Any = None,
        site_spacing: float | str | None = None,
        areas: Any = None,
        roads: Any = None,
        mode: Mode = "car",
        speeds: Any = None,
        road_class: str | None = None,
        road_speed: str | None = None,
        road_oneway: str | None = None,
        road_cost: str | None = None,
        max_snap: float | str | None = None,
        drop_missing: bool = False,
        missing: Iterable[Any] | str | float = (),
        accept: Iterable[str] | str = (),
    ) -> Self:
        """From (points, axes) coordinates: an array, or a pandas, GeoPandas, Polars or Arrow table.

        `sites` has the same form, and is the points by default. So has `existing`, and `areas` is a
        table with polygons. Memory is linear in all. `roads` is a path or a table with lines, and
        `speeds` a path or a mapping from classes of road to km/h.
        """
        table, features = as_table(points, "points", "x"), as_list(features)
        if not is_frame(points) and not features and lat is None:
            features = table.column_names
        rows, site_rows = Rows(index_of(points)), Rows(index_of(sites), "sites")
        tables = {}
        for keyword, value in ("sites", sites), ("existing", existing), ("areas", areas):
            if value is not None:
                tables[keyword] = as_table(value, keyword, "x")
                is_bare = not is_frame(value) and not is_frame(points) and lat is None
                if (
                    is_bare
                    and keyword != "areas"
                    and tables[keyword].num_columns != len(as_list(features))
                ):
                    raise InputError(f"{keyword} must have as many columns as points has.")
        of_areas = [] if areas is None else tables["areas"].column_names
        tables["points"], columns = _with_keywords(
            table, rows, id, weight, groups, group, group_weights, group_shares, load, of_areas
        )
        if sites is not None and site_spacing is not None:
            raise InputError(SPACING_FAULT)
        is_by_position = id is None
        if sites is not None:
            is_by_position = site_id is None and not _has_id(
                tables["sites"], site_rows, columns["id"]
            )
            site_id = np.arange(len(tables["sites"])) if is_by_position else site_id
            site_id = columns["id"] if site_id is None else site_id
            tables["sites"], names = with_columns(tables["sites"], site_id, "site_id", site_rows)
            columns["site_id"] = _id_name(names)
        elif existing is not None:
            open_rows = Rows(index_of(existing), "open sites")
            tables["existing"], names = with_columns(
                tables["existing"], site_id, "site_id", open_rows
            )
            columns["site_id"] = _id_name(names)
        own, own_rows = ("points", rows) if sites is None else ("sites", site_rows)
        tables[own], of_sites = _with_site_keywords(
            tables[own], own_rows, capacity, name, fixed_column, site_cost
        )
        of_points, *others = stay_in if isinstance(stay_in, tuple) else [stay_in]
        tables["points"], names = with_columns(
            tables["points"], of_points, "stay_in", rows, of_areas
        )
        area_column = _id_name(names)
        if others and sites is not None and area_column not in tables["sites"].column_names:
            cells = _areas(others[0], len(tables["sites"]), site_rows)
            tables["sites"] = tables["sites"].append_column(
                area_column, pa.array(cells, pa.string())
            )
        spec = ProblemSpec.checked(
            k=k, add=add, p=p, intersect=intersect, cost=cost, features=features, metric=metric,
            scale=scale, lat=lat, lon=lon, crs=crs, fixed=as_list(fixed), drop_missing=drop_missing,
            max_distance=max_distance, within=within, cutoff=cutoff, fairness=fairness,
            target=target, budget=budget, at_least=at_least, at_most=at_most,
            site_spacing=site_spacing, mode=mode, road_class=road_class, road_speed=road_speed,
            accept=as_list(accept), close=close, phases=phases, min_group=min_group,
            require=as_list(require), exclude=as_list(exclude), stay_in=area_column,
            road_oneway=road_oneway, road_cost=road_cost, max_snap=max_snap, **columns, **of_sites,
        )  # fmt: skip
        spec.check_roads(roads is not None, speeds is not None)
        if is_by_position:
            own_rows.notes += _positions(own_rows, "id" if sites is None else "site_id")
        sources = Tables(
            **{key: memory_source(key, each, _codes(missing)) for key, each in tables.items()}
        )
        demand, candidates = sources.read_with_places(spec)
        notes = [*sources.notes, *rows.notes, *site_rows.notes]
        if roads is None:
            problem = build_problem(spec, demand, candidates, None, notes)
        else:
            problem = build_routed(spec, demand, candidates, _road_files(roads, speeds), notes)
        problem = replace(problem, has_site_ids=not is_by_position)
        return cls._of(posed(problem, spec, problem.warnings))

    @classmethod
    def from_distances(
        cls,
        distances: Any,
        k: int | None = None,
        *,
        add: int | None = None,
        close: int | None = None,
        phases: int | None = None,
        p: float = 1,
        max_distance: float | str | None = None,
        within: float | str | None = None,
        cutoff: float | str | None = None,
        fairness: float = 1,
        target: float | None = None,
        capacity: Any = None,
        load: Any = None,
        site_cost: Any = None,
        budget: float | None = None,
        at_least: _Quotas = (),
        at_most: _Quotas = (),
        groups: Any = None,
        group: Any = None,
        intersect: bool = False,
        group_weights: Any = None,
        group_shares: Any = None,
        weight: Any = None,
        min_group: float | None = None,
        cost: Cost = "mean",
        id: Any = None,
        name: Any = None,
        sites: Any = None,
        site_id: Any = None,
        fixed: Iterable[Any] | str = (),
        fixed_column: Any = None,
        require: Iterable[Any] | str = (),
        exclude: Iterable[Any] | str = (),
        stay_in: Any = None,
        missing: Iterable[Any] | str | float = (),
        accept: Iterable[str] | str = (),
    ) -> Self:
        """From (points, sites) distances, which are copied. NaN or infinity is unreachable.

        A table's column names are the site ids, and a pandas index holds the point ids. In a
        square array, site i is taken to be point i. Where the sites are the points, a diagonal of
        NaN is 0, and a single triangle is mirrored.

        A SciPy sparse matrix stays sparse. It stores the pairs that have a route, those at the
        distance 0 included. `sites` is a table with a row for each site, whose columns the quotas
        and the keywords about sites may name.
        """
        rows, supplied = Rows(index_of(distances)), memory_source("distances", pa.table({}))
        supplied.missing, headers = _codes(missing), []
        pairs = in_memory.as_pairs(distances, supplied) if issparse(distances) else None
        if pairs is None and is_frame(distances):
            places = [x for ids in (rows.index, id) if isinstance(ids, Collection) for x in ids]
            headers = in_memory.site_names(distances, places)
            if id is None and rows.index is not None:
                id = rows.index.to_series().rename("id")
        if pairs is None:
            matrix = in_memory.as_matrix(distances, supplied)
            in_memory.refuse_pairs(matrix, headers, rows.index)
        else:  # only its shape counts
            matrix = np.broadcast_to(np.nan, distances.shape[::-1])
        num_sites, num_points = matrix.shape
        table = pa.table({"": pa.nulls(num_points)})
        table, columns = _with_keywords(
            table, rows, id, weight, groups, group, group_weights, group_shares, load
        )
        site_rows = Rows(
            None if rows.index is None else getattr(distances, "columns", None), "sites"
        )
        by_site, _ = with_columns(pa.table({"": pa.nulls(num_sites)}), sites, "sites", site_rows)
        by_site, of_sites = _with_site_keywords(
            by_site, site_rows, capacity, name, fixed_column, site_cost
        )
        spec = ProblemSpec.checked(
            k=k, add=add, p=p, intersect=intersect, cost=cost, fixed=as_list(fixed),
            max_distance=max_distance, within=within, cutoff=cutoff, fairness=fairness,
            target=target, budget=budget, at_least=at_least, at_most=at_most,
            accept=as_list(accept), close=close, phases=phases, min_group=min_group,
            require=as_list(require), exclude=as_list(exclude), **columns, **of_sites,
        )  # fmt: skip
        source = memory_source("points", table, supplied.missing)
        points, candidates = read_points(source, spec, False, NO_COLUMNS, True), None
        if len(points.all_ids) < num_points:
            raise InputError("The last row of distances is a total, and no point. Drop it.")
        if site_id is None and headers:
            site_id = np.array(headers, object)
        if site_id is not None or num_sites != num_points:
            given = (
                np.arange(num_sites) if site_id is None else site_rows.aligned(site_id, "site_id")
            )
            ids = as_table(given, "site_id", "site_id")
            if ids.shape != (num_sites, 1):
                raise InputError(f"site_id must hold one id for each of the {num_sites:,} sites.")
            naming = spec.model_copy(update={"site_id": ids.column_names[0]})
            own = read_sites(memory_source("site_id", ids), naming, points, False, NO_COLUMNS)
            candidates = None if np.array_equal(own.ids, points.ids) else own
        values = memory_source("the sites' values", by_site)
        named = SiteColumns.of(values, spec)
        traits = named.read(values, values.read(named.all), num_sites)
        if candidates is None:
            points = replace(points, traits=traits)
        else:
            candidates = replace(candidates, traits=traits)
        unit = durations.UNIT * (pairs is None and in_memory.has_durations(distances))
        problem = build_problem(spec, points, candidates, Matrix(matrix), values.warnings, unit)
        by_id = id is not None and site_id is not None
        same = in_memory.SamePlaces(points.ids, problem.site_ids, by_id)
        if pairs is None:
            lengths = in_memory.complete(matrix, same, supplied)
        else:
            lists, lengths = in_memory.listed_pairs(pairs, problem, same, supplied)
            problem = replace(problem, distances=lists)
        problem = lengths.checked(problem, supplied, allows_big_m=True)
        notes = (
            *source.warnings,
            *problem.warnings,
            *rows.notes,
            *site_rows.notes,
            *supplied.warnings,
        )
        if stay_in is not None:
            of_points, of_sites = stay_in if isinstance(stay_in, tuple) else (stay_in, stay_in)
            areas = _areas(of_points, num_points, rows), _areas(of_sites, num_sites, site_rows)
            problem = replace(problem, areas=areas)
            spec = spec.model_copy(update={"stay_in": "stay_in"})
        return cls._of(posed(problem, spec, notes))

    @classmethod
    def _of(cls, problem: ProblemData) -> Self:
        return cls(**{each.name: getattr(problem, each.name) for each in fields(problem)})


def with_help(function: Any, model: type[CheckedModel]) -> None:
    """Add to its docstring what each keyword means, in the words of the flag's help."""
    named = (name for name in inspect.signature(function).parameters if name in model.model_fields)
    lines = [f"    {name}: {model.model_fields[name].description}" for name in named]
    function.__doc__ = "\n".join([inspect.getdoc(function) or "", "", "Keywords:", *lines])


for _builder in Problem.from_points, Problem.from_distances:
    with_help(inspect.unwrap(vars(Problem)[_builder.__name__]), InputSpec)


def _positions(rows: Rows, keyword: str) -> list[Doubt]:
    """Ids that are positions pass for an index's labels, in `fixed` and in the centers alike."""
    labels = np.asarray([] if rows.index is None else rows.index)
    if labels.dtype.kind not in "iu":
        return []
    odd = labels[(labels != np.arange(len(labels))) & (labels >= 0) & (labels < len(labels))]
    text = (
        f"The centers go by the rows' positions, and the index of the {rows.noun} has the numbers "
        f"{listed(odd)} for other rows. To go by its labels, pass {keyword}=frame.index."
    )
    return [Doubt.of("positions", text)] * bool(len(odd))


def _areas(values: Any, count: int, rows: Rows) -> Objects:
    if isinstance(values, str):
        raise InputError("Here stay_in takes values: a pair of the points' areas and the sites'.")
    table, name = _with_column(pa.table({"": pa.nulls(count)}), values, "stay_in", rows)
    return np.array(as_text(table[name].combine_chunks()).to_pylist(), object)


def _road_files(roads: Any, speeds: Any) -> RoadFiles:
    reading = FormatOptions()
    if isinstance(speeds, str | os.PathLike):
        speeds = open_source(StoragePath.of(speeds), [], reading, SheetChoice(liked="speeds"))
    elif speeds is not None:
        columns = (
            {"class": list(speeds), "km/h": list(speeds.values())}
            if isinstance(speeds, Mapping)
            else speeds
        )
        speeds = memory_source("speeds", as_table(columns, "speeds", "x"))
    if isinstance(roads, str | os.PathLike):
        return RoadFiles(StoragePath.of(roads), speeds, reading)
    return RoadFiles(memory_source("roads", as_table(roads, "roads", "x")), speeds, reading)


def _with_keywords(
    table: pa.Table,
    rows: Rows,
    id: Any,
    weight: Any,
    groups: Any,
    group: Any,
    group_weights: Any,
    group_shares: Any,
    load: Any,
    of_areas: Sequence[str] = (),
) -> tuple[pa.Table, dict[str, Any]]:
    if groups is not None and group is not None:
        raise InputError("groups and group are two names of one keyword. Pass one of them.")
    table, ids = with_columns(table, id, "id", rows)
    if len(ids) == 1 and (found := matching_columns(table.column_names, ids[0])):
        rows.ids, rows.id_name = table[found[0]].to_pylist(), ids[0]
    columns: dict[str, Any] = {"id": _id_name(ids)}
    labels = group if groups is None else groups
    table, columns["group"] = with_columns(table, labels, "groups", rows, of_areas)
    table, columns["group_weights"] = with_columns(table, group_weights, "group_weights", rows)
    table, columns["group_shares"] = with_columns(
        table, group_shares, "group_shares", rows, of_areas
    )
    table, columns["weight"] = _with_column(table, weight, "weight", rows)
    table, columns["load"] = _with_column(table, load, "load", rows)
    return table, columns


def _with_column(table: pa.Table, values: Any, keyword: str, rows: Rows) -> tuple[pa.Table, Any]:
    table, names = with_columns(table, values, keyword, rows)
    if len(names) > 1:
        raise InputError(f"{keyword} must be one column, but is {len(names)}.")
    return table, names[0] if names else None


def _with_site_keywords(
    table: pa.Table, rows: Rows, capacity: Any, name: Any, fixed_column: Any, site_cost: Any
) -> tuple[pa.Table, dict[str, Any]]:
    columns = {"capacity": capacity}
    if not isinstance(capacity, numbers.Real):
        table, columns["capacity"] = _with_column(table, capacity, "capacity", rows)
    table, columns["name"] = _with_column(table, name, "name", rows)
    table, columns["fixed_column"] = _with_column(table, fixed_column, "fixed_column", rows)
    table, columns["site_cost"] = _with_column(table, site_cost, "site_cost", rows)
    return table, columns


def _has_id(table: pa.Table, rows: Rows, name: str | None) -> bool:
    """Whether the table has the column, or else all of those that the name lists."""
    own = [*table.column_names, *rows.levels]
    return name is not None and any(
        all(matching_columns(own, part) for part in parts)
        for parts in ([name], id_names(None, name))
    )


def _id_name(columns: list[str]) -> str | None:
    """Several columns as `--id` lists them."""
    if len(columns) < 2:
        return columns[0] if columns else None
    return ",".join('"{}"'.format(name.replace('"', '""')) for name in columns)


def _codes(missing: Any) -> list[str]:
    return [str(code) for code in as_list(missing)]


def as_list(names: Any) -> list[Any]:
    """Text is split as on the command line, and a single id is a list of one."""
    if names is None:
        return []
    return list(split_names(names)) if isinstance(names, str | Iterable) else [names]
