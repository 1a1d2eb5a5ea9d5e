"""The fewest centers that meet a target: Newton's method and bisection on k, with a proof.

The incumbent of such a run is the smallest plan that meets the target. All sites together must.
The least gain of an open site is what one more center would save. The same prices give a bound for
every k, so with many centers one run rules out all but the last few.
"""

import math
from bisect import bisect_left
from dataclasses import replace
from functools import partial

import numpy as np

from fairclust.base.bisection import Bracket, bisect
from fairclust.base.clock import Clock
from fairclust.branching.radius_guess import ANY_RADIUS
from fairclust.heuristics.seeding import seed_plan
from fairclust.model.instance import Instance
from fairclust.model.limits import check_size
from fairclust.model.plan import Plan
from fairclust.model.proof import Proof
from fairclust.model.question import TARGET_SLACK
from fairclust.proofs.certificate import Certificate, SiteGains, levels_of, with_gains
from fairclust.proofs.priced_tree import PricedTree
from fairclust.proofs.shares import NEED_MARGIN, GroupIndex
from fairclust.proofs.tree import TreeProof
from fairclust.solver.feasibility import try_cover
from fairclust.solver.findings import FewestCenters
from fairclust.solver.recipe import GOAL_MARGIN, Aim, CostGoal, GapTarget, Recipe, Step
from fairclust.solver.state import RunState, has_fewer_centers

_SHARES_BELOW = 0.05, 0.1  # of the plan's centers
_GROWTH = 1.3  # of k, until drawn centers meet the target
_NEAR_ENOUGH = 0.01  # the bisection takes over if Newton's steps still aim so much lower
_LONGEST_STEP = 4  # the factor by which one of them changes the free centers
_FIRST_GAP = 0.02
_DESCENT = 8  # below an undecided k, the next is lower by one in so many of those left
_PROBE_SHARE = 0.3  # of a time limit, for one k


def _draw_enough(run: RunState, goal: float) -> None:
    instance = run.instance
    random = np.random.default_rng(run.stream())
    closest_site, _ = run.closest
    centers, k = instance.fixed, max(1, len(instance.fixed))
    run.fewest = FewestCenters(k, None)
    while True:
        check_size(instance.weights, instance.num_sites, k)
        centers = seed_plan(instance.with_k(k), closest_site, centers, random)
        if instance.plan(centers).cost <= goal:
            break
        if k >= instance.num_sites:
            centers = np.union1d(closest_site, instance.fixed)
            break
        k = math.ceil(_GROWTH * k)
    run.offer(centers)


class Bisection:
    def __init__(self, run: RunState, goal: float, recipe: Recipe) -> None:
        self._run, self._goal, self._recipe = run, goal, recipe
        assert run.fewest is not None
        self._ruled_out, self._undecided = run.fewest.count - 1, list[int]()

    def narrow(self) -> None:
        """A k that is neither met nor ruled out is passed over, upward first and then downward."""
        run = self._run

        def probe(bracket: Bracket, k: float) -> Bracket:
            is_met = self._probe(int(k))
            return bracket.below(len(run.plan.centers)) if is_met else bracket.above(int(k))

        whole = Bracket(self._ruled_out, len(run.plan.centers))
        bisect(whole, probe, lambda bracket: bracket.width <= 1 or run.clock.is_out)
        high = min([len(run.plan.centers), *(k for k in self._undecided if k > self._ruled_out)])
        while self._ruled_out + 1 < high and not run.clock.is_out:
            self._probe(k := high - 1 - (high - self._ruled_out) // _DESCENT)
            high = min(high if self._ruled_out == k else k, len(run.plan.centers))

    def rule_out_most(self) -> None:
        """Where prices leave many numbers open, as for districts, cuts may close all but a few."""
        for share in _SHARES_BELOW:
            k = int(len(self._run.plan.centers) * (1 - share))
            if k > self._ruled_out + 1 and not self._run.clock.is_out:
                self._probe(k)

    def _probe(self, k: int) -> bool:
        """Whether k centers were found to meet the target."""
        run = self._run
        with run.sharing(_PROBE_SHARE) as clock:
            plan, proof = self._decide(run.instance.with_k(k), clock)
        if plan is not None:
            run.offer(plan, has_fewer_centers)
        elif proof is not None:
            self._ruled_out, run.fewest = k, FewestCenters(k + 1, proof)
        else:
            self._undecided.append(k)
        run.note("sizing")
        return plan is not None

    def _decide(self, instance: Instance, clock: Clock) -> tuple[Plan | None, Proof | None]:
        run, goal = self._run, self._goal
        if goal == 0 or instance.cover is not None:  # then reaching all points is a question
            is_exact = run.options.method == "exact"
            effort = run.params.exact_work if is_exact else run.params.first_cover_work
            output = try_cover(instance, run.closest[0], goal and ANY_RADIUS, effort, clock)
            if output.status != "unrefuted":
                return None, output.proof and _as_cuts(instance, output.proof, goal)
            if goal == 0:
                return instance.plan(output.centers), None
            instance = replace(instance, cover=output.centers)
        child = run.child(instance, self._recipe, clock, stopping=CostGoal(goal))
        return (child.plan, None) if child.cost <= goal else (None, proof_beyond(child, goal))


def proof_beyond(run: RunState, goal: float) -> Proof | None:
    """Whichever proof is beyond the goal."""
    instance, dual = run.instance, run.certificate
    for proof in run.proofs.get("tree"), run.proofs.get("cuts"):
        if proof and proof.bound >= goal:
            return proof
    if not dual.bound >= run.closing_bound > goal:
        return None
    if not instance.goes_to_nearest:
        return PricedTree.of_one_leaf(goal, dual.multipliers, dual.prices)
    return prices_as_cuts(instance, dual, goal)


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


def _find_fewest(run: RunState, target: float, decide: Recipe, optimise: Recipe) -> None:
    goal = target * (1 + TARGET_SLACK / 2)
    _draw_enough(run, goal)
    if not aim_at_goal(run, goal, optimise) or run.options.method == "exact":
        Bisection(run, goal, decide).narrow()
    else:
        Bisection(run, goal, decide).rule_out_most()


def bisection(target: float, decide: Recipe, optimise: Recipe) -> Step:
    """`decide` finds out whether one k meets the target, and `optimise` what it costs."""
    improve = partial(_find_fewest, target=target, decide=decide, optimise=optimise)
    return Step("bisect on k", improve, Aim.ANSWER)


def aim_at_goal(run: RunState, goal: float, recipe: Recipe) -> bool:
    """From an incumbent that meets the goal. Returns whether the gap leaves no k worth a try."""
    params, k, last = run.params, len(run.plan.centers), None
    too_few = len(run.instance.fixed)  # for the plans that the recipe finds
    for _ in range(params.newton_steps if goal > 0 else 0):
        if run.clock.is_out or not (last := _solved(run, k, recipe, last)):
            return False
        if last.cost <= goal:
            run.offer(last.plan.centers, has_fewer_centers)
        else:
            too_few = k
        if (priced := last.lagrangian.best) is None or last.cost == 0:
            return False
        too_few = max(too_few, _rule_out(run, priced, goal))
        run.note("sizing")
        aimed, high = _aimed(last, priced, goal), len(run.plan.centers)
        if too_few + 1 >= high:
            return True
        k = int(np.clip(aimed, too_few + 1, high - 1))
    return last is not None and k >= (1 - _NEAR_ENOUGH) * len(run.plan.centers)


def _solved(run: RunState, k: int, recipe: Recipe, last: RunState | None) -> RunState | None:
    """A run from the last one's plan. None unless k are many, and can reach everyone."""
    instance = run.instance.with_k(k)
    if not instance.strategy.lists_near_pairs:
        return None
    if instance.cover is not None:
        effort = run.params.first_cover_work
        output = try_cover(instance, run.closest[0], ANY_RADIUS, effort, run.clock)
        if output.status != "unrefuted":
            return None
        instance = replace(instance, cover=output.centers)
    # Far from the goal, a rough answer aims as well.
    gap = run.options.target_gap if last else max(run.options.target_gap, _FIRST_GAP)
    hints = [last.plan.centers] if last else []
    with run.sharing(_PROBE_SHARE) as clock:
        return run.child(instance, recipe, clock, hints, stopping=GapTarget(gap))


def _aimed(solved: RunState, priced: SiteGains, goal: float) -> int:
    """The k at which the cost meets the goal, if it goes by a power of the free centers."""
    instance, most = solved.instance, math.log(_LONGEST_STEP)
    price = float(priced.choice.by_kind[0])
    power = max(price * instance.num_free / solved.cost, 1e-9)
    factor = math.exp(np.clip(math.log(solved.cost / goal) / power, -most, most))
    return len(instance.fixed) + math.ceil(instance.num_free * factor)


def _rule_out(run: RunState, priced: SiteGains, goal: float) -> int:
    """Returns the most centers that are now known to be too few."""
    assert run.fewest is not None
    dual, ks = priced.certificate, range(run.fewest.count, len(run.plan.centers))

    def may_do(k: int) -> bool:
        bound = with_gains(run.instance.with_k(k), dual, priced.gains).certificate.bound
        return bound < goal * (1 + GOAL_MARGIN)

    if count := bisect_left(ks, True, key=may_do):
        run.fewest = FewestCenters(ks.start + count, prices_as_cuts(run.instance, dual, goal))
    return run.fewest.count - 1


def prices_as_cuts(instance: Instance, dual: Certificate, goal: float) -> TreeProof:
    """For prices whose bound is beyond the goal. They are unrounded cuts with the levels λ/w."""
    members, groups = GroupIndex.of(instance.weights), np.arange(instance.num_groups)
    cuts = members.rounded(groups, levels_of(instance, dual)[members.points], np.inf, goal)
    weights = dual.multipliers[cuts.groups] * (cuts.needs / goal)
    stated = members.stated(cuts.take(used := np.flatnonzero(weights)), instance.num_points)
    return TreeProof.of_cuts(goal, stated, weights[used])
