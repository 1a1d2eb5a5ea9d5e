"""The two kinds of task that a run fans out: a guess, and a batch of rounding trials."""

from dataclasses import dataclass

import numpy as np

from fairclust.base.arrays import Indices
from fairclust.base.clock import Clock
from fairclust.model.instance import Instance
from fairclust.relaxation.cluster_lp import Effort, Relaxed, Warm, cluster_lp
from fairclust.relaxation.radii import Radii, delta
from fairclust.rounding.consolidation import consolidate
from fairclust.rounding.randomized import GAMMA, Lottery
from fairclust.search.polish import Polisher, SearchJob

_MAX_REDRAWS = 200


@dataclass(frozen=True, eq=False)
class GuessJob:
    guess: float
    uses_delta: bool  # the paper's radii 2Δ, in place of ρ
    bicriteria_gamma: float | None
    warm: Warm
    effort: Effort


@dataclass(frozen=True, eq=False)
class Guessed:
    relaxed: Relaxed
    lottery: Lottery | None  # if the LP is feasible, in the paper's setting


def solve_guess(instance: Instance, job: GuessJob, clock: Clock) -> Guessed:
    """Lines 3 to 7 of Algorithm 3: ClusterLP, both consolidations, the forest and S."""
    if job.uses_delta:
        radii = Radii(instance, job.guess, 2 * delta(instance, job.guess, clock))
    else:
        radii = Radii(instance, job.guess)
    relaxed = cluster_lp(instance, radii, job.warm, job.effort, clock)
    if relaxed.value is None or instance.site_of_point is None:
        return Guessed(relaxed, None)
    if job.bicriteria_gamma is not None:
        return Guessed(
            relaxed,
            Lottery.bicriteria(consolidate(instance, relaxed.openings, job.bicriteria_gamma)),
        )
    return Guessed(relaxed, Lottery.of(consolidate(instance, relaxed.openings, GAMMA), instance.k))


@dataclass(frozen=True, eq=False)
class TrialJob:
    identity: tuple[int, ...]  # of the guess; with a trial's number, that trial's random stream
    numbers: tuple[int, ...]
    num_trials: int  # over all batches of the guess
    max_centers: int
    lottery: Lottery | None  # without one, a trial is a draw from the search's openings
    search: SearchJob | None  # without one, no top-up and no polish


@dataclass(frozen=True)
class Trial:
    number: int
    num_centers: int
    is_feasible: bool
    cost: float
    polished_cost: float | None


@dataclass(frozen=True, eq=False)
class Rounded:
    trials: tuple[Trial, ...]
    centers: Indices | None  # the batch's best feasible plan


def round_trials(instance: Instance, job: TrialJob, clock: Clock) -> Rounded:
    """Lines 8 and 9 of Algorithm 3, then top-up and polish. Draws again if every trial fails."""
    polisher = Polisher(instance, job.search, clock) if job.search and not clock.is_out else None
    trials, plans, numbers = [], [], list(job.numbers)
    for number in numbers:
        if job.lottery is not None:
            centers = job.lottery.draw(np.random.default_rng((*job.identity, number)))
        elif polisher is not None:
            centers = polisher.draw()
        else:
            break
        plan = instance.solution(centers)
        is_feasible = len(plan.centers) <= job.max_centers and bool(np.isfinite(plan.cost))
        found = [plan] if is_feasible else []
        if polisher is not None and len(plan.centers) <= instance.k:
            found.append(instance.solution(polisher.polish(plan.centers)))
        plans += found
        polished = min(each.cost for each in found) if polisher and found else None
        trials.append(Trial(number, len(plan.centers), is_feasible, plan.cost, polished))
        if plans and clock.is_out:
            break
        if not plans and number == numbers[-1] and len(numbers) < _MAX_REDRAWS:
            numbers.append(number + job.num_trials)
    best = min(plans, key=lambda plan: plan.rank, default=None)
    return Rounded(tuple(trials), None if best is None else best.centers)
