"""The run: start, guess, round and reduce, over an executor."""

import math
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from fairclust.arrays import Floats, Indices
from fairclust.clock import Clock
from fairclust.distances import Coordinates
from fairclust.errors import InputError, listed
from fairclust.executor import Executor
from fairclust.options import Options
from fairclust.phases import start
from fairclust.phases.bounding import ascend
from fairclust.phases.branching import close_by_branching
from fairclust.phases.rounds import close_gap, paper_plan
from fairclust.phases.shaking import shake
from fairclust.phases.standing import Listener, Standing, relative_gap
from fairclust.problem import Problem
from fairclust.reduction import Reduction
from fairclust.result import Result
from fairclust.scoring import score, with_deciding_group, with_free_centers
from fairclust.search.centroids import fair_lloyd
from fairclust.search.cover import UncoveredError

_PAPER_METHODS = ("paper", "bicriteria")


def solve_problem(
    problem: Problem,
    options: Options,
    executor: Executor,
    clock: Clock,
    listener: Listener | None = None,
    hint: Indices | None = None,
) -> Result:
    """`hint` holds sites of the problem to start from."""
    check_method(problem, options)
    reduction = _reduce(problem, options, clock)
    baseline = None
    if options.baseline:
        baseline = _baseline(problem, options, executor, clock.share(0.3))
    own_clock = clock.share(0.85) if options.method == "centroids" else clock
    run = Standing(reduction.instance, options, executor, own_clock, listener, clock)
    hints = [reduction.site_of[sites] for sites in (hint, baseline) if sites is not None]
    try:
        plan = _run(run, hints)
    except UncoveredError as error:
        raise _uncovered(reduction, error) from None

    result = _conclude(reduction, run, plan)
    if baseline is not None:
        result = replace(result, baseline_costs=score(problem, baseline).group_costs)
    if options.method == "centroids":
        result = _free_centers(reduction, run, result, clock)
    return replace(with_deciding_group(result), seconds=clock.elapsed)


def _run(run: Standing, hints: list[Indices]) -> Indices:
    is_optimal = start.first_plan(run, hints)
    if not is_optimal:
        start.first_search(run)
    run.note("start")
    if is_optimal or run.cost == 0:
        return run.plan.centers
    ascend(run)
    if run.options.method in _PAPER_METHODS and run.cost > 0:
        if plan := paper_plan(run):
            return plan.centers
        run.warnings.append("No guess was rounded in time; this plan comes from the swap search.")
        return run.plan.centers
    if not run.is_over:
        close_gap(run)
    shake(run)
    if run.options.method == "exact" and not run.is_over:
        close_by_branching(run)
    start.top_up(run)
    return run.plan.centers


def check_method(problem: Problem, options: Options) -> None:
    """Refuse a method whose setting the problem plainly is not."""
    distances = problem.distances
    is_euclidean = isinstance(distances, Coordinates) and distances.metric == "euclidean"
    if options.method == "centroids" and not (is_euclidean and problem.p == 2):
        raise InputError(
            "--method centroids needs --p 2 and Euclidean features, since it takes means."
        )
    if _needs_metric(options) and (problem.site_of_point is None or len(problem.fixed)):
        raise InputError(
            f"{_paper_flag(options)} needs the paper's setting: the candidate sites are the points, "
            "and none is fixed. The default, --method best with --guesses grid, has no such limit."
        )


def _needs_metric(options: Options) -> bool:
    return options.method in _PAPER_METHODS or options.guesses == "all"


def _paper_flag(options: Options) -> str:
    return f"--method {options.method}" if options.method in _PAPER_METHODS else "--guesses all"


def _reduce(problem: Problem, options: Options, clock: Clock) -> Reduction:
    reduction = Reduction.of(problem, clock, _needs_metric(options))
    if _needs_metric(options) and reduction.instance.site_of_point is None:
        raise InputError(
            f"{_paper_flag(options)} needs a metric, and these distances are not one: they must be "
            "finite, symmetric, zero from a point to itself, and obey the triangle inequality. The "
            "default, --method best with --guesses grid, takes any distances."
        )
    return reduction


def _baseline(problem: Problem, options: Options, executor: Executor, clock: Clock) -> Indices:
    """The plan of least total cost, where every unit of demand counts the same."""
    demand = problem.weights @ (problem.group_totals / problem.weights.sum(axis=0))
    total = demand.sum(keepdims=True)
    blind = replace(
        problem, weights=csr_array(demand[:, None]), group_names=("all",), group_totals=total
    )
    settings = Options(seed=options.seed, gap=max(options.target_gap, 1e-3))
    return solve_problem(blind, settings, executor, clock).centers


def _conclude(reduction: Reduction, run: Standing, plan: Indices) -> Result:
    options, problem = run.options, reduction.problem
    result = score(problem, reduction.sites[plan])
    is_plan = len(result.centers) <= problem.k
    bound = min(run.bound, result.fair_cost) if is_plan else run.bound
    certificate = replace(run.certificate, bound=min(run.certificate.bound, bound))
    gap = relative_gap(result.fair_cost, bound) if is_plan else math.inf
    is_reached = gap <= options.target_gap
    return replace(
        result,
        method=options.method,
        seed=options.seed,
        status="gap_reached" if is_reached else "time_limit" if run.was_cut_short else "converged",
        certificate=reduction.restore(certificate),
        lower_bound=bound,
        gap=gap if math.isfinite(gap) else None,
        guesses=tuple(run.guesses),
        trials=tuple(run.trials),
        steps=tuple(run.steps),
        warnings=(*result.warnings, *run.warnings),
    )


def _free_centers(reduction: Reduction, run: Standing, result: Result, clock: Clock) -> Result:
    problem = reduction.problem
    distances, axes = problem.distances, problem.axes
    assert isinstance(distances, Coordinates)
    assert axes is not None
    centers: Floats = distances.sites[result.centers]
    centers, solution = fair_lloyd(
        distances.points, problem.weights, centers, result.is_fixed, clock
    )
    result = with_free_centers(result, problem, centers * axes.spread + axes.shift, solution)
    # Prices without radii bound one weighted k-means cost. The best points as centers cost at most
    # twice as much as the best free centers, so half of that bound holds for those.
    certificate = replace(result.certificate, bound=0.0)
    if run.priced is not None and problem.site_of_point is not None:
        plain = reduction.restore(run.priced.certificate)
        certificate = replace(plain, bound=min(plain.bound / 2, solution.cost))
    status = "time_limit" if clock.is_out or result.status == "time_limit" else "converged"
    return replace(result, certificate=certificate, lower_bound=certificate.bound, status=status)


def _uncovered(reduction: Reduction, error: UncoveredError) -> InputError:
    problem = reduction.problem
    names = listed(
        problem.point_ids[reduction.points[np.isin(reduction.merged_into, error.points)]]
    )
    verdict = "This is proved" if error.is_proved else "This is not proved: none was found"
    fixed = ", with the fixed ones," if len(problem.fixed) else ""
    return InputError(
        f"No {problem.k} sites{fixed} reach all points with demand. {verdict}. The best attempt "
        f"leaves out the points {names}. Raise --k, or supply more distances."
    )
