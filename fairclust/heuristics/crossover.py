"""The better parts of two plans."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from fairclust.base.arrays import Flags, Floats, Indices


def crossover(
    plan: Indices,
    other: Indices,
    before: Indices,
    after: Indices,
    changes: Floats,
    fees: Floats | None = None,
) -> Indices:
    """As many centers as each plan has, with a weighted cost no higher than either plan's.

    The centers that the plans do not share fall into components between which no point moves, so
    each can be taken from either plan. `before` and `after` have each point's center in the two
    plans, or -1 for none, and `changes` the change of its weighted cost between them.

    With (sites,) `fees`, those count toward the cost instead, and the centers may be any number.
    """
    if fees is None and len(plan) != len(other):  # some centers are of no use
        return plan
    size = 2 + int(max(plan.max(), other.max()))  # the last stands for -1
    own, new = np.setdiff1d(plan, other), np.setdiff1d(other, plan)
    sides = np.zeros(size, np.intp)
    sides[own], sides[new] = -1, 1
    is_link = (sides[before] != 0) & (sides[after] != 0)
    links = np.ones(is_link.sum()), (before[is_link], after[is_link])
    components = connected_components(csr_array(links, (size, size)), directed=False)[1]
    movers = np.where(sides[before], before, after)
    by_component = np.bincount(components[movers], changes * (sides[movers] != 0), size)
    differing = np.unique(components[np.append(own, new)])
    added = np.bincount(components, sides, size).astype(np.intp)
    if fees is not None:
        by_component += np.bincount(components[:-1], sides[:-1] * fees[: size - 1], size)
        added[:] = 0
    taken = differing[_best_choice(by_component[differing], added[differing])]
    return np.union1d(
        np.setdiff1d(plan, own[np.isin(components[own], taken)]),
        new[np.isin(components[new], taken)],
    )


def _best_choice(changes: Floats, added: Indices) -> Flags:
    """The components with the least sum of changes that add no center in all. A tie takes one."""
    chosen, uneven = changes <= 0, np.flatnonzero(added)
    span = int(added.clip(0).sum())
    least = np.where(np.arange(2 * span + 2) == span, 0, np.inf)  # by the centers added so far
    is_taken = np.empty((len(uneven), len(least)), np.bool_)
    for row, i in enumerate(uneven):
        taking = np.roll(least, added[i]) + changes[i]
        is_taken[row], least = taking <= least, np.minimum(taking, least)
    at = span
    for row, i in reversed(list(enumerate(uneven))):
        chosen[i] = is_taken[row, at]
        at -= added[i] * chosen[i]
    return chosen
