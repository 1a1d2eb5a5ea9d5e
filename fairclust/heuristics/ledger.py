"""What a swap search needs to keep a plan within a budget and quotas. Without any, it has None."""

from typing import NamedTuple

import numpy as np

from fairclust.base.arrays import Floats, Indices
from fairclust.base.jit import inlined
from fairclust.heuristics.swap_state import EMPTY
from fairclust.model.site_constraints import SiteConstraints


class Ledger(NamedTuple):
    """The last site stands for an empty slot: it is free, and of a kind without a quota."""

    costs: Floats  # (sites + 1,) infinite for a site that may not open
    kinds: Indices  # (sites + 1,)
    spare: Indices  # (kinds + 1,) how many of the plan's centers of each kind may close
    room: Indices  # (kinds + 1,) and how many more may open
    money: Floats  # (1,) that is left
    rate: float  # the share of the fair cost that a unit of money is taken to be worth

    @classmethod
    def of(cls, allowed: SiteConstraints, slots: Indices, rate: float) -> "Ledger | None":
        if (rules := allowed.rules) is None:
            return None
        centers, (least, most), plenty = slots[slots != EMPTY], allowed.quotas, 2 * len(slots) + 1
        counts = rules.counts(centers)
        return cls(
            np.append(np.where(allowed.free_copies, rules.costs, np.inf), 0),
            np.append(rules.kinds, len(least)),
            np.append(counts - least, plenty),
            np.append(most - counts, plenty),
            np.array([allowed.money - rules.costs[centers].sum()]),
            float(rate),
        )


@inlined
def fee(ledger: Ledger | None, old: int, new: int) -> float:
    """What it is worth to pay for one site in place of another. Infinite if that breaks a rule."""
    if ledger is None:
        return 0.0
    extra = ledger.costs[new] - ledger.costs[old]
    before = ledger.kinds[old]
    after = ledger.kinds[new]
    is_short = before != after and (ledger.spare[before] <= 0 or ledger.room[after] <= 0)
    if is_short or extra == np.inf or extra > max(ledger.money[0], 0.0):
        return np.inf
    return float(ledger.rate * extra)


@inlined
def book(ledger: Ledger | None, old: int, new: int) -> None:
    if ledger is not None:
        ledger.money[0] -= ledger.costs[new] - ledger.costs[old]
        for kind, change in (ledger.kinds[old], -1), (ledger.kinds[new], 1):
            ledger.spare[kind] += change
            ledger.room[kind] -= change
