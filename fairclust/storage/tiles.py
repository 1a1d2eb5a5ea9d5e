"""Distances in Parquet tiles. A row is a site, with a fixed-size list over the points."""

import threading
import weakref

import numpy as np
import pyarrow as pa

from fairclust.base.arrays import Floats, Indices
from fairclust.distances import Distances
from fairclust.storage.places import Place

TILE_PAIRS = 1 << 21  # 16 MiB
CACHE_BYTES = 512 << 20
_IN_USE: "weakref.WeakValueDictionary[tuple[Place, str], Tiles]" = weakref.WeakValueDictionary()


class Tiles(Distances):
    """Tiles stay in memory up to CACHE_BYTES, and the others are read each time."""

    def __init__(self, folder: Place, key: str, num_points: int, num_sites: int) -> None:
        self.folder, self._key = folder, key
        self.num_points, self.num_sites = num_points, num_sites
        self.height = max(1, TILE_PAIRS // num_points)  # sites in a tile
        self.num_tiles = -(-num_sites // self.height)
        self._kept: dict[int, Floats] = {}
        self._latest = threading.local()

    @staticmethod
    def shared(folder: Place, key: str, num_points: int, num_sites: int) -> "Tiles":
        """One object for the same tiles while any is in use, so that they are cached once."""
        return _IN_USE.setdefault((folder, key), Tiles(folder, key, num_points, num_sites))

    def __reduce__(self) -> tuple[type, tuple[Place, str, int, int]]:
        return Tiles, (self.folder, self._key, self.num_points, self.num_sites)

    @property
    def key(self) -> str:
        return self._key

    def place(self, number: int) -> Place:
        return self.folder / f"tile-{self._key}-{number}.parquet"

    def sites_of(self, number: int) -> Indices:
        return np.arange(number * self.height, min((number + 1) * self.height, self.num_sites))

    def missing(self) -> list[int]:
        present = {place.name for place in self.folder.children()}
        return [i for i in range(self.num_tiles) if self.place(i).name not in present]

    def write(self, number: int, block: Floats) -> None:
        rows = pa.FixedSizeListArray.from_arrays(pa.array(block.ravel()), self.num_points)
        self.place(number).write_table(
            pa.table({"distances": rows}),
            compression="none",
            use_dictionary=False,
            write_statistics=False,
        )

    def block(self, sites: Indices) -> Floats:
        out = np.empty((len(sites), self.num_points))
        numbers, rows = np.divmod(sites, self.height)
        for number in np.unique(numbers).tolist():
            out[numbers == number] = self._tile(number)[rows[numbers == number]]
        return out

    def _tile(self, number: int) -> Floats:
        if number in self._kept:
            return self._kept[number]
        if getattr(self._latest, "number", None) != number:
            values = self.place(number).read_table().column(0).combine_chunks().flatten()
            self._latest.tile = np.array(values).reshape(-1, self.num_points)
            self._latest.number = number
        tile: Floats = self._latest.tile
        # Passes come round in order, where evicting the oldest tile would never score a hit.
        if (len(self._kept) + 1) * 8 * self.height * self.num_points <= CACHE_BYTES:
            self._kept[number] = tile
        return tile
