"""Section 5.1: the forest F, the solution x″ and the set S. Positions are those in P′."""

import numpy as np

from fairclust.base.arrays import Flags, Floats, Indices


def closest_others(distances: Floats) -> Indices:
    """u′ for each u: its partner in the first pair that holds it, with pairs sorted by distance.

    The edges (u, u′) make the forest. Equal distances go by position, which leaves no cycle.
    """
    apart = np.maximum(distances, distances.T)
    np.fill_diagonal(apart, np.inf)
    return np.asarray(apart.argmin(axis=1))


def x_double_prime(y: Floats, others: Indices) -> Floats:
    """x″: each location takes y′ from itself and the rest from its closest other."""
    x = np.diag(y)
    x[np.arange(len(y)), others] += 1 - y
    return x


def closing_probabilities(y: Floats, gamma: float) -> Floats:
    """p_u = (1 − y′_u) / γ."""
    return np.clip((1 - y) / gamma, 0, 1)


def even_layers(others: Indices) -> Flags:
    """The set A: the locations at an even depth. A tree's root is one of its closest pair."""
    positions = np.arange(len(others))
    depths = np.where((others[others] == positions) & (positions <= others), 0, -1)
    for _ in positions:
        is_next = (depths < 0) & (depths[others] >= 0)
        if not is_next.any():
            break
        depths[is_next] = depths[others[is_next]] + 1
    return np.asarray(depths % 2 == 0)


def closable_set(others: Indices, probabilities: Floats, k: int, gamma: float) -> Flags:
    """The set S: A if it holds at least half of what must close, else the rest."""
    layers = even_layers(others)
    return layers if probabilities[layers].sum() >= (len(others) - k) / (2 * gamma) else ~layers
