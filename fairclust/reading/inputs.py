"""A request's files, read and validated once."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fairclust.base.arrays import Floats, Indices, digest
from fairclust.base.errors import InputError, listed
from fairclust.model.problem import ProblemData
from fairclust.model.request import InputSpec
from fairclust.reading.building import build_problem, check_reach
from fairclust.reading.formats.opening import hash_file, open_source
from fairclust.reading.pairs import LONG_COLUMNS, Pairs
from fairclust.reading.points import Points, Sites, named_columns, read_points, read_sites
from fairclust.reading.tiling import build_tiles
from fairclust.storage.places import Place
from fairclust.storage.tiles import Tiles

FILES = ("points", "sites", "distances")


def content_hashes(inputs: InputSpec) -> dict[str, str | None]:
    """The hash of each file that the request names."""
    hashes: dict[str, str | None] = dict.fromkeys(FILES)
    for name in FILES:
        if (url := getattr(inputs, name)) is not None:
            hashes[name] = hash_file(Place.of(url))
    return hashes


def read_problem(inputs: InputSpec, hashes: dict[str, str | None], folder: Place) -> ProblemData:
    """Read the files. Only supplied distances are written, into the folder."""
    wanted, is_computed = named_columns(inputs), inputs.distances is None
    sources = [open_source(Place.of(inputs.points), wanted, inputs)]
    points, sites = read_points(sources[0], inputs, is_computed), None
    if inputs.sites is not None:
        # Not the weights and groups: in a workbook they would pick the points' sheet.
        own = [*filter(None, [inputs.site_id or inputs.id]), *points.columns]
        reading = inputs.model_copy(update={"sheet": inputs.site_sheet})
        sources.append(open_source(Place.of(inputs.sites), own, reading))
        sites = read_sites(sources[-1], inputs, points, is_computed)
    if inputs.distances is None:
        problem = build_problem(
            inputs, points, sites, None, [w for s in sources for w in s.warnings]
        )
    else:
        source = open_source(
            Place.of(inputs.distances),
            inputs.distance_columns or [*LONG_COLUMNS, inputs.id or "id"],
            inputs,
        )
        pairs = Pairs(source, inputs.distance_columns, inputs.id)
        key = digest(
            hashes,
            inputs.model_dump(
                exclude={*FILES, "k", "p", "fixed"}, include=set(InputSpec.model_fields)
            ),
        )
        problem = _with_pairs(inputs, points, sites, pairs, folder, key)
        warnings = dict.fromkeys(
            [*(w for s in [*sources, source] for w in s.warnings), *problem.warnings]
        )
        problem = replace(problem, warnings=tuple(warnings))
    if content_hashes(inputs) != hashes:
        raise OSError("An input changed while it was being read. Run again once it is complete.")
    return problem


def _with_pairs(
    inputs: InputSpec, points: Points, sites: Sites | None, pairs: Pairs, folder: Place, key: str
) -> ProblemData:
    if sites is None:
        site_ids, are_points = pairs.site_ids(points.all_ids)
        if not are_points or len(points.kept) < len(site_ids):
            sites = Sites(site_ids, None)
    site_ids = points.ids if sites is None else sites.ids
    tiles = Tiles(folder, key, len(points.kept), len(site_ids))
    problem = build_problem(inputs, points, sites, tiles, [])
    positions = np.full(len(points.all_ids), -1)
    positions[points.kept] = np.arange(len(points.kept))
    is_reached, longest = np.zeros(len(points.kept), np.bool_), [0.0]

    def kept_pairs() -> Iterator[tuple[Indices, Indices, Floats]]:
        for rows, columns, values in pairs.batches(points.all_ids, site_ids):
            rows = positions[rows]
            if rows.min() < 0:
                rows, columns, values = rows[rows >= 0], columns[rows >= 0], values[rows >= 0]
            is_finite = np.isfinite(values)
            is_reached[rows[is_finite]] = True
            longest.append(float(values.max(where=is_finite, initial=0)))
            yield rows, columns, values

    conflict = build_tiles(kept_pairs(), tiles)
    check_reach(problem, is_reached, max(longest), pairs.source.name)
    if conflict:
        raise InputError(
            f"{pairs.source.name} repeats the pair of the point "
            f"{listed([problem.point_ids[conflict.point]])} and the site "
            f"{listed([problem.site_ids[conflict.site]])}, with the distances "
            f"{listed(sorted(conflict.values))}. Keep one of them.{pairs.hint}"
        )
    return problem
