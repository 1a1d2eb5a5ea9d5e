"""The two kinds of task that a run fans out: a guess, and a batch of rounding trials."""

from dataclasses import dataclass

import numpy as np

from fairclust.base.arrays import Indices
from fairclust.base.clock import Clock
from fairclust.bounds.cluster_lp.benders import LpSolution, StoppingRule, WarmStart, cluster_lp
from fairclust.bounds.cluster_lp.radii import Radii, delta
from fairclust.heuristics.local_search import SearchTask
from fairclust.heuristics.rounding.consolidation import consolidate
from fairclust.heuristics.rounding.randomized import GAMMA, RoundingDistribution
from fairclust.heuristics.search import CrossoverSearch
from fairclust.model.instance import Instance


@dataclass(frozen=True, eq=False)
class GuessTask:
    guess: float
    uses_delta: bool  # the paper's radii 2Δ, in place of ρ
    bicriteria_gamma: float | None
    warm: WarmStart
    rule: StoppingRule


@dataclass(frozen=True, eq=False)
class GuessOutput:
    lp: LpSolution
    distribution: RoundingDistribution | None  # if the LP is feasible, in the paper's setting


def solve_guess(instance: Instance, task: GuessTask, clock: Clock) -> GuessOutput:
    """Lines 3 to 7 of Algorithm 3: ClusterLP, both consolidations, the forest and S."""
    if clock.is_out and task.rule.stops_at_guess:  # it waited for a worker, and is only for a bound
        warm = task.warm
        return GuessOutput(LpSolution("stopped", None, warm.openings, warm.dual, 0.0, 0.0), None)
    if task.uses_delta:
        radii = Radii(instance, task.guess, 2 * delta(instance, task.guess, clock))
    else:
        radii = Radii(instance, task.guess)
    lp = cluster_lp(instance, radii, task.warm, task.rule, clock)
    if lp.value is None or instance.site_of_point is None:
        return GuessOutput(lp, None)
    if task.bicriteria_gamma is not None:
        return GuessOutput(
            lp,
            RoundingDistribution.bicriteria(
                consolidate(instance, lp.openings, task.bicriteria_gamma)
            ),
        )
    return GuessOutput(
        lp, RoundingDistribution.of(consolidate(instance, lp.openings, GAMMA), instance.k)
    )


@dataclass(frozen=True, eq=False)
class TrialTask:
    stream: tuple[int, ...]  # of the guess; with a trial's number, that trial's random stream
    numbers: tuple[int, ...]
    num_trials: int  # over all batches of the guess
    max_centers: int
    distribution: (
        RoundingDistribution | None
    )  # without one, a trial is a draw from the search's openings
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
        if not plans and number == numbers[-1] and len(numbers) < instance.params.paper.max_redraws:
            numbers.append(number + task.num_trials)
    best = min(plans, key=lambda plan: plan.rank, default=None)
    return TrialBatch(tuple(trials), None if best is None else best.centers)
