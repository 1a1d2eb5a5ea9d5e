"""The ascent's loops over points, on runs of neighbouring points that vectorise.

Levels and costs are float32, in units of a typical point's cost. A run looks only at the sites
that one of its points could reach before the next `refresh`.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fairclust.base.arrays import Floats, Floats32, Indices
from fairclust.base.jit import LANES, kernel, on_stack, view
from fairclust.base.machine import require_memory

RUN = LANES
_FOOTING = np.float32(0.2)  # lets a level near zero move too
_HEADROOM = np.float32(1.25)
_HIGHEST = np.float32(1e30)
_NUM_BISECTIONS = 5
_LEAST_OPENING = 5e-5  # a site less open than this moves no level
_ZERO, _HALF, _ONE = np.float32(0), np.float32(0.5), np.float32(1)


class Neighbours(NamedTuple):
    costs: Floats32  # (runs, sites, RUN)
    sites: NDArray[np.uint32]  # (runs, sites) those in reach first
    counts: Indices  # (runs,) how many are in reach
    tops: Floats32  # (runs, RUN) which no level passes until the next refresh
    step_size: np.float32  # the share of a level by which it can move in one step

    def part(self, runs: slice) -> "Neighbours":
        arrays = self.costs[runs], self.sites[runs], self.counts[runs], self.tops[runs]
        return Neighbours(*arrays, self.step_size)


def empty(num_runs: int, num_sites: int, step_size: float) -> Neighbours:
    require_memory(4 * num_runs * num_sites * (RUN + 1))
    return Neighbours(
        np.empty((num_runs, num_sites, RUN), np.float32),
        np.empty((num_runs, num_sites), np.uint32),
        np.empty(num_runs, np.intp),
        np.empty((num_runs, RUN), np.float32),
        np.float32(step_size),
    )


@kernel
def refresh(near: Neighbours, levels: Floats32) -> None:
    """Put the tops a little above the levels, and list the sites below them."""
    for run in range(len(levels)):
        tops, count = near.tops[run], 0
        for i in range(RUN):
            tops[i] = min(_HEADROOM * (levels[run, i] + _FOOTING) - _FOOTING, _HIGHEST)
        for v in range(near.costs.shape[1]):
            num_near = np.int32(0)
            for i in range(RUN):
                num_near |= np.int32(near.costs[run, v, i] < tops[i])
            near.sites[run, count] = v
            count += int(num_near)
        near.counts[run] = count


@kernel
def move_levels(
    near: Neighbours,
    y: Floats32,
    levels: Floats32,
    starts: Indices,
    groups: Indices,
    weights: Floats,
    out: Floats,
) -> None:
    """A proximal step: t solves t = old + stride·(1 − the y-mass below t), found by bisection.

    `out` adds up each group's weighted t − Σ_v y_v·max(0, t − c).
    """
    low, high = view(on_stack(np.float32), RUN), view(on_stack(np.float32), RUN)
    trial, mass = view(on_stack(np.float32), RUN), view(on_stack(np.float32), RUN)
    open_sites = np.empty(len(y) + 1, np.uint32)
    for run in range(len(levels)):
        costs, old, num_open = near.costs[run], levels[run], 0
        for e in range(near.counts[run]):
            open_sites[num_open] = near.sites[run, e]
            num_open += y[near.sites[run, e]] > _LEAST_OPENING
        for i in range(RUN):
            trial[i], low[i], high[i] = old[i], _ZERO, near.tops[run, i]
        for _ in range(_NUM_BISECTIONS):
            for i in range(RUN):
                mass[i] = _ZERO
            for e in range(num_open):
                v = open_sites[e]
                opening = y[v]
                for i in range(RUN):
                    mass[i] += opening if costs[v, i] < trial[i] else _ZERO
            for i in range(RUN):
                # The mass only grows with t, so the root lies between the trial and its image.
                image = old[i] + near.step_size * (old[i] + _FOOTING) * (_ONE - mass[i])
                low[i] = min(max(low[i], min(trial[i], image)), high[i])
                high[i] = max(min(high[i], max(trial[i], image)), low[i])
                trial[i] = _HALF * (low[i] + high[i])
        for i in range(RUN):
            old[i] = mass[i] = trial[i]
        for e in range(num_open):
            v = open_sites[e]
            opening = y[v]
            for i in range(RUN):
                saving = trial[i] - costs[v, i]
                mass[i] -= opening * (saving if saving > _ZERO else _ZERO)
        for i in range(RUN):
            for f in range(starts[run * RUN + i], starts[run * RUN + i + 1]):
                out[groups[f]] += weights[f] * mass[i]


@kernel
def add_gains(
    near: Neighbours,
    levels: Floats32,
    starts: Indices,
    groups: Indices,
    weights: Floats,
    multipliers: Floats,
    sums: Floats,
) -> float:
    """Add up each site's gain, and its curvature: how far one step of the levels can move that.

    Returns the sum of the prices.
    """
    level, weight = view(on_stack(np.float32), RUN), view(on_stack(np.float32), RUN)
    strides, paid = view(on_stack(np.float32), RUN), 0.0
    for run in range(len(levels)):
        costs = near.costs[run]
        for i in range(RUN):
            mixed = 0.0
            for f in range(starts[run * RUN + i], starts[run * RUN + i + 1]):
                mixed += multipliers[groups[f]] * weights[f]
            level[i], weight[i] = levels[run, i], mixed
            strides[i] = weight[i] * near.step_size * (level[i] + _FOOTING)
            paid += mixed * level[i]
        for e in range(near.counts[run]):
            v, gain, curvature = near.sites[run, e], _ZERO, _ZERO
            for i in range(RUN):
                saving = level[i] - costs[v, i]
                gain += weight[i] * (saving if saving > _ZERO else _ZERO)
                curvature += strides[i] * (_ONE if saving > _ZERO else _ZERO)
            sums[v, 0] += gain
            sums[v, 1] += curvature
    return paid


@kernel
def add_group_gains(
    near: Neighbours,
    levels: Floats32,
    starts: Indices,
    groups: Indices,
    weights: Floats,
    out: Floats,
) -> None:
    """Add up (sites, groups) what each group gains from each site."""
    for run in range(len(levels)):
        for e in range(near.counts[run]):
            v = near.sites[run, e]
            for i in range(RUN):
                saving = levels[run, i] - near.costs[run, v, i]
                if saving > 0:
                    for f in range(starts[run * RUN + i], starts[run * RUN + i + 1]):
                        out[v, groups[f]] += weights[f] * saving
