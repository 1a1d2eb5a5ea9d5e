"""A problem whose distances come from a table, which is checked on its way to the work folder."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from fairclust.base.arrays import Ids, Objects
from fairclust.base.errors import InputError, listed
from fairclust.model.problem import ProblemData
from fairclust.model.request import InputSpec
from fairclust.reading.building import build_problem
from fairclust.reading.formats.source import Source
from fairclust.reading.ids import IdIndex
from fairclust.reading.matrix.distance_checks import Lengths
from fairclust.reading.matrix.matching import Matching
from fairclust.reading.matrix.matrix_layout import find_shape
from fairclust.reading.matrix.pairs import Pairs
from fairclust.reading.matrix.storing import ConflictError, store
from fairclust.reading.matrix.symmetry import Batch
from fairclust.reading.points import Points, Sites
from fairclust.storage.places import Place
from fairclust.storage.tiles import Tiles


def read_supplied(
    source: Source,
    inputs: InputSpec,
    points: Points,
    sites: Sites | None,
    attributes: Sequence[str],
    folder: Place,
    key: str,
) -> ProblemData:
    """`attributes` are the columns of the points' table, which are no sites in a wide one."""
    point_index = IdIndex(points.all_ids, "points")
    site_index = None if sites is None else IdIndex(sites.ids, "candidate sites")
    shape = find_shape(source, inputs, [point_index, *filter(None, [site_index])], attributes)
    pairs = Pairs(source, shape)
    if source.grid:
        _name_positions(pairs, points, sites)
    matching = Matching(pairs, point_index, site_index, inputs.id is not None)
    if sites is None:
        site_ids = matching.own_sites(points.all_ids)
        if site_ids is not points.all_ids or len(points.kept) < len(site_ids):
            capacities = points.capacities if site_ids is points.all_ids else None
            sites = Sites(site_ids, None, capacities, names=_names(points, point_index, site_ids))
    site_ids = points.ids if sites is None else sites.ids
    tiles = Tiles(folder, key, len(points.kept), len(site_ids))
    problem = build_problem(inputs, points, sites, tiles, [])
    positions, lengths = np.full(len(points.all_ids), -1), Lengths(len(points.kept))
    positions[points.kept] = np.arange(len(points.kept))

    def kept_pairs() -> Iterator[Batch]:
        index = site_index or IdIndex(site_ids, "candidate sites")
        for rows, columns, values in matching.batches(index, bool(inputs.site_id or inputs.id)):
            rows = positions[rows]
            if rows.min(initial=0) < 0:
                rows, columns, values = rows[rows >= 0], columns[rows >= 0], values[rows >= 0]
            lengths.see(rows, values)
            yield rows, columns, values

    try:
        distances = store(kept_pairs(), tiles)
    except ConflictError as conflict:
        raise InputError(f"{source.name} {conflict.complaint(problem)}{pairs.hint}") from None
    may_be_turned = "transposed" in pairs.hint
    try:
        lengths.check(problem, source, may_be_turned)
    except InputError as error:
        raise InputError(f"{error}{pairs.hint * may_be_turned}") from None
    if pairs.is_wide:
        num_holes = max(0, tiles.num_points * tiles.num_sites - lengths.num_finite)
        source.note(
            f"a wide table, with {_count(tiles.num_points, 'point')}, "
            f"{_count(tiles.num_sites, 'site')} ({listed(site_ids, 3)}) and "
            f"{_count(num_holes, 'hole')}."
        )
    return replace(problem, distances=distances)


def _names(points: Points, index: IdIndex, site_ids: Ids) -> Objects | None:
    """Sites without a table of their own have the names of the points with their ids."""
    if points.names is None:
        return None
    rows = index.find(pa.array(site_ids), "--distances")
    if (rows < 0).any():
        raise InputError(
            f"--name is for the sites, and {listed(site_ids[rows < 0])} of --distances are not "
            "among the points. Give the sites a table of their own, with --sites."
        )
    return points.names[rows]


def _name_positions(pairs: Pairs, points: Points, sites: Sites | None) -> None:
    """A router's rows are the points in their order, and its columns the sites in theirs."""
    source, num_points = pairs.source, len(points.all_ids)
    shape = len(pairs.origins), len(pairs.destinations)
    site_ids = points.all_ids if shape[1] == num_points else np.arange(shape[1])
    site_ids = site_ids if sites is None else sites.ids
    if shape != (num_points, len(site_ids)):
        raise InputError(
            f"{source.name} is JSON without ids, from {shape[0]:,} sources to {shape[1]:,} "
            f"targets. That must agree with the {num_points:,} points and {len(site_ids):,} sites."
        )
    pairs.origins, pairs.destinations = pa.array(points.all_ids), pa.array(site_ids)
    source.note("JSON has no ids, so its sources and targets are taken in the order of the rows.")


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
