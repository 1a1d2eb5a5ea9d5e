"""The fewest of many centers that meet a goal, by Newton's method on k.

The least gain of an open site is the price of a center: what one more would save. And the same
prices give a bound for every k, so one run rules out all but the last few.
"""

import bisect
import math
from dataclasses import replace

import numpy as np

from fairclust.branching.radius_guess import ANY_RADIUS
from fairclust.model.instance import Instance
from fairclust.proofs.certificate import Certificate, SiteGains, levels_of, with_gains
from fairclust.proofs.shares import GroupIndex
from fairclust.proofs.tree import TreeProof
from fairclust.solver.feasibility import try_cover
from fairclust.solver.output import FewestCenters
from fairclust.solver.recipe import Recipe
from fairclust.solver.relaxations import CutState, LagrangianState
from fairclust.solver.state import RunState, has_fewer_centers
from fairclust.solver.stopping import GapTarget


def aim_at_goal(run: RunState, goal: float, recipe: Recipe) -> bool:
    """From an incumbent that meets the goal. Returns whether the gap leaves no k worth a try."""
    params, k, last = run.params.min_centers, len(run.plan.centers), None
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
    return last is not None and k >= (1 - params.near_enough) * len(run.plan.centers)


def _solved(run: RunState, k: int, recipe: Recipe, last: RunState | None) -> RunState | None:
    """A run that goes on from the last one. None unless k are many, and can reach everyone."""
    instance, known = run.instance.with_k(k), LagrangianState(run.lagrangian.openings)
    if not instance.strategy.lists_near_pairs:
        return None
    if instance.cover is not None:
        seconds = run.params.feasibility.seconds
        output = try_cover(instance, run.closest[0], ANY_RADIUS, seconds, run.clock)
        if output.status != "unrefuted":
            return None
        instance = replace(instance, cover=output.centers)
    if (
        last
        and last.lagrangian.best
        and abs(k / last.instance.k - 1) < run.params.min_centers.warm_step
    ):
        best = last.lagrangian.best
        ranked = np.argsort(-best.gains, kind="stable")
        known = replace(
            last.lagrangian, warm_start=best.certificate, best=None, ranked_sites=ranked
        )
    # Far from the goal, a rough answer aims as well.
    gap = (
        run.options.target_gap
        if last
        else max(run.options.target_gap, run.params.min_centers.first_gap)
    )
    hints = [last.plan.centers] if last else []
    with run.sharing(run.params.min_centers.probe_share) as clock:
        return run.child(
            instance, recipe, clock, hints, stopping=GapTarget(gap), warm_start=(known, CutState())
        )


def _aimed(solved: RunState, priced: SiteGains, goal: float) -> int:
    """The k at which the cost meets the goal, if it goes by a power of the free centers."""
    instance, most = solved.instance, math.log(solved.params.min_centers.longest_step)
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
        return bound < goal * (1 + run.params.run.goal_margin)

    if count := bisect.bisect_left(ks, True, key=may_do):
        run.fewest = FewestCenters(ks.start + count, prices_as_cuts(run.instance, dual, goal))
    return run.fewest.count - 1


def prices_as_cuts(instance: Instance, dual: Certificate, goal: float) -> TreeProof:
    """For prices whose bound is beyond the goal. They are unrounded cuts with the levels λ/w."""
    members, groups = GroupIndex.of(instance.weights), np.arange(instance.num_groups)
    cuts = members.rounded(groups, levels_of(instance, dual)[members.points], np.inf, goal)
    weights = dual.multipliers[cuts.groups] * (cuts.needs / goal)
    stated = members.stated(cuts.take(used := np.flatnonzero(weights)), instance.num_points)
    return TreeProof.of_cuts(goal, stated, weights[used])
