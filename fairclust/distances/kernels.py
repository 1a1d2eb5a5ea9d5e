"""Compiled loops over blocks of distances.

numba's cache goes by file: after a change to the inlined parts, touch `site_tree.py` too.
"""

import math

import numpy as np

from fairclust.base.arrays import Floats, Floats32, Indices
from fairclust.base.jit import LANES, inlined, kernel, on_stack, view

EUCLIDEAN, MANHATTAN, CHEBYSHEV, GREAT_CIRCLE = range(4)
EARTH_KM = 6371.0088
LEAF = LANES  # points that share a bounding box
_SITE_RUN = 256  # and sites, which stay in the processor's cache while the leaves pass
BRANCH = 64  # and leaves, so that a run of sites skips far ones without a look at each
# Of a cell: its weight; its highest, lowest and mean level; the distance that the highest reaches;
# its radius; and how far rounding may have moved its center.
WEIGHT, TOP, BOTTOM, MEAN, REACH, RADIUS, SLACK = FIELDS = range(7)

# The series of asin(x) / x in x², highest term first: exact in float64 up to x = 1/2.
_TERMS = 24
_SHORT_TERMS, _SHORT_SPAN = 8, 0.04  # so many are exact up to this squared chord: 1,276 km
_ARCSINE = np.array([math.comb(2 * i, i) / 4**i / (2 * i + 1) for i in reversed(range(_TERMS))])


@inlined
def fill_spans(axes: Floats, site: Floats, metric: int, out: Floats) -> None:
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
def finish_spans(metric: int, out: Floats) -> None:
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


@inlined
def _finish_short_arcs(out: Floats) -> None:
    """As `finish_spans` on the globe, up to _SHORT_SPAN. Longer arcs come out short, in order."""
    for i in range(LEAF):
        square, series = out[i] / 4, 0.0
        for term in range(_TERMS - _SHORT_TERMS, _TERMS):
            series = series * square + _ARCSINE[term]
        out[i] = EARTH_KM * math.sqrt(out[i]) * series


@kernel
def fill_block(leaves: Floats, sites: Floats, metric: int, out: Floats) -> None:
    """Write the (sites, points) distances from (leaves, axes, LEAF) points."""
    buffer = view(on_stack(np.float64), LEAF)
    for leaf in range(leaves.shape[0]):
        axes, start = leaves[leaf], leaf * LEAF
        for v in range(sites.shape[0]):
            fill_spans(axes, sites[v], metric, buffer)
            finish_spans(metric, buffer)
            row = out[v, start : start + LEAF]
            for i in range(len(row)):
                row[i] = buffer[i]


@kernel
def fill_rows(
    leaves: Floats, runs: Indices, places: Floats, sites: Indices, metric: int, out: Floats
) -> None:
    """Write the (entries, LEAF) distances from each entry's leaf to its site."""
    buffer = view(on_stack(np.float64), LEAF)
    for e in range(len(runs)):
        fill_spans(leaves[runs[e]], places[sites[e]], metric, buffer)
        finish_spans(metric, buffer)
        for i in range(LEAF):
            out[e, i] = buffer[i]


@kernel
def rank_block(block: Floats, first: int, labels: Indices, ranked: Floats) -> None:
    """Merge the sites from position `first` on into the (count, points) least distances."""
    for v in range(len(block)):
        row, least = block[v], ranked[0]
        for u in range(len(row)):
            labels[u] = first + v if row[u] < least[u] else labels[u]
        for rank in range(len(ranked) - 1, 0, -1):
            own, before = ranked[rank], ranked[rank - 1]
            for u in range(len(row)):
                own[u] = min(own[u], max(before[u], row[u]))
        for u in range(len(row)):
            least[u] = min(least[u], row[u])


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
def boxes_of(runs: Floats) -> Floats:
    """(runs, 2, axes) the lowest and highest of (runs, axes, length) coordinates."""
    boxes = np.empty((runs.shape[0], 2, runs.shape[1]))
    for run in range(runs.shape[0]):
        for a in range(runs.shape[1]):
            low = high = runs[run, a, 0]
            for i in range(runs.shape[2]):
                at = runs[run, a, i]
                low, high = at if at < low else low, at if at > high else high
            boxes[run, 0, a], boxes[run, 1, a] = low, high
    return boxes


@kernel
def _by_axis(sites: Floats) -> Floats:
    """(runs, axes, _SITE_RUN) from (sites, axes), filled up with the last."""
    runs = np.empty((-(-len(sites) // _SITE_RUN), sites.shape[1], _SITE_RUN))
    for run in range(len(runs)):
        for v in range(_SITE_RUN):
            for a in range(sites.shape[1]):
                runs[run, a, v] = sites[min(run * _SITE_RUN + v, len(sites) - 1), a]
    return runs


@inlined
def add_step(span: float, step: float, metric: int) -> float:
    step = step if step > 0 else 0.0
    if metric == CHEBYSHEV:
        return step if step > span else span
    return span + (step if metric == MANHATTAN else step * step)


@inlined
def span_between(box: Floats, other: Floats, metric: int) -> float:
    """The least span from one (2, axes) box to another."""
    span = 0.0
    for a in range(box.shape[1]):
        span = add_step(span, max(box[0, a] - other[1, a], other[0, a] - box[1, a]), metric)
    return span


@kernel
def _sites_in_reach(
    box: Floats,
    sites: Floats,
    their_box: Floats,
    metric: int,
    longest: float,
    apart: Floats,
    near: Indices,
) -> int:
    """List the (axes, sites) within `longest` of a leaf's box, as `fill_spans` measures."""
    if span_between(box, their_box, metric) > longest:
        return 0
    for v in range(len(apart)):
        apart[v] = 0.0
    for a in range(len(sites)):
        low, high, along = box[0, a], box[1, a], sites[a]
        for v in range(len(apart)):
            step = low - along[v] if along[v] < low else along[v] - high
            apart[v] = add_step(apart[v], step, metric)
    count = 0
    for v in range(len(apart)):
        near[count] = v
        count += apart[v] <= longest
    return count


@inlined
def as_span(length: float, metric: int) -> float:
    """At least what `fill_spans` gives at this distance. A chord is no longer than its arc."""
    span = length / EARTH_KM if metric == GREAT_CIRCLE else length
    return (span * span if metric in (EUCLIDEAN, GREAT_CIRCLE) else span) * (1 + 1e-9)


@kernel
def branches(boxes: Floats, longest: Floats) -> tuple[Floats, Floats]:
    """The boxes and the longest spans of runs of leaves."""
    count = -(-len(boxes) // BRANCH)
    wide, farthest = np.empty((count, 2, boxes.shape[2])), np.empty(count)
    for leaf in range(len(boxes)):
        at, is_first = leaf // BRANCH, leaf % BRANCH == 0
        farthest[at] = longest[leaf] if is_first else max(farthest[at], longest[leaf])
        for a in range(boxes.shape[2]):
            low, high = boxes[leaf, 0, a], boxes[leaf, 1, a]
            wide[at, 0, a] = low if is_first else min(wide[at, 0, a], low)
            wide[at, 1, a] = high if is_first else max(wide[at, 1, a], high)
    return wide, farthest


@kernel
def span_limits(reach: Floats, metric: int) -> tuple[Floats, Floats]:
    """The (leaves, LEAF) reach as spans, and each leaf's longest."""
    limits, longest = np.empty(reach.shape), np.empty(len(reach))
    for leaf in range(len(reach)):
        longest[leaf] = -1.0
        for i in range(reach.shape[1]):
            limits[leaf, i] = -1.0 if reach[leaf, i] < 0 else as_span(reach[leaf, i], metric)
            longest[leaf] = max(longest[leaf], limits[leaf, i])
    return limits, longest


@kernel
def fused_gains(
    leaves: Floats,
    boxes: Floats,
    sites: Floats,
    metric: int,
    prices: Floats,
    weights: Floats,
    reach: Floats,
    limits: Floats,
    longest: Floats,
    p: float,
    out: Floats,
) -> None:
    """`block_gains` from coordinates, with (leaves, LEAF) prices, weights and reach.

    `sites` is (sites, axes). A leaf is skipped for a site that is beyond its bounding box, grown
    by its longest reach, or when no single point reaches the site.
    """
    buffer = view(on_stack(np.float64), LEAF)
    runs, apart, near = _by_axis(sites), np.empty(_SITE_RUN), np.empty(_SITE_RUN, np.intp)
    site_boxes, (wide, farthest) = boxes_of(runs), branches(boxes, longest)
    for run in range(len(runs)):
        first, own, leaf = run * _SITE_RUN, apart[: len(sites) - run * _SITE_RUN], -1
        while (leaf := leaf + 1) < len(leaves):
            at = leaf // BRANCH
            if (
                leaf % BRANCH == 0
                and span_between(wide[at], site_boxes[run], metric) > farthest[at]
            ):
                leaf += BRANCH - 1
                continue
            count = _sites_in_reach(
                boxes[leaf], runs[run], site_boxes[run], metric, longest[leaf], own, near
            )
            axes, price, weight, within = leaves[leaf], prices[leaf], weights[leaf], reach[leaf]
            limit, is_short = limits[leaf], metric == GREAT_CIRCLE and longest[leaf] < _SHORT_SPAN
            for e in range(count):
                fill_spans(axes, sites[first + near[e]], metric, buffer)
                num_near = 0
                for i in range(LEAF):
                    num_near += buffer[i] <= limit[i]
                if num_near:
                    if is_short:
                        _finish_short_arcs(buffer)
                    else:
                        finish_spans(metric, buffer)
                    out[first + near[e]] += _gain(buffer, price, weight, within, p)


@kernel
def rough_gains(
    leaves: Floats,
    sites: Floats,
    longest: Floats,
    terms: Floats32,
    factors: Floats32,
    is_squared: bool,
    out: Floats,
) -> None:
    """Euclidean `fused_gains` in float32, for p of 1 or 2 and (leaves,) longest reaches.

    A squared distance is the dot product of a point's first `terms` and a site's `factors`, plus
    the last factor. The last two terms are the price and the weight.
    """
    squares, zero, size = view(on_stack(np.float32), LEAF), np.float32(0), factors.shape[1] - 1
    runs, apart, near = _by_axis(sites), np.empty(_SITE_RUN), np.empty(_SITE_RUN, np.intp)
    boxes, site_boxes = boxes_of(leaves), boxes_of(runs)
    for run in range(len(runs)):
        first, own = run * _SITE_RUN, apart[: len(sites) - run * _SITE_RUN]
        for leaf in range(len(leaves)):
            span = as_span(longest[leaf], EUCLIDEAN)
            count = _sites_in_reach(
                boxes[leaf], runs[run], site_boxes[run], EUCLIDEAN, span, own, near
            )
            rows, price, weight = terms[leaf], terms[leaf, size], terms[leaf, size + 1]
            for e in range(count):
                v, total = np.uintp(first + near[e]), zero
                for i in range(LEAF):
                    squares[i] = factors[v, size]
                for a in range(size):
                    factor = factors[v, a]
                    for i in range(LEAF):
                        squares[i] += rows[a, i] * factor
                for i in range(LEAF):
                    square = squares[i] if squares[i] > zero else zero
                    saving = price[i] - weight[i] * (square if is_squared else np.sqrt(square))
                    total += saving if saving > zero else zero
                out[v] += total


@inlined
def _least_cost(span: float, is_chord: bool, p: float) -> float:
    """Convex and rising in the span, and at most the cost of a trip with that span."""
    square = span * span
    arc = EARTH_KM * span * (1 + square * (1 / 24 + square * (3 / 640 + square * (5 / 7168))))
    d = arc if is_chord else span
    return d if p == 1 else d * d if p == 2 else d**p


@inlined
def _chords(spans: Floats, cells: Floats, is_chord: bool, p: float) -> float:
    """Each cell's savings lie between two ends, over which max(0, ·) is below its chord."""
    total = 0.0
    for i in range(LEAF):
        near, slack = spans[i] * (1 - 1e-12), cells[SLACK, i]
        nearest = near - cells[RADIUS, i]
        most = cells[TOP, i] - _least_cost(nearest if nearest > 0 else 0.0, is_chord, p)
        least = cells[BOTTOM, i] - _least_cost(near * (1 + 3e-12) + cells[RADIUS, i], is_chord, p)
        mean = cells[MEAN, i] - _least_cost(near - slack if near > slack else 0.0, is_chord, p)
        chord = most * ((mean - least) / (most - least)) if least < 0 else mean
        total += cells[WEIGHT, i] * chord if most > 0 else 0.0
    return total


@kernel
def cell_gains(
    leaves: Floats, cells: Floats, sites: Floats, metric: int, p: float, out: Floats
) -> None:
    """Add at least what each site gains from (leaves, FIELDS, LEAF) cells around these centers."""
    buffer, longest = view(on_stack(np.float64), LEAF), np.zeros(len(leaves))
    is_chord = metric == GREAT_CIRCLE
    for leaf in range(len(leaves)):
        for i in range(LEAF):
            reach = cells[leaf, REACH, i] + cells[leaf, RADIUS, i] * (EARTH_KM if is_chord else 1.0)
            longest[leaf] = max(longest[leaf], as_span(reach, metric))
    runs, apart, near = _by_axis(sites), np.empty(_SITE_RUN), np.empty(_SITE_RUN, np.intp)
    boxes, site_boxes = boxes_of(leaves), boxes_of(runs)
    for run in range(len(runs)):
        first, own = run * _SITE_RUN, apart[: len(sites) - run * _SITE_RUN]
        for leaf in range(len(leaves)):
            count = _sites_in_reach(
                boxes[leaf], runs[run], site_boxes[run], metric, longest[leaf], own, near
            )
            axes, fields = leaves[leaf], cells[leaf]
            for e in range(count):
                fill_spans(axes, sites[first + near[e]], metric, buffer)
                finish_spans(EUCLIDEAN if is_chord else metric, buffer)
                # Each branch is compiled for its own p, so that the usual ones vectorise.
                if p == 1:
                    out[first + near[e]] += _chords(buffer, fields, is_chord, 1.0)
                elif p == 2:
                    out[first + near[e]] += _chords(buffer, fields, is_chord, 2.0)
                else:
                    out[first + near[e]] += _chords(buffer, fields, is_chord, p)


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
