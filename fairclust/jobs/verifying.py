"""Recompute a stored result's costs and bound from its inputs, without solving."""

import math
import tempfile
from dataclasses import dataclass

import numpy as np

from fairclust.arrays import Floats, Indices
from fairclust.clock import Clock
from fairclust.distances import Coordinates, Distances, Subset
from fairclust.distances.metric import is_metric
from fairclust.errors import InputError, listed
from fairclust.problem import Problem
from fairclust.relaxation.certificate import GainJob, best_gains, bound_value, site_gains
from fairclust.request import Inputs
from fairclust.result import Certificate, Result, relative_gap
from fairclust.solution import Solution
from fairclust.tables.ids import IdIndex
from fairclust.tables.inputs import content_hashes, stage
from fairclust.tables.publishing import read_stored, read_summary
from fairclust.tables.storage import Place

_TOLERANCE = 1e-7


@dataclass(frozen=True)
class Verdict:
    fair_cost: float
    proved_bound: float
    faults: tuple[str, ...]
    notes: tuple[str, ...]


def verify(folder: Place, moved: dict[str, str]) -> Verdict:
    """`moved` gives the new paths of inputs that are no longer where the result says."""
    stored = read_stored(folder)
    asked = {key: value for key, value in stored.request.items() if key in Inputs.model_fields}
    inputs = Inputs.checked(**asked | moved)
    hashes = content_hashes(inputs)
    for name, value in hashes.items():
        if value != stored.hashes[name]:
            raise InputError(
                f"{Place.of(getattr(inputs, name))} is not the file that this result was made "
                "from. "
                f"Name that file with --{name}."
            )
    with tempfile.TemporaryDirectory() as scratch:
        problem = stage(inputs, hashes, Place.of(scratch)).finish()
        return _judge(problem, stored.result, read_summary(folder) or {}, stored.request["gamma"])


def _judge(problem: Problem, result: Result, summary: dict[str, float], gamma: float) -> Verdict:
    if result.group_names != problem.group_names or not np.array_equal(
        result.point_ids, problem.point_ids
    ):
        return Verdict(
            math.nan, 0.0, ("The points or the groups are not those of the inputs.",), ()
        )
    solution, assigned, has_fixed = _recompute(problem, result)
    allowed = problem.k / (1 - gamma) + 1e-9 if result.method == "bicriteria" else problem.k
    certificate, faults = result.certificate, list[str]()
    proved = _proved_bound(problem, certificate, faults)
    if result.method == "centroids":  # see `conclusion`: half holds for free centers
        is_halvable = problem.site_of_point is not None and np.isinf(certificate.radii).all()
        proved = proved / 2 if is_halvable else 0.0
    gap = relative_gap(solution.cost, result.lower_bound)
    is_branched = result.lower_bound > certificate.bound
    checks = {
        "The plan has too many centers.": len(result.centers) <= allowed,
        "A fixed site is not open.": has_fixed,
        "The assignments' distances are wrong.": _close(result.distances, solution.distances),
        "A point is not assigned to its nearest center.": _close(assigned, solution.distances),
        "The group costs are wrong.": _close(result.group_costs, solution.group_costs),
        "The fair cost is wrong.": _close(summary["fair_cost"], solution.cost),
        "The gap is wrong.": result.gap is None or _close(1 + result.gap, 1 + gap),
        f"The certificate proves {proved:.10g}, not {certificate.bound:.10g}.": (
            certificate.bound <= proved * (1 + _TOLERANCE)
        ),
        "The lower bound is above what is certified.": not is_branched
        or (result.method == "exact" and result.lower_bound <= solution.cost * (1 + _TOLERANCE)),
    }
    faults += [fault for fault, holds in checks.items() if not holds]
    note = f"The bound {result.lower_bound:.10g} rests on branching, which is not repeated here."
    return Verdict(solution.cost, proved, tuple(faults), (note,) if is_branched else ())


def _recompute(problem: Problem, result: Result) -> tuple[Solution, Floats, bool]:
    """The solution, each point's distance to its stated center, and if the fixed are open."""
    distances, axes = problem.distances, problem.axes
    index = IdIndex(problem.site_ids, "candidate sites")
    if result.method == "centroids" and isinstance(distances, Coordinates) and axes:
        centers = (result.center_coordinates - axes.shift) / axes.spread
        has_fixed = all(
            (centers == site).all(axis=1).any() for site in distances.sites[problem.fixed]
        )
        distances, sites = (
            Coordinates(distances.points, centers, "euclidean"),
            np.arange(len(centers)),
        )
    else:
        sites = index.named(result.centers, "centers.parquet")
        has_fixed = bool(np.isin(problem.fixed, sites).all())
    assigned = np.full(distances.num_points, np.inf)
    for place, block in distances.blocks(sites):
        points = np.flatnonzero((place.start <= result.labels) & (result.labels < place.stop))
        assigned[points] = block[result.labels[points] - place.start, points]
    return Solution.of(sites, distances, problem.weights, problem.p), assigned, has_fixed


def _proved_bound(problem: Problem, certificate: Certificate, faults: list[str]) -> float:
    multipliers, radii = certificate.multipliers, certificate.radii
    if not ((multipliers >= 0).all() and multipliers.sum() <= 1 + 1e-9):
        faults.append("The multipliers are negative, or add up to more than 1.")
        return 0.0
    if len(short := _short_radii(problem, certificate)):
        faults.append(
            f"The radii of {listed(problem.point_ids[short])} are too small for the guess."
        )
        return 0.0
    sites, weights = np.arange(problem.distances.num_sites), problem.weights @ multipliers
    # A point without demand need not be served, so its price proves nothing.
    prices = np.where(problem.has_demand, certificate.prices, 0)
    gains = site_gains(
        problem.distances, problem.p, GainJob(sites, prices, weights, radii), Clock()
    )
    assert gains is not None
    gained, _ = best_gains(gains, problem.k, problem.fixed, np.ones_like(sites))
    return max(0.0, min(certificate.guess, bound_value(prices, gained)))


def _short_radii(problem: Problem, certificate: Certificate) -> Indices:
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


def _among_points(problem: Problem) -> Distances | None:
    distances = problem.distances
    if isinstance(distances, Coordinates):
        return Coordinates(distances.points, distances.points, distances.metric)
    if problem.site_of_point is None:
        return None
    square = Subset(distances, np.arange(distances.num_points), problem.site_of_point)
    return square if is_metric(square, Clock()) else None


def _close(a: Floats | float, b: Floats | float) -> bool:
    scale = float(np.max(b, where=np.isfinite(b), initial=0))
    return bool(np.allclose(a, b, rtol=_TOLERANCE, atol=1e-9 * scale))
