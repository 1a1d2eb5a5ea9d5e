"""What sites cost and which may open together, as the user gave it."""

import math
from dataclasses import dataclass

import numpy as np

from fairclust.base.arrays import Floats, Indices, Objects
from fairclust.model.site_constraints import SiteConstraints, SiteRules


@dataclass(frozen=True)
class Quota:
    """How many centers are of one kind, and how many may be."""

    column: str
    value: str
    at_least: int
    at_most: int | None
    num_centers: int

    @property
    def kind(self) -> str:
        return f"{self.column}={self.value}"

    @property
    def is_met(self) -> bool:
        most = math.inf if self.at_most is None else self.at_most
        return self.at_least <= self.num_centers <= most


@dataclass(frozen=True, eq=False)
class Quotas:
    column: str
    values: tuple[str, ...]
    kinds: Indices  # (sites,) positions in `values`, or their number for a site without a value
    least: Indices  # (values,)
    most: Floats  # (values,) infinite where there is no limit

    def values_of(self, centers: Indices) -> Objects:
        return np.asarray(np.array([*self.values, None], object)[self.kinds[centers]])

    def counted(self, centers: Indices) -> tuple[Quota, ...]:
        """Only the values that have a quota."""
        counts = np.bincount(self.kinds[centers], minlength=len(self.values)).tolist()
        return tuple(
            Quota(self.column, value, int(least), None if math.isinf(most) else int(most), count)
            for value, least, most, count in zip(
                self.values, self.least, self.most, counts, strict=False
            )
            if least > 0 or math.isfinite(most)
        )


@dataclass(frozen=True, eq=False)
class Rules:
    costs: Floats | None = None  # (sites,) NaN only at an open site
    budget: float | None = None
    quotas: Quotas | None = None
    gives_k: bool = False  # whether k is just the most centers that the rules allow

    @property
    def are_binding(self) -> bool:
        """Costs without a budget are only added up."""
        return self.budget is not None or self.quotas is not None

    def allowed(self, k: int, fixed: Indices, num_sites: int) -> SiteConstraints:
        """With a k that some plan reaches. A budget over equal costs is no more than that k."""
        budget = SiteConstraints(min(k, num_sites), fixed, np.ones(num_sites, np.intp))
        if not self.are_binding:
            return budget
        costs = np.zeros(num_sites)
        if self.budget is not None and self.costs is not None:
            costs = self.costs.copy()
            costs[fixed] = 0
        kinds, least, most = np.zeros(num_sites, np.intp), np.zeros(1), np.full(1, np.inf)
        if (quotas := self.quotas) is not None:
            kinds = quotas.kinds
            least, most = np.append(quotas.least, least), np.append(quotas.most, most)
        limit = math.inf if self.budget is None else self.budget
        ranges = least.astype(np.intp), np.minimum(most, num_sites).astype(np.intp)
        rules = SiteRules(costs, limit, kinds, *ranges)
        budget = SiteConstraints(budget.k, fixed, budget.copies, rules).tightened()
        is_plain = quotas is None and len(np.unique(np.delete(costs, fixed))) <= 1
        return SiteConstraints(budget.k, fixed, budget.copies) if is_plain else budget

    def most_centers(self, fixed: Indices, num_sites: int) -> int:
        """At least 1, also where no plan is allowed: the presolve refuses that with its reasons."""
        budget = self.allowed(num_sites, fixed, num_sites)
        return max(1, len(fixed) if budget.required is None else budget.k)
