"""An earlier plan stays, unless the new one is better by more than the gap."""

from dataclasses import replace

import numpy as np

from fairclust.base.arrays import Indices
from fairclust.base.clock import Clock
from fairclust.base.errors import InputError
from fairclust.model.decisions import Earlier, Moves
from fairclust.model.executor import Executor
from fairclust.model.options import Options
from fairclust.model.plan import Assignment
from fairclust.model.problem import ProblemData
from fairclust.model.result import Result
from fairclust.report.wording import ROUNDING_ERROR, center_in_sentence
from fairclust.solver.scoring import score, score_assigned
from fairclust.solver.small_runs import solved_among

_LEAST_SECONDS = 5  # past a time limit, to fill the places of centers that are gone


def steadied(
    result: Result,
    problem: ProblemData,
    earlier: Indices,
    options: Options,
    executor: Executor,
    clock: Clock,
) -> Result:
    """`earlier` has the sites of that plan that are still candidates."""
    kept = np.union1d(earlier, problem.fixed)
    if len(kept) > problem.k or np.isin(kept, result.center_indices).all():
        return result
    try:
        old = _completed(result, problem, kept, options, executor, clock.at_least(_LEAST_SECONDS))
    except InputError:  # they make no plan today
        return result
    is_allowed = problem.allowed.allows(old.center_indices)
    is_allowed &= problem.question.is_met(old.fair_cost)
    most = np.array(_figures(result)) * (1 + options.target_gap + ROUNDING_ERROR)
    return old if is_allowed and (_figures(old) <= most).all() else result


def _figures(result: Result) -> list[float]:
    """The worst group's, the next one's and everyone's. A blend has weighed those already."""
    if result.question.fairness < 1:
        return [result.objective]
    figures = [*np.sort(result.group_costs)[-2:], result.overall_cost]
    if result.p < np.inf:
        figures.append(result.everyones_cost(result.siting, result.group_costs))
    return figures


def _completed(
    result: Result,
    problem: ProblemData,
    kept: Indices,
    options: Options,
    executor: Executor,
    clock: Clock,
) -> Result:
    """The kept centers, and in place of those that are gone the best of the new plan's."""
    if len(kept) >= len(result.centers) and problem.capacities is None:
        return score(problem, kept)
    sites, rules = np.union1d(kept, result.center_indices), problem.rules
    rules = replace(
        rules,
        required=np.setdiff1d(kept, problem.opened),
        closable=np.setdiff1d(rules.closable, kept),
    )
    k = max(len(kept), len(result.centers))
    question = replace(problem.question, target=None)
    step = replace(problem, fixed=kept, k=k, rules=rules, question=question, num_phases=None)
    step = step.among(sites)
    if step.allowed.required is None:
        raise InputError("The earlier plan breaks a rule.")
    found = solved_among(step, options, executor, clock)
    centers = sites[found.center_indices]
    if problem.capacities is None:
        return score(problem, centers)
    assigned = np.where(found.labels < 0, -1, centers[found.labels])
    return score_assigned(problem, Assignment(centers, assigned))


def with_moves(result: Result, earlier: Earlier) -> Result:
    left = np.flatnonzero(~np.isin(earlier.sites, result.center_indices))
    new = np.flatnonzero(~np.isin(result.center_indices, earlier.sites))
    joined = tuple(center_in_sentence(result, i) for i in new.tolist())
    return replace(
        result, moves=Moves(earlier.run_id, tuple(earlier.labels[i] for i in left), joined)
    )
