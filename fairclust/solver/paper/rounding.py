"""Sections 5 and 6: the forest F, the set S, the trials of Algorithm 3, and the bicriteria plan.

Positions are those in P′.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from fairclust.base.arrays import Flags, Floats, Indices
from fairclust.base.clock import Clock
from fairclust.heuristics.local_search import SearchTask
from fairclust.heuristics.search import CrossoverSearch
from fairclust.model.instance import Instance
from fairclust.solver.paper.consolidation import RestrictedSolution

GAMMA = 0.1  # Algorithm 3 fixes it
_MAX_REDRAWS = 200  # of a batch whose trials all open too many centers


def closest_others(distances: Floats) -> Indices:
    """u′ for each u: its partner in the first pair that holds it, with pairs sorted by distance.

    The edges (u, u′) make the forest. Equal distances go by position, which leaves no cycle.
    """
    apart = np.maximum(distances, distances.T)
    np.fill_diagonal(apart, np.inf)
    return np.asarray(apart.argmin(axis=1))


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


@dataclass(frozen=True, eq=False)
class TrialTask:
    stream: tuple[int, ...]  # of the guess; with a trial's number, that trial's random stream
    numbers: tuple[int, ...]
    num_trials: int  # over all batches of the guess
    max_centers: int
    distribution: RoundingDistribution | None  # without one, a trial draws from the openings
    search: SearchTask | None  # without one, no top-up and no polish


@dataclass(frozen=True)
class Trial:
    number: int
    num_centers: int
    is_feasible: bool
    cost: float
    polished_cost: float | None


@dataclass(frozen=True, eq=False)
class TrialBatch:
    trials: tuple[Trial, ...]
    centers: Indices | None  # the batch's best feasible plan


def round_trials(instance: Instance, task: TrialTask, clock: Clock) -> TrialBatch:
    """Lines 8 and 9 of Algorithm 3, then top-up and polish. Draws again if every trial fails."""
    local_search = (
        CrossoverSearch(instance, task.search, clock) if task.search and not clock.is_out else None
    )
    trials, plans, numbers = [], [], list(task.numbers)
    for number in numbers:
        if task.distribution is not None:
            centers = task.distribution.draw(np.random.default_rng((*task.stream, number)))
        elif local_search is not None:
            centers = local_search.draw()
        else:
            break
        plan = instance.plan(centers)
        is_feasible = len(plan.centers) <= task.max_centers and bool(np.isfinite(plan.cost))
        is_feasible &= instance.admits(plan)
        found = [plan] if is_feasible else []
        if local_search is not None and len(plan.centers) <= instance.k:
            found.append(instance.plan(local_search.polish(plan.centers)))
        plans += found
        polished = min(each.cost for each in found) if local_search and found else None
        trials.append(Trial(number, len(plan.centers), is_feasible, plan.cost, polished))
        if plans and clock.is_out:
            break
        if not plans and number == numbers[-1] and len(numbers) < _MAX_REDRAWS:
            numbers.append(number + task.num_trials)
    best = min(plans, key=lambda plan: plan.rank, default=None)
    return TrialBatch(tuple(trials), None if best is None else best.centers)
