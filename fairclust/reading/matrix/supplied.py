"""A problem whose distances come from a table, which is checked on its way to the work folder."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from fairclust.base.arrays import Floats, Ids
from fairclust.base.errors import InputError, listed, plural
from fairclust.model.problem import ProblemData
from fairclust.model.request import InputSpec
from fairclust.reading.building import build_problem
from fairclust.reading.candidates import with_open_sites
from fairclust.reading.formats.source import Source
from fairclust.reading.ids import IdIndex
from fairclust.reading.matrix.distance_checks import Lengths
from fairclust.reading.matrix.matching import Matching
from fairclust.reading.matrix.matrix_layout import find_shape
from fairclust.reading.matrix.pairs import Pairs
from fairclust.reading.matrix.storing import ConflictError, store
from fairclust.reading.matrix.symmetry import Batch
from fairclust.reading.matrix.waypoints import check_waypoints
from fairclust.reading.points import Points
from fairclust.reading.site_columns import SiteTraits
from fairclust.reading.sites import Sites
from fairclust.storage.places import StoragePath
from fairclust.storage.tiles import Tiles


def read_supplied(
    source: Source,
    inputs: InputSpec,
    points: Points,
    sites: Sites | None,
    existing: Sites | None,
    attributes: Sequence[str],
    folder: StoragePath,
    key: str,
) -> ProblemData:
    """`attributes` are the columns of the points' table, which are no sites in a wide one."""
    if existing is not None and not existing.has_ids:
        raise InputError(
            f"{existing.table}: --distances knows a site by its id. Name the column of those with "
            "--site-id."
        )
    if sites is not None and existing is not None and not source.grid:
        sites = with_open_sites(sites, existing, points, True, source.warnings)
    point_index = IdIndex(points.all_ids, "points")
    site_index = None if sites is None else IdIndex(sites.ids, "candidate sites")
    open_index = None if existing is None else IdIndex(existing.ids, "open sites")
    known = [point_index, *filter(None, (site_index, open_index))]
    pairs = Pairs(source, find_shape(source, inputs, known, attributes))
    if source.grid:
        _name_positions(pairs, points, sites)
    matching = Matching(pairs, point_index, site_index, inputs.id is not None)
    if sites is None:
        sites = _own_sites(matching.own_sites(points.all_ids), points, point_index, existing)
    if existing is not None:
        sites = _with_listed_open_sites(source, sites or Sites.at(points), existing, points)
    site_ids = points.ids if sites is None else sites.ids
    tiles = Tiles(folder, key, len(points.kept), len(site_ids))
    problem = build_problem(inputs, points, sites, tiles, [], pairs.unit)
    positions, lengths = np.full(len(points.all_ids), -1), Lengths(len(points.kept))
    positions[points.kept] = np.arange(len(points.kept))
    is_reached = np.zeros(len(site_ids), np.bool_)

    def kept_pairs() -> Iterator[Batch]:
        index = site_index or IdIndex(site_ids, "candidate sites")
        for rows, columns, values in matching.batches(index, bool(inputs.site_id or inputs.id)):
            rows = positions[rows]
            if rows.min(initial=0) < 0:
                rows, columns, values = rows[rows >= 0], columns[rows >= 0], values[rows >= 0]
            lengths.see(rows, values)
            if len(problem.fixed):
                is_reached[columns[np.isfinite(values)]] = True
            yield rows, columns, values

    try:
        distances = store(kept_pairs(), tiles)
    except ConflictError as conflict:
        raise InputError(f"{source.name} {conflict.complaint(problem)}{pairs.hint}") from None
    may_be_turned = "transposed" in pairs.hint
    try:
        problem = lengths.checked(problem, source, may_be_turned)
    except InputError as error:
        raise InputError(f"{error}{pairs.hint * may_be_turned}") from None
    if len(idle := problem.fixed[~is_reached[problem.fixed]]):
        source.note(f"no point has a distance to the open sites {listed(site_ids[idle])}.")
    if pairs.is_wide:
        num_holes = max(0, tiles.num_points * tiles.num_sites - lengths.num_finite)
        source.note(
            f"a wide table, with {plural(tiles.num_points, 'point')}, "
            f"{plural(tiles.num_sites, 'site')} ({listed(site_ids, 3)}) and "
            f"{plural(num_holes, 'hole')}."
        )
    return replace(problem, distances=distances)


def _own_sites(ids: Ids, points: Points, index: IdIndex, existing: Sites | None) -> Sites | None:
    """Without a table, they take what the points with their ids say. None for the points."""
    traits = points.traits
    if ids is points.all_ids:
        return Sites(ids, None, traits) if len(points.kept) < len(ids) else None
    if traits.names is None and traits.is_open is None and traits.areas is None:
        return Sites(ids)
    rows = index.find(pa.array(ids), "--distances")
    is_needed = traits.is_open is not None or (existing is None and traits.names is not None)
    if (rows < 0).any() and is_needed:
        raise InputError(
            f"{'--name' if traits.is_open is None else '--fixed-column'} is for the sites, and "
            f"{listed(ids[rows < 0])} of --distances are not among the points. Give the sites a "
            "table of their own, with --sites."
        )
    if traits.is_open is not None and len(
        lost := np.setdiff1d(np.flatnonzero(traits.is_open), rows)
    ):
        raise InputError(
            f"--fixed-column opens {listed(points.all_ids[lost])}, which are not among the sites "
            "of --distances. Supply their distances."
        )
    own = traits.of(rows)
    names, areas = (
        None if each is None else np.where(rows < 0, np.array(None), each)
        for each in (own.names, own.areas)
    )
    return Sites(ids, None, SiteTraits(names, None, own.is_open, areas=areas))


def _with_listed_open_sites(source: Source, sites: Sites, existing: Sites, points: Points) -> Sites:
    """They must be among the sites that there are distances for."""
    index, ids = IdIndex(sites.ids, f"sites of {source.name}"), pa.array(existing.ids)
    if (is_unknown := index.find(ids, existing.table) < 0).any():
        raise InputError(
            f"{index.unknown(ids.filter(is_unknown), existing.table)} Open sites need their "
            "distances too."
        )
    return with_open_sites(sites, existing, points, True, source.warnings)


def _name_positions(pairs: Pairs, points: Points, sites: Sites | None) -> None:
    """A router's rows are the points in their order, and its columns the sites in theirs."""
    source, num_points = pairs.source, len(points.all_ids)
    grid = source.grid
    assert grid is not None
    site_ids = points.all_ids if grid.shape[1] == num_points else np.arange(grid.shape[1])
    site_ids = site_ids if sites is None else sites.ids
    if grid.shape != (num_points, len(site_ids)):
        raise InputError(
            f"{source.name} is JSON without ids, from {grid.shape[0]:,} sources to "
            f"{grid.shape[1]:,} targets. That must agree with the {num_points:,} points and "
            f"{len(site_ids):,} sites."
        )
    at_points: Floats | None = None
    if points.is_on_globe:
        at_points = np.full((num_points, 2), np.nan)
        at_points[points.kept] = points.coordinates
    check_waypoints(source, grid.sources, at_points, points.all_ids, "points")
    at_sites = sites.coordinates if sites and points.is_on_globe else None
    if site_ids is points.all_ids:
        at_sites = at_points if grid.sources is None or points.is_on_globe else grid.sources[:, :2]
    is_repeat = (
        grid.sources is not None
        and grid.targets is not None
        and np.array_equal(grid.sources, grid.targets, equal_nan=True)
    )
    if not (is_repeat and site_ids is points.all_ids):
        check_waypoints(source, grid.targets, at_sites, site_ids, "sites")
    pairs.origins, pairs.destinations = pa.array(points.all_ids), pa.array(site_ids)
    source.note("JSON has no ids, so its sources and targets are taken in the order of the rows.")
