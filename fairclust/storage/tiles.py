"""Distances in Parquet tiles. A row is a site, with a fixed-size list over the points."""

import numpy as np
import pyarrow as pa

from fairclust.base.arrays import Floats, Indices
from fairclust.storage.places import StoragePath
from fairclust.storage.stored_distances import StoredDistances

TILE_PAIRS = 1 << 21  # 16 MiB. Stored tiles do not say which sites they hold: it follows from this.


class Tiles(StoredDistances[Floats]):
    PREFIX = "tile"
    CACHE_BYTES = 512 << 20

    def __init__(self, folder: StoragePath, key: str, num_points: int, num_sites: int) -> None:
        self.height = max(1, TILE_PAIRS // num_points)  # sites in a tile
        super().__init__(folder, key, num_points, num_sites, range(0, num_sites, self.height))

    def __reduce__(self) -> tuple[type, tuple[StoragePath, str, int, int]]:
        return Tiles, (self.folder, self.key, self.num_points, self.num_sites)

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
            out[numbers == number] = self._cached(number)[rows[numbers == number]]
        return out

    def read(self, number: int) -> Floats:
        values = self.place(number).read_table().column(0).combine_chunks().flatten()
        return np.array(values).reshape(-1, self.num_points)

    def _size(self, content: Floats) -> int:
        return content.nbytes
