"""The Python names: build a problem, solve it, score a plan, read a result."""

import os
from collections.abc import Iterable
from typing import Any, Literal, Self

import numpy as np
import pyarrow as pa

from fairclust.base.clock import Clock
from fairclust.base.errors import InputError
from fairclust.distances import Matrix
from fairclust.model.executor import LocalExecutor
from fairclust.model.options import Options
from fairclust.model.problem import ProblemData
from fairclust.model.request import ProblemSpec, split_names
from fairclust.model.result import Result
from fairclust.reading.building import build_problem, check_reach
from fairclust.reading.formats.frames import (
    as_matrix,
    as_table,
    is_frame,
    memory_source,
    with_columns,
)
from fairclust.reading.ids import IdIndex
from fairclust.reading.points import read_points, read_sites
from fairclust.solver.presolve import presolve
from fairclust.solver.scoring import score_given
from fairclust.solver.solve import solve_presolved
from fairclust.storage.places import Place
from fairclust.storage.publishing import read_stored


class Problem(ProblemData):
    """A validated problem. Build one with `from_points` or `from_distances`.

    Keywords mean what the flags of the same names do. `id`, `weight`, `groups` (or `group`) and
    `group_weights` take the values, one row for each point, or the names of a table's columns.
    """

    @classmethod
    def from_points(
        cls,
        points: Any,
        k: int,
        *,
        p: float = 1,
        groups: Any = None,
        group: Any = None,
        intersect: bool = False,
        group_weights: Any = None,
        weight: Any = None,
        cost: Literal["mean", "sum"] = "mean",
        id: Any = None,
        features: Iterable[str] | str = (),
        metric: Literal["euclidean", "manhattan", "chebyshev"] = "euclidean",
        scale: Literal["none", "standard"] = "none",
        lat: str | None = None,
        lon: str | None = None,
        sites: Any = None,
        site_id: Any = None,
        fixed: Iterable[Any] | str = (),
        drop_missing: bool = False,
    ) -> Self:
        """From (points, axes) coordinates: an array, or a pandas, Polars or Arrow table.

        `sites` has the same form, and is the points by default. Memory is linear in both.
        """
        table, features = as_table(points, "points", "x"), _listed(features)
        if not is_frame(points) and not features and lat is None:
            features = table.column_names
        table, columns = _with_keywords(table, id, weight, groups, group, group_weights)
        site_table = None if sites is None else as_table(sites, "sites", "x")
        if site_table is not None:
            if (
                not is_frame(sites)
                and not is_frame(points)
                and site_table.num_columns != len(_listed(features))
                and lat is None
            ):
                raise InputError("sites must have as many columns as points has.")
            if site_id is None and columns["id"] not in site_table.column_names:
                site_id = np.arange(len(site_table))
            site_table, names = with_columns(site_table, site_id, "site_id")
            columns["site_id"] = _single(names, "site_id")
        spec = ProblemSpec.checked(
            k=k, p=p, intersect=intersect, cost=cost, features=features, metric=metric,
            scale=scale, lat=lat, lon=lon, fixed=_listed(fixed), drop_missing=drop_missing,
            **columns,
        )  # fmt: skip
        source = memory_source("points", table)
        own, candidates = read_points(source, spec, True), None
        if site_table is not None:
            candidates = read_sites(memory_source("sites", site_table), spec, own, True)
        return cls(**vars(build_problem(spec, own, candidates, None, source.warnings)))

    @classmethod
    def from_distances(
        cls,
        distances: Any,
        k: int,
        *,
        p: float = 1,
        groups: Any = None,
        group: Any = None,
        intersect: bool = False,
        group_weights: Any = None,
        weight: Any = None,
        cost: Literal["mean", "sum"] = "mean",
        id: Any = None,
        site_id: Any = None,
        fixed: Iterable[Any] | str = (),
    ) -> Self:
        """From (points, sites) distances, which are copied. NaN or infinity is unreachable.

        A table's column names are the site ids, and a pandas index holds the point ids. In a
        square array, site i is taken to be point i.
        """
        names = (
            list(getattr(distances, "column_names", getattr(distances, "columns", distances)))
            if is_frame(distances)
            else []
        )
        if {"id", "point_id"} & set(names):
            raise InputError(
                "distances has a column of ids. Drop it, and pass it as the keyword id."
            )
        if id is None and names and hasattr(distances, "index"):
            id = distances.index.to_numpy()
        matrix = as_matrix(distances)
        num_sites, num_points = matrix.shape
        table = pa.table({"": pa.nulls(num_points)})
        table, columns = _with_keywords(table, id, weight, groups, group, group_weights)
        if site_id is None and names:
            site_id = np.array(names, object)
        spec = ProblemSpec.checked(
            k=k, p=p, intersect=intersect, cost=cost, fixed=_listed(fixed), **columns
        )
        source = memory_source("points", table)
        points, sites = read_points(source, spec, False), None
        if site_id is not None or num_sites != num_points:
            ids = as_table(
                np.arange(num_sites) if site_id is None else site_id, "site_id", "site_id"
            )
            if ids.shape != (num_sites, 1):
                raise InputError(f"site_id must hold one id for each of the {num_sites:,} sites.")
            naming = spec.model_copy(update={"site_id": ids.column_names[0]})
            sites = read_sites(memory_source("site_id", ids), naming, points, False)
            sites = None if np.array_equal(sites.ids, points.ids) else sites
        problem = build_problem(spec, points, sites, Matrix(matrix), source.warnings)
        is_finite = np.isfinite(matrix)
        longest = float(matrix.max(where=is_finite, initial=0))
        check_reach(problem, np.asarray(is_finite.any(axis=0)), longest, "distances")
        return cls(**vars(problem))


def solve(problem: ProblemData, *, workers: int | None = None, **options: Any) -> Result:
    """Choose the centers, in this process.

    The keywords are `method`, `gap`, `time_limit`, `guesses`, `epsilon`, `gamma`, `baseline` and
    `seed`. `workers` is the number of threads, which does not change the result.
    """
    settings = Options.checked(**options)
    if workers is not None and workers < 1:
        raise InputError(f"workers should be at least 1, but is {workers}.")
    clock = Clock(limit=settings.time_limit)
    return solve_presolved(
        presolve(problem, settings, clock), settings, LocalExecutor(workers), clock
    )


def evaluate(problem: ProblemData, centers: Iterable[Any]) -> Result:
    """Score the plan that opens the sites with these ids, and the problem's fixed sites."""
    named = IdIndex(problem.site_ids, "candidate sites").named(_listed(centers), "centers")
    return score_given(problem, named)


def read_result(folder: str | os.PathLike[str]) -> Result:
    """The result that a command wrote to a folder or URL."""
    return read_stored(Place.of(folder)).result


def _with_keywords(
    table: pa.Table, id: Any, weight: Any, groups: Any, group: Any, group_weights: Any
) -> tuple[pa.Table, dict[str, Any]]:
    if groups is not None and group is not None:
        raise InputError("groups and group are two names of one keyword. Pass one of them.")
    columns: dict[str, Any] = {}
    table, columns["group"] = with_columns(table, group if groups is None else groups, "groups")
    table, columns["group_weights"] = with_columns(table, group_weights, "group_weights")
    for keyword, value in (("id", id), ("weight", weight)):
        table, names = with_columns(table, value, keyword)
        columns[keyword] = _single(names, keyword)
    return table, columns


def _single(names: list[str], keyword: str) -> str | None:
    if len(names) > 1:
        raise InputError(f"{keyword} must be one column, but is {len(names)}.")
    return names[0] if names else None


def _listed(names: Any) -> list[Any]:
    """Text is split as on the command line, and a single id is a list of one."""
    if names is None:
        return []
    return list(split_names(names)) if isinstance(names, str | Iterable) else [names]
