"""The guesses z of the optimum z*, given L ≤ z* ≤ U (the paper's Appendix A)."""

import math

import numpy as np

from fairclust.base.clock import Clock
from fairclust.base.errors import InputError
from fairclust.model.instance import Instance
from fairclust.solver.paper.radii import delta

MAX_PRODUCTS = 2_000_000
MAX_GUESSES = 1000
_MAX_HALVINGS = 40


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
