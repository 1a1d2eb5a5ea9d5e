"""An instance in the work folder as runs of its rows, so that a task reads only its own."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import vstack

from fairclust.base.arrays import Indices, spans
from fairclust.model.instance import Instance
from fairclust.model.part import Frame, Part, Rows, taken_apart
from fairclust.storage.places import StoragePath
from fairclust.storage.records import Record, read_record

FILE_ROWS = 1 << 14


@dataclass(frozen=True, eq=False)
class PackedPart:
    """A part's rows mostly follow one another, so each span is given by its start and size."""

    points: tuple[Indices, Indices]
    sites: tuple[Indices, Indices]

    @classmethod
    def of(cls, part: Part) -> Self:
        return cls(_spans_of(part.points), _spans_of(part.sites))

    def unpacked(self) -> Part:
        return Part(spans(*self.points), spans(*self.sites))


@dataclass(frozen=True)
class RowFiles:
    folder: StoragePath
    key: str  # of the instance

    def records(self, instance: Instance) -> Iterator[tuple[Record, StoragePath]]:
        """All that must be stored."""
        frame, points, sites = taken_apart(instance)
        yield Record.of(frame), self._place("frame")
        for kind, rows in ("points", points), ("sites", sites):
            for number, start in enumerate(range(0, len(rows.places), FILE_ROWS)):
                piece = rows.take(slice(start, start + FILE_ROWS))
                yield Record.of(piece), self._place(f"{kind}-{number}")

    def read(self, part: Part) -> Instance:
        """The same as `part_of` gives."""
        frame: Frame = read_record(self._place("frame"))
        points, sites = self._rows("points", part.points), self._rows("sites", part.sites)
        return frame.filled(part, points, sites)

    def _rows(self, kind: str, rows: Indices) -> Rows:
        numbers, firsts = np.unique(rows // FILE_ROWS, return_index=True)
        pieces = [
            read_record(self._place(f"{kind}-{number}")).take(own)
            for number, own in zip(numbers, np.split(rows % FILE_ROWS, firsts[1:]), strict=True)
        ]
        places = np.concatenate([piece.places for piece in pieces])
        return Rows(places, vstack([piece.weights for piece in pieces], format="csr"))

    def _place(self, name: str) -> StoragePath:
        return self.folder / f"rows-{self.key}-{name}.parquet"


def _spans_of(rows: Indices) -> tuple[Indices, Indices]:
    firsts = np.flatnonzero(np.diff(rows, prepend=-2) != 1)
    return rows[firsts], np.diff(firsts, append=len(rows))
