"""The ascent's loops over points, on runs of neighbouring points that vectorise.

Levels and costs are float32, in units of a typical point's cost. A run looks only at the sites
that one of its points could reach before the next `refresh`.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.arrays import Floats, Floats32, Indices
from fairclust.base.jit import kernel, on_stack, view
from fairclust.distances.base import RUN
from fairclust.model.near_costs import NearCosts, Numbers

FOOTING = np.float32(0.2)  # lets a level near zero move too
_HEADROOM = np.float32(1.25)
_NUM_BISECTIONS = 5
_LEAST_OPENING = 5e-5  # a site less open than this moves no level
_ZERO, _HALF, _ONE = np.float32(0), np.float32(0.5), np.float32(1)


class RunWeights(NamedTuple):
    """A row for each run and each group that has weight in it."""

    starts: Indices  # (runs + 1,)
    groups: Indices  # (rows,)
    values: Floats32  # (rows, RUN)

    @classmethod
    def of(cls, weights: csr_array) -> "RunWeights":
        """From (runs · RUN, groups)."""
        by_group, num_runs = weights.tocsc(), weights.shape[0] // RUN
        runs, lanes = np.divmod(by_group.indices, RUN)
        groups = np.arange(weights.shape[1]).repeat(np.diff(by_group.indptr))
        is_new = np.diff(groups * num_runs + runs, prepend=-1) > 0
        values = np.zeros((int(is_new.sum()), RUN), np.float32)
        values[is_new.cumsum() - 1, lanes] = by_group.data
        order = np.argsort(runs[is_new], kind="stable")
        starts = np.searchsorted(runs[is_new][order], np.arange(num_runs + 1))
        return cls(starts, groups[is_new][order], values[order])


class InReach(NamedTuple):
    """The rows that matter at the present levels."""

    rows: Numbers  # each run's first, from where its rows start
    counts: Indices  # (runs,)
    tops: Floats32  # (runs, RUN) which no level passes until the next refresh
    caps: Floats32  # (runs, RUN) below which a point has all its sites
    step_size: np.float32  # the share of a level by which it can move in one step


@kernel
def refresh(near: NearCosts, reach: InReach, levels: Floats32, first: int, last: int) -> None:
    """Put the tops a little above the levels, and list the rows below them."""
    tops, starts = view(on_stack(np.float32), RUN), near.of_run.starts
    for run in range(first, last):
        count = starts[run]
        for i in range(RUN):
            tops[i] = min(_HEADROOM * (levels[run, i] + FOOTING) - FOOTING, reach.caps[run, i])
            reach.tops[run, i] = tops[i]
        for row in range(np.uintp(starts[run]), np.uintp(starts[run + 1])):
            num_near = np.int32(0)
            for i in range(RUN):
                num_near |= np.int32(near.costs[row, i] < tops[i])
            reach.rows[count] = row
            count += int(num_near)
        reach.counts[run] = count - starts[run]


@kernel
def move_levels(
    near: NearCosts,
    reach: InReach,
    levels: Floats32,
    first: int,
    last: int,
    y: Floats32,
    weights: RunWeights,
    out: Floats,
) -> None:
    """A proximal step: t solves t = old + stride·(1 − the y-mass below t), found by bisection.

    `out` adds up each group's weighted t − Σ_v y_v·max(0, t − c).
    """
    low, high = view(on_stack(np.float32), RUN), view(on_stack(np.float32), RUN)
    trial, mass = view(on_stack(np.float32), RUN), view(on_stack(np.float32), RUN)
    rows, openings = np.empty(len(y) + 1, np.uint32), np.empty(len(y) + 1, np.float32)
    costs, starts, sites = near.costs, near.of_run.starts, near.of_run.others
    for run in range(first, last):
        old, num_open = levels[run], 0
        for e in range(starts[run], starts[run] + reach.counts[run]):
            rows[num_open], openings[num_open] = reach.rows[e], y[sites[reach.rows[e]]]
            num_open += openings[num_open] > _LEAST_OPENING
        for i in range(RUN):
            trial[i], low[i], high[i] = old[i], _ZERO, reach.tops[run, i]
        for _ in range(_NUM_BISECTIONS):
            for i in range(RUN):
                mass[i] = _ZERO
            for e in range(num_open):
                row, opening = rows[e], openings[e]
                for i in range(RUN):
                    mass[i] += opening if costs[row, i] < trial[i] else _ZERO
            for i in range(RUN):
                # The mass only grows with t, so the root lies between the trial and its image.
                image = old[i] + reach.step_size * (old[i] + FOOTING) * (_ONE - mass[i])
                low[i] = min(max(low[i], min(trial[i], image)), high[i])
                high[i] = max(min(high[i], max(trial[i], image)), low[i])
                trial[i] = _HALF * (low[i] + high[i])
        for i in range(RUN):
            old[i] = mass[i] = trial[i]
        for e in range(num_open):
            row, opening = rows[e], openings[e]
            for i in range(RUN):
                saving = trial[i] - costs[row, i]
                mass[i] -= opening * (saving if saving > _ZERO else _ZERO)
        for f in range(np.uintp(weights.starts[run]), np.uintp(weights.starts[run + 1])):
            total = _ZERO
            for i in range(RUN):
                total += weights.values[f, i] * mass[i]
            out[weights.groups[f]] += total


@kernel
def add_gains(
    near: NearCosts,
    reach: InReach,
    levels: Floats32,
    first: int,
    last: int,
    multipliers: Floats32,
    weights: RunWeights,
    sums: Floats,
) -> float:
    """Add up each site's gain, and its curvature: how far one step of the levels can move that.

    Returns the sum of the prices.
    """
    level, weight = view(on_stack(np.float32), RUN), view(on_stack(np.float32), RUN)
    strides, paid = view(on_stack(np.float32), RUN), 0.0
    costs, starts, sites = near.costs, near.of_run.starts, near.of_run.others
    for run in range(first, last):
        for i in range(RUN):
            level[i], weight[i] = levels[run, i], _ZERO
        for f in range(np.uintp(weights.starts[run]), np.uintp(weights.starts[run + 1])):
            multiplier = multipliers[weights.groups[f]]
            for i in range(RUN):
                weight[i] += multiplier * weights.values[f, i]
        for i in range(RUN):
            strides[i] = weight[i] * reach.step_size * (level[i] + FOOTING)
            paid += np.float64(weight[i]) * level[i]
        for e in range(starts[run], starts[run] + reach.counts[run]):
            row, gain, curvature = reach.rows[e], _ZERO, _ZERO
            for i in range(RUN):
                saving = level[i] - costs[row, i]
                gain += weight[i] * (saving if saving > _ZERO else _ZERO)
                curvature += strides[i] * (_ONE if saving > _ZERO else _ZERO)
            sums[sites[row], 0] += gain
            sums[sites[row], 1] += curvature
    return paid


@kernel
def charges(near: NearCosts, levels: Floats32, y: Floats32) -> Floats32:
    """(runs, RUN) t − Σ_v y_v·max(0, t − c), which is a point's cost under the openings."""
    out, starts, sites = levels.copy(), near.of_run.starts, near.of_run.others
    for run in range(len(levels)):
        for row in range(np.uintp(starts[run]), np.uintp(starts[run + 1])):
            opening = y[sites[row]]
            if opening > _LEAST_OPENING:
                for i in range(RUN):
                    out[run, i] -= opening * max(levels[run, i] - near.costs[row, i], _ZERO)
    return out


@kernel
def group_gains(
    near: NearCosts, levels: Floats32, weights: RunWeights, num_groups: int, most: int
) -> tuple[Floats, Indices, Indices]:
    """(sites, groups) what each group gains from each site, as the parts of a sparse matrix."""
    starts, runs, rows = near.of_site
    savings, totals = view(on_stack(np.float32), RUN), np.zeros(num_groups)
    values, groups, ends = np.empty(most), np.empty(most, np.intp), np.zeros(len(starts), np.intp)
    for site in range(len(starts) - 1):
        count = ends[site]
        for e in range(starts[site], starts[site + 1]):
            run, row, num_near = runs[e], rows[e], 0
            for i in range(RUN):
                savings[i] = max(levels[run, i] - near.costs[row, i], _ZERO)
                num_near += savings[i] > _ZERO
            for f in range(weights.starts[run], weights.starts[np.intp(run) + (num_near > 0)]):
                gain = _ZERO
                for i in range(RUN):
                    gain += weights.values[f, i] * savings[i]
                if gain > 0 and totals[weights.groups[f]] == 0:
                    groups[count] = weights.groups[f]
                    count += 1
                totals[weights.groups[f]] += gain
        for i in range(ends[site], count):
            values[i], totals[groups[i]] = totals[groups[i]], 0.0
        ends[site + 1] = count
    return values[: ends[-1]], groups[: ends[-1]], ends
