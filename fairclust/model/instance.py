"""A problem as the algorithms see it, and as workers receive it."""

import math
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.arrays import Flags, Floats, Indices, digest
from fairclust.base.lazy import lazy
from fairclust.distances import Distances
from fairclust.model.capacities import Capacities
from fairclust.model.plan import Assignment, Plan, group_costs, least_cost
from fairclust.model.site_constraints import SiteConstraints, SiteRules
from fairclust.model.strategy import Strategy
from fairclust.model.trade_off import TradeOff, mixed
from fairclust.params import SolverParams


@dataclass(frozen=True, eq=False)
class Instance:
    """Points that all have demand, with duplicates merged where coordinates reveal them."""

    distances: Distances
    weights: csr_array  # (points, groups) without stored zeros
    k: int  # the most centers that an allowed plan has
    p: float
    fixed: Indices
    copies: Indices  # (sites,) how many of the user's sites stand there
    # From point to point, only where the triangle inequality is known to hold.
    among_points: Distances | None
    # (points,) the site at each point, only in the paper's setting: a metric on the points.
    site_of_point: Indices | None
    params: SolverParams
    cover: Indices | None = None  # at most k sites that reach all points, if pairs can be missing
    totals: Floats | None = None  # (groups,) the weight of each one's cost in the total
    # With capacities, no points are merged, and those with a load but no demand come last.
    capacities: Capacities | None = None
    packing: Assignment | None = None  # a plan that overfills no site
    rules: SiteRules | None = None  # with these, no sites are merged
    # Only plans and certificates heed it. Its recipe hands all other work to instances without one.
    trade_off: TradeOff | None = None
    is_region: bool = False  # of a large map, so it holds near pairs however few its centers are

    @property
    def num_points(self) -> int:
        return self.distances.num_points

    @property
    def num_sites(self) -> int:
        return self.distances.num_sites

    @property
    def num_groups(self) -> int:
        return int(self.weights.shape[1])

    @property
    def num_group_pairs(self) -> int:
        """Pairs of a point and a site, with a point counted once for each of its groups."""
        return int(self.weights.nnz) * self.num_sites

    @lazy
    def strategy(self) -> Strategy:
        return Strategy.of(self)

    @property
    def goes_to_nearest(self) -> bool:
        """Whether a plan is no more than its centers."""
        return self.capacities is None

    @lazy
    def allowed(self) -> SiteConstraints:
        return SiteConstraints(self.k, self.fixed, self.copies, self.rules)

    @property
    def num_free(self) -> int:
        """The centers that are not fixed."""
        return self.k - len(self.fixed)

    @lazy
    def fallback(self) -> Floats:
        """(points,) the distance that holds in any plan: to a fixed site, or the ceiling."""
        return np.minimum(self.distances.nearest(self.fixed)[1], self.distances.ceiling)

    @cached_property
    def key(self) -> str:
        """A hash of every field, so that a finished task is never taken for another instance's."""
        return _key_of(self)

    @cached_property
    def weight_arrays(self) -> tuple[Indices, Indices, Floats]:
        """The weights for kernels: each point's start, then the groups and the values."""
        weights = self.weights
        return weights.indptr.astype(np.intp), weights.indices.astype(np.intp), weights.data.copy()

    @lazy
    def heaviest(self) -> Floats:
        """(points,) max_j w_j(u), which is 0 for a point that has only a load."""
        return np.asarray(self.weights.max(axis=1).toarray())

    @cached_property
    def least_cost(self) -> float:
        return least_cost(self.weights)

    @lazy
    def is_served(self) -> Flags:
        """(points,) whether each has demand or a load. In a proof's check, some have neither."""
        has_load = False if self.capacities is None else self.capacities.loads > 0
        return np.asarray((self.heaviest > 0) | has_load)

    @property
    def may_leave_out(self) -> bool:
        """Whether a point may stay without a center, at the ceiling's cost."""
        return self.distances.ceiling < math.inf

    @property
    def unserved_cost(self) -> float:
        """The d^p of a point that has no center, and so takes no room. Infinite if none may."""
        with np.errstate(over="ignore"):
            return float(np.float64(self.distances.ceiling) ** self.p)

    @property
    def unweighted(self) -> "Instance":
        """For questions of reach, where a point with a load and no demand counts like any other."""
        return replace(self, weights=csr_array(np.ones((self.num_points, 1))), totals=None)

    def require_capacities(self) -> Capacities:
        assert self.capacities is not None
        return self.capacities

    def shard(self, number: int) -> "Instance":
        """Every n-th point of the spatial order, with n times its weight: a systematic sample."""
        points = np.arange(number, self.num_points, self.strategy.num_shards)
        weights = csr_array(self.weights[points] * self.strategy.num_shards)
        return replace(self, distances=self.distances.of_points(points), weights=weights)

    def points_of(self, groups: Indices) -> Indices:
        """With all groups, those that have only a load too."""
        if len(groups) == self.num_groups:
            return np.arange(self.num_points)
        return np.flatnonzero(self.weights @ np.bincount(groups, minlength=self.num_groups) > 0)

    def of_groups(self, groups: Indices) -> "Instance":
        """Some sorted groups alone, with their points and all sites."""
        if len(groups) == self.num_groups:
            return self
        points = self.points_of(groups)
        return replace(
            self,
            distances=self.distances.of_points(points),
            weights=csr_array(self.weights[points][:, groups]).sorted_indices(),
            among_points=None,
            site_of_point=None,
            totals=None,
            capacities=self.capacities
            and replace(self.capacities, loads=self.capacities.loads[points]),
            packing=None,
        )

    def with_k(self, k: int) -> "Instance":
        return self.within(replace(self.allowed, k=min(k, self.num_sites)))

    def within(self, allowed: SiteConstraints) -> "Instance":
        """For a budget over the same sites."""
        k = allowed.tightened().k
        return replace(self, k=k, fixed=allowed.fixed, copies=allowed.copies, rules=allowed.rules)

    def with_fairness(self, fairness: float) -> "Instance":
        if fairness == 1:
            return self
        assert self.totals is not None
        return replace(self, trade_off=TradeOff.of(fairness, self.totals))

    def mixed(self, multipliers: Floats) -> Floats:
        """(points,) Σ_j μ_j·w_j."""
        return mixed(self.weights, multipliers, self.trade_off)

    def plan(self, found: Indices | Assignment) -> Plan:
        """Each point goes to its nearest center, or under capacities to the one it is sent to."""
        if isinstance(found, np.ndarray) or self.capacities is None:
            centers = found if isinstance(found, np.ndarray) else found.centers
            return self._with_objective(Plan.of(centers, self.distances, self.weights, self.p))
        lengths = found.lengths(self.distances)
        costs = group_costs(lengths, self.weights, self.p)
        return self._with_objective(Plan(found.centers, found.labels, lengths, costs))

    def admits(self, plan: Plan) -> bool:
        """Whether it keeps to the budget, the quotas and the capacities."""
        if not len(plan.centers) or not self.allowed.permits(plan.centers):
            return False
        if self.capacities is None:
            return True
        return self.capacities.fits(plan.assignment.sites) and bool(
            np.isfinite(plan.distances).all()
        )

    def starting_from(self, plan: Plan) -> "Instance":
        """For a plan that reaches all points and overfills no site."""
        packing = None if self.capacities is None else plan.assignment
        return replace(self, cover=plan.centers, packing=packing)

    def _with_objective(self, plan: Plan) -> Plan:
        """A cost that underflows counts as 0: the run then ends, and scoring refuses the plan."""
        if self.trade_off is not None:
            plan = replace(plan, group_costs=self.trade_off.costs(plan.group_costs))
        if plan.cost < self.least_cost:
            return replace(plan, group_costs=np.zeros(self.num_groups))
        return plan

    def unit(self, cost: float) -> float:
        """The typical d^p in a plan of this cost. Working costs are multiples of it."""
        return cost / float(self.weights.sum(axis=0).max())


def _key_of(value: Any) -> str:
    if isinstance(value, Distances):
        return value.key
    if isinstance(value, csr_array):
        return digest(value.shape, value.indptr, value.indices, value.data)
    if is_dataclass(value):
        return digest(*(_key_of(getattr(value, each.name)) for each in fields(value)))
    return digest(value)
