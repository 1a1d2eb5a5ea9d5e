"""Nodes for groups that mix: the LP with a price for each point, split on balls.

Closing one site hardly moves that LP, since its neighbour takes over. So a node splits on a ball
around a point: either a center lies within it, which is a radius, or all its sites are closed.
Prices are plain cuts by another name, so these nodes leave the same kind of proof as the others.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.arrays import Floats, Indices
from fairclust.base.clock import Clock
from fairclust.bounds.cluster_lp.benders import LpSolution, StoppingRule, WarmStart, cluster_lp
from fairclust.bounds.cluster_lp.radii import Radii
from fairclust.bounds.highs import SolverError
from fairclust.branching.nodes import NodeResult
from fairclust.distances import Subset
from fairclust.model.budget import Budget
from fairclust.model.instance import Instance
from fairclust.model.openings import Openings
from fairclust.proofs.certificate import Certificate, unproved
from fairclust.proofs.cuts import Cuts
from fairclust.proofs.refutation import SOLVER_MARGIN, is_refuted
from fairclust.proofs.shares import GroupIndex, cut_scores
from fairclust.proofs.splits import BranchConstraint, Refutation, Split

_WHOLE = 1 - 1e-5
_LEAST_MULTIPLIER = 1e-11  # gives a level to a point that is priced only for being in reach
_MARGIN = 1e-7  # of the guess: how much more the prices should prove, for a proof's margins
_MARGIN_GROWTH = 100


@dataclass(frozen=True, eq=False)
class LpStart:
    openings: Openings
    multipliers: Floats
    prices: Floats


_Result = NodeResult[LpStart, Refutation]


class LpNodes:
    def __init__(self, instance: Instance, guess: float) -> None:
        self.instance, self.guess, self.work = instance, guess, 0.0
        self.members, self._params = GroupIndex.of(instance.weights), instance.params.nodes

    def solve_node(
        self, constraints: tuple[BranchConstraint, ...], start: LpStart, clock: Clock
    ) -> _Result:
        """Bound a node, rule out sites by their reduced costs, and split what is left."""
        node = _Node(self.instance, self.members, self.guess, constraints)
        self.work += self._params.price_work * self._params.setup_work
        if self.instance.rules is not None and node.budget.required is None:
            return _Result(
                start, Refutation(Cuts.joined(), np.empty(0), np.zeros(len(constraints)))
            )
        if not len(node.sites):
            return self._last_resort(node, _Result(start, centers=node.sites), clock)
        if not constraints:  # most sites go by the run's own prices, before any LP
            proof = node.proof(unproved(start.multipliers, start.prices), clock)
            if proof and (ruled_out := proof.ruled_out()):
                return _Result(start, ruled_out=ruled_out)
        margin = _MARGIN
        while True:
            try:
                lp = node.relax(start, self.guess * (1 + margin), clock)
            except SolverError:
                return self._last_resort(node, _Result(start, centers=node.cheapest), clock)
            self.work += self._params.price_work * lp.work
            dual, openings = lp.certificate, lp.openings
            start = LpStart(openings, dual.multipliers, dual.prices)
            likeliest = openings.sites[np.argsort(-openings.values, kind="stable")]
            result = _Result(start, centers=node.budget.completed(likeliest))
            proof = node.proof(dual, clock)
            if proof and (refutation := proof.refutation()):
                return replace(result, refutation=refutation)
            if lp.floor < self.guess * (1 + margin) or margin > 1:
                break
            margin *= _MARGIN_GROWTH  # a proof's margins grow with its prices
        ruled_out = proof.ruled_out() if proof else None
        sites = np.setdiff1d(node.sites, ruled_out[0].region) if ruled_out else node.sites
        split = node.split_on_ball(openings, sites) or node.split_on_site(openings, sites)
        if split or ruled_out:
            return replace(result, split=split, ruled_out=ruled_out)
        return self._last_resort(node, result, clock)

    def _last_resort(self, node: "_Node", result: _Result, clock: Clock) -> _Result:
        """Where the LP lacks the digits: open or close site after site, until a plan is left."""
        assert result.centers is not None
        proof = node.proof(node.own_prices(result.centers), clock)
        if proof and (refutation := proof.refutation()):
            return replace(result, refutation=refutation)
        loose = np.append(result.centers, node.sites)
        loose = loose[~np.isin(loose, node.fixed)]
        has_choice = len(loose) and node.budget.num_free > 0
        return replace(result, split=Split(loose[:1], 0) if has_choice else None)


class _Node:
    """The plans that open `fixed`, use only `sites` and serve each point within its radius."""

    def __init__(
        self,
        instance: Instance,
        members: GroupIndex,
        guess: float,
        constraints: tuple[BranchConstraint, ...],
    ) -> None:
        self.instance, self.members, self.guess, self.constraints = (
            instance,
            members,
            guess,
            constraints,
        )
        is_open = np.ones(instance.num_sites, np.bool_)
        self.radii, self.balls = np.full(instance.num_points, np.inf), dict[int, int]()
        self.opened = dict[
            int, int
        ]()  # from a site, as `balls` from a point, to its constraint's depth
        for depth, constraint in enumerate(constraints):
            region, point = constraint.split.region, constraint.split.point
            if not constraint.is_more:
                is_open[region] = False
            elif point < 0:
                self.opened[int(region[0])] = depth
            elif constraint.split.radius < self.radii[point]:
                self.radii[point], self.balls[point] = constraint.split.radius, depth
        self.fixed = np.union1d(instance.fixed, np.array(list(self.opened), np.intp))
        self.budget = Budget(
            instance.k, self.fixed, is_open.astype(np.intp), instance.rules
        ).tightened()
        self.sites = np.union1d(
            np.flatnonzero(self.budget.free_copies), self.fixed[is_open[self.fixed]]
        )
        self.distances = Subset(instance.distances, np.arange(instance.num_points), self.sites)

    @property
    def cheapest(self) -> Indices:
        """Some plan that keeps to the rules."""
        return self.budget.completed(self.fixed)

    def relax(self, start: LpStart, guess: float, clock: Clock) -> LpSolution:
        whole, sites = self.instance, self.sites
        own = self.budget.among(sites)
        fixed, k = own.fixed, min(own.k, len(sites))
        instance = Instance(
            self.distances, whole.weights, k, whole.p, fixed, own.copies, None, None, whole.params,
            rules=own.rules,
        )  # fmt: skip
        y = start.openings.over(sites)
        y[fixed] = 0
        y *= min(1, (k - len(fixed)) / (y.sum() or 1))
        y[fixed] = 1
        dual = Certificate(start.multipliers, start.prices, self.radii, guess, 0.0)
        warm = WarmStart(guess, Openings.of(np.arange(len(y)), y), np.union1d(fixed, 0), dual)
        rule = StoppingRule(
            1e-8, stops_at_guess=True, share_of_rest=whole.params.nodes.share_of_rest
        )
        lp = cluster_lp(instance, Radii(instance, guess, self.radii), warm, rule, clock)
        return replace(lp, openings=Openings(sites[lp.openings.sites], lp.openings.values))

    def proof(self, dual: Certificate, clock: Clock) -> "_Proof | None":
        """Each group gets the levels λ/w. What a price has beyond its radius weighs on its ball."""
        instance, multipliers = self.instance, np.maximum(dual.multipliers, _LEAST_MULTIPLIER)
        mixed, constraint_weights = instance.weights @ multipliers, np.zeros(len(self.constraints))
        with np.errstate(all="ignore"):
            within = np.minimum(dual.prices, mixed * self.radii**instance.p)
            levels = np.nan_to_num(within / mixed, posinf=0).clip(0)
        for point, depth in self.balls.items():
            constraint_weights[depth] = (dual.prices[point] - within[point]) / self.guess
        groups, unrounded = np.arange(instance.num_groups), np.inf
        cuts = self.members.rounded(groups, levels[self.members.points], unrounded, self.guess)
        duals = Refutation(
            cuts, multipliers[cuts.groups] * (cuts.needs / self.guess), constraint_weights
        )
        weights = csr_array(duals.cut_weights[None])
        found = cut_scores(self.distances, instance.p, self.members, cuts, weights, clock)
        if found is None:
            return None
        scores = np.zeros(instance.num_sites)
        scores[self.sites] = found[0]
        return _Proof(self, duals, scores)

    def own_prices(self, centers: Indices) -> Certificate:
        """The costs of a plan's worst group, from which none of its centers gains anything."""
        instance, plan = self.instance, self.instance.plan(centers)
        multipliers = np.eye(1, instance.num_groups, int(plan.group_costs.argmax()))[0]
        weights = instance.weights @ multipliers
        with np.errstate(all="ignore"):
            prices = np.nan_to_num(weights * plan.distances**instance.p)
        return unproved(multipliers, np.minimum(prices, 2 * self.guess))

    def split_on_ball(self, openings: Openings, sites: Indices) -> Split | None:
        """The ball that holds the most undecided mass, with the most at stake."""
        distances, p = self.instance.distances, self.instance.p
        block = distances.block(openings.sites)
        order = block.argsort(axis=0, kind="stable")
        ordered = np.take_along_axis(block, order, axis=0)
        mass = np.cumsum(openings.values[order], axis=0)[:-1]
        inner, outer = ordered[:-1], ordered[1:]
        is_split = (mass > 1 - _WHOLE) & (mass < _WHOLE) & (outer > inner * (1 + 1e-6))
        is_split &= np.isfinite(outer) & (outer <= self.radii)
        if not is_split.any():
            return None
        points = np.nonzero(is_split)[1]
        mass, inner, outer = mass[is_split], inner[is_split], outer[is_split]
        best = int((mass * (1 - mass) * (outer**p - inner**p)).argmax())
        point, radius = int(points[best]), float(inner[best] + 3 * outer[best]) / 4
        to_point = distances.of_points(np.array([point])).block(sites)[:, 0]
        return Split(sites[to_point <= radius], 0, point, radius)

    def split_on_site(self, openings: Openings, sites: Indices) -> Split | None:
        """Where no ball is undecided, the least decided site, if there is one."""
        is_free = np.isin(openings.sites, sites) & ~np.isin(openings.sites, self.fixed)
        doubt = np.minimum(openings.values, 1 - openings.values) * is_free
        if not self.budget.num_free or doubt.max(initial=0) <= 1e-9:
            return None
        return Split(openings.sites[[doubt.argmax()]], 0)


class _Proof:
    """A node's prices as weights on cuts and constraints, and what they refute."""

    def __init__(self, node: _Node, duals: Refutation, own_scores: Floats) -> None:
        self.node, self.own_scores = node, own_scores
        self.scores = own_scores.copy()
        for constraint, weight in zip(node.constraints, duals.constraint_weights, strict=True):
            self.scores[constraint.split.region] += weight
        self.free = np.setdiff1d(node.sites, node.fixed)
        choice = node.budget.best(self.scores)
        self.least = node.budget.thresholds(choice)  # what a further site would displace
        self.lack = choice.gain - duals.cut_weights.sum() - duals.constraint_weights.sum()
        # An opened site is lifted among the best, and its constraint asks for that much more.
        weights = duals.constraint_weights.copy()
        for site, depth in node.opened.items():
            weights[depth] = max(0.0, self.least[site] - self.scores[site])
        self.duals = replace(duals, constraint_weights=weights)

    def refutation(self) -> Refutation | None:
        return self.duals if self._holds(self.node.constraints, self.duals) else None

    def ruled_out(self) -> tuple[Split, Refutation] | None:
        """The sites that no plan within the guess opens, and why."""
        costs = (self.least - self.scores)[self.free]
        is_out = costs > max(self.lack, 0) + _MARGIN * (1 + np.abs(self.least[self.free]))
        if is_out.sum() < max(1, self.node.instance.params.nodes.least_ruled_out * len(self.free)):
            return None
        split = Split(self.free[is_out], 0)
        weights = np.append(self.duals.constraint_weights, costs[is_out].min())
        duals = replace(self.duals, constraint_weights=weights)
        return (
            (split, duals)
            if self._holds((*self.node.constraints, BranchConstraint(split, True)), duals)
            else None
        )

    def _holds(self, constraints: tuple[BranchConstraint, ...], duals: Refutation) -> bool:
        instance, asked = self.node.instance, math.fsum(duals.cut_weights)
        once = replace(instance.budget, copies=np.ones(instance.num_sites, np.intp))
        return is_refuted(
            self.own_scores,
            asked,
            constraints,
            duals.constraint_weights,
            once,
            SOLVER_MARGIN / 4,
        )
