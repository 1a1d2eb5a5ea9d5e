"""What tiles and lists of pairs share: numbered files in a folder, and their cache in memory."""

import threading
import weakref
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Generic, Self, TypeVar, cast

import numpy as np

from fairclust.base.arrays import Indices
from fairclust.distances import Distances
from fairclust.storage.places import StoragePath

Content = TypeVar("Content")
_IN_USE: "weakref.WeakValueDictionary[StoragePath, Distances]" = weakref.WeakValueDictionary()


class StoredDistances(Distances, Generic[Content]):
    """A file has a run of sites. Files stay in memory while they fit; others are read each time."""

    PREFIX: ClassVar[str]  # of the files' names
    CACHE_BYTES: ClassVar[int]

    def __init__(
        self, folder: StoragePath, key: str, num_points: int, num_sites: int, firsts: Sequence[int]
    ) -> None:
        """`firsts` has each file's first site."""
        self.folder, self._key, self.firsts = folder, key, tuple(firsts)
        self.num_points, self.num_sites = num_points, num_sites
        self._starts = np.array([*firsts, num_sites])
        self._kept: dict[int, Content] = {}
        self._num_bytes, self._keeping, self._latest = 0, threading.Lock(), threading.local()

    @classmethod
    def shared(cls, *arguments: Any) -> Self:
        """As the constructor, but one object for the same files while any is in use."""
        files = cls(*arguments)
        return cast(Self, _IN_USE.setdefault(files.place(0), files))

    @property
    def key(self) -> str:
        return self._key

    def place(self, number: int) -> StoragePath:
        return self.folder / f"{self.PREFIX}-{self._key}-{number}.parquet"

    def sites_of(self, number: int) -> Indices:
        return np.arange(self._starts[number], self._starts[number + 1])

    def missing(self) -> list[int]:
        present = {place.name for place in self.folder.children()}
        return [i for i in range(len(self.firsts)) if self.place(i).name not in present]

    @abstractmethod
    def read(self, number: int) -> Content:
        """From the file itself."""

    @abstractmethod
    def _size(self, content: Content) -> int:
        """In bytes."""

    def _cached(self, number: int) -> Content:
        if number in self._kept:
            return self._kept[number]
        if getattr(self._latest, "number", None) != number:
            self._latest.content, self._latest.number = self.read(number), number
        content: Content = self._latest.content
        # Passes come round in order, where evicting the oldest file would never score a hit.
        with self._keeping:
            total = self._num_bytes + self._size(content)
            if number not in self._kept and total <= self.CACHE_BYTES:
                self._kept[number], self._num_bytes = content, total
        return content
