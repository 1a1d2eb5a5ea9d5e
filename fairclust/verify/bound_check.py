"""What a stored result proves about the optimum, and whether its bounds keep to that."""

import math
from dataclasses import dataclass, replace

import numpy as np

from fairclust.base.arrays import Indices
from fairclust.base.clock import Clock
from fairclust.base.errors import listed
from fairclust.distances import Coordinates, Distances, Subset
from fairclust.distances.metric import is_metric
from fairclust.distances.trips import TripRule, lengths_of
from fairclust.model.executor import LocalExecutor
from fairclust.model.instance import Instance
from fairclust.model.plan import least_cost
from fairclust.model.problem import ProblemData
from fairclust.model.proofs import TreeProof
from fairclust.model.result import Certificate, Result
from fairclust.params import DEFAULT_PARAMS, SolverParams
from fairclust.proofs import knapsack
from fairclust.proofs.certificate import bound_value
from fairclust.proofs.screening import best_gains
from fairclust.verify.spatial_order import SortedProblem
from fairclust.verify.tree_check import fault_of

_TOLERANCE = 1e-7  # sums in another order, or on another machine
_NOISE = 1e-13  # of the prices' sum: a tenth of what `bound_value` has taken off


@dataclass(frozen=True)
class Proof:
    bound: float
    faults: tuple[str, ...]
    unproved_bound: float | None  # a higher bound that the result may state, and gives no proof of


def check_bounds(
    problem: ProblemData,
    result: Result,
    is_timed: bool = False,
    params: SolverParams = DEFAULT_PARAMS,
) -> Proof:
    """`result` has the request's method, the recomputed costs, and the bounds as stored."""
    problem = replace(problem.plain, k=result.k)
    certificate, stated = result.certificate, result.certified_bound
    faults = _certificate_faults(problem, certificate)
    ordered = SortedProblem.of(problem, result.center_indices, params)
    proved = 0.0 if faults else _certified_bound(problem, ordered, certificate)
    if result.method == "centroids":  # see `postsolve`: half holds for free centers
        is_halvable = problem.site_of_point is not None and np.isinf(certificate.radii).all()
        proved = proved / 2 if is_halvable else 0.0

    # A run states 0 where its certificate underflows, or was not made for free centers.
    may_waive = result.method == "centroids" or proved < least_cost(problem.weights)
    size = float(np.abs(certificate.prices).sum())
    least, most = proved - _TOLERANCE * size, proved + _NOISE * size * (proved > 0)
    # Under a time limit, a large run may state what upper bounds on the gains prove.
    least = 0.0 if is_timed and ordered.instance.is_large else least
    is_whole = stated >= max(least, 0) or (may_waive and stated == 0)
    if not (is_whole and stated <= min(most, max(proved, certificate.guess)) * (1 + _TOLERANCE)):
        faults.append(f"The certificate proves {proved:.10g}, not {stated:.10g}.")

    all_proved, all_stated = [proved], [stated]
    for name, proof in _by_cuts(problem, result).items():
        all_stated.append(proof.bound)
        if result.method in ("centroids", "evaluate"):
            faults.append(f"A result of {result.method} can have no {name}.")
        elif fault := fault_of(problem, ordered, proof):
            faults.append(f"The {name} {proof.bound:.10g} is not proved: {fault}.")
        else:
            all_proved.append(proof.bound)

    faults += _target_faults(problem, result, params)
    # Only a plan of another kind can cost less than a bound, but for the last digit.
    unproved, upper_bound = None, math.inf if result.gap is None else result.objective
    if result.method == "exact" and max(all_stated) < result.lower_bound <= result.objective:
        unproved = result.lower_bound  # its tree was too large to keep, or is of format 1
    elif result.lower_bound > max(all_stated):
        faults.append("The lower bound is above what is certified.")
    elif result.lower_bound != min(max(all_stated), upper_bound):
        faults.append("The lower bound is not the certified one.")
    return Proof(max(all_proved), tuple(faults), unproved)


def _target_faults(problem: ProblemData, result: Result, params: SolverParams) -> list[str]:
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
    fault = fault_of(fewer, SortedProblem.of(fewer, result.center_indices, params), proof)
    fault = fault or ("its bound is below the target" if proof.bound < target else None)
    return [f"It is not proved that {count - 1} centers are too few: {fault}."] * bool(fault)


def _by_cuts(problem: ProblemData, result: Result) -> dict[str, TreeProof]:
    """Under the names of their bounds."""
    proofs = {}
    if result.cut_proof is not None:
        proofs["cut_bound"] = TreeProof.unsplit(result.cut_proof, problem.distances.num_sites)
    if result.tree_proof is not None:
        proofs["branched_bound"] = result.tree_proof
    return proofs


def _certificate_faults(problem: ProblemData, certificate: Certificate) -> list[str]:
    multipliers, prices, guess = certificate.multipliers, certificate.prices, certificate.guess
    if not ((multipliers >= 0).all() and multipliers.sum() <= 1 + 1e-9):
        return ["The multipliers are negative, or add up to more than 1."]
    # A point without demand need not be served, so its price would prove nothing.
    if not np.isfinite(prices).all() or prices[~problem.is_served].any():
        return ["A price is not finite, or is put on a point without demand."]
    if math.isinf(problem.p) and (prices.any() or math.isfinite(guess)):
        return ["With p = inf, prices prove nothing."]
    if problem.capacities is not None and math.isfinite(guess):
        return ["With capacities, the certificate has no guess."]
    if not guess > 0 or math.isinf(guess) != (certificate.radii == np.inf).all():
        return ["The certificate must have both a positive guess and radii, or neither."]
    if len(short := _short_radii(problem, certificate)):
        return [f"The radii of {listed(problem.point_ids[short])} are too small for the guess."]
    return []


def _certified_bound(
    problem: ProblemData, ordered: SortedProblem, certificate: Certificate
) -> float:
    if not certificate.prices.any():
        return 0.0
    if problem.capacities is not None:
        return _bound_by_knapsacks(problem, certificate)
    gains = ordered.gains(certificate)
    gained, _ = best_gains(gains, problem.k, problem.fixed, ordered.instance.copies)
    return max(0.0, min(certificate.guess, bound_value(certificate.prices, gained)))


def _bound_by_knapsacks(problem: ProblemData, certificate: Certificate) -> float:
    once, k = np.ones(len(problem.site_ids), np.intp), min(problem.k, len(problem.site_ids))
    instance = Instance(
        problem.distances, problem.weights, k, problem.p, problem.fixed, once, None, None,
        DEFAULT_PARAMS, capacities=problem.capacities,
    )  # fmt: skip
    priced = knapsack.certify(instance, certificate, LocalExecutor(), Clock())
    assert priced is not None
    return max(0.0, priced.value)


def _short_radii(problem: ProblemData, certificate: Certificate) -> Indices:
    """The points whose radius a plan could pass at less than the guess."""
    radii, needed = certificate.radii, certificate.guess * (1 - 1e-9)
    points = np.flatnonzero(radii != np.inf)
    own = problem.weights.max(axis=1).toarray()[points] * radii[points].clip(0) ** problem.p
    points = points.compress(~(own >= needed))
    if not len(points) or (among := _among_points(problem)) is None:
        return points
    forced = [
        (np.maximum(radii[points[place], None] - block, 0) ** problem.p @ problem.weights).max(
            axis=1
        )
        for place, block in among.blocks(points)
    ]
    return points.compress(~(np.concatenate(forced) >= needed))


def _among_points(problem: ProblemData) -> Distances | None:
    distances = lengths_of(problem.distances)
    if isinstance(distances, Coordinates):
        among = Coordinates(distances.points, distances.points, distances.metric)
        # Under a rule, all that is known is that points at one place have the same trip.
        return among if distances is problem.distances else TripRule(max_distance=0).over(among)
    if problem.site_of_point is None:
        return None
    square = Subset(distances, np.arange(distances.num_points), problem.site_of_point)
    return square if is_metric(square, Clock()) else None
