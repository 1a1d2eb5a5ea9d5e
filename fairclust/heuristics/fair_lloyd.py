"""Fair-Lloyd (Ghadiri, Samadi and Vempala, 2021) for any number of groups.

It alternates nearest-center assignment with the exact min-max update of the centers. For
multipliers μ, the best center of a cluster is its μ-weighted mean; the update maximises over μ.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.arrays import Flags, Floats, Indices
from fairclust.base.clock import Clock
from fairclust.distances import Coordinates
from fairclust.model.plan import Plan

Onto = Callable[[Floats], Floats]
_MAX_STEPS = 300
_LEAST = 1e-12  # keeps a cluster of slack groups at its mean


def fair_lloyd(
    points: Floats,
    weights: csr_array,
    centers: Floats,
    is_fixed: Flags,
    clock: Clock,
    onto: Onto = np.asarray,
) -> tuple[Floats, Plan]:
    """Move the (centers, axes) centers while the fair cost falls, with p = 2.

    `onto` gives the nearest places at which centers may stand, as on the sphere of directions.
    """

    def assign(centers: Floats) -> Plan:
        distances = Coordinates(points, centers, "euclidean")
        return Plan.of(np.arange(len(centers)), distances, weights, 2)

    plan = assign(centers)
    for _ in range(_MAX_STEPS):
        if clock.is_out or plan.cost == 0:
            break
        moved = min_max_centers(points, weights, plan.labels, centers, is_fixed, clock, onto)
        after = assign(moved)
        if after.cost >= plan.cost * (1 - 1e-9):
            break
        centers, plan = moved, after
    return centers, plan


def min_max_centers(
    points: Floats,
    weights: csr_array,
    labels: Indices,
    centers: Floats,
    is_fixed: Flags,
    clock: Clock,
    onto: Onto = np.asarray,
) -> Floats:
    """The centers with the least fair cost for the given clusters."""
    from scipy.optimize import OptimizeResult, minimize  # slow to import, and seldom needed

    # Sums are taken about the present centers, so that large coordinates lose no digits.
    offsets = points - centers[labels]
    costs = weights.T @ (offsets**2).sum(axis=1)
    pairs, shape = weights.tocoo(), (len(centers), weights.shape[1])
    cells = np.ravel_multi_index((labels[pairs.row], pairs.col), shape)
    values = pairs.data * ~is_fixed[labels[pairs.row]] / costs.max()
    masses = np.bincount(cells, values, shape[0] * shape[1]).reshape(shape)
    moments = np.stack(
        [np.bincount(cells, values * axis[pairs.row], masses.size) for axis in offsets.T], axis=1
    ).reshape(*shape, -1)

    def moves(multipliers: Floats) -> Floats:
        mixture = np.maximum(multipliers, _LEAST)
        total = np.maximum(masses @ mixture, 1e-300)
        steps = np.asarray(np.einsum("cja,j->ca", moments, mixture) / total[:, None])
        return steps if onto is np.asarray else onto(centers + steps) - centers

    def negated_dual(multipliers: Floats) -> tuple[float, Floats]:
        step = moves(multipliers)
        after = costs / costs.max() - 2 * np.einsum("cja,ca", moments, step)
        after += (step**2).sum(axis=1) @ masses
        return -float(multipliers @ after), -after

    def watch(intermediate_result: OptimizeResult) -> None:
        if clock.is_out:
            raise StopIteration

    num_groups = shape[1]
    best = minimize(
        negated_dual,
        np.full(num_groups, 1 / num_groups),
        jac=True,
        method="SLSQP",
        bounds=[(0, 1)] * num_groups,
        constraints={"type": "eq", "fun": lambda m: m.sum() - 1, "jac": np.ones_like},
        options={"ftol": 1e-13, "maxiter": 300},
        callback=watch,
    )
    return centers + moves(best.x)
