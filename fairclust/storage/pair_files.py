"""A sparse table of distances in Parquet. A file has the pairs of a run of sites, by site."""

import threading
import weakref
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from fairclust.base.arrays import Indices
from fairclust.distances.pair_table import PairTable, Piece, SiteLists
from fairclust.storage.places import Place

CACHE_BYTES = 1 << 30
_IN_USE: "weakref.WeakValueDictionary[tuple[Place, str], PairFiles]" = weakref.WeakValueDictionary()


class PairFiles(PairTable):
    """Files stay in memory up to CACHE_BYTES, at 12 bytes a pair. The others are read each time."""

    def __init__(
        self, folder: Place, key: str, num_points: int, num_sites: int, firsts: tuple[int, ...]
    ) -> None:
        """`firsts` has each file's first site."""
        self.folder, self._key, self.firsts = folder, key, firsts
        self.num_points, self.num_sites = num_points, num_sites
        self._starts = np.array([*firsts, num_sites])
        self._kept: dict[int, SiteLists] = {}
        self._num_bytes, self._keeping, self._latest = 0, threading.Lock(), threading.local()

    @staticmethod
    def shared(
        folder: Place, key: str, num_points: int, num_sites: int, firsts: tuple[int, ...]
    ) -> "PairFiles":
        """One object for the same files while any is in use, so that they are kept once."""
        files = PairFiles(folder, key, num_points, num_sites, firsts)
        return _IN_USE.setdefault((folder, key), files)

    @property
    def key(self) -> str:
        return self._key

    def sites_of(self, number: int) -> Indices:
        return np.arange(self._starts[number], self._starts[number + 1])

    def missing(self) -> list[int]:
        present = {place.name for place in self.folder.children()}
        return [i for i in range(len(self.firsts)) if self._place(i).name not in present]

    def write(self, number: int, lists: SiteLists) -> None:
        sites = self.sites_of(number).astype(np.int32).repeat(np.diff(lists.starts))
        self._place(number).write_table(
            pa.table({"site": sites, "point": lists.points, "distance": lists.lengths}),
            compression="none",
            use_dictionary=False,
            column_encoding={"site": "DELTA_BINARY_PACKED"},
            write_statistics=["site"],
        )

    def _place(self, number: int) -> Place:
        return self.folder / f"pairs-{self._key}-{number}.parquet"

    def pieces(self, sites: Indices) -> Iterator[Piece]:
        files = np.searchsorted(self._starts, sites, side="right") - 1
        order = np.argsort(files, kind="stable")
        for places in np.split(order, np.flatnonzero(np.diff(files[order])) + 1):
            if len(places):
                number = int(files[places[0]])
                yield Piece(self._lists(number), sites[places] - self._starts[number], places)

    def _lists(self, number: int) -> SiteLists:
        if number in self._kept:
            return self._kept[number]
        if getattr(self._latest, "number", None) != number:
            self._latest.lists, self._latest.number = self._read(number), number
        lists: SiteLists = self._latest.lists
        # Passes come round in order, where evicting the oldest file would never score a hit.
        with self._keeping:
            total = self._num_bytes + sum(array.nbytes for array in lists)
            if number not in self._kept and total <= CACHE_BYTES:
                self._kept[number], self._num_bytes = lists, total
        return lists

    def _read(self, number: int) -> SiteLists:
        table = self._place(number).read_table()
        sites = np.arange(self._starts[number], self._starts[number + 1] + 1)
        starts = np.searchsorted(np.asarray(table["site"]), sites.astype(np.int32))
        return SiteLists(starts, np.array(table["point"]), np.array(table["distance"]))
