"""Sections 5.1 and 6: the randomized rounding of Algorithm 3, and the bicriteria plan."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from fairclust.base.arrays import Floats, Indices
from fairclust.heuristics.rounding.consolidation import RestrictedSolution
from fairclust.heuristics.rounding.forest import closable_set, closest_others, closing_probabilities

GAMMA = 0.1  # Algorithm 3 fixes it


@dataclass(frozen=True, eq=False)
class RoundingDistribution:
    """P′, and the probability with which a trial closes each of its sites."""

    sites: Indices
    probabilities: Floats

    @classmethod
    def of(cls, restricted: RestrictedSolution, k: int) -> Self:
        """p_u on the set S. With |P′| ≤ k nothing closes."""
        if len(restricted.sites) <= k:
            return cls.bicriteria(restricted)
        probabilities = closing_probabilities(restricted.y, GAMMA)
        others = closest_others(restricted.distances)
        return cls(restricted.sites, probabilities * closable_set(others, probabilities, k, GAMMA))

    @classmethod
    def bicriteria(cls, restricted: RestrictedSolution) -> Self:
        """Section 6: C = P′, which has at most k / (1 − γ) sites."""
        return cls(restricted.sites, np.zeros(len(restricted.sites)))

    def draw(self, random: np.random.Generator) -> Indices:
        """One trial. It opens at most k sites with a probability of at least 3/4."""
        return self.sites[random.random(len(self.sites)) >= self.probabilities]


def num_trials(epsilon: float) -> int:
    """⌈log_{4/3}(1/ε)⌉: enough that all trials fail with a probability of at most ε."""
    return math.ceil(-math.log(epsilon) / math.log(4 / 3))
