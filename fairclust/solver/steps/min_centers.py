"""The fewest centers that meet a target: bisection on k, and a proof that fewer fail."""

import math
from dataclasses import dataclass, replace

import numpy as np

from fairclust.base.arrays import Indices
from fairclust.base.clock import Clock
from fairclust.branching.radius_guess import ANY_RADIUS
from fairclust.heuristics.seeding import seed_plan
from fairclust.model.executor import WorkersLostError
from fairclust.model.instance import Instance
from fairclust.model.limits import check_size
from fairclust.model.proof import Proof
from fairclust.model.question import TARGET_SLACK
from fairclust.proofs.certificate import levels_of
from fairclust.proofs.shares import NEED_MARGIN, GroupIndex
from fairclust.proofs.tree import TreeProof
from fairclust.solver.feasibility import try_cover
from fairclust.solver.state import Optimise, RunState
from fairclust.solver.steps.branch_and_bound import refute_goal


@dataclass(frozen=True, eq=False)
class Fewest:
    centers: Indices  # the smallest plan that was found to meet the target
    min_centers: int
    proof: Proof | None  # about plans with a center less; None if there are no such plans
    was_cut_short: bool


def find_fewest(run: RunState, target: float, optimise: Optimise) -> Fewest:
    """`run` lends its instance, settings and clock. All sites together must meet the target."""
    search = _Search(run, target, optimise)
    try:
        search.bisect()
    except (WorkersLostError, MemoryError) as error:
        run.stop_for(error)
    is_late = search.was_cut_short or run.clock.is_out
    return Fewest(search.centers, search.ruled_out + 1, search.proof, is_late)


class _Search:
    def __init__(self, run: RunState, target: float, optimise: Optimise) -> None:
        self._run, self._optimise, self._goal = run, optimise, target * (1 + TARGET_SLACK / 2)
        self.ruled_out, self.undecided = max(1, len(run.instance.fixed)) - 1, list[int]()
        self.proof: Proof | None = None
        self.was_cut_short = False
        self.centers = self._first_plan()

    def bisect(self) -> None:
        """A k that is neither met nor ruled out is passed over, upward first and then downward."""
        low, clock = self.ruled_out, self._run.clock
        while low + 1 < len(self.centers) and not clock.is_out:
            k = (low + len(self.centers)) // 2
            low = low if self._probe(k) else k
        high = min([len(self.centers), *(k for k in self.undecided if k > self.ruled_out)])
        while self.ruled_out + 1 < high and not clock.is_out:
            self._probe(
                k := high - 1 - (high - self.ruled_out) // self._run.params.min_centers.descent
            )
            high = min(high if self.ruled_out == k else k, len(self.centers))

    def _probe(self, k: int) -> bool:
        """Whether k centers were found to meet the target."""
        instance, clock = (
            self._run.instance.with_k(k),
            self._run.clock.share(self._run.params.min_centers.probe_share),
        )
        centers, proof = self._decide(instance, clock)
        self.was_cut_short |= clock.is_out
        if centers is not None:
            self.centers = centers
        elif proof is not None:
            self.ruled_out, self.proof = k, proof
        else:
            self.undecided.append(k)
        self._run.plan = self._run.instance.plan(self.centers)
        self._run.note("sizing")
        return centers is not None

    def _first_plan(self) -> Indices:
        """Centers are drawn until they are enough."""
        instance, random = self._run.instance, np.random.default_rng(self._run.stream())
        centers, k = instance.fixed, max(1, len(instance.fixed))
        while True:
            check_size(instance.num_points, instance.num_sites, instance.num_groups, k, False)
            centers = seed_plan(instance.with_k(k), self._run.closest_site, centers, random)
            if instance.plan(centers).cost <= self._goal:
                return centers
            if k >= instance.num_sites:
                return np.union1d(self._run.closest_site, instance.fixed)
            k = math.ceil(self._run.params.min_centers.growth * k)

    def _decide(self, instance: Instance, clock: Clock) -> tuple[Indices | None, Proof | None]:
        whole, goal = self._run, self._goal
        is_exact = whole.options.method == "exact"
        if goal == 0 or instance.cover is not None:
            seconds = (
                self._run.params.trees.exact_seconds
                if is_exact
                else self._run.params.feasibility.seconds
            )
            output = try_cover(instance, whole.closest_site, goal and ANY_RADIUS, seconds, clock)
            if output.status != "unrefuted":
                return None, output.proof and _as_cuts(instance, output.proof, goal)
            if goal == 0:
                return output.centers, None
            instance = replace(instance, cover=output.centers)
        run = RunState(instance, whole.options, whole.executor, clock, None, goal)
        self._optimise(run, [])
        if not run.is_over:
            refute_goal(
                run,
                self._run.params.trees.exact_seconds
                if is_exact
                else self._run.params.min_centers.tree_seconds,
            )
        whole.absorb(run)
        return (run.plan.centers, None) if run.cost <= goal else (None, _proof(run, goal))


def _proof(run: RunState, goal: float) -> Proof | None:
    """Whichever proof is beyond the goal. Prices are unrounded cuts with the levels λ/w."""
    instance, dual = run.instance, run.certificate
    for proof in run.proofs.get("tree"), run.proofs.get("cuts"):
        if proof and proof.bound >= goal:
            return proof
    if not dual.bound >= run.closing_bound > goal:
        return None
    members, groups = GroupIndex.of(instance.weights), np.arange(instance.num_groups)
    cuts = members.rounded(groups, levels_of(instance, dual)[members.points], np.inf, goal)
    weights = dual.multipliers[cuts.groups] * (cuts.needs / goal)
    stated = members.stated(cuts.take(used := np.flatnonzero(weights)), instance.num_points)
    return TreeProof.of_cuts(goal, stated, weights[used])


def _as_cuts(instance: Instance, proof: TreeProof, goal: float) -> TreeProof:
    """A set cover's rows as cuts, whose levels no site beyond its bound saves anything on."""
    cuts = proof.cuts
    weights = instance.weights[cuts.levels.indices, cuts.groups]
    bound = goal or float(weights.min()) * min(proof.bound, 1) ** instance.p / 4
    levels, needs = cuts.levels.copy(), np.full(len(weights), bound * (1 - 4 * NEED_MARGIN))
    levels.data = 2 * bound / weights
    return replace(
        proof, bound=bound, cuts=replace(cuts, levels=levels, needs=needs, divisors=needs)
    )
