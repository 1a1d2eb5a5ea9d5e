"""Regions of a map, and the runs of points and sites that lie near each."""

import numpy as np

from fairclust.base.arrays import Flags, Floats, Indices, spans
from fairclust.base.jit import kernel
from fairclust.distances import kernels
from fairclust.distances.base import RUN


def bisected(places: Floats, sizes: Floats, count: int) -> list[Indices]:
    """At most `count` sets of (rows, axes) places, each compact and of about the same size."""

    def split(rows: Indices, count: int) -> list[Indices]:
        if count == 1 or len(rows) == 1:
            return [np.sort(rows)]
        # By how far most of them spread, so that a remote island does not choose the axis.
        own = places[rows]
        axis = np.abs(own - own.mean(axis=0)).sum(axis=0).argmax()
        rows, half = rows[np.argsort(own[:, axis], kind="stable")], count // 2
        reached = np.cumsum(sizes[rows])
        cut = np.searchsorted(reached, reached[-1] * half / count).clip(1, len(rows) - 1)
        return split(rows[:cut], half) + split(rows[cut:], count - half)

    return split(np.arange(len(places)), count)


def rows_of(runs: Indices, num_rows: int) -> Indices:
    """The points, or the sites, of sorted runs."""
    return spans(runs * RUN, np.minimum(RUN, num_rows - runs * RUN))


class Runs:
    """The bounding boxes of runs of places, each with a reach. A negative reach touches nothing."""

    def __init__(self, boxes: Floats, reach: Floats, metric: int) -> None:
        self._boxes, self._metric = boxes, metric
        self._spans = kernels.span_limits(reach.reshape(-1, 1), metric)[1]
        self._branches = kernels.branches(boxes, self._spans)

    def near(self, others: "Runs", chosen: Indices) -> Indices:
        """All that are within their own reach of a chosen other run, or within that run's."""
        boxes, longest = others._boxes[chosen], others._spans[chosen]
        theirs = boxes, longest, *kernels.branches(boxes, longest)
        own = self._boxes, self._spans, *self._branches
        return np.flatnonzero(_touching(own, theirs, self._metric))


_Tree = tuple[Floats, Floats, Floats, Floats]  # the boxes and spans of the runs, then of branches


@kernel
def _touching(own: _Tree, theirs: _Tree, metric: int) -> Flags:
    boxes, longest, wide, farthest = own
    other_boxes, other_longest, other_wide, other_farthest = theirs
    is_near, size = np.zeros(len(boxes), np.bool_), kernels.BRANCH
    for a in range(len(wide)):
        for b in range(len(other_wide)):
            apart = kernels.span_between(wide[a], other_wide[b], metric)
            if apart > max(farthest[a], other_farthest[b]):
                continue
            for i in range(a * size, min((a + 1) * size, len(boxes))):
                apart = kernels.span_between(boxes[i], other_wide[b], metric)
                if is_near[i] or apart > max(longest[i], other_farthest[b]):
                    continue
                for j in range(b * size, min((b + 1) * size, len(other_boxes))):
                    apart = kernels.span_between(boxes[i], other_boxes[j], metric)
                    if apart <= max(longest[i], other_longest[j]):
                        is_near[i] = True
                        break
    return is_near
