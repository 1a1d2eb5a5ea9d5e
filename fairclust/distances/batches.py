"""Near pairs a few sites at a time, for work that looks at many more of them than it keeps."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fairclust.base.arrays import Floats, Indices
from fairclust.distances.base import BLOCK_PAIRS, RUN, Distances

LISTED_ENTRIES = 1 << 22  # the most that one search can find


class NearRows(NamedTuple):
    """An entry is a site and a run of points. All entries of a site stand together."""

    positions: Indices  # (entries,) among the sites that were asked for, in rising order
    runs: Indices  # (entries,)
    lengths: Floats  # (entries, RUN) infinite past the last point


def near_rows(distances: Distances, sites: Indices, reach: Floats) -> Iterator[NearRows]:
    """All pairs within the (points,) reach and below the ceiling, and the others of their runs."""
    size = max(1, LISTED_ENTRIES * RUN // distances.num_points)
    for first in range(0, len(sites), size):
        positions, runs = distances.near_runs(sites[first : first + size], reach)
        starts = np.unique(np.searchsorted(positions, positions[:: BLOCK_PAIRS // RUN]))
        for start, stop in zip(starts, np.append(starts, len(runs))[1:], strict=True):
            own, own_runs = first + positions[start:stop], runs[start:stop]
            yield NearRows(own, own_runs, distances.rows(sites[own], own_runs))


def by_run(values: Floats, filling: float = 0.0) -> Floats:
    """(runs, RUN) from (points,) values."""
    return np.append(values, np.full(-len(values) % RUN, filling)).reshape(-1, RUN)
