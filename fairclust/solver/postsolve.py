"""From a solved instance to the result of the user's problem."""

import math
from dataclasses import dataclass, replace

import numpy as np

from fairclust.base.arrays import Indices
from fairclust.base.clock import Clock
from fairclust.capacity.settling import settle
from fairclust.distances import Coordinates
from fairclust.model.options import Options
from fairclust.model.plan import Assignment
from fairclust.model.proofs import CutProof, TreeProof
from fairclust.model.result import (
    Certificate,
    GuessRecord,
    Result,
    Status,
    Step,
    TrialRecord,
    relative_gap,
)
from fairclust.search.centroids import fair_lloyd
from fairclust.solver.presolve import Presolved
from fairclust.solver.scoring import (
    check_underflow,
    score,
    score_assigned,
    with_deciding_group,
    with_free_centers,
    with_spare_centers,
)


@dataclass(frozen=True, eq=False)
class SolverOutput:
    """What a run found, in the instance's terms."""

    centers: Indices
    bound: float
    certificate: Certificate
    plain_certificate: Certificate | None  # the best without radii
    cut_proof: CutProof | None
    tree_proof: TreeProof | None
    guesses: tuple[GuessRecord, ...]
    trials: tuple[TrialRecord, ...]
    steps: tuple[Step, ...]
    warnings: tuple[str, ...]
    was_cut_short: bool
    has_lost_workers: bool = False
    min_centers: int | None = None
    target_proof: TreeProof | None = None
    assigned: Indices | None = None  # (points,) each one's center, under capacities

    def with_plan_of(self, other: "SolverOutput") -> "SolverOutput":
        return replace(self, centers=other.centers, assigned=other.assigned)


def scored(presolved: Presolved, output: SolverOutput) -> Result:
    """The output's plan on the user's problem."""
    problem, centers = presolved.problem, presolved.sites[output.centers]
    if problem.room is None or output.assigned is None:
        return score(problem, centers)
    sites = np.full(len(problem.point_ids), -1)
    sites[presolved.points] = presolved.sites[output.assigned]
    plan = settle(problem.distances, problem.room, Assignment(np.sort(centers), sites))
    return score_assigned(problem, plan)


def postsolve(
    presolved: Presolved,
    output: SolverOutput,
    baseline: SolverOutput | None,
    options: Options,
    clock: Clock,
) -> Result:
    problem = presolved.problem
    result, blind = scored(presolved, output), baseline and scored(presolved, baseline)
    if blind and problem.room and blind.objective < result.objective:  # a hint has no assignment
        result = blind
    is_plan = len(result.centers) <= problem.k
    bound = min(output.bound, result.objective) if is_plan else output.bound
    certificate = replace(output.certificate, bound=min(output.certificate.bound, bound))
    gap = relative_gap(result.objective, bound) if is_plan else math.inf
    is_reached = gap <= options.target_gap
    result = replace(
        result,
        method=options.method,
        seed=options.seed,
        status="gap_reached" if is_reached else _ending(output, output.was_cut_short),
        certificate=presolved.restore(certificate),
        lower_bound=bound,
        gap=gap if math.isfinite(gap) else None,
        guesses=output.guesses,
        trials=output.trials,
        steps=output.steps,
        warnings=(*result.warnings, *output.warnings),
    )
    if baseline and blind:
        total = presolved.blind
        check_underflow(total.plan(baseline.centers), total.weights, total.p)
        result = replace(result, baseline_costs=blind.group_costs, baseline=blind.siting)
    if options.method == "centroids":
        result = _free_centers(presolved, output, result, clock)
    else:
        result = _with_cut_proofs(presolved, output, result)
    if not options.follows_paper:  # the paper's rounding often opens fewer
        result = with_spare_centers(result, problem)
    return with_deciding_group(result)


def _with_cut_proofs(presolved: Presolved, output: SolverOutput, result: Result) -> Result:
    cuts, tree = output.cut_proof, output.tree_proof
    return replace(
        result,
        cut_proof=cuts and replace(cuts, cuts=presolved.restore_cuts(cuts.cuts)),
        tree_proof=tree and presolved.restore_tree(tree),
        min_centers=output.min_centers,
        target_proof=output.target_proof and presolved.restore_tree(output.target_proof),
    )


def _ending(output: SolverOutput, is_late: bool) -> Status:
    return "workers_lost" if output.has_lost_workers else "time_limit" if is_late else "converged"


def _free_centers(
    presolved: Presolved, output: SolverOutput, result: Result, clock: Clock
) -> Result:
    problem = presolved.problem
    distances, axes = problem.distances, problem.axes
    assert isinstance(distances, Coordinates)
    assert axes is not None
    centers = distances.sites[result.center_indices]
    centers, _ = fair_lloyd(distances.points, problem.weights, centers, result.is_fixed, clock)
    moved = with_free_centers(result, problem, centers * axes.spread + axes.shift)
    if moved.fair_cost > result.fair_cost:  # rounding to the user's units undid the gain
        moved = with_free_centers(result, problem, result.center_coordinates)
    result = moved
    # Prices without radii bound one weighted k-means cost. The best points as centers cost at most
    # twice as much as the best free centers, so half of that bound holds for those.
    certificate = replace(result.certificate, bound=0.0)
    if output.plain_certificate is not None and problem.site_of_point is not None:
        plain = presolved.restore(output.plain_certificate)
        certificate = replace(plain, bound=min(plain.bound / 2, result.fair_cost))
    return replace(
        result,
        certificate=certificate,
        lower_bound=certificate.bound,
        status=_ending(output, clock.is_out or output.was_cut_short),
    )
