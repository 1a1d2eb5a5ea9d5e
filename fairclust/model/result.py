"""What a run found. A result stands alone: it is all that the output tables hold."""

import math
from dataclasses import dataclass, field, fields, replace
from typing import Literal, get_args

import numpy as np
from scipy.sparse import sparray

from fairclust.base.arrays import Flags, Floats, Ids, Indices, Objects
from fairclust.base.errors import listed, plural
from fairclust.model.capacities import Usage
from fairclust.model.decisions import Moves, Phase, Reasons
from fairclust.model.details import AreaDetails, PointDetails, Siting
from fairclust.model.log import GuessRecord, Progress, TrialRecord
from fairclust.model.proof import Proof, ProofKind, bound_of, of_kind
from fairclust.model.question import Question
from fairclust.model.rules import Quota

# A run that ends with one of these was kept from finishing, so its request is solved again.
Fault = Literal["workers_lost", "tasks_failed", "out_of_memory", "interrupted"]
FAULTS: tuple[Fault, ...] = get_args(Fault)
Status = Literal["gap_reached", "converged", "time_limit", "evaluated"] | Fault


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A plan, its costs in the user's units to the power p, and a bound on the optimum."""

    method: str  # an `Options.method`, or "evaluate"
    k: int  # without one in the request, the most centers that its rules allow
    p: float
    seed: int
    status: Status
    seconds: float

    centers: Ids  # (centers,) site ids, which by default are row numbers
    center_indices: Indices  # (centers,) positions among the sites; -1 for a center that is no site
    is_fixed: Flags  # (centers,) whether it is open today
    center_coordinates: Floats  # (centers, axes) in the user's units; no axes for a bare matrix

    point_ids: Ids  # (points,)
    labels: Indices  # (points,) positions in `centers`; -1 if it is unserved
    distances: Floats  # (points,) to each one's center; infinite without a route, or past a cutoff
    point_coordinates: Floats  # (points, axes)
    axis_names: tuple[str, ...]
    is_geographic: bool
    unit: str
    measure: str  # what a distance is, such as "minutes on foot" or "straight lines"

    group_names: tuple[str, ...]
    group_costs: Floats  # (groups,)
    group_sizes: Indices  # (groups,) points with demand
    group_totals: Floats  # (groups,) demand
    is_mean: bool  # each group's weights were divided by its demand
    # (groups, 7) distances at the demand-weighted shares of `plan.SHARES`
    group_quantiles: Floats
    baseline_costs: Floats | None  # (groups,) under the plan of least total cost

    proofs: tuple[Proof, ...]  # a certificate, and at most one of each other kind
    lower_bound: float  # on plans with k centers among the sites
    gap: float | None  # objective / lower_bound - 1; None for a plan of another kind, or no bound

    guesses: tuple[GuessRecord, ...] = ()
    trials: tuple[TrialRecord, ...] = ()
    progress: tuple[Progress, ...] = ()
    deciding_group: str | None = None  # a tiny or remote group that alone sets the fair cost
    num_dropped: int = 0
    warnings: tuple[str, ...] = ()
    question: Question = field(default_factory=Question)
    is_within_exact: bool = False  # as in format 2, where rounding could take a trip past `within`
    min_centers: int | None = None  # with a target, the fewest that are not ruled out
    target_proof: Proof | None = None  # that one center less costs more than the target
    usage: Usage | None = None  # with capacities
    center_names: Objects | None = None  # (centers,) text or None, where the sites have names
    center_places: Objects | None = None  # (centers,) text or None, as "near Iconi in Ngazidja"
    details: PointDetails | None = None  # format 1 has none
    baseline: Siting | None = None  # the plan of `baseline_costs`; likewise
    today: Siting | None = None  # the open sites alone, where the plan differs from them
    today_costs: Floats | None = None  # (groups,) infinite where a needed route is missing
    center_costs: Floats | None = None  # (centers,) with `--site-cost`; NaN only at an open site
    budget: float | None = None
    center_kinds: Objects | None = None  # (centers,) text or None, in the quotas' column
    quotas: tuple[Quota, ...] = ()
    relative_to: Floats | None = None  # (groups,) today's costs, which all others are divided by
    is_restricted: bool = False  # whether some sites were required, ruled out or free to close
    is_required: Flags | None = None  # (centers,) with `--require`, whether it names the center
    reasons: Reasons | None = None  # from format 4 on, unless memory ran out
    center_phases: Indices | None = None  # (centers,) from 1, and 0 for an open site
    phases: tuple[Phase, ...] = ()
    moves: Moves | None = None  # with `--start-from`
    scaling: tuple[Floats, Floats] | None = None  # (axes,) the shift and the spread of `--scale`

    @property
    def closed(self) -> Siting | None:
        """The sites that close, if any do, with the points that go to them today."""
        if self.today is None:
            return None
        gone = np.flatnonzero(~np.isin(self.today.center_indices, self.center_indices))
        return self.today.of(gone) if len(gone) else None

    @property
    def closed_centers(self) -> Ids:
        return self.centers[:0] if (closed := self.closed) is None else closed.centers

    def __repr__(self) -> str:
        gap = "no gap" if self.gap is None else f"gap {self.gap:.2%}"
        return (
            f"<Result: {plural(len(self.centers), 'center')}, fair cost {self.fair_cost:.6g} in "
            f"{listed([self.worst_group])}, lower bound {self.lower_bound:.6g}, {gap}, "
            f"{self.status}>"
        )

    def of_points(self, rows: Indices) -> "Result":
        """For drawing and comparing some of the points. The costs stay those of all."""
        usage = self.usage
        if usage is not None and usage.nearest is not None:
            usage = replace(usage, nearest=usage.nearest[rows])
        return replace(
            self,
            point_ids=self.point_ids[rows],
            labels=self.labels[rows],
            distances=self.distances[rows],
            point_coordinates=self.point_coordinates[rows],
            details=self.details and self.details.of(rows),
            usage=usage,
            baseline=None,
            today=None,
        )

    @property
    def siting(self) -> Siting:
        return Siting(*(getattr(self, each.name) for each in fields(Siting)))

    @property
    def new_centers(self) -> Ids:
        """The ids of those that were not open already."""
        return self.centers[~self.is_fixed]

    @property
    def spent(self) -> float | None:
        """On the centers that were not open already."""
        return None if self.center_costs is None else math.fsum(self.center_costs[~self.is_fixed])

    @property
    def has_rules(self) -> bool:
        return self.budget is not None or self.center_kinds is not None

    @property
    def fair_cost(self) -> float:
        return float(self.group_costs.max())

    @property
    def worst_group(self) -> str:
        return self.group_names[int(self.group_costs.argmax())]

    @property
    def worst_first(self) -> Indices:
        """The groups by falling cost."""
        return np.argsort(-self.group_costs, kind="stable")

    @property
    def is_covered(self) -> Flags:
        """(points,) whether the trip is within `--within`."""
        return self.covered_in(self.siting)

    def covered_in(self, plan: Siting) -> Flags:
        """The same for any plan."""
        if self.is_within_exact and (within := self.question.within) is not None:
            return plan.distances <= within
        return np.asarray(self.question.rule.count(plan.distances) == 0)

    @property
    def demand(self) -> Floats:
        """(points,) counted once, however many groups share it. In format 1 each point counts 1."""
        if self.details is None or not self.details.demand.any():
            return np.ones(len(self.labels))
        return self.details.demand

    @property
    def areas(self) -> AreaDetails | None:
        return None if self.details is None else self.details.areas

    @property
    def covered_demand(self) -> Floats | None:
        """(centers,) the demand that goes to each and is within `--within` of it."""
        return None if self.question.within is None else self.demand_at(self.siting)

    def catchments(self, plan: Siting) -> Floats:
        """(centers,) the demand that goes to each center of any plan."""
        return np.bincount(plan.labels + 1, self.demand, len(plan.centers) + 1)[1:].astype(float)

    def demand_at(self, plan: Siting) -> Floats:
        """(centers,) what each center of any plan serves, or with `--within` what it covers."""
        if self.question.within is not None:
            plan = replace(plan, labels=np.where(self.covered_in(plan), plan.labels, -1))
        return self.catchments(plan)

    @property
    def mean_trip(self) -> float:
        """Everyone's. The unserved count as the cutoff, and without one are left out."""
        return float(self.mean_trips(self.siting, self.demand))

    @property
    def group_mean_trips(self) -> Floats:
        """(groups,) the same. NaN where no trip counts, and in format 1."""
        if self.details is None:
            return np.full(len(self.group_names), np.nan)
        return self.mean_trips(self.siting, self.details.by_group.T)

    def mean_trips(self, plan: Siting, demand: Floats | sparray) -> Floats:
        """The same for any plan, and for each row of (rows, points) demand."""
        trips = plan.distances.clip(max=self.question.cutoff or np.inf)
        counts = np.isfinite(trips)
        with np.errstate(invalid="ignore"):
            return np.asarray(demand @ np.where(counts, trips, 0) / (demand @ counts))

    def everyones_cost(self, plan: Siting, group_costs: Floats) -> float:
        """The cost of all demand as one group, under a plan with these costs and a finite p.

        `overall` counts a person once for each of their groups, and leaves out those in none.
        """
        if self.details is None:
            return self.overall(group_costs)
        if self.relative_to is not None and self.today is not None:
            own = replace(self, relative_to=None).everyones_cost
            return own(plan, group_costs) / own(self.today, self.relative_to)
        if self.question.within is None:
            counts = plan.distances.clip(max=self.question.cutoff or np.inf) ** self.p
        else:
            counts = 1.0 - self.covered_in(plan)
        demand = self.demand * np.isfinite(counts)  # only those in no group can lack a route
        return float(demand @ np.where(demand > 0, counts, 0) / demand.sum() ** self.is_mean)

    @property
    def lacks_room(self) -> Flags | None:
        """(points,) whether it is unserved although a center is in range, which is the cutoff, or
        else `--within`. None where an earlier format with capacities did not store that."""
        if self.usage is None:
            return np.zeros(len(self.labels), np.bool_)
        if (nearest := self.usage.nearest) is None:
            return None
        is_in_range = np.isfinite(nearest)
        if self.question.cutoff is None and self.question.within is not None:
            is_in_range = self.question.rule.count(nearest) == 0
        return np.asarray(np.isinf(self.distances) & is_in_range)

    @property
    def unserved_by_cause(self) -> dict[str, Floats]:
        """The two (groups,) parts of `unserved_weights`, where they are known."""
        if (lacks_room := self.lacks_room) is None or self.details is None:
            return {}
        causes = {"out_of_range": np.isinf(self.distances) & ~lacks_room, "no_room": lacks_room}
        return {name: self.details.by_group.T @ is_so for name, is_so in causes.items()}

    @property
    def unserved_weights(self) -> Floats:
        """(groups,) the demand that has no route to its center, or none within the cutoff."""
        return self.unserved_in(self.siting)

    def unserved_in(self, plan: Siting) -> Floats:
        """The same for any plan. In format 1, which has no details, all demand is served."""
        if self.details is None:
            return np.zeros(len(self.group_names))
        return np.asarray(self.details.by_group.T @ np.isinf(plan.distances))

    @property
    def certified_bound(self) -> float:
        return bound_of(self.proofs, "certificate") or 0.0

    @property
    def cut_bound(self) -> float | None:
        return bound_of(self.proofs, "cuts")

    @property
    def branched_bound(self) -> float | None:
        return bound_of(self.proofs, "tree")

    @property
    def box_bound(self) -> float | None:
        return bound_of(self.proofs, "boxes")

    @property
    def center_loads(self) -> Floats | None:
        return None if self.usage is None else self.usage.loads

    @property
    def target_bound(self) -> float | None:
        return None if self.target_proof is None else self.target_proof.bound

    @property
    def overall_cost(self) -> float:
        return self.overall(self.group_costs)

    @property
    def objective(self) -> float:
        return self.question.objective(self.fair_cost, self.overall_cost)

    def proof(self, kind: ProofKind) -> Proof | None:
        return of_kind(self.proofs, kind)

    @property
    def overall_shares(self) -> Floats:
        """(groups,) by their demand unless costs are sums; where relative, by today's total."""
        weights = self.group_totals**self.is_mean
        weights = weights if self.relative_to is None else weights * self.relative_to
        return np.asarray(weights / weights.sum())

    def overall(self, group_costs: Floats) -> float:
        """The mean of the groups' costs."""
        return float(group_costs @ self.overall_shares)


def relative_gap(cost: float, bound: float) -> float:
    return 0.0 if cost <= bound else cost / bound - 1 if bound > 0 else math.inf
