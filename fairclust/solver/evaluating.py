"""A user's own plan. Under capacities, its points are assigned first."""

from dataclasses import replace

import numpy as np

from fairclust.base.arrays import Indices
from fairclust.base.clock import Clock
from fairclust.distances import Subset
from fairclust.heuristics.capacitated.bin_packing import check_capacities
from fairclust.model.executor import LocalExecutor
from fairclust.model.options import Options
from fairclust.model.plan import Assignment
from fairclust.model.problem import ProblemData
from fairclust.model.result import Result
from fairclust.solver.presolve import presolve
from fairclust.solver.scoring import score_assigned, score_given
from fairclust.solver.solve import solve_presolved


def evaluate_plan(problem: ProblemData, centers: Indices) -> Result:
    nearest, capacities = score_given(problem, centers), problem.capacities
    if capacities is None:
        return nearest
    centers, every = nearest.center_indices, np.arange(len(nearest.centers))
    check_capacities(capacities, len(centers), centers, problem.point_ids, is_given=True)
    given = replace(
        problem,
        distances=Subset(problem.distances, np.arange(len(problem.point_ids)), centers),
        k=len(centers),
        site_ids=problem.site_ids[centers],
        site_of_point=None,
        fixed=every,
        axes=None,
        site_names=None,
        capacities=replace(capacities, values=capacities.values[centers]),
    )
    options, clock = Options(), Clock()
    found = solve_presolved(presolve(given, options, clock), options, LocalExecutor(), clock)
    plan = Assignment(centers, np.where(found.labels < 0, -1, centers[found.labels]))
    return score_assigned(replace(problem, k=len(centers)), plan)
