"""The guesses z of the optimum (Appendix A), and how far each lets a point be from its center."""

import math

import numpy as np

from fairclust.base.arrays import Floats, Indices
from fairclust.base.clock import Clock
from fairclust.base.errors import InputError
from fairclust.base.jit import kernel
from fairclust.distances import Distances
from fairclust.model.instance import Instance

# A radius that is too small makes a false bound, so each is rounded up.
ROUND_UP = 1 + 1e-9
_LOOK_AHEAD = 3  # a radius is worked out up to this many times its point's reach
_GOLDEN = 0.6180339887  # its multiples spread evenly
MAX_PRODUCTS = 2_000_000
MAX_GUESSES = 1000
_MAX_HALVINGS = 40


def delta(instance: Instance, guess: float, clock: Clock) -> Floats:
    """(points,) Δ_z(v) = min{r : vol_v(r) ≥ z}, of Section 3; infinite once the clock runs out.

    vol_v(r) is r^p times the largest weight that a group has in the ball. Takes time n² log n.
    """
    radii = np.full(instance.num_points, np.inf)
    for place, block in _among_points(instance).blocks():
        if clock.is_out:
            break
        order = block.argsort(axis=1)
        weights = instance.weight_arrays
        _delta(block, order, *weights, instance.num_groups, guess, instance.p, radii[place])
    return radii


class Radii:
    """The radii of one guess. `values` is infinite for a point without one so far.

    ρ_z(u) is the largest r with max_j Σ_q w_j(q)·max(0, r − d(u,q))^p ≤ z. Working it out takes a
    pass over the points, and few radii ever bind, so that is done only when a solution reaches
    as far. Any subset of the radii gives a true bound.
    """

    def __init__(self, instance: Instance, guess: float, values: Floats | None = None) -> None:
        """`values` stand in for ρ: the paper's 2Δ, or infinity for BasicClusterLP."""
        self.instance, self.guess = instance, guess
        # Without the triangle inequality only the term q = u holds.
        self._one_term = (guess / instance.heaviest) ** (1 / instance.p)
        if values is None and instance.among_points is None:
            values = self._one_term
        self.values = np.full(instance.num_points, np.inf) if values is None else values * ROUND_UP
        # Up to here a point is known to need no further look.
        self._cleared = np.full(instance.num_points, 0.0 if values is None else np.inf)

    def tighten(self, reach: Floats, clock: Clock) -> None:
        """Make sure that every radius shorter than its point's reach is in `values`."""
        instance = self.instance
        pending = np.flatnonzero(reach > self._cleared)
        # Far-apart points come first, because each also clears its neighbours.
        pending = pending[np.argsort(np.arange(len(pending)) * _GOLDEN % 1)]
        size = max(1, min(64, (1 << 20) // instance.num_points))
        while len(pending) and not clock.is_out:
            points, pending = pending[:size], pending[size:]
            block = _among_points(instance).block(points)
            caps = np.minimum(_LOOK_AHEAD * reach[points], self._one_term[points] * ROUND_UP)
            found = caps.copy()
            weights = instance.weight_arrays
            _rho(block, *weights, instance.num_groups, self.guess, instance.p, found)
            is_radius = found < _LOOK_AHEAD * reach[points]
            self.values[points[is_radius]] = found[is_radius] * ROUND_UP
            # ρ(q) ≥ ρ(u) − d(u,q), by the triangle inequality.
            np.maximum(self._cleared, (found[:, None] - block).max(axis=0), out=self._cleared)
            self._cleared[points[is_radius]] = np.inf
            pending = pending[reach[pending] > self._cleared[pending]]


def _among_points(instance: Instance) -> Distances:
    if instance.among_points is None:
        raise ValueError("balls around points need a metric")
    return instance.among_points


@kernel
def _delta(
    block: Floats,
    order: Indices,
    starts: Indices,
    groups: Indices,
    weights: Floats,
    num_groups: int,
    guess: float,
    p: float,
    out: Floats,
) -> None:
    inside = np.empty(num_groups)
    for v in range(block.shape[0]):
        for j in range(num_groups):
            inside[j] = 0.0
        heaviest = 0.0
        for u in order[v]:
            if block[v, u] >= out[v]:
                break
            for e in range(starts[u], starts[u + 1]):
                inside[groups[e]] += weights[e]
                heaviest = max(heaviest, inside[groups[e]])
            # Between two points the ball keeps its weight, and the volume grows with r^p.
            out[v] = min(out[v], max(block[v, u], (guess / heaviest) ** (1 / p)))


@kernel
def _rho(
    block: Floats,
    starts: Indices,
    groups: Indices,
    weights: Floats,
    num_groups: int,
    guess: float,
    p: float,
    radii: Floats,
) -> None:
    """Lower each of `radii` to ρ where that is smaller.

    Newton's method on the p-th root of the forced cost. That is convex in r, so no step from
    above passes the root.
    """
    forced, slope = np.empty(num_groups), np.empty(num_groups)
    near = np.empty(block.shape[1] + 1, np.intp)
    for u in range(block.shape[0]):
        row, r, num_near = block[u], radii[u], 0
        for q in range(len(row)):
            near[num_near] = q
            num_near += row[q] < r
        for _ in range(60):
            for j in range(num_groups):
                forced[j] = slope[j] = 0.0
            num_kept = 0
            for i in range(num_near):
                q = near[i]
                share = 1 - row[q] / r  # in units of r, so that no power overflows
                if share > 0:
                    near[num_kept] = q
                    num_kept += 1
                    power = 1.0 if p == 1 else share if p == 2 else share ** (p - 1)
                    for e in range(starts[q], starts[q + 1]):
                        slope[groups[e]] += weights[e] * power
                        forced[groups[e]] += weights[e] * power * share
            num_near, step = num_kept, 0.0
            for j in range(num_groups):
                if forced[j] > 0:
                    excess = 1 - (guess / forced[j]) ** (1 / p) / r
                    step = max(step, excess * forced[j] / slope[j])
            # A long step is cut short, since 1 - step would lose its digits.
            r *= 1 - min(step, 0.999)
            if step < 1e-8:
                break
        radii[u] = r


def grid(lower: float, upper: float) -> list[float]:
    """U, U/2, U/4, … down to L: one of them lies in [z*, 2z*]."""
    halves = (upper / 2**i for i in range(1, _MAX_HALVINGS))
    return [upper, *(guess for guess in halves if guess >= lower)]


def check_appendix_size(instance: Instance) -> None:
    if (count := instance.weights.nnz * instance.num_sites) > MAX_PRODUCTS:
        raise InputError(
            f"--guesses all takes at most {MAX_PRODUCTS:,} products of a weight and a distance, "
            f"and this problem has {count:,}. Use --guesses grid, which carries the same guarantee."
        )


def appendix_set(instance: Instance, lower: float, upper: float, clock: Clock) -> list[float]:
    """The values 2^i·w_j(u)·d(u,v)^p in [L, 2U], less those that repeat an LP, largest first.

    The exponent runs to ⌈log₂ n⌉: with the paper's floor, all guesses can fall short of z*.
    """
    weights = instance.weights.tocoo()
    block = instance.distances.block(np.arange(instance.num_sites))
    products = np.unique(block[:, weights.row] ** instance.p * weights.data)
    doubled = (products * 2**i for i in range(math.ceil(math.log2(instance.num_points)) + 1))
    values = np.unique(
        np.concatenate([v[(lower <= v) & (v <= 2 * upper) & (v > 0)] for v in doubled])
    )

    def num_pairs(position: int) -> int:
        # The allowed pairs only grow with z, so their number tells the LPs apart.
        return int((block <= 2 * delta(instance, values[position], Clock())).sum())

    last = len(values) - 1
    guesses, spans = [float(values[last])], [(0, num_pairs(0), last, num_pairs(last))]
    while spans and not clock.is_out:
        low, low_pairs, high, high_pairs = spans.pop()
        if low_pairs == high_pairs:
            continue
        if high == low + 1:
            guesses.append(float(values[low]))
        else:
            middle = (low + high) // 2
            pairs = num_pairs(middle)
            spans += [(low, low_pairs, middle, pairs), (middle, pairs, high, high_pairs)]
        if len(guesses) > MAX_GUESSES:
            raise InputError(
                f"--guesses all solves at most {MAX_GUESSES:,} distinct LPs, and this problem has "
                "more. Use --guesses grid, which carries the same guarantee."
            )
    return guesses
