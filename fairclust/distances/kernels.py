"""Compiled loops over distances. They share a file because numba's cache goes by file."""

import math

import numpy as np

from fairclust.base.arrays import Floats
from fairclust.base.jit import LANES, inlined, kernel, on_stack, view

EUCLIDEAN, MANHATTAN, CHEBYSHEV, GREAT_CIRCLE = range(4)
EARTH_KM = 6371.0088
LEAF = LANES  # points that share a bounding box

# The series of asin(x) / x in x², highest term first: exact in float64 up to x = 1/2.
_TERMS = 24
_ARCSINE = np.array([math.comb(2 * i, i) / 4**i / (2 * i + 1) for i in reversed(range(_TERMS))])


@inlined
def _spans(axes: Floats, site: Floats, metric: int, out: Floats) -> None:
    """Distances from a leaf's (axes, LEAF) points, before their root or arc is taken."""
    for i in range(LEAF):
        out[i] = 0.0
    for a in range(axes.shape[0]):
        at = site[a]
        if metric == MANHATTAN:
            for i in range(LEAF):
                out[i] += abs(axes[a, i] - at)
        elif metric == CHEBYSHEV:
            for i in range(LEAF):
                step = abs(axes[a, i] - at)
                out[i] = step if step > out[i] else out[i]
        else:
            for i in range(LEAF):
                step = axes[a, i] - at
                out[i] += step * step


@inlined
def _finish(metric: int, out: Floats) -> None:
    if metric == EUCLIDEAN:
        for i in range(LEAF):
            out[i] = math.sqrt(out[i])
    elif metric == GREAT_CIRCLE:
        # The library's arcsine does not vectorise; this series does.
        for i in range(LEAF):
            sine = math.sqrt(out[i]) / 2
            sine = 1.0 if sine > 1.0 else sine
            x = math.sqrt((1 - sine) / 2) if sine > 0.5 else sine
            square, series = x * x, 0.0
            for term in range(_TERMS):
                series = series * square + _ARCSINE[term]
            out[i] = 2 * EARTH_KM * (math.pi / 2 - 2 * x * series if sine > 0.5 else x * series)


@kernel
def fill_block(leaves: Floats, sites: Floats, metric: int, out: Floats) -> None:
    """Write the (sites, points) distances from (leaves, axes, LEAF) points."""
    buffer = view(on_stack(np.float64), LEAF)
    for leaf in range(leaves.shape[0]):
        axes, start = leaves[leaf], leaf * LEAF
        for v in range(sites.shape[0]):
            _spans(axes, sites[v], metric, buffer)
            _finish(metric, buffer)
            row = out[v, start : start + LEAF]
            for i in range(len(row)):
                row[i] = buffer[i]


@inlined
def _gain(row: Floats, prices: Floats, weights: Floats, reach: Floats, p: float) -> float:
    total = 0.0
    if p == 1 or p == 2 or p == 3:
        for u in range(len(row)):
            d = row[u]
            saving = prices[u] - weights[u] * (d * (d if p > 1 else 1.0) * (d if p > 2 else 1.0))
            total += saving if (d <= reach[u]) & (saving > 0) else 0.0
    else:
        for u in range(len(row)):
            if row[u] <= reach[u]:
                total += max(0.0, prices[u] - weights[u] * row[u] ** p)
    return total


@kernel
def block_gains(
    block: Floats, prices: Floats, weights: Floats, reach: Floats, p: float, out: Floats
) -> None:
    """out[v] = Σ over u with block[v, u] ≤ reach[u] of max(0, price − weight · distance^p)."""
    for v in range(block.shape[0]):
        out[v] = _gain(block[v], prices, weights, reach, p)


@kernel
def fused_gains(
    leaves: Floats,
    sites: Floats,
    metric: int,
    prices: Floats,
    weights: Floats,
    reach: Floats,
    p: float,
    out: Floats,
) -> None:
    """`block_gains` from coordinates, with (leaves, LEAF) prices, weights and reach.

    `sites` is (sites, axes). A leaf is skipped for a site that is beyond its bounding box, grown
    by its longest reach, or when no single point reaches the site.
    """
    buffer, limit = view(on_stack(np.float64), LEAF), view(on_stack(np.float64), LEAF)
    num_axes = leaves.shape[1]
    low, high = np.empty(num_axes), np.empty(num_axes)
    is_squared = metric in (EUCLIDEAN, GREAT_CIRCLE)
    for leaf in range(leaves.shape[0]):
        axes, price, weight, within = leaves[leaf], prices[leaf], weights[leaf], reach[leaf]
        longest = -1.0
        for i in range(LEAF):
            # A chord is no longer than its arc. The margin covers rounding.
            span = within[i] / EARTH_KM if metric == GREAT_CIRCLE else within[i]
            limit[i] = -1.0 if span < 0 else (span * span if is_squared else span) * (1 + 1e-9)
            longest = max(longest, limit[i])
        for a in range(num_axes):
            low[a] = high[a] = axes[a, 0]
            for i in range(LEAF):
                low[a], high[a] = min(low[a], axes[a, i]), max(high[a], axes[a, i])
        for v in range(sites.shape[0]):
            apart = 0.0
            for a in range(num_axes):
                step = max(low[a] - sites[v, a], sites[v, a] - high[a], 0.0)
                if metric == CHEBYSHEV:
                    apart = max(apart, step)
                else:
                    apart += step * step if is_squared else step
            if apart > longest:
                continue
            _spans(axes, sites[v], metric, buffer)
            num_near = 0
            for i in range(LEAF):
                num_near += buffer[i] <= limit[i]
            if num_near:
                _finish(metric, buffer)
                out[v] += _gain(buffer, price, weight, within, p)


@kernel
def breaks_triangle(rows: Floats, via: Floats, first: int) -> bool:
    """Whether a row's way to some point is shorter through one of the `via` rows from `first`."""
    for u in range(rows.shape[0]):
        row = rows[u]
        for v in range(via.shape[0]):
            leg, onward, count = row[first + v], via[v], 0
            for q in range(len(row)):
                count += row[q] > (leg + onward[q]) * (1 + 1e-12)
            if count:
                return True
    return False
