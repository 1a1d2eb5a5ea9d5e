"""Which centers can be spared, and under a budget what the money is worth.

There a plan has empty slots, so that one dear center can give way to two cheap ones, or the
reverse. Money has a weight as a group does, which rises while none is left for a typical center.
"""

import numpy as np

from fairclust.base.arrays import Floats, Indices
from fairclust.base.jit import inlined
from fairclust.heuristics.ledger import Ledger, fee
from fairclust.heuristics.weighting.aims import Aims

_RISE = 1.005  # of the money's weight in a move, or its fall
_LEAST_WEIGHT, _MOST_WEIGHT = 1e-6, 1e3


@inlined
def charge(ledger: Ledger | None, aims: Aims, old: int, new: int) -> float:
    """The penalty for paying for one site in place of another. Infinite if that breaks a rule."""
    weight: float = aims.money_weight[0]
    return weight * fee(ledger, old, new)


@inlined
def reweigh_money(ledger: Ledger | None, aims: Aims) -> None:
    if ledger is not None and ledger.rate > 0:
        weight = aims.money_weight[0] * (_RISE if ledger.money[0] * ledger.rate < 1 else 1 / _RISE)
        aims.money_weight[0] = min(max(weight, _LEAST_WEIGHT), _MOST_WEIGHT)


@inlined
def find_spare(
    prices: Floats, centers: Indices, ledger: Ledger | None, aims: Aims, spare: Indices,
    values: Floats,
) -> None:  # fmt: skip
    """The slots that are cheapest to close, and last an empty one. -1 stands for none."""
    for at in range(len(spare)):
        spare[at], values[at] = -1, np.inf
    for slot in range(len(prices)):
        value, at = prices[slot], len(spare) - 2
        if ledger is not None:
            if centers[slot] == len(ledger.costs) - 1:
                spare[-1] = slot
                continue
            value -= aims.money_weight[0] * ledger.rate * ledger.costs[centers[slot]]
        if value < values[at]:
            while at > 0 and value < values[at - 1]:
                spare[at], values[at], at = spare[at - 1], values[at - 1], at - 1
            spare[at], values[at] = slot, value
