"""From a solved instance to the result of the user's problem."""

import math
from dataclasses import replace
from operator import attrgetter

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.clock import Clock
from fairclust.distances import Coordinates
from fairclust.distances.cosine import Cosine, directions
from fairclust.heuristics.fair_lloyd import fair_lloyd
from fairclust.model.decisions import Earlier
from fairclust.model.executor import LocalExecutor
from fairclust.model.options import Options
from fairclust.model.problem import ProblemData
from fairclust.model.proof import Proof, of_kind
from fairclust.model.result import Result, relative_gap
from fairclust.proofs.certificate import Certificate
from fairclust.solver.findings import SolverOutput
from fairclust.solver.phase_order import phases_of
from fairclust.solver.phases import with_phases
from fairclust.solver.presolve import Presolved
from fairclust.solver.reasons import with_reasons
from fairclust.solver.scoring import (
    check_underflow,
    concluded,
    with_deciding_group,
    with_free_centers,
    with_spare_centers,
)
from fairclust.solver.small_runs import scored
from fairclust.solver.steadying import steadied, with_moves


def postsolve(
    presolved: Presolved,
    output: SolverOutput,
    baseline: SolverOutput | None,
    options: Options,
    num_threads: int | None,
    clock: Clock,
    earlier: Earlier | None = None,
) -> Result:
    """Its small runs stay in this process, since they are on distances that no worker holds."""
    problem, executor = presolved.problem, LocalExecutor(num_threads)
    result, blind = _plans(presolved, output, baseline)
    if earlier is not None and options.method in ("best", "exact"):
        sites = earlier.sites[earlier.sites >= 0]
        result = steadied(result, problem, sites, options, executor, clock)
    is_plan, is_free = len(result.centers) <= problem.k, options.method == "centroids"
    if is_free:
        result, blind = with_centroids(problem, result, blind, clock)
    elif blind and is_plan and _has_less_total(result, blind):  # the baseline has a gap too
        blind = result
    bound = min(output.bound, result.objective) if is_plan else output.bound
    gap = relative_gap(result.objective, bound) if is_plan else math.inf
    is_reached = gap <= options.target_gap and not is_free
    fault = output.fault or (baseline and baseline.fault)
    is_late = output.was_cut_short or (is_free and clock.is_out)
    result = replace(
        result,
        method=options.method,
        seed=options.seed,
        status="gap_reached" if is_reached else fault or ("time_limit" if is_late else "converged"),
        proofs=_restored(presolved, output.proofs, bound),
        lower_bound=bound,
        gap=gap if math.isfinite(gap) else None,
        guesses=output.guesses,
        trials=output.trials,
        progress=output.progress,
        warnings=tuple(
            dict.fromkeys(
                [*result.warnings, *output.warnings, *(baseline.warnings if baseline else ())]
            )
        ),
    )
    if fewest := output.fewest:
        proof = fewest.proof and fewest.proof.restored(presolved.merging)
        result = replace(result, min_centers=fewest.count, target_proof=proof)
    if blind:
        result = replace(result, baseline_costs=blind.group_costs, baseline=blind.siting)
    if is_free:
        result = _with_free_bound(presolved, output, result)
    if not options.follows_paper:  # the paper's rounding often opens fewer
        result = with_spare_centers(result, problem)
    result = with_deciding_group(result, problem)
    if earlier is not None and not is_free:
        result = with_moves(result, earlier)
    if problem.num_phases is not None:
        result = with_phases(result, problem, phases_of(result, problem, options, executor, clock))
    return concluded(with_reasons(result, problem), problem)


def _plans(
    presolved: Presolved, output: SolverOutput, baseline: SolverOutput | None
) -> tuple[Result, Result | None]:
    """The run's own, and the baseline."""
    result = scored(presolved, output)
    if baseline is None:
        return result, None
    blind, total = scored(presolved, baseline), presolved.blind
    check_underflow(total.plan(baseline.centers), total.weights, total.p)
    # The baseline was a hint, which under capacities has no assignment.
    is_better = presolved.problem.capacities and blind.objective < result.objective
    return blind if is_better else result, blind


def _has_less_total(result: Result, blind: Result) -> bool:
    """With p = ∞ the baseline has the least total distance, which is no cost of the result's."""
    if math.isinf(result.p):
        return False
    own, other = (each.everyones_cost(each.siting, each.group_costs) for each in (result, blind))
    return own < other


def _restored(presolved: Presolved, proofs: tuple[Proof, ...], bound: float) -> tuple[Proof, ...]:
    """Those that can be stored, in a fixed order. Rounding may have put prices above the cost."""
    certificate = Certificate.among(proofs)
    certificate = replace(certificate, bound=min(certificate.bound, bound))
    kept = certificate, of_kind(proofs, "cuts"), of_kind(proofs, "tree"), of_kind(proofs, "boxes")
    return tuple(proof.restored(presolved.merging) for proof in kept if proof)


def _with_free_bound(presolved: Presolved, output: SolverOutput, result: Result) -> Result:
    # Prices without radii bound one weighted k-means cost. The best points as centers cost at most
    # twice as much as the best free centers, so half of that bound holds for those.
    certificate = replace(Certificate.among(result.proofs), bound=0.0)
    if output.plain_certificate is not None and presolved.problem.site_of_point is not None:
        plain = output.plain_certificate.restored(presolved.merging)
        certificate = replace(plain, bound=min(plain.bound / 2, result.fair_cost))
    return replace(result, proofs=(certificate,), lower_bound=certificate.bound, gap=None)


def with_centroids(
    problem: ProblemData, fair: Result, blind: Result | None, clock: Clock
) -> tuple[Result, Result | None]:
    """The baseline is ordinary k-means. Neither plan is beaten by the other at its own aim."""
    fair = _moved(problem, fair, problem.weights, "fair_cost", clock)
    if blind is None:
        return fair, None
    total = csr_array((problem.weights @ problem.totals)[:, None])
    means = [_moved(problem, start, total, "overall_cost", clock) for start in (blind, fair)]
    blind = min(means, key=attrgetter("overall_cost"))
    return min(fair, blind, key=attrgetter("fair_cost")), blind


def _moved(
    problem: ProblemData, start: Result, weights: csr_array, aim: str, clock: Clock
) -> Result:
    """Lloyd's steps for the groups of `weights`. `aim` names the cost that they lower."""
    distances, axes = problem.as_solved().distances, problem.axes
    assert isinstance(distances, Coordinates)
    assert axes is not None
    centers = (start.center_coordinates - axes.shift) / axes.spread
    onto = directions if isinstance(problem.distances, Cosine) else np.asarray
    centers, _ = fair_lloyd(distances.points, weights, onto(centers), start.is_fixed, clock, onto)
    # Rounding to the user's units can undo the gain.
    places = centers * axes.spread + axes.shift, start.center_coordinates
    return min((with_free_centers(start, problem, each) for each in places), key=attrgetter(aim))
