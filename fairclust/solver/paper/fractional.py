"""Fractional solutions. Only y is kept: x serves each point from its nearest open mass."""

from dataclasses import dataclass

import numpy as np

from fairclust.base.arrays import Floats, Indices
from fairclust.base.jit import kernel

SHORTFALL = 1e-6  # a point with this much less than a whole center counts as served


@dataclass(frozen=True, eq=False)
class Service:
    """How each point is served by the greedy rule."""

    costs: Floats  # Σ_v x_uv·d(u,v)^p, which is R(u)^p in the paper
    reach: Floats  # the distance to the last site that serves it
    shortfall: Floats  # the part of a center that is missing within its radius


def serve(block: Floats, values: Floats, radii: Floats, p: float) -> Service:
    """Serve the points from (sites, points) distances with the openings `values`."""
    service = Service(*np.empty((3, block.shape[1])))
    support = np.flatnonzero(values > 0)
    _serve(block, support, values, radii, p, service.costs, service.reach, service.shortfall)
    return service


def assignment(block: Floats, values: Floats) -> Floats:
    """(sites, points) x by the greedy rule, for a block of a few points."""
    order = block.argsort(axis=0, kind="stable")
    before = np.cumsum(values[order], axis=0) - values[order]
    x = np.empty_like(block)
    np.put_along_axis(x, order, np.clip(1 - before, 0, values[order]), axis=0)
    return x


@kernel
def _serve(
    block: Floats,
    support: Indices,
    values: Floats,
    radii: Floats,
    p: float,
    costs: Floats,
    reach: Floats,
    shortfall: Floats,
) -> None:
    distances = np.empty(len(support))
    for u in range(block.shape[1]):
        for i in range(len(support)):
            distances[i] = block[support[i], u]
        missing, cost, last, power = 1.0, 0.0, 0.0, 0.0
        while missing > SHORTFALL:
            least, nearest = np.inf, -1
            for i in range(len(support)):
                if distances[i] < least:
                    least, nearest = distances[i], i
            if nearest < 0 or least > radii[u]:
                break
            distances[nearest] = np.inf
            last, power = least, least if p == 1 else least**p
            share = min(missing, values[support[nearest]])
            cost += share * power
            missing -= share
        costs[u], reach[u] = cost + missing * power, last
        shortfall[u] = missing if missing > SHORTFALL else 0.0
