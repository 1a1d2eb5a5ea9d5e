"""The fewest centers that meet a target under capacities.

Quick plans come near that number first, and a bisection with proofs then settles it.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from fairclust.base.clock import Clock
from fairclust.base.errors import InputError, out_of_time
from fairclust.model.capacities import largest_totals
from fairclust.model.instance import Instance
from fairclust.model.plan import Plan
from fairclust.model.proof import Proof
from fairclust.model.question import TARGET_SLACK
from fairclust.proofs.priced_leaves import PricedNode
from fairclust.proofs.priced_tree import PricedTree
from fairclust.proofs.refutation import SOLVER_MARGIN
from fairclust.solver.capacitated.packing import pack
from fairclust.solver.capacitated.start import PLAIN_SHARE, relaxed
from fairclust.solver.feasibility import UnreachedError, cover
from fairclust.solver.findings import FewestCenters
from fairclust.solver.recipe import Aim, CostGoal, GapTarget, Recipe, Step
from fairclust.solver.state import RunState, has_fewer_centers
from fairclust.solver.steps.min_centers import Bisection, proof_beyond
from fairclust.solver.steps.priced_tree import PRICES_AT_GOAL

_NEARLY_FREE = 1e-12  # a trip's d^p that stands for 0, where trips are not counted as near or far
_WITHOUT_A_PLAN = Recipe(PRICES_AT_GOAL)
_SPARE_ROOM = 1.15  # times the fewest centers with room for all, in the first quick plan
_MOST_QUICK_PLANS = 6  # once one of them has met the goal
_LONGEST_STEP = 1.5  # the factor by which k changes from one to the next
_QUICK_GAP = 0.02
_QUICK_SHARE = 0.45  # of the time that is left
_GRACE_SECONDS = 0.5  # for each quick plan until there is an answer, even past the limit
_LAST_GRACE_SECONDS = 2


class _Bisection(Bisection):
    def approach(self, k: int, recipe: Recipe) -> None:
        """Quick plans, each with the k that the cost of the last one calls for.

        They prove nothing, but take a small part of the time that deciding one k does.
        """
        run, low, num_left = self._run, self._ruled_out, _MOST_QUICK_PLANS
        high, least_step = run.instance.num_sites, 1
        while low < k < high and num_left and not (run.clock.is_out and len(run.plan.centers)):
            plan = self._quick_plan(k, recipe)
            if plan is not None and plan.cost <= self._goal:
                run.offer(plan, has_fewer_centers)
                high = len(plan.centers)
                run.note("sizing")
            else:
                low = k
            if not len(run.plan.centers):
                k, least_step = max(self._aimed(k, plan), k + least_step), 2 * least_step
                continue
            # Near the fewest with room, costs rise far faster than the aim reckons.
            aimed = max(self._aimed(high, run.plan), (low + high) // 2)
            k, num_left = min(aimed, high - 1), num_left - 1

    def _quick_plan(self, k: int, recipe: Recipe) -> Plan | None:
        run = self._run
        grace = 0 if len(run.plan.centers) else _GRACE_SECONDS
        with run.with_grace(grace), run.sharing(_QUICK_SHARE) as clock:
            if (instance := _packed(run.instance.with_k(k), clock)) is None:
                return None
            return run.child(instance, recipe, clock, stopping=GapTarget(_QUICK_GAP)).plan

    def _aimed(self, k: int, plan: Plan | None) -> int:
        """On a map, trips shorten with the square root of the number of centers."""
        if plan is None or self._goal == 0:
            return math.ceil(k * _SPARE_ROOM)
        ratio = (plan.cost / self._goal) ** (2 / self._run.instance.p)
        return math.ceil(k * min(max(ratio, 1 / _LONGEST_STEP), _LONGEST_STEP))

    def open_all(self) -> None:
        """The last try, where no quick plan has met the goal."""
        run = self._run
        with run.with_grace(_LAST_GRACE_SECONDS):
            everything = run.instance.with_k(run.instance.num_sites)
            plan, proof = self._decide(everything, run.clock)
            if plan is None and not proof and run.clock.is_out:
                raise out_of_time(f"meets --target {self._goal:g} within the capacities")
        if plan is None:
            verdict = "That is proved" if proof else "That is not proved, only not found"
            raise InputError(
                f"No number of centers meets --target {self._goal:g} within the capacities. "
                f"{verdict}. Raise the target or the capacity, or add sites."
            )
        run.offer(plan)

    def _decide(self, instance: Instance, clock: Clock) -> tuple[Plan | None, Proof | None]:
        goal, packed = _positive(instance, self._goal), _packed(instance, clock)
        recipe = _WITHOUT_A_PLAN if packed is None else self._recipe
        child = self._run.child(packed or instance, recipe, clock, stopping=CostGoal(goal))
        return (child.plan, None) if child.cost <= self._goal else (None, proof_beyond(child, goal))


def _packed(instance: Instance, clock: Clock) -> Instance | None:
    try:
        return replace(instance, packing=pack(instance, cover(instance.unweighted, clock), clock))
    except (InputError, UnreachedError):
        return None


def _positive(instance: Instance, goal: float) -> float:
    """No bound can pass a goal of 0 by a share of it, so that is a cost below any other."""
    least = 0.5 if instance.distances.ceiling == 1 else _NEARLY_FREE
    return goal or least * float(instance.weights.data.min())


def _with_room_for_all(instance: Instance, goal: float) -> FewestCenters | None:
    """Prices in proportion to the loads prove it, if they are high enough."""
    capacities, fixed = instance.require_capacities(), instance.fixed
    totals = largest_totals(capacities.most_loads, fixed)
    num_short = int(np.searchsorted(totals, load := capacities.loads.sum()))
    if (k := len(fixed) + num_short - 1) < max(1, len(fixed)):
        return None
    prices = capacities.loads * (2 * goal / (load - totals[num_short - 1]))
    if not PricedNode.of(instance.with_k(k), ()).is_short_of_room(prices, 1, goal, SOLVER_MARGIN):
        return None
    multipliers = np.eye(1, instance.num_groups).ravel()
    return FewestCenters(k + 1, PricedTree.of_one_leaf(goal, multipliers, prices))


def _find_fewest(
    run: RunState, target: float, plain_recipe: Recipe, quick: Recipe, decide: Recipe
) -> None:
    goal = target * (1 + TARGET_SLACK / 2)
    instance, merging = relaxed(run.instance, run.instance.cover)
    plain = run.child(instance, plain_recipe, run.clock.share(PLAIN_SHARE))
    assert plain.fewest is not None
    run.fewest = replace(
        plain.fewest, proof=plain.fewest.proof and plain.fewest.proof.restored(merging)
    )
    roomy = _with_room_for_all(run.instance, _positive(run.instance, goal))
    if roomy and roomy.count > run.fewest.count:
        run.fewest = roomy
    bisection = _Bisection(run, goal, decide)
    first = max(len(plain.plan.centers), int(_SPARE_ROOM * roomy.count) if roomy else 0)
    bisection.approach(min(max(first, run.fewest.count), instance.num_sites - 1), quick)
    if not len(run.plan.centers):
        bisection.open_all()
    bisection.narrow()


def bisection(target: float, plain: Recipe, quick: Recipe, decide: Recipe) -> Step:
    """`plain` finds the fewest without capacities. With them, `quick` finds a plan for one k, and
    `decide` whether that k will do.
    """
    improve = partial(_find_fewest, target=target, plain_recipe=plain, quick=quick, decide=decide)
    return Step("bisect on k", improve, Aim.ANSWER)
