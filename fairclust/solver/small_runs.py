"""A run's plan on its problem, and whole runs on the few sites of a plan or two."""

from dataclasses import replace

import numpy as np

from fairclust.base.clock import Clock
from fairclust.distances import Matrix
from fairclust.distances.roads.times import RoadTimes
from fairclust.model.executor import Executor
from fairclust.model.options import Options
from fairclust.model.plan import Assignment
from fairclust.model.problem import ProblemData
from fairclust.model.result import Result
from fairclust.solver import recipes
from fairclust.solver.capacitated.assignment import reassign
from fairclust.solver.findings import SolverOutput
from fairclust.solver.presolve import Presolved, presolve
from fairclust.solver.scoring import score, score_assigned
from fairclust.solver.state import RunState

_MOST_HELD_PAIRS = 1 << 26


def scored(presolved: Presolved, output: SolverOutput) -> Result:
    """The output's plan on the user's problem."""
    problem, centers = presolved.problem, presolved.sites[output.centers]
    if len(closable := problem.rules.closable):  # no more close than were asked for
        centers = problem.allowed.completed(np.append(centers, closable))
    assert not problem.rules.are_binding or problem.allowed.allows(centers), "a rule is broken"
    if problem.capacities is None:
        return score(problem, centers)
    sites = np.full(len(problem.point_ids), -1)
    if output.assigned is not None:  # else all have room at their nearest centers
        sites[presolved.points] = np.append(presolved.sites, -1)[output.assigned]
    plan, cutoff = Assignment(np.sort(centers), sites), problem.question.longest_served
    return score_assigned(problem, reassign(problem.distances, problem.capacities, plan, cutoff))


def with_held_times(problem: ProblemData) -> ProblemData:
    """Times on roads would else be searched for again and again."""
    times = problem.distances
    if isinstance(times, RoadTimes) and times.num_points * times.num_sites <= _MOST_HELD_PAIRS:
        return replace(problem, distances=Matrix(times.block(np.arange(times.num_sites))))
    return problem


def solved_among(
    problem: ProblemData, options: Options, executor: Executor, clock: Clock
) -> Result:
    """A plan without a proof, to the gap and with the seed of the options."""
    settings = Options(gap=options.target_gap, seed=options.seed, time_limit=options.time_limit)
    presolved = presolve(with_held_times(problem), settings, clock)
    instance = presolved.instance.with_fairness(problem.question.fairness)
    run = RunState(instance, settings, executor, clock, None, [])
    return scored(presolved, run.follow(recipes.for_problem(instance, settings)).output())
