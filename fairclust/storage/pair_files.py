"""A sparse table of distances in Parquet. A file has the pairs of a run of sites, by site."""

import threading
import weakref

import numpy as np
import pyarrow as pa

from fairclust.distances.pair_table import PairTable, SiteLists
from fairclust.storage.places import Place

_IN_USE: "weakref.WeakValueDictionary[tuple[Place, str], PairFiles]" = weakref.WeakValueDictionary()


class PairFiles(PairTable):
    """The lists are read when they are first needed, and then kept: 12 bytes a pair."""

    def __init__(
        self, folder: Place, key: str, num_points: int, num_sites: int, sizes: tuple[int, ...]
    ) -> None:
        """`sizes` has each file's number of pairs."""
        self.folder, self._key, self.sizes = folder, key, sizes
        self.num_points, self.num_sites = num_points, num_sites
        self._lists: SiteLists | None = None
        self._reading = threading.Lock()

    @staticmethod
    def shared(
        folder: Place, key: str, num_points: int, num_sites: int, sizes: tuple[int, ...]
    ) -> "PairFiles":
        """One object for the same files while any is in use, so that they are read once."""
        files = PairFiles(folder, key, num_points, num_sites, sizes)
        return _IN_USE.setdefault((folder, key), files)

    @property
    def key(self) -> str:
        return self._key

    @property
    def lists(self) -> SiteLists:
        with self._reading:
            self._lists = self._lists or self._read()
        return self._lists

    def _read(self) -> SiteLists:
        counts, ends = np.zeros(self.num_sites + 1, np.intp), np.cumsum([0, *self.sizes])
        points, lengths = np.empty(ends[-1], np.int32), np.empty(ends[-1])
        for number in range(len(self.sizes)):
            table, own = _place(self.folder, self._key, number).read_table(), ends[number:]
            counts[1:] += np.bincount(table["site"], minlength=self.num_sites)
            points[own[0] : own[1]], lengths[own[0] : own[1]] = table["point"], table["distance"]
        return SiteLists(counts.cumsum(), points, lengths)


def write_pairs(folder: Place, key: str, number: int, first_site: int, lists: SiteLists) -> None:
    """One file, with the lists of the sites from `first_site` on, unless it is there."""
    if not (place := _place(folder, key, number)).exists():
        counts = np.diff(lists.starts)
        sites = np.arange(first_site, first_site + len(counts), dtype=np.int32).repeat(counts)
        place.write_table(
            pa.table({"site": sites, "point": lists.points, "distance": lists.lengths}),
            compression="none",
            use_dictionary=False,
            column_encoding={"site": "DELTA_BINARY_PACKED"},
            write_statistics=["site"],
        )


def _place(folder: Place, key: str, number: int) -> Place:
    return folder / f"pairs-{key}-{number}.parquet"
