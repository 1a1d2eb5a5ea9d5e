"""The order in which to build a plan: each phase is the same problem among the plan's centers."""

from dataclasses import replace

import numpy as np

from fairclust.base.arrays import Indices
from fairclust.base.clock import Clock
from fairclust.model.executor import Executor
from fairclust.model.options import Options
from fairclust.model.problem import ProblemData
from fairclust.model.result import Result
from fairclust.model.rules import Rules
from fairclust.solver.phases import phase_limits
from fairclust.solver.small_runs import solved_among, with_held_times

_NO_ROUTE = 10  # times the longest trip of the whole plan, while an early phase leaves someone out


def phases_of(
    result: Result, problem: ProblemData, options: Options, executor: Executor, clock: Clock
) -> Indices:
    """(centers,) from 1, and 0 for an open site. The first phase is made as good as it can be."""
    assert problem.num_phases is not None
    own, count = _among_centers(result, problem), problem.num_phases
    phases = np.where(result.is_fixed, 0, count)
    for phase, most in enumerate(phase_limits(result, count)[:-1], 1):
        built = np.flatnonzero(phases < phase)
        step = replace(own, fixed=built, k=int(result.is_fixed.sum() + most), rules=Rules())
        if result.budget is not None:
            rules = Rules(own.rules.costs, most, None, True, built[phases[built] > 0])
            step = replace(step, rules=rules, k=len(phases))
        if step.allowed.k > len(built):
            share = clock.share(1 / (count - phase))
            found = solved_among(step, options, executor, share).center_indices
            found = step.allowed.completed(np.append(found, np.arange(len(phases))))
            phases[np.setdiff1d(found, built)] = phase
    return phases


def _among_centers(result: Result, problem: ProblemData) -> ProblemData:
    """An early phase need not keep to --max-distance, nor reach everyone."""
    own = replace(problem, rules=Rules(problem.rules.costs)).among(result.center_indices)
    centers, distances = np.arange(len(result.centers)), with_held_times(own).distances
    question = replace(problem.question, max_distance=None, target=None)
    if not question.rule.allows_no_route and distances.has_holes(centers):
        blocks = (block for _, block in distances.blocks())
        longest = max(float(block.max(where=block < np.inf, initial=0)) for block in blocks)
        question = replace(question, cutoff=_NO_ROUTE * longest or 1.0)
    return replace(own, distances=distances, question=question, num_phases=None)
