"""An instance of socially fair clustering, as the user posed it."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.arrays import Flags, Floats, Ids, Indices, Objects
from fairclust.base.errors import plural
from fairclust.distances import Coordinates, Distances
from fairclust.distances.cosine import Cosine
from fairclust.distances.trips import TripRule
from fairclust.model.capacities import Capacities
from fairclust.model.details import PointDetails
from fairclust.model.question import Question
from fairclust.model.request import ProblemSpec
from fairclust.model.rules import Rules, no_sites
from fairclust.model.site_constraints import SiteConstraints
from fairclust.model.trade_off import TradeOff
from fairclust.model.units import metric_measure


@dataclass(frozen=True, eq=False)
class Axes:
    """Coordinates in the user's units. Distances are taken on (value - shift) / spread."""

    names: tuple[str, ...]
    points: Floats  # (points, axes); latitude and longitude, in that order, on the globe
    sites: Floats  # (sites, axes)
    shift: Floats  # (axes,)
    spread: Floats  # (axes,)
    is_geographic: bool = False
    is_derived: bool = False  # from geometry, so that the last digits depend on the libraries


@dataclass(frozen=True, eq=False)
class SuppliedPairs:
    """What was seen of a table of distances as it was read."""

    num_routes: int
    typical: float  # about their median
    nearest: Floats  # (points,) the distance to the nearest site


@dataclass(frozen=True, eq=False, repr=False)
class ProblemData:
    """Choose at most k sites C to minimise max_j Σ_u weights[u, j] · d(u, C)^p.

    Whoever builds one has validated it; from then on it is read-only.
    """

    distances: Distances
    weights: csr_array  # (points, groups), as they enter the cost; no empty group
    k: int
    p: float
    group_names: tuple[str, ...]
    group_totals: Floats  # (groups,) demand before `cost="mean"` divides by it
    point_ids: Ids  # (points,)
    site_ids: Ids  # (sites,)
    # (points,) the site that each point is, where the sites are exactly the points
    site_of_point: Indices | None = None
    fixed: Indices = field(default_factory=no_sites)  # in every plan; distinct, and at most k
    axes: Axes | None = None
    unit: str = ""  # of a distance, where it is known
    num_dropped: int = 0  # rows left out at the user's request
    warnings: tuple[str, ...] = ()
    question: Question = field(default_factory=Question)  # with a target, k is the least there is
    capacities: Capacities | None = None
    site_names: Objects | None = None  # (sites,) text or None
    details: PointDetails | None = None
    supplied: SuppliedPairs | None = None
    measure: str = ""  # of distances on roads, in words
    far_sites: dict[int, float] = field(default_factory=dict)  # their km from a road, by position
    rules: Rules = field(default_factory=Rules)
    site_places: Objects | None = None  # (sites,) text or None: the area and the nearest town
    areas: tuple[Objects, Objects] | None = None  # of points and sites, until they limit the pairs
    relative_to: Floats | None = None  # (groups,) today's costs, which the weights are divided by
    num_phases: int | None = None
    # Where some sites are ruled out: the problem with all sites, and the positions of these in it.
    whole: "ProblemData | None" = None
    in_whole: Indices | None = None
    has_site_ids: bool = True  # or else they are the numbers of the rows
    spec: ProblemSpec | None = None  # the settings that posed it

    def __repr__(self) -> str:
        counts = {
            "point": len(self.point_ids),
            "site": len(self.site_ids),
            "group": len(self.group_names),
        }
        sizes = ", ".join(plural(count, noun) for noun, count in counts.items())
        return f"<Problem: {sizes}, k={self.k}, p={self.p:g}>"

    @property
    def is_mean(self) -> bool:
        """Whether each group's weights were divided by its demand."""
        is_relative = self.relative_to is not None
        return is_relative or bool(np.allclose(self.weights.sum(axis=0), 1, rtol=1e-9))

    @property
    def opened(self) -> Indices:
        """The sites that are open today, sorted."""
        return self.rules.opened(self.fixed)

    @property
    def may_close(self) -> bool:
        return bool(len((self.whole or self).rules.closable))

    @property
    def required(self) -> Indices:
        """The sites that are fixed, other than by being open."""
        return self.fixed if self.may_close else self.rules.required

    @property
    def is_restricted(self) -> bool:
        """Whether some sites are required, ruled out or free to close."""
        return self.whole is not None or self.may_close or bool(len(self.required))

    @property
    def candidates(self) -> str:
        """Its sites, for a message."""
        return "candidate sites" if self.whole is None else "sites that are not ruled out"

    def among(self, sites: Indices) -> "ProblemData":
        """With these sites alone, which are sorted and have the fixed ones."""
        if len(sites) == len(self.site_ids):
            return self
        axes, capacities = self.axes, self.capacities
        far = np.flatnonzero(np.isin(sites, list(self.far_sites))).tolist()
        return replace(
            self,
            distances=self.distances.of_sites(sites),
            site_ids=self.site_ids[sites],
            site_of_point=None,
            fixed=np.searchsorted(sites, self.fixed),
            axes=axes and replace(axes, sites=axes.sites[sites]),
            capacities=capacities and replace(capacities, values=capacities.values[sites]),
            site_names=None if self.site_names is None else self.site_names[sites],
            site_places=None if self.site_places is None else self.site_places[sites],
            far_sites={i: self.far_sites[int(sites[i])] for i in far},
            rules=self.rules.among(sites),
            whole=self,
            in_whole=sites,
        )

    def names_of(self, sites: Indices) -> Objects | None:
        """A site without a name is called by its place, unless its id is a word already."""
        given = None if self.site_names is None else self.site_names[sites]
        if self.site_places is None:
            return given
        names = np.full(len(sites), None) if given is None else given
        for i, site in enumerate(sites.tolist()):
            if not names[i] and any(map(str.isdigit, str(self.site_ids[site]))):
                names[i] = self.site_places[site]
        return names if names.any() else given

    @cached_property
    def allowed(self) -> SiteConstraints:
        return self.rules.allowed(self.k, self.fixed, self.distances.num_sites)

    def with_budget(self, budget: float) -> "ProblemData":
        rules = replace(self.rules, budget=budget)
        k = rules.most_centers(self.fixed, self.distances.num_sites) if rules.gives_k else self.k
        return replace(self, rules=rules, k=k)

    @property
    def has_demand(self) -> Flags:
        """(points,) whether some group has weight there."""
        return np.asarray(np.diff(self.weights.indptr) > 0)

    @property
    def is_served(self) -> Flags:
        """(points,) whether a plan must give it a center."""
        return (
            self.has_demand
            if self.capacities is None
            else self.has_demand | (self.capacities.loads > 0)
        )

    @property
    def computed_measure(self) -> str:
        """In words, what distances from coordinates are. Nothing for any others."""
        if isinstance(self.distances, Cosine):
            return metric_measure("cosine")
        return (
            metric_measure(self.distances.metric) if isinstance(self.distances, Coordinates) else ""
        )

    def as_solved(self) -> "ProblemData":
        """A cosine distance is a chord's square, and the solver knows far more about chords."""
        is_plain = self.question.rule == TripRule() and math.isfinite(self.p)
        if isinstance(self.distances, Cosine) and is_plain:
            return replace(self, distances=self.distances.chords, p=2 * self.p)
        return self

    def without_idle_capacities(self) -> "ProblemData":
        """The same problem without capacities, if any one site has room for the whole load."""
        if (capacities := self.capacities) is None:
            return self
        reaches_all = self.question.rule.allows_no_route or (
            isinstance(self.distances, Coordinates | Cosine) and self.question.max_distance is None
        )
        # A load without demand must get to some center too, which may rule out plans.
        is_idle = reaches_all or not capacities.loads[~self.has_demand].any()
        is_idle &= bool(capacities.loads.sum() <= capacities.values.min())
        return replace(self, capacities=None) if is_idle else self

    @property
    def needs(self) -> str:
        """Why a point must be served, for a message."""
        return "demand" if self.capacities is None else "demand or a load"

    @property
    def cutoff_hint(self) -> str:
        """For a message about points without a route, where a cutoff would admit them."""
        hint = " With --cutoff D, a point may stay unserved, at the cost of a trip of D."
        return hint * (self.question.max_distance is None)

    @property
    def totals(self) -> Floats:
        """(groups,) the weight of each one's cost in the total."""
        return np.asarray(self.group_totals / self.weights.sum(axis=0))

    @property
    def trade_off(self) -> TradeOff | None:
        fairness = self.question.fairness
        return None if fairness == 1 else TradeOff.of(fairness, self.totals)

    @cached_property
    def plain(self) -> "ProblemData":
        """The problem whose distances are what trips count for. It asks only for the fairness."""
        distances = self.question.rule.over(self.distances)
        return replace(
            self,
            distances=distances,
            site_of_point=self.site_of_point if distances is self.distances else None,
            question=Question(fairness=self.question.fairness),
        )

    def blended(self) -> "ProblemData":
        """The problem whose fair cost is this one's objective. Memory is points × groups."""
        if (trade_off := self.trade_off) is None:
            return self
        question = replace(self.question, fairness=1.0)
        return replace(self, weights=trade_off.blended(self.weights), question=question)
