"""The better regions of two plans.

With many centers, a perturbation helps in some places and hurts in others.
"""

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.arrays import Flags, Floats, Floats32, Indices


def crossover(costs: Floats32, weights: Floats, plan: Indices, other: Indices) -> Indices:
    """As many centers as `plan` has, with a weighted cost no higher than either plan's.

    The centers that the plans do not share fall into regions between which no point moves, so each
    region can be taken from either plan. `costs` is (sites, points), and both plans have k sites.
    """
    from scipy.sparse.csgraph import connected_components  # slow to import, and for large k only

    points, own, new = (
        np.arange(costs.shape[1]),
        np.setdiff1d(plan, other),
        np.setdiff1d(other, plan),
    )
    before, after = (each[costs[each].argmin(axis=0)] for each in (plan, other))
    changes = weights * (costs[after, points].astype(float) - costs[before, points])
    is_left, is_won = np.isin(before, own), np.isin(after, new)
    links = before[is_left & is_won], after[is_left & is_won]
    graph = csr_array((np.ones(len(links[0])), links), shape=(len(costs), len(costs)))
    _, regions = connected_components(graph, directed=False)

    differing = np.unique(regions[np.append(own, new)])
    by_region = np.bincount(
        regions[np.where(is_left, before, after)], changes * (is_left | is_won), len(costs)
    )
    added = np.bincount(regions[new], minlength=len(costs)) - np.bincount(
        regions[own], minlength=len(costs)
    )
    taken = differing[_best_choice(by_region[differing], added[differing])]
    return np.union1d(
        np.setdiff1d(plan, own[np.isin(regions[own], taken)]), new[np.isin(regions[new], taken)]
    )


def _best_choice(changes: Floats, added: Indices) -> Flags:
    """The regions with the least sum of changes that add no center in all. A tie takes a region."""
    span = int(np.abs(added).sum())
    least = np.where(np.arange(2 * span + 1) == span, 0, np.inf)  # by the centers added so far
    is_taken = np.empty((len(changes), len(least)), np.bool_)
    for i in range(len(changes)):
        taking = np.roll(least, added[i]) + changes[i]
        is_taken[i], least = taking <= least, np.minimum(taking, least)
    chosen, at = np.empty(len(changes), np.bool_), span
    for i in reversed(range(len(changes))):
        chosen[i] = is_taken[i, at]
        at -= added[i] * chosen[i]
    return chosen
