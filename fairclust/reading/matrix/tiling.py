"""From pairs in any order to tiles, in bounded memory: spill by tile, then build each tile."""

import uuid
from collections import deque
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from fairclust.base.arrays import Floats, Indices
from fairclust.base.machine import num_cores
from fairclust.storage.places import Place, parquet_file
from fairclust.storage.tiles import Tiles

_SPILL_PAIRS = 4_000_000
_SCHEMA = pa.schema({"cell": pa.int32(), "distance": pa.float64()})


@dataclass(frozen=True)
class TileTask:
    tiles: Tiles
    number: int
    parts: tuple[tuple[Place, int], ...]  # spill files, each with this tile's row group


@dataclass(frozen=True)
class Conflict:
    """A pair that is given twice, with two values."""

    point: int
    site: int
    values: tuple[float, float]


def build_tiles(
    batches: Iterator[tuple[Indices, Indices, Floats]], tiles: Tiles
) -> Conflict | None:
    """Write the tiles that are missing. Every batch is read, for the checks of its reader."""
    if not tiles.missing():
        deque(batches, maxlen=0)
        return None
    spills: list[Place] = []
    try:
        tasks = _spill(batches, tiles, spills)
        with ThreadPoolExecutor(num_cores()) as pool:
            return next(filter(None, pool.map(_build_tile, tasks)), None)
    finally:
        for place in spills:
            place.remove()


def _spill(
    batches: Iterator[tuple[Indices, Indices, Floats]], tiles: Tiles, written: list[Place]
) -> list[TileTask]:
    """Sort the pairs into files with a row group for each tile. `written` gets those files."""
    parts: list[list[tuple[Place, int]]] = [[] for _ in range(tiles.num_tiles)]
    held: list[tuple[np.ndarray, np.ndarray, Floats]] = []

    def flush() -> None:
        numbers, cells, values = (np.concatenate(each) for each in zip(*held, strict=True))
        held.clear()
        order = np.argsort(numbers, kind="stable")
        counts, sink = np.bincount(numbers), pa.BufferOutputStream()
        place = tiles.folder / f"spill-{uuid.uuid4().hex}.parquet"
        options = {"compression": "none", "use_dictionary": False, "write_statistics": False}
        with pq.ParquetWriter(sink, _SCHEMA, **options) as writer:
            present = np.flatnonzero(counts)
            runs = np.split(order, np.cumsum(counts[present])[:-1])
            for group, (number, rows) in enumerate(zip(present, runs, strict=True)):
                writer.write_table(pa.table([cells[rows], values[rows]], schema=_SCHEMA), len(rows))
                parts[number].append((place, group))
        written.append(place)
        place.write_bytes(memoryview(sink.getvalue()))

    for points, sites, values in batches:
        if len(points):
            numbers, rows = np.divmod(sites, tiles.height)
            cells = (rows * tiles.num_points + points).astype(np.int32)
            held.append((numbers.astype(np.uint16), cells, values))
        if sum(len(each[0]) for each in held) >= _SPILL_PAIRS:
            flush()
    if held:
        flush()
    return [TileTask(tiles, number, tuple(parts[number])) for number in tiles.missing()]


def _build_tile(task: TileTask) -> Conflict | None:
    """Write one tile, unless it has a conflict. A pair that is absent is unreachable."""
    tiles = task.tiles
    sites = tiles.sites_of(task.number)
    block = np.full(len(sites) * tiles.num_points, np.nan)
    for place, group in task.parts:
        with place.open() as file:
            cells, values = map(
                np.asarray, parquet_file(file).read_row_group(group, use_threads=False).columns
            )
        earlier = block[cells]
        block[cells] = values
        other = np.where(np.isnan(earlier), block[cells], earlier)
        if len(clashes := np.flatnonzero(other != values)):
            row, point = divmod(int(cells[clashes[0]]), tiles.num_points)
            return Conflict(
                point, int(sites[row]), (float(other[clashes[0]]), float(values[clashes[0]]))
            )
    block[np.isnan(block)] = np.inf
    tiles.write(task.number, block.reshape(len(sites), -1))
    return None
