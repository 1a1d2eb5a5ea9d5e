"""From pairs in any order to the work folder: as lists where most are absent, else as tiles."""

from collections import deque
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from fairclust.base.arrays import Floats, Indices
from fairclust.base.errors import listed
from fairclust.base.machine import num_cores
from fairclust.distances import Distances
from fairclust.distances.pair_table import SiteLists
from fairclust.model.limits import MAX_TILED_PAIRS
from fairclust.model.problem import ProblemData
from fairclust.reading.matrix.spill import Spill
from fairclust.reading.matrix.symmetry import Batch
from fairclust.storage.pair_files import PairFiles
from fairclust.storage.tiles import Tiles

FILE_PAIRS = 1 << 20  # in a file of lists
_MOST_LISTED = 0.25  # of all pairs: fuller tables are smaller as tiles
_MOST_THREADS = 4  # each holds a tile or a file


class ConflictError(Exception):
    """A pair is given twice, with two values."""

    def __init__(self, point: int, site: int, *values: float) -> None:
        super().__init__(point, site, *values)
        self.point, self.site, self.values = point, site, sorted(map(float, values))

    def complaint(self, problem: ProblemData) -> str:
        return (
            f"repeats the pair of the point {listed([problem.point_ids[self.point]])} and the site "
            f"{listed([problem.site_ids[self.site]])}, with the distances {listed(self.values)}. "
            "Keep one of them."
        )


def store(batches: Iterable[Batch], tiles: Tiles) -> Distances:
    """The tiles, or lists in their place. A pair that is absent is unreachable.

    Only missing files are written, but every batch is read, for the checks of its reader.
    """
    size = tiles.num_points * tiles.num_sites
    if size <= MAX_TILED_PAIRS and not tiles.missing():
        deque(batches, maxlen=0)
        return tiles
    spill = Spill(tiles.folder, tiles.num_points, tiles.num_sites)
    with spill.holding(batches), ThreadPoolExecutor(min(num_cores(), _MOST_THREADS)) as pool:
        is_sparse = len(tiles.firsts) > 1 and spill.num_finite <= _MOST_LISTED * size
        if size <= MAX_TILED_PAIRS and not is_sparse:
            list(pool.map(lambda number: _write_tile(spill, tiles, number), tiles.missing()))
            return tiles
        files = (spill.counts.cumsum() - spill.counts) // FILE_PAIRS
        firsts = tuple(np.unique(files, return_index=True)[1].tolist())
        pairs = PairFiles(tiles.folder, tiles.key, tiles.num_points, tiles.num_sites, firsts)
        list(pool.map(lambda number: _write_lists(spill, pairs, number), pairs.missing()))
        return pairs


def site_lists(cells: Indices, values: Floats, num_points: int, sites: range) -> SiteLists:
    """From cells as in a `Spill`, counted from the first site. Their order leaves no trace."""
    order = np.argsort(cells, kind="stable")
    cells, values = cells[order], values[order]
    is_repeat = np.diff(cells, prepend=-1) == 0
    if len(clashes := np.flatnonzero(is_repeat[1:] & (values[1:] != values[:-1]))):
        row, point = divmod(int(cells[clashes[0]]), num_points)
        raise ConflictError(point, sites[row], *values[clashes[0] :][:2])
    is_kept = ~is_repeat & np.isfinite(values)
    cells, firsts = cells[is_kept], np.arange(len(sites) + 1) * num_points
    starts = np.searchsorted(cells, firsts)
    points = cells - firsts[:-1].repeat(np.diff(starts))
    return SiteLists(starts, points.astype(np.int32), values[is_kept])


def _write_lists(spill: Spill, pairs: PairFiles, number: int) -> None:
    start, stop = pairs.sites_of(number)[[0, -1]] + [0, 1]
    parts = [(np.empty(0, np.intp), np.empty(0)), *spill.read(start, stop)]
    cells, values = (np.concatenate(each) for each in zip(*parts, strict=True))
    pairs.write(number, site_lists(cells, values, pairs.num_points, range(start, stop)))


def _write_tile(spill: Spill, tiles: Tiles, number: int) -> None:
    sites = tiles.sites_of(number)
    block = np.full(len(sites) * tiles.num_points, np.nan)
    for cells, values in spill.read(sites[0], sites[-1] + 1):
        earlier = block[cells]
        block[cells] = values
        other = np.where(np.isnan(earlier), block[cells], earlier)
        if len(clashes := np.flatnonzero(other != values)):
            row, point = divmod(int(cells[clashes[0]]), tiles.num_points)
            raise ConflictError(point, int(sites[row]), other[clashes[0]], values[clashes[0]])
    block[np.isnan(block)] = np.inf
    tiles.write(number, block.reshape(len(sites), -1))
