"""Points gathered into cells, by splitting those with the largest weighted spread."""

import numpy as np

from fairclust.base.arrays import Floats, Indices
from fairclust.base.jit import kernel

_SPLIT_SHARE = 0.3  # of the largest spread, from which a cell is split in the same round


class Partition:
    """Each cell is a run of `order`, and neighbouring runs lie close together.

    Refining to m cells takes time points × log m.
    """

    def __init__(self, places: Floats, weights: Floats, labels: Indices | None = None) -> None:
        """(points, axes) places and positive weights. No cell will hold two of the labels."""
        labels = np.zeros(len(places), np.intp) if labels is None else labels
        self.order = np.argsort(labels, kind="stable")
        self.starts = np.flatnonzero(np.diff(labels[self.order], prepend=-1))
        self._rows = np.column_stack([places, weights / weights.max()]).take(self.order, axis=0)
        self._cuts = np.empty((len(self.starts), 3))  # each cell's spread, widest axis and mean
        _split(self._rows, self.order, self.starts, self.stops, self._cuts, self._cuts, False)

    @property
    def stops(self) -> Indices:
        return np.append(self.starts[1:], len(self.order))

    @property
    def sizes(self) -> Indices:
        return self.stops - self.starts

    @property
    def labels(self) -> Indices:
        """(points,) each one's cell."""
        labels = np.empty(len(self.order), np.intp)
        labels[self.order] = np.arange(len(self.starts)).repeat(self.sizes)
        return labels

    def refine(self, count: int) -> None:
        """Split until there are so many cells, or each is one place."""
        while len(self.starts) < count and (spreads := self._cuts[:, 0]).max() > 0:
            chosen = np.flatnonzero(spreads >= _SPLIT_SHARE * spreads.max())
            chosen = chosen[np.argsort(-spreads[chosen], kind="stable")[: count - len(self.starts)]]
            chosen.sort()
            starts, stops, lower = self.starts[chosen], self.stops[chosen], self._cuts[chosen]
            upper = np.empty_like(lower)
            middles = _split(self._rows, self.order, starts, stops, lower, upper, True)
            is_split = (starts < middles) & (middles < stops)  # rounding can leave one half empty
            self._cuts[chosen] = lower * is_split[:, None]
            self.starts = np.insert(self.starts, chosen[is_split] + 1, middles[is_split])
            self._cuts = np.insert(self._cuts, chosen[is_split] + 1, upper[is_split], axis=0)

    def means(self, values: Floats, weights: Floats) -> Floats:
        """(cells, …) weighted means of (points, …) values. Both are given in `order`."""
        weights = weights.reshape(-1, *[1] * (values.ndim - 1))
        shares = weights / np.add.reduceat(weights, self.starts).repeat(self.sizes, axis=0)
        # About a member, so that the error is a share of the cell's size.
        first = values[self.starts]
        steps = values - first.repeat(self.sizes, axis=0)
        return np.asarray(first + np.add.reduceat(shares * steps, self.starts))


@kernel
def _measure(rows: Floats, start: int, stop: int, sums: Floats, cut: Floats) -> None:
    num_axes, total = rows.shape[1] - 1, 1e-300
    for a in range(num_axes):
        sums[0, a] = sums[1, a] = 0.0
    for u in range(start, stop):
        weight = rows[u, num_axes]
        total += weight
        for a in range(num_axes):
            step = rows[u, a] - rows[start, a]
            sums[0, a] += weight * step
            sums[1, a] += weight * step * step
    cut[0] = cut[1] = cut[2] = widest = 0.0
    for a in range(num_axes):
        spread = sums[1, a] - sums[0, a] * (sums[0, a] / total)
        if spread > widest:
            widest, cut[1], cut[2] = spread, a, rows[start, a] + sums[0, a] / total
        cut[0] += max(spread, 0.0)


@kernel
def _split(
    rows: Floats,
    order: Indices,
    starts: Indices,
    stops: Indices,
    lower: Floats,
    upper: Floats,
    is_cut: bool,
) -> Indices:
    """Cut each run as `lower` says, and measure the halves. Unless `is_cut`, only measure it."""
    middles, sums = stops.copy(), np.empty((2, rows.shape[1]))
    for i in range(len(starts)):
        if is_cut:
            axis, mean, low, high = int(lower[i, 1]), lower[i, 2], starts[i], stops[i] - 1
            while low <= high:
                if rows[low, axis] <= mean:
                    low += 1
                elif rows[high, axis] > mean:
                    high -= 1
                else:
                    order[low], order[high] = order[high], order[low]
                    for a in range(rows.shape[1]):
                        rows[low, a], rows[high, a] = rows[high, a], rows[low, a]
                    low, high = low + 1, high - 1
            middles[i] = low
            _measure(rows, low, stops[i], sums, upper[i])
        _measure(rows, starts[i], middles[i], sums, lower[i])
    return middles
