"""The objective under `--fairness`, between the worst group's cost and everyone's."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import csr_array, hstack

from fairclust.base.arrays import Floats


def objective(fairness: float, worst: float, overall: float) -> float:
    if fairness == 1 or math.isinf(worst):
        return worst
    return fairness * worst + (1 - fairness) * overall


@dataclass(frozen=True, eq=False)
class TradeOff:
    """Each group pays a share of its own cost and the rest of everyone's. The worst counts."""

    fairness: float  # below 1
    shares: Floats  # (groups,) of each one's cost in everyone's

    @classmethod
    def of(cls, fairness: float, totals: Floats) -> Self:
        return cls(fairness, totals / totals.sum())

    def objective(self, worst: float, overall: float) -> float:
        return objective(self.fairness, worst, overall)

    def costs(self, own: Floats) -> Floats:
        """(groups,) from their own costs."""
        if np.isinf(own).any():
            return np.full(len(own), np.inf)
        return np.asarray(self.fairness * own + (1 - self.fairness) * (self.shares @ own))

    def on_own_weights(self, multipliers: Floats) -> Floats:
        """(groups,) the multipliers that weigh the groups' own costs as these weigh `costs`."""
        rest = (1 - self.fairness) * float(multipliers.sum())
        return self.fairness * multipliers + rest * self.shares

    def blended(self, weights: csr_array) -> csr_array:
        """Weights under which the groups pay `costs`. Memory is points × groups."""
        everyone = np.asarray(weights @ self.shares)[:, None]
        return csr_array(self.fairness * weights.toarray() + (1 - self.fairness) * everyone)

    def along(self, weights: csr_array, ratio: float) -> csr_array:
        """The groups, and last everyone, who counts `ratio` times. With ∞, everyone alone."""
        everyone = np.asarray(weights @ self.shares)[:, None]
        if math.isinf(ratio):
            return csr_array(everyone)
        return csr_array(hstack([weights, csr_array(ratio * everyone)], "csr")).sorted_indices()


def mixed(weights: csr_array, multipliers: Floats, trade_off: TradeOff | None) -> Floats:
    """(points,) Σ_j μ_j·w_j, for the weights that the objective gives the groups."""
    own = multipliers if trade_off is None else trade_off.on_own_weights(multipliers)
    return np.asarray(weights @ own)
