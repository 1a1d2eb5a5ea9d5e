"""A user's own plan. Under capacities, its points are assigned first."""

from dataclasses import replace

import numpy as np

from fairclust.base.arrays import Indices
from fairclust.base.clock import Clock
from fairclust.base.errors import InputError, listed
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


def evaluate_plan(problem: ProblemData, centers: Indices, is_whole: bool = False) -> Result:
    """A list without any open site adds to them, unless it is known to be the whole plan."""
    omitted = np.setdiff1d(problem.fixed, centers)
    if len(omitted) and (is_whole or len(omitted) < len(problem.fixed)):
        noun, them = ("site", "it") if len(omitted) == 1 else ("sites", "them")
        raise InputError(
            f"The plan leaves out the open {noun} {listed(problem.site_ids[omitted], 20)}, but "
            f"open sites stay open. To score it without {them}, take {them} out of --fixed, "
            f"--fixed-column or --existing. To keep {them}, add {them} to the plan, or list only "
            "the new sites in --centers."
        )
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
