"""The plan as it stands: the open sites alone, scored like any other."""

from dataclasses import replace

from fairclust.model.problem import ProblemData
from fairclust.model.result import Result
from fairclust.solver.scoring import score


def with_today(result: Result, problem: ProblemData) -> Result:
    """Only where a plan adds to open sites.

    Today need not keep to a limit or to capacities, so everyone goes to the nearest open site.
    """
    if not len(problem.fixed) or result.is_fixed.all():
        return result
    question = replace(problem.question, max_distance=None)
    today = score(replace(problem, question=question), problem.fixed)
    return replace(result, today=today.siting, today_costs=today.group_costs)
