"""A sparse table of distances in Parquet. A file has the pairs of a run of sites, by site."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from fairclust.base.arrays import Indices
from fairclust.distances.pair_table import PairTable, Piece, SiteLists
from fairclust.storage.stored_distances import StoredDistances


class PairFiles(StoredDistances[SiteLists], PairTable):
    PREFIX = "pairs"
    CACHE_BYTES = 1 << 30  # at 12 bytes a pair

    def write(self, number: int, lists: SiteLists) -> None:
        sites = self.sites_of(number).astype(np.int32).repeat(np.diff(lists.starts))
        self.place(number).write_table(
            pa.table({"site": sites, "point": lists.points, "distance": lists.lengths}),
            compression="none",
            use_dictionary=False,
            column_encoding={"site": "DELTA_BINARY_PACKED"},
            write_statistics=["site"],
        )

    def pieces(self, sites: Indices) -> Iterator[Piece]:
        files = np.searchsorted(self._starts, sites, side="right") - 1
        order = np.argsort(files, kind="stable")
        for places in np.split(order, np.flatnonzero(np.diff(files[order])) + 1):
            if len(places):
                number = int(files[places[0]])
                yield Piece(self._cached(number), sites[places] - self._starts[number], places)

    def read(self, number: int) -> SiteLists:
        table = self.place(number).read_table()
        sites = np.arange(self._starts[number], self._starts[number + 1] + 1)
        starts = np.searchsorted(np.asarray(table["site"]), sites.astype(np.int32))
        return SiteLists(starts, np.array(table["point"]), np.array(table["distance"]))

    def _size(self, content: SiteLists) -> int:
        return sum(array.nbytes for array in content)
