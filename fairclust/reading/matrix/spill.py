"""Pairs in any order, put aside in the work folder so that they can be read by runs of sites."""

import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import numpy as np
import pyarrow as pa

from fairclust.base.arrays import Floats, Indices
from fairclust.reading.matrix.symmetry import Batch
from fairclust.storage.places import StoragePath, parquet_file

FILE_PAIRS = 1_000_000  # held in memory before they go to a file
GROUP_PAIRS = 1 << 14  # in a row group, which is the least that can be read


class Spill:
    """A pair is known by its cell: its site times the number of points, plus its point."""

    def __init__(self, folder: StoragePath, num_points: int, num_sites: int) -> None:
        self._folder, self._num_points = folder, num_points
        self._files: dict[StoragePath, Indices] = {}  # (2, row groups) the first and last sites
        self.counts = np.zeros(num_sites, np.intp)  # of each site's pairs, repeats included
        self.num_finite = 0

    @contextmanager
    def holding(self, batches: Iterable[Batch]) -> Iterator[None]:
        """Memory is one file's pairs, and the files are removed at the end."""
        try:
            held: list[Batch] = []
            for batch in batches:
                held += [batch] if len(batch[0]) else []
                if sum(len(each[0]) for each in held) >= FILE_PAIRS:
                    self._flush(held)
            if held:
                self._flush(held)
            yield
        finally:
            for file in self._files:
                file.remove()

    def read(self, start: int, stop: int) -> Iterator[tuple[Indices, Floats]]:
        """In parts, the cells and distances of these sites. The cells count from `start`."""
        for file, (firsts, lasts) in self._files.items():
            if groups := np.flatnonzero((firsts < stop) & (lasts >= start)).tolist():
                with file.open() as stream:
                    table = parquet_file(stream).read_row_groups(groups, use_threads=False)
                cells, values = map(np.asarray, table.columns)
                # A search needs only that the cells below each end come before the others.
                low, high = np.searchsorted(cells, np.array([start, stop]) * self._num_points)
                yield cells[low:high] - start * self._num_points, values[low:high]

    def _flush(self, held: list[Batch]) -> None:
        points, sites, values = (np.concatenate(each) for each in zip(*held, strict=True))
        held.clear()
        self.counts += np.bincount(sites, minlength=len(self.counts))
        self.num_finite += int(np.isfinite(values).sum())
        # Sorting numbers is several times as quick as finding their order.
        keys = np.sort(sites << 32 | np.arange(len(sites)))
        sites, order = keys >> 32, keys & 0xFFFFFFFF
        firsts = np.arange(0, len(sites), GROUP_PAIRS)
        lasts = np.append(firsts[1:], len(sites)) - 1
        place = self._folder / f"spill-{uuid.uuid4().hex}.parquet"
        self._files[place] = sites[np.array([firsts, lasts])]
        place.write_table(
            pa.table({"cell": sites * self._num_points + points[order], "distance": values[order]}),
            row_group_size=GROUP_PAIRS,
            compression="none",
            use_dictionary=False,
            write_statistics=False,
        )
