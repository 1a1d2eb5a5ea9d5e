"""Openings that respond to the sites' gains, held to a budget and quotas by a price on each."""

import math
from typing import NamedTuple

import numpy as np

from fairclust.base.arrays import Floats, Indices
from fairclust.base.jit import inlined, kernel
from fairclust.model.site_constraints import SiteConstraints

_MAX_STEPS = 60  # for one rule's price


class _Rows(NamedTuple):
    starts: Indices
    sites: Indices
    entries: Floats
    lower: Floats
    upper: Floats


class RulePrices:
    """One price after another is set so that its rule holds. They carry over from call to call."""

    def __init__(self, allowed: SiteConstraints, num_sweeps: int, tolerance: float) -> None:
        entries, lower, upper = allowed.rows
        entries = entries.multiply(allowed.free_copies).tocsr()
        entries.eliminate_zeros()
        indexes = entries.indptr.astype(np.intp), entries.indices.astype(np.intp)
        self._rows, self._allowed = _Rows(*indexes, entries.data, lower, upper), allowed
        self._settings, self._prices = (num_sweeps, tolerance), np.zeros(len(lower))

    @property
    def rate(self) -> float:
        """What a unit of money is worth."""
        allowed = self._allowed
        if not 0 < allowed.money < np.inf:
            return 0.0
        return float(self._prices[1]) * allowed.num_free / allowed.money

    def stepped(self, y: Floats, gains: Floats, widths: Floats) -> Floats:
        """y·exp((gain − prices) / width), by a factor of at most e, and up to 1."""
        return _fit(self._rows, gains.copy(), widths, y, self._prices, *self._settings)


@inlined
def _opening(before: float, surplus: float, width: float) -> tuple[float, float]:
    """And how fast it falls as the prices rise."""
    change = surplus / width
    y = before * math.exp(min(max(change, -1.0), 1.0))
    return min(y, 1.0), y / width if abs(change) < 1 and y < 1 else 0.0


@kernel
def _fit(
    rows: _Rows,
    surplus: Floats,
    widths: Floats,
    before: Floats,
    prices: Floats,
    num_sweeps: int,
    tolerance: float,
) -> Floats:
    for r in range(len(prices)):
        for e in range(rows.starts[r], rows.starts[r + 1]):
            surplus[rows.sites[e]] -= prices[r] * rows.entries[e]
    for _ in range(num_sweeps):
        has_moved = False
        for r in range(len(prices) - 1, -1, -1):
            price = _price(rows, r, surplus, widths, before, prices[r], tolerance)
            for e in range(rows.starts[r], rows.starts[r + 1]):
                surplus[rows.sites[e]] -= (price - prices[r]) * rows.entries[e]
            has_moved, prices[r] = has_moved or price != prices[r], price
        if not has_moved:
            break
    y = np.empty(len(before))
    for v in range(len(y)):
        y[v] = _opening(before[v], surplus[v], widths[v])[0]
    return y


@inlined
def _price(
    rows: _Rows,
    r: int,
    surplus: Floats,
    widths: Floats,
    before: Floats,
    old: float,
    tolerance: float,
) -> float:
    """By Newton's method inside a bracket. It is 0 if the rule holds without a price."""
    own = range(rows.starts[r], rows.starts[r + 1])
    low = high = 0.0
    for e in own:  # beyond these no opening responds
        v, entry = rows.sites[e], rows.entries[e]
        low = min(low, old + (surplus[v] - widths[v]) / entry)
        high = max(high, old + (surplus[v] + widths[v]) / entry)
    low = low if rows.lower[r] > -np.inf else 0.0
    price, has_tried_zero = min(max(old, low), high), False
    for _ in range(_MAX_STEPS):
        total = slope = 0.0
        for e in own:
            v, entry = rows.sites[e], rows.entries[e]
            y, fall = _opening(before[v], surplus[v] - (price - old) * entry, widths[v])
            total, slope = total + entry * y, slope + entry * entry * fall
        goal = rows.upper[r] if price > 0 else rows.lower[r]
        if price == 0:
            goal, has_tried_zero = min(max(total, rows.lower[r]), rows.upper[r]), True
        if abs(total - goal) <= tolerance * max(goal, 1.0):
            break
        low, high = (price, high) if total > goal else (low, price)
        if high - low <= tolerance * tolerance * (abs(high) + abs(low)):
            break
        after = price + (total - goal) / slope
        after = after if low < after < high else (low + high) / 2
        is_zero_next = after * price < 0 or (slope == 0 and low <= 0 <= high)
        price = 0.0 if is_zero_next and not has_tried_zero else after
    return price
