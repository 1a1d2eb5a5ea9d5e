"""A user's own plan. Under capacities, its points are assigned first."""

from dataclasses import replace

import numpy as np

from fairclust.base.arrays import Indices
from fairclust.base.clock import Clock
from fairclust.heuristics.capacitated.bin_packing import check_capacities
from fairclust.model.executor import LocalExecutor
from fairclust.model.options import Options
from fairclust.model.plan import Assignment
from fairclust.model.problem import ProblemData
from fairclust.model.result import Result
from fairclust.model.rules import Rules
from fairclust.solver.presolve import presolve
from fairclust.solver.scoring import score_assigned, score_given
from fairclust.solver.solve import solve_presolved
from fairclust.solver.today import with_today


def evaluate_plan(problem: ProblemData, centers: Indices) -> Result:
    nearest = score_given(problem, centers)
    if problem.capacities is None:
        return with_today(nearest, problem)
    centers = nearest.center_indices
    problem, options, clock = replace(problem, k=len(centers)), Options(), Clock()
    check_capacities(given := replace(problem, fixed=centers, rules=Rules()), is_given=True)
    presolved = presolve(given, options, clock)
    found = solve_presolved(presolved, options, LocalExecutor(), clock)
    sites = np.where(found.labels < 0, -1, centers[found.labels])
    return with_today(score_assigned(problem, Assignment(centers, sites)), problem)
