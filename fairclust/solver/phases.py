"""How large the phases of a plan are, and its figures after each."""

import math
from dataclasses import replace

import numpy as np

from fairclust.base.arrays import Indices
from fairclust.base.errors import InputError
from fairclust.model.decisions import Phase
from fairclust.model.problem import ProblemData
from fairclust.model.result import Result
from fairclust.model.site_constraints import is_affordable
from fairclust.solver.scoring import score


def phase_limits(result: Result, count: int) -> list[float]:
    """How many new centers are built by the end of each phase, or with a budget what is spent."""
    if result.budget is not None:
        return [(result.spent or 0) * (phase / count) for phase in range(1, count + 1)]
    size, rest = divmod(len(result.new_centers), count)
    return [phase * size + min(phase, rest) for phase in range(1, count + 1)]


def with_phases(result: Result, problem: ProblemData, phases: Indices) -> Result:
    """With each phase's figures. Refuses an order whose steps are not of the sizes asked for."""
    assert problem.num_phases is not None
    count, costs, figures = problem.num_phases, result.center_costs, []
    if not np.array_equal(phases == 0, result.is_fixed) or phases.min() < 0 or phases.max() > count:
        raise InputError("A new center has no phase, or an open site has one.")
    free = replace(problem, question=replace(problem.question, max_distance=None))
    for phase, most in enumerate(phase_limits(result, count), 1):
        is_new, centers = (phases > 0) & (phases <= phase), result.center_indices[phases <= phase]
        is_right = is_new.sum() == most
        if result.budget is not None and costs is not None:
            is_right = is_affordable(math.fsum(costs[is_new]), most)
        if not is_right:
            raise InputError(f"Phase {phase} has the wrong number of centers, or costs too much.")
        spent = None if costs is None else math.fsum(costs[phases == phase])
        figures.append(Phase(phase, len(centers), None, None, None, None, spent))
        own = result if phase == count else score(free, centers) if len(centers) else None
        if own is not None and math.isfinite(own.fair_cost):
            mean = None if math.isnan(own.mean_trip) else own.mean_trip
            known = own.fair_cost, own.overall_cost, own.worst_group, mean
            figures[-1] = Phase(phase, len(centers), *known, spent)
    return replace(result, center_phases=phases, phases=tuple(figures))
