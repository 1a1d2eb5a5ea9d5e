"""What a stored result proves about the optimum, and whether its bounds keep to that."""

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from fairclust.model.executor import Executor, LocalExecutor
from fairclust.model.plan import least_cost
from fairclust.model.problem import ProblemData
from fairclust.model.proof import Check, Proof
from fairclust.model.result import Result
from fairclust.model.sorted_problem import SortedProblem
from fairclust.params import DEFAULT_PARAMS, SolverParams
from fairclust.proofs.certificate import Certificate

_TOLERANCE = 1e-7  # sums in another order, or on another machine
_NOISE = 1e-13  # of the prices' sum: a tenth of what `bound_value` has taken off
_COLUMNS = {"cuts": "cut_bound", "tree": "branched_bound", "boxes": "box_bound"}


@dataclass(frozen=True)
class BoundVerdict:
    bound: float
    faults: tuple[str, ...]
    unproved_bound: float | None  # a higher bound that the result may state, and gives no proof of


def check_bounds(
    problem: ProblemData,
    result: Result,
    is_timed: bool = False,
    params: SolverParams = DEFAULT_PARAMS,
    executor: Executor | None = None,
) -> BoundVerdict:
    """`result` has the request's method, the recomputed costs, and the bounds as stored.

    Where capacities rule out no plan, a proof may leave them out or heed them.
    """
    problem = problem.as_solved()
    arguments = result, is_timed, params, executor or LocalExecutor()
    verdict = _check_all(free := problem.without_idle_capacities(), *arguments)
    return _check_all(problem, *arguments) if verdict.faults and free is not problem else verdict


def _check_all(
    problem: ProblemData, result: Result, is_timed: bool, params: SolverParams, executor: Executor
) -> BoundVerdict:
    problem, checks = replace(problem.plain, k=result.k), []

    @cache
    def subject_of(is_blended: bool) -> SortedProblem:
        own = problem.blended() if is_blended else problem
        return SortedProblem.of(own, result.center_indices, params)

    for proof in result.proofs:
        subject = subject_of(proof.needs_blending and problem.question.fairness < 1)
        if isinstance(proof, Certificate):
            checks.append(_check_certificate(subject, result, proof, is_timed, executor))
        else:
            checks.append(_check_cuts(subject, result, proof, executor))
    faults = [check.fault for check in checks if check.fault]
    faults += _target_faults(problem, result, params, executor)
    stated, unproved = max(proof.bound for proof in result.proofs), None
    # Only a plan of another kind can cost less than a bound, but for the last digit.
    highest = math.inf if result.gap is None else result.objective
    if result.method == "exact" and stated < result.lower_bound <= result.objective:
        unproved = result.lower_bound  # its tree was too large to keep, or is of format 1
    elif result.lower_bound > stated:
        faults.append("The lower bound is above what is certified.")
    elif result.lower_bound != min(stated, highest):
        faults.append("The lower bound is not the certified one.")
    return BoundVerdict(max(check.proved for check in checks), tuple(faults), unproved)


def _check_certificate(
    subject: SortedProblem,
    result: Result,
    certificate: Certificate,
    is_timed: bool,
    executor: Executor,
) -> Check:
    """The stated bound must be what the prices give, neither more nor, as a rule, less."""
    problem, stated = subject.problem, certificate.bound
    if (check := certificate.check(subject, executor)).fault:
        return check
    proved = check.proved
    if result.method == "centroids":  # see `postsolve`: half holds for free centers
        is_halvable = problem.site_of_point is not None and np.isinf(certificate.radii).all()
        proved = proved / 2 if is_halvable else 0.0
    # A run states 0 where its certificate underflows, or was not made for free centers.
    may_waive = result.method == "centroids" or proved < least_cost(problem.weights)
    size = float(np.abs(certificate.prices).sum())
    least, most = proved - _TOLERANCE * size, proved + _NOISE * size * (proved > 0)
    # Under a time limit, a large run may state what upper bounds on the gains prove.
    least = 0.0 if is_timed and subject.instance.strategy.skips_far_pairs else least
    is_whole = stated >= max(least, 0) or (may_waive and stated == 0)
    if is_whole and stated <= min(most, max(proved, certificate.guess)) * (1 + _TOLERANCE):
        return Check(proved)
    return Check(proved, f"The certificate proves {proved:.10g}, not {stated:.10g}.")


def _check_cuts(subject: SortedProblem, result: Result, proof: Proof, executor: Executor) -> Check:
    name = _COLUMNS[proof.kind]
    if result.method in ("centroids", "evaluate"):
        return Check(0.0, f"A result of {result.method} can have no {name}.")
    if (check := proof.check(subject, executor)).fault:
        return Check(0.0, f"The {name} {proof.bound:.10g} is not proved: {check.fault}.")
    return check


def _target_faults(
    problem: ProblemData, result: Result, params: SolverParams, executor: Executor
) -> list[str]:
    target, proof, count = result.question.target, result.target_proof, result.min_centers
    if target is None or result.method == "evaluate":
        return ["Only a search for a target has min_centers."] * (bool(proof) or count is not None)
    if not result.question.is_met(result.fair_cost):
        return ["The plan does not meet the target."]
    least = max(1, len(problem.fixed))
    if count is None or not least <= count <= result.k or (count > least) != bool(proof):
        return ["min_centers is out of range, or does not go with its proof."]
    if proof is None:
        return []
    fewer = replace(problem, k=count - 1)
    fault = proof.check(SortedProblem.of(fewer, result.center_indices, params), executor).fault
    fault = fault or ("its bound is below the target" if proof.bound < target else None)
    return [f"It is not proved that {count - 1} centers are too few: {fault}."] * bool(fault)
