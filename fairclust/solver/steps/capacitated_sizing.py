"""The fewest centers that meet a target under capacities.

It starts from the fewest that would do without capacities, or that have room enough, and goes up.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from fairclust.base.clock import Clock
from fairclust.base.errors import InputError
from fairclust.heuristics.capacitated.bin_packing import pack
from fairclust.model.capacities import largest_totals
from fairclust.model.instance import Instance
from fairclust.model.plan import Plan
from fairclust.model.proof import Proof
from fairclust.model.question import TARGET_SLACK
from fairclust.proofs.priced_leaves import PricedNode
from fairclust.proofs.priced_tree import PricedTree
from fairclust.proofs.refutation import SOLVER_MARGIN
from fairclust.solver.feasibility import UnreachedError, cover
from fairclust.solver.output import FewestCenters
from fairclust.solver.recipe import Aim, Recipe, Step
from fairclust.solver.state import RunState
from fairclust.solver.steps.capacitated import relaxed
from fairclust.solver.steps.min_centers import Bisection, proof_beyond
from fairclust.solver.steps.priced_tree import PRICES_AT_GOAL
from fairclust.solver.stopping import CostGoal

_NEARLY_FREE = 1e-12  # a trip's d^p that stands for 0, where trips are not counted as near or far
_WITHOUT_A_PLAN = Recipe("decide without a plan", PRICES_AT_GOAL)


class _Bisection(Bisection):
    def meet(self) -> None:
        """By ever longer steps. The last try, with all sites, is not cut short."""
        run, k = self._run, self._ruled_out + 1
        step = max(1, int(k * run.params.min_centers.first_step))
        while k < run.instance.num_sites:
            if self._probe(k):
                return
            k, step = k + step, 2 * step
        plan, proof = self._decide(run.instance.with_k(k), Clock())
        if plan is None:
            verdict = "That is proved" if proof else "That is not proved, only not found"
            raise InputError(
                f"No number of centers meets --target {self._goal:g} within the capacities. "
                f"{verdict}. Raise the target or the capacity, or add sites."
            )
        run.plan = plan

    def _decide(self, instance: Instance, clock: Clock) -> tuple[Plan | None, Proof | None]:
        goal, recipe = _positive(instance, self._goal), self._recipe
        try:
            instance = replace(instance, packing=pack(instance, cover(instance.unweighted)))
        except (InputError, UnreachedError):
            recipe = _WITHOUT_A_PLAN
        child = self._run.child(instance, recipe, clock, stopping=CostGoal(goal))
        return (child.plan, None) if child.cost <= self._goal else (None, proof_beyond(child, goal))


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


def _find_fewest(run: RunState, target: float, plain_recipe: Recipe, decide: Recipe) -> None:
    goal, (instance, merging) = (
        target * (1 + TARGET_SLACK / 2),
        relaxed(run.instance, run.instance.cover),
    )
    plain = run.child(instance, plain_recipe, run.clock.share(run.params.capacitated.plain_share))
    assert plain.fewest is not None
    run.fewest = replace(
        plain.fewest, proof=plain.fewest.proof and plain.fewest.proof.restored(merging)
    )
    roomy = _with_room_for_all(run.instance, _positive(run.instance, goal))
    if roomy and roomy.count > run.fewest.count:
        run.fewest = roomy
    bisection = _Bisection(run, goal, decide)
    bisection.meet()
    bisection.narrow()


def bisection(target: float, plain: Recipe, decide: Recipe) -> Step:
    """`plain` finds the fewest without capacities, and `decide` whether one k will do with them."""
    improve = partial(_find_fewest, target=target, plain_recipe=plain, decide=decide)
    return Step("bisect on k", improve, Aim.ANSWER)
