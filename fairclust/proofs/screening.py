"""Passes that find the sites with the largest scores, and skip those that cannot be among them.

A site's score is its gain under prices, or its weighted shares under cuts. Ever finer cells give
upper bounds on the scores. A site is dropped once its bound is below a score that k sites reach.
"""

import math
import time
from collections.abc import Callable, Iterable
from typing import TypeVar

import numpy as np

from fairclust.base.arrays import Floats, Indices
from fairclust.base.clock import Clock
from fairclust.model.executor import Executor, Work
from fairclust.model.instance import Instance
from fairclust.params import SolverParams

_GOAL_MARGIN = 1e-6  # far more than that of a proof, so that no upper bound can tip it
_MAX_TASKS = 64
_RUN_OF_SITES = 256  # neighbours that go to one task, so that they skip the same points
_EXACT_PER_CENTER = 2  # sites with the highest upper bounds, worked out after a stage
_LONG_PAIRS = 5e9  # a longer last stage is not begun if it plainly cannot end in time
_HOPED_SHARE = 0.2  # of the time for each of the first sites, which is mostly overhead

Task = TypeVar("Task")
Scoring = Callable[[Indices], Floats | None]  # None if the clock has run out


def shares_of_sites(num_sites: int, work_per_site: float, params: SolverParams) -> list[Indices]:
    """The positions for each task. Tasks take turns in runs, since near sites are alike in work."""
    count = int(np.clip(math.ceil(num_sites * work_per_site / params.task_pairs), 1, _MAX_TASKS))
    run = int(np.clip(num_sites // (4 * count), 1, _RUN_OF_SITES))
    owners = np.arange(num_sites) // run % count
    return [np.flatnonzero(owners == i) for i in range(owners.max(initial=0) + 1)]


def fan_out(
    function: Work[Task, Floats | None],
    task_of: Callable[[Indices], Task],
    sites: Indices,
    work_per_site: float,
    instance: Instance,
    executor: Executor,
    clock: Clock,
) -> Floats | None:
    """The sites' scores."""
    if len(parts := shares_of_sites(len(sites), work_per_site, instance.params)) == 1:
        return function(instance, task_of(sites), clock) if len(sites) else np.empty(0)
    blocks = executor.map_blocks(function, instance, [task_of(sites[i]) for i in parts], clock)
    scores = np.empty(len(sites))
    for part, block in zip(parts, blocks, strict=True):
        if block is None:
            return None
        scores[part] = block
    return scores


def cell_counts(num_points: int, first: int, params: SolverParams) -> list[int]:
    """Of the stages. A cell is the work of a few points, so the last has far fewer than all."""
    counts = (first * params.screening_growth**i for i in range(12))
    return [count for count in counts if count * params.least_screening_cell <= num_points]


def screened(
    instance: Instance,
    exact: Scoring,
    stages: Iterable[Scoring],
    likely: Indices,
    clock: Clock,
    goal: float | None = None,
) -> Floats | None:
    """(sites,) scores, exact for the fixed sites and the best others, and else an upper bound.

    `stages` give ever tighter upper bounds. `likely` sites only speed it up. None if the clock runs
    out, or plainly would. With a `goal`, the only question is whether k sites score less between
    them. Once some are known not to, the rest is not looked at and scores 0.
    """
    screen, params = _Screen(instance, exact, goal), instance.params
    spread = np.arange(0, instance.num_sites, 1 + instance.num_sites // params.screening_probes)
    try:
        screen.score_exactly(np.concatenate([instance.fixed, likely, spread]))
        for upper_bounds in stages:
            if len(left := screen.contenders()) <= params.screening_probes:
                break
            # In many dimensions a cell is as wide as a point's reach, and rules out nothing.
            screen.lower(upper_bounds, probes := left[:: len(left) // params.screening_probes])
            if np.isin(probes, screen.contenders()).mean() > params.most_probes_left:
                continue
            screen.lower(upper_bounds, left)
            screen.score_exactly(screen.likeliest(left))
            if screen.is_lost():
                break
        # Higher exact scores leave less to spare under a goal, and so make new contenders.
        while len(left := screen.contenders()) and not screen.is_lost():
            # With many cuts or few points, the time for a few sites is nearly all overhead.
            is_long = goal is None and len(left) * instance.num_points > _LONG_PAIRS
            if is_long and _HOPED_SHARE * screen.seconds_per_site * len(left) > clock.remaining:
                return None
            screen.score_exactly(left)
    except _OutOfTimeError:
        return None
    has_free_center = instance.k > len(instance.fixed)  # without one, no other site was looked at
    return screen.scores if has_free_center and not screen.is_lost() else screen.known


class _OutOfTimeError(Exception):
    pass


class _Screen:
    """What is known of each site's score: the score itself, or an upper bound."""

    def __init__(self, instance: Instance, exact: Scoring, goal: float | None) -> None:
        self._instance, self._exact, self._goal = instance, exact, goal
        self.scores = np.full(instance.num_sites, np.inf)
        self._is_exact = np.zeros(instance.num_sites, np.bool_)
        self.seconds_per_site = math.inf

    @property
    def known(self) -> Floats:
        return np.where(self._is_exact, self.scores, 0)

    def score_exactly(self, sites: Indices) -> None:
        start = time.perf_counter()
        if len(sites := np.unique(sites[~self._is_exact[sites]])):
            self.scores[sites], self._is_exact[sites] = _scored(self._exact, sites), True
            seconds = (time.perf_counter() - start) / len(sites)
            self.seconds_per_site = min(self.seconds_per_site, seconds)

    def lower(self, upper_bounds: Scoring, sites: Indices) -> None:
        self.scores[sites] = np.minimum(self.scores[sites], _scored(upper_bounds, sites))

    def contenders(self) -> Indices:
        """The sites that could still displace one of the best exact ones."""
        allowed, scores = self._instance.allowed, self.scores
        if not (num_free := allowed.num_free):
            return np.empty(0, np.intp)
        least = allowed.thresholds(allowed.best(self.known))
        if self._goal is not None and allowed.is_a_count:
            # Any of the best, filled up with sites at this score, stay below the goal.
            best = np.sort(scores.repeat(allowed.free_copies * self._is_exact))[::-1]
            left = self._goal * (1 - _GOAL_MARGIN) - scores[allowed.fixed].sum()
            taken = np.cumsum(np.append(0, best[: num_free - 1]))
            least = np.maximum(least, ((left - taken) / (num_free - np.arange(len(taken)))).min())
        return np.flatnonzero(~self._is_exact & ~(scores <= least))

    def likeliest(self, sites: Indices) -> Indices:
        """Those with the highest upper bounds."""
        allowed, merits = self._instance.allowed, self.scores[sites]
        if not allowed.is_a_count:
            merits = merits - allowed.thresholds(allowed.best(self.known))[sites]
        return sites[np.argsort(-merits, kind="stable")[: _EXACT_PER_CENTER * self._instance.k]]

    def is_lost(self) -> bool:
        allowed, goal = self._instance.allowed, self._goal
        return goal is not None and allowed.best(self.known).gain > goal * (1 + _GOAL_MARGIN)


def _scored(scoring: Scoring, sites: Indices) -> Floats:
    if (scores := scoring(sites)) is None:
        raise _OutOfTimeError
    return scores
