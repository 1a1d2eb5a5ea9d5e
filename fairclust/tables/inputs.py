"""A request's files, read and validated once."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from fairclust.arrays import Floats, Indices, digest
from fairclust.errors import InputError, listed
from fairclust.problem import Problem
from fairclust.request import Inputs
from fairclust.tables.pairs import LONG_COLUMNS, Pairs
from fairclust.tables.points import Points, Sites, named_columns, read_points, read_sites
from fairclust.tables.posing import check_reach, pose
from fairclust.tables.source import hash_file, open_source
from fairclust.tables.storage import Place
from fairclust.tables.tiles import Tiles
from fairclust.tables.tiling import Conflict, TileJob, build_tile, spill

_FEW_TILES = 4  # built at once, so that their faults show before any server starts
FILES = ("points", "sites", "distances")
TileMap = Callable[
    [Callable[[TileJob], Conflict | None], Sequence[TileJob]], Iterable[Conflict | None]
]


@dataclass(eq=False)
class Staged:
    """A problem whose tiles may still have to be built, which `finish` spreads over a map."""

    problem: Problem
    jobs: list[TileJob] = field(default_factory=list)
    spills: list[Place] = field(default_factory=list)
    name: str = ""  # of the distances
    hint: str = ""

    def finish(self, map_tiles: TileMap = map) -> Problem:
        jobs, self.jobs = self.jobs, []
        conflicts = list(filter(None, map_tiles(build_tile, jobs))) if jobs else []
        for place in self.spills:
            place.remove()
        if conflicts:
            conflict, problem = conflicts[0], self.problem
            raise InputError(
                f"{self.name} repeats the pair of the point "
                f"{listed([problem.point_ids[conflict.point]])} "
                f"and the site {listed([problem.site_ids[conflict.site]])}, with the distances "
                f"{listed(sorted(conflict.values))}. Keep one of them.{self.hint}"
            )
        return self.problem


def content_hashes(inputs: Inputs) -> dict[str, str | None]:
    """The hash of each file that the request names."""
    hashes: dict[str, str | None] = dict.fromkeys(FILES)
    for name in FILES:
        if (url := getattr(inputs, name)) is not None:
            hashes[name] = hash_file(Place.of(url))
    return hashes


def stage(inputs: Inputs, hashes: dict[str, str | None], folder: Place) -> Staged:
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
        staged = Staged(pose(inputs, points, sites, None, [w for s in sources for w in s.warnings]))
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
                exclude={*FILES, "k", "p", "fixed"}, include=set(Inputs.model_fields)
            ),
        )
        staged = _stage_pairs(inputs, points, sites, pairs, folder, key)
        warnings = dict.fromkeys(
            [*(w for s in [*sources, source] for w in s.warnings), *staged.problem.warnings]
        )
        staged.problem = replace(staged.problem, warnings=tuple(warnings))
    if content_hashes(inputs) != hashes:
        raise OSError("An input changed while it was being read. Run again once it is complete.")
    return staged


def _stage_pairs(
    inputs: Inputs, points: Points, sites: Sites | None, pairs: Pairs, folder: Place, key: str
) -> Staged:
    if sites is None:
        site_ids, are_points = pairs.site_ids(points.all_ids)
        if not are_points or len(points.kept) < len(site_ids):
            sites = Sites(site_ids, None)
    site_ids = points.ids if sites is None else sites.ids
    tiles = Tiles(folder, key, len(points.kept), len(site_ids))
    staged = Staged(pose(inputs, points, sites, tiles, []), name=pairs.source.name, hint=pairs.hint)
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

    if tiles.missing():
        staged.jobs = spill(kept_pairs(), tiles, staged.spills)
    else:
        deque(kept_pairs(), maxlen=0)  # the tiles are there, and only the checks remain
    check_reach(staged.problem, is_reached, max(longest), staged.name)
    if tiles.num_tiles <= _FEW_TILES:
        staged.finish()
    return staged
