"""The steps under `--fairness`, which all solve problems without it.

A few groups are blended with everyone. Otherwise everyone is one more group, whose cost counts
some times: that finds the best plan along a ray, in the plane of the worst and the overall cost.
A ray's prices give a tangent in that plane, and its cuts a box.
"""

import itertools
import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.arrays import Floats
from fairclust.base.clock import Clock
from fairclust.model.instance import Instance
from fairclust.model.strategy import Route
from fairclust.model.trade_off import TradeOff
from fairclust.proofs.boxes import Box, Boxes, lowest_corner
from fairclust.proofs.certificate import certify, unproved
from fairclust.proofs.tree import TreeProof
from fairclust.solver.capacitated.serving import deadline_for_worst
from fairclust.solver.recipe import GOAL_MARGIN, Aim, GapTarget, Recipe, Step, unless
from fairclust.solver.state import RunState
from fairclust.solver.steps.districts import pick_route
from fairclust.solver.steps.min_centers import prices_as_cuts

_ROUND_DOWN = 1 - 1e-12  # of the multipliers, whose sum must not pass 1
_TREE_WEIGHTS = 2_000_000  # points × groups, up to which they are blended for branching
_FIRST_GAP = 0.02  # of a ray
_GAP_SHARE = 0.2  # of the gap so far, to which a later one is solved
_RAY_SHARE = 0.3  # of a time limit
_LEAST_RISE = 0.1  # of the gap, by a tangent. With less, no further one is solved.
_MAX_TANGENTS = 10
_LEAST_BOX_RISE = 0.25  # the same for the corner that a box is for


@dataclass(frozen=True, eq=False)
class _Tangent:
    """Every plan has slopes · (worst, overall) ≥ bound, as the duals show."""

    slopes: tuple[float, float]
    bound: float
    multipliers: Floats  # (groups,) they add up to the first slope
    prices: Floats


def _trade_off(run: RunState) -> TradeOff:
    assert run.instance.trade_off is not None
    return run.instance.trade_off


def has_few_groups(run: RunState) -> bool:
    """Whether their blended weights take no more than a few values for each point."""
    instance, params = run.instance, run.params
    return instance.num_groups <= max(params.few_groups, params.few_weights / instance.num_points)


def _reweighted(run: RunState, weights: csr_array) -> Instance:
    """A problem without a trade-off. Under capacities, it starts from the plan's assignment."""
    instance = replace(run.instance, weights=weights, trade_off=None)
    return instance.starting_from(run.plan) if len(run.plan.centers) else instance


def _solve_blended(run: RunState, recipe: Recipe) -> None:
    instance = run.instance
    if not has_few_groups(run) and instance.num_points * instance.num_groups > _TREE_WEIGHTS:
        return run.warnings.append(
            "With --fairness, this problem has too many points and groups for branch and bound. "
            "The plan and the bound are those of --method best."
        )
    blended = _reweighted(run, _trade_off(run).blended(instance.weights))
    hints = [*run.hints, *[run.plan.centers] * bool(len(run.plan.centers))]
    run.child(blended, recipe, run.clock, hints, shares_objective=True)


def deadline_for_rays(run: RunState) -> Clock:
    """Blended groups are served by their own run, which keeps the time for that."""
    return run.clock if has_few_groups(run) else deadline_for_worst(run)


def _lower_total(run: RunState, recipe: Recipe) -> None:
    """A ray's run has no care for the groups that are below its cost."""
    run.offer(run.child(_reweighted(run, run.instance.weights), recipe, run.clock).plan.assignment)


def _solve_ray(run: RunState, ratio: float, recipe: Recipe, time_share: float) -> RunState:
    """Only as closely as the gap so far calls for."""
    weights = _trade_off(run).along(run.instance.weights, ratio)
    ray = replace(_reweighted(run, weights), totals=None)
    gap = max(run.options.target_gap / 2, min(_GAP_SHARE * run.gap, _FIRST_GAP))
    hints = [run.plan.centers] if len(run.plan.centers) else run.hints
    with run.sharing(time_share) as clock:
        child = run.child(ray, recipe, clock, hints, stopping=GapTarget(gap))
    run.offer(child.plan.assignment)
    return child


def _draw_tangents(run: RunState, recipe: Recipe) -> None:
    """Kelley's method in the plane: the next ray goes through the lowest point that is left."""
    instance, trade_off = run.instance, _trade_off(run)
    tangents = [_Tangent((1, -1), 0, trade_off.shares, np.zeros(instance.num_points))]
    ratio, lowest, time_share = math.inf, 0.0, _RAY_SHARE
    for number in range(_MAX_TANGENTS):
        dual = (ray := _solve_ray(run, ratio, recipe, time_share)).certificate
        own = 0 * trade_off.shares if math.isinf(ratio) else dual.multipliers[:-1]
        slopes = own.sum(), dual.multipliers[-1] * (1 if math.isinf(ratio) else ratio)
        tangents.append(_Tangent(slopes, dual.bound, own, dual.prices))
        before, (lowest, point) = lowest, _prove_by_tangents(run, tangents)
        run.note("guesses")
        has_stalled = lowest - before < _LEAST_RISE * (run.cost - before)
        is_stuck = not point[1] > 0 or (has_stalled and number > 1)
        if number == 0:
            pick_route(run)
        if (
            _has_boxes_alone(run)
            or run.is_over
            or run.is_finished
            or (is_stuck and not ray.clock.is_out)
        ):
            break
        if ray.clock.is_out and has_stalled:  # for lack of time, so the next ray gets more
            time_share = min(3 * time_share, 1)
        ratio = max(point[0] / point[1], 1) if point[1] > 0 else ratio


def _has_boxes_alone(run: RunState) -> bool:
    """Whether the groups are districts, and too many for the ascent of any ray but everyone's."""
    is_large = not run.strategy.holds_group_tables and run.instance.goes_to_nearest
    return is_large and run.route is Route.DISTRICTS


def _prove_by_tangents(run: RunState, tangents: list[_Tangent]) -> tuple[float, Floats]:
    """Two of them add up to the objective. Returns their bound, and the point where they meet."""
    trade_off, best = _trade_off(run), (0.0, np.zeros(2))
    wanted, dual = np.array([trade_off.fairness, 1 - trade_off.fairness]), None
    for pair in itertools.combinations(tangents, 2):
        slopes = np.array([each.slopes for each in pair])
        bounds = np.array([each.bound for each in pair])
        if np.linalg.cond(slopes) > 1e9:
            continue
        shares = np.linalg.solve(slopes.T, wanted)
        if shares.min() > -1e-12 and shares @ bounds > best[0]:
            shares, best = shares.clip(0), (shares @ bounds, np.linalg.solve(slopes, bounds))
            own = shares @ [each.multipliers for each in pair]
            own = own / own.sum() if own.any() else trade_off.shares
            dual = unproved(own * _ROUND_DOWN, shares @ [each.prices for each in pair])
    if dual is not None and best[0] > run.certificate.bound:
        likely = run.plan.centers
        if (priced := certify(run.instance, dual, run.executor, run.clock, likely)) is not None:
            run.prove(priced.certificate)
    return best


def _fill_boxes(run: RunState, recipe: Recipe) -> None:
    """The first ray goes through the plan, and each next one through the lowest corner."""
    trade_off, params, boxes = _trade_off(run), run.params, list[Box]()
    own = run.instance.weights.T @ run.plan.distances**run.instance.p
    corner = float(own.max()), float(trade_off.shares @ own)
    time_share = _RAY_SHARE
    if _has_boxes_alone(run):  # no ray has yet come near the best plan
        corner = math.inf, corner[1]
    while len(boxes) < params.max_boxes and not run.is_over and run.gap > params.box_gap:
        ratio, before = max(corner[0] / corner[1], 1) if corner[1] else math.inf, corner
        if (box := _box_of(ray := _solve_ray(run, ratio, recipe, time_share), ratio)) is None:
            if not ray.clock.is_out:
                break
            time_share = min(3 * time_share, 1)  # it failed for lack of time
            continue
        boxes.append(box)
        run.prove(Boxes.of(boxes, trade_off))
        run.note("guesses")
        # No staircase gets higher than this corner, so it must have moved well up.
        reached = trade_off.objective(box.worst, box.overall)
        least = trade_off.objective(*before) if len(boxes) > 1 else run.bound
        if reached - least < _LEAST_BOX_RISE * (run.cost - least):
            break
        corner = lowest_corner(boxes, trade_off)
    if (proof := run.proofs.get("boxes")) is not None and proof.bound < run.bound:
        del run.proofs["boxes"]  # it would only take room


def _box_of(ray: RunState, ratio: float) -> Box | None:
    proof, dual = ray.proofs.get("cuts"), ray.certificate
    if (bound := dual.bound / (1 + GOAL_MARGIN)) > ray.cut_bound:
        proof = prices_as_cuts(ray.instance, dual, bound)
    if not isinstance(proof, TreeProof):
        return None
    sides = (math.inf, proof.bound) if math.isinf(ratio) else (proof.bound, proof.bound / ratio)
    return Box(*sides, proof)


def blended(recipe: Recipe, aim: Aim) -> Step:
    return Step("blend the groups", partial(_solve_blended, recipe=recipe), aim)


def tangents(recipe: Recipe) -> Step:
    return Step("tangents", partial(_draw_tangents, recipe=recipe), Aim.ANSWER)


def everyone(recipe: Recipe) -> Step:
    """`recipe` lowers the total, and raises no worst cost."""
    step = Step("everyone in total", partial(_lower_total, recipe=recipe), Aim.PLAN)
    return step.when(unless(has_few_groups))


def boxes(recipe: Recipe) -> Step:
    """`recipe` must prove by cuts, or by prices without radii."""
    step = Step("boxes", partial(_fill_boxes, recipe=recipe))
    return step.when(lambda run: _trade_off(run).fairness > 0)
