"""The Lagrangian bound that multipliers and prices prove, whatever produced them.

For a plan C that costs at most z, every point has a center within its radius. With
w = Σ_j μ_j·w_j, it follows that fair_cost(C) ≥ Σ_u w(u)·c(u,C) ≥ Σ_u λ_u − Σ_{v in C} gain(v).
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fairclust.base.arrays import Floats, Indices
from fairclust.base.clock import Clock
from fairclust.base.errors import listed
from fairclust.distances import Coordinates, Distances, Subset
from fairclust.distances.metric import is_metric
from fairclust.distances.trips import TripRule, lengths_of
from fairclust.model.executor import Executor
from fairclust.model.instance import Instance
from fairclust.model.merging import Merging
from fairclust.model.problem import ProblemData
from fairclust.model.proof import Check, Proof, ProofKind
from fairclust.model.site_constraints import Choice
from fairclust.model.sorted_problem import SortedProblem
from fairclust.proofs.gains import NO_SITES, GainTask, all_gains, bound_value
from fairclust.proofs.knapsack import all_knapsack_gains, capped_prices


@dataclass(frozen=True, eq=False)
class Certificate(Proof):
    """Lagrange multipliers, from which one pass over the distances gives a bound."""

    multipliers: Floats  # (groups,) μ ≥ 0, with a sum of at most 1
    prices: Floats  # (points,) λ
    radii: Floats  # (points,) infinite where there is no limit
    guess: float  # z; infinite without radii
    bound: float
    kind: ProofKind = "certificate"

    @staticmethod
    def among(proofs: Iterable[Proof]) -> "Certificate":
        """Every run and every result has one, if only the trivial one."""
        return next(proof for proof in proofs if isinstance(proof, Certificate))

    @property
    def needs_blending(self) -> bool:
        return math.isfinite(self.guess)

    def restored(self, merging: Merging) -> Self:
        prices = merging.shared_prices(self.multipliers, self.prices)
        radii = np.full(len(prices), np.inf)
        radii[merging.points] = self.radii[merging.merged_into]
        return replace(self, prices=prices, radii=radii)

    def check(self, subject: SortedProblem, executor: Executor) -> Check:
        """What is proved may be less than `bound`, or more. The caller compares the two."""
        if fault := self._fault(subject.problem):
            return Check(0.0, fault)
        if not self.prices.any():
            return Check(0.0)
        own = replace(self, prices=self.prices[subject.points], radii=self.radii[subject.points])
        priced = certify(subject.instance, own, executor, Clock(), subject.likely)
        assert priced is not None
        return Check(max(0.0, min(self.guess, priced.value)))

    def _fault(self, problem: ProblemData) -> str | None:
        multipliers, prices, guess = self.multipliers, self.prices, self.guess
        if not ((multipliers >= 0).all() and multipliers.sum() <= 1 + 1e-9):
            return "The multipliers are negative, or add up to more than 1."
        # A point without demand need not be served, so its price would prove nothing.
        if not np.isfinite(prices).all() or prices[~problem.is_served].any():
            return "A price is not finite, or is put on a point without demand."
        if math.isinf(problem.p) and (prices.any() or math.isfinite(guess)):
            return "With p = inf, prices prove nothing."
        if problem.capacities is not None and math.isfinite(guess):
            return "With capacities, the certificate has no guess."
        if not guess > 0 or math.isinf(guess) != (self.radii == np.inf).all():
            return "The certificate must have both a positive guess and radii, or neither."
        if len(short := short_radii(problem, self.radii, guess)):
            return f"The radii of {listed(problem.point_ids[short])} are too small for the guess."
        return None


@dataclass(frozen=True, eq=False)
class SiteGains:
    """A certificate, and each site's gain under it. Below the best k it may be an upper bound."""

    certificate: Certificate
    gains: Floats
    value: float  # the bound before the guess caps it
    choice: Choice


def unproved(multipliers: Floats, prices: Floats) -> Certificate:
    """Multipliers and prices without radii, before any pass has checked them."""
    return Certificate(multipliers, prices, np.full(len(prices), np.inf), math.inf, 0.0)


def trivial(num_points: int, num_groups: int) -> Certificate:
    """The proof that no plan costs less than nothing."""
    return unproved(np.full(num_groups, 1 / num_groups), np.zeros(num_points))


def levels_of(instance: Instance, dual: Certificate) -> Floats:
    """(points,) t = λ/w."""
    return np.asarray(dual.prices / np.maximum(instance.weights @ dual.multipliers, 1e-300))


def priced_points(instance: Instance, dual: Certificate) -> GainTask:
    """A task that still lacks its sites."""
    radii = dual.radii if np.isfinite(dual.radii).any() else None
    return GainTask(NO_SITES, dual.prices, instance.mixed(dual.multipliers), radii)


def certify(
    instance: Instance,
    dual: Certificate,
    executor: Executor,
    clock: Clock,
    likely: Indices = NO_SITES,
) -> SiteGains | None:
    """Prove a bound with one pass over all sites. None if the clock runs out."""
    priced = priced_points(instance, dual)
    if instance.goes_to_nearest:
        gains = all_gains(instance, priced, executor, clock, likely)
    else:
        dual = replace(dual, prices=capped_prices(instance, dual.prices, priced.weights))
        gains = all_knapsack_gains(instance, replace(priced, prices=dual.prices), executor, clock)
    return None if gains is None else with_gains(instance, dual, gains)


def with_gains(instance: Instance, dual: Certificate, gains: Floats) -> SiteGains:
    """The bound that follows from (sites,) gains, or from upper bounds on them."""
    if not (np.isfinite(dual.prices).all() and np.isfinite(dual.multipliers).all()):
        nothing = trivial(instance.num_points, instance.num_groups)
        return SiteGains(
            nothing, none := np.zeros(len(gains)), -math.inf, instance.allowed.best(none)
        )
    choice = instance.allowed.best(gains)
    value = bound_value(dual.prices, choice.gain)
    bound = min(value, dual.guess)
    # Underflow errs by an amount, not by a share, so a bound that small proves nothing.
    return SiteGains(
        replace(dual, bound=bound if bound >= instance.least_cost else 0.0), gains, value, choice
    )


def forced_bounds(instance: Instance, priced: SiteGains) -> Floats:
    """(sites,) the bound on the plans that open each site."""
    allowed = instance.allowed
    bounds = priced.value + np.maximum(allowed.thresholds(priced.choice) - priced.gains, 0)
    bounds[allowed.free_copies == 0] = np.inf
    bounds[instance.fixed] = priced.value
    return bounds


def short_radii(problem: ProblemData, radii: Floats, guess: float) -> Indices:
    """The points whose radius a plan could pass at less than the guess."""
    needed = guess * (1 - 1e-9)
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
