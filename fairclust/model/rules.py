"""What sites cost and which may open together, as the user gave it."""

import math
from dataclasses import dataclass, field, replace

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


def no_sites() -> Indices:
    return np.empty(0, np.intp)


@dataclass(frozen=True, eq=False)
class Rules:
    costs: Floats | None = None  # (sites,) NaN only at an open site
    budget: float | None = None
    quotas: Quotas | None = None
    gives_k: bool = False  # whether k is just the most centers that the rules allow
    required: Indices = field(default_factory=no_sites)  # the fixed sites that are not open yet
    closable: Indices = field(default_factory=no_sites)  # the open sites that are not fixed
    most_new: int | None = None  # where some sites close and others open

    @property
    def are_binding(self) -> bool:
        """Costs without a budget are only added up."""
        return self.budget is not None or self.quotas is not None or self.most_new is not None

    def opened(self, fixed: Indices) -> Indices:
        """The sites that are open today, sorted."""
        return np.union1d(np.setdiff1d(fixed, self.required), self.closable)

    def among(self, sites: Indices) -> "Rules":
        """Over the positions of some sites, which are sorted."""
        return replace(
            self,
            costs=None if self.costs is None else self.costs[sites],
            quotas=self.quotas and replace(self.quotas, kinds=self.quotas.kinds[sites]),
            required=np.flatnonzero(np.isin(sites, self.required)),
            closable=np.flatnonzero(np.isin(sites, self.closable)),
        )

    def allowed(self, k: int, fixed: Indices, num_sites: int) -> SiteConstraints:
        """With a k that some plan reaches. A budget over equal costs is no more than that k."""
        budget = SiteConstraints(min(k, num_sites), fixed, np.ones(num_sites, np.intp))
        if not self.are_binding:
            return budget
        costs, is_new = np.zeros(num_sites), np.ones(num_sites, np.intp)
        is_new[self.opened(fixed)] = 0
        if self.budget is not None and self.costs is not None:
            costs = np.where(is_new, self.costs, 0.0)
        kinds, least, most = np.zeros(num_sites, np.intp), np.zeros(1), np.full(1, np.inf)
        if (quotas := self.quotas) is not None:
            kinds = quotas.kinds
            least, most = np.append(quotas.least, least), np.append(quotas.most, most)
        limit = math.inf if self.budget is None else self.budget
        # The limit on new sites takes the place of the money, or else that of the quotas.
        if self.most_new is not None and self.budget is None:
            costs, limit = is_new.astype(float), self.most_new
        elif self.most_new is not None:
            kinds, least, most = is_new, np.zeros(2), np.array([np.inf, self.most_new])
        ranges = least.astype(np.intp), np.minimum(most, num_sites).astype(np.intp)
        rules = SiteRules(costs, limit, kinds, *ranges)
        budget = SiteConstraints(budget.k, fixed, budget.copies, rules).tightened()
        is_plain = len(least) == 1 and len(np.unique(np.delete(costs, fixed))) <= 1
        return SiteConstraints(budget.k, fixed, budget.copies) if is_plain else budget

    def most_centers(self, fixed: Indices, num_sites: int) -> int:
        """At least 1, also where no plan is allowed: the presolve refuses that with its reasons."""
        budget = self.allowed(num_sites, fixed, num_sites)
        return max(1, len(fixed) if budget.required is None else budget.k)
