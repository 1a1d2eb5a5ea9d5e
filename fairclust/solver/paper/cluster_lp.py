"""ClusterLP of Section 3, solved by cuts and priced columns. Without radii it is BasicClusterLP."""

import math
from dataclasses import dataclass

import numpy as np

from fairclust.base.arrays import Floats, Indices
from fairclust.base.clock import Clock
from fairclust.model.executor import LocalExecutor
from fairclust.model.instance import Instance
from fairclust.model.log import GuessStatus
from fairclust.model.openings import Openings
from fairclust.proofs.certificate import Certificate, SiteGains, certify
from fairclust.solver.paper.fractional import Service, serve
from fairclust.solver.paper.radii import Radii
from fairclust.solver.paper.restricted_lp import RestrictedLP, Vertex

_MAX_ROUNDS = 2000
_PASS_WORK = 0.25  # of a pass for each pair, where a pivot's unit is 1
_START_OPENING = 0.003  # sites this open in the warm start are the first columns
_MAX_NEW_CUTS = 4000
_CUT_EXCESS = 3  # a new cut is violated this many times more than the mean one
_LEAST_VIOLATION = 1e-7  # of the scale, over all points
_CUT_AGE = 2  # solves for which a cut may be slack
_ROUNDS_PER_AGE = 30  # after which that grows by one, so that cuts cannot cycle
_NEW_COVERS = 20  # covering rows in a round, besides two for each center
_NEW_COLUMNS = 10  # likewise
_COLUMN_NEED = 0.3  # price if the bound lags by this share of what the cuts do
_DUAL_SHARE = 0.3  # of a vertex's duals, in a blend with the best so far
_LEVEL_CAP = 1e6  # times the scale; beyond it HiGHS loses its digits
_MAX_PENALTY = 1e8


@dataclass(frozen=True, eq=False)
class WarmStart:
    """What is known before the LP starts."""

    scale: float  # the cost of some plan; positive
    openings: Openings  # with the fixed sites
    sites: Indices  # further columns to start with
    dual: Certificate  # its multipliers and prices; its radii do not matter


@dataclass(frozen=True)
class StoppingRule:
    """When to stop. Work is counted, not timed, so that the outcome can be repeated."""

    tolerance: float = 1e-7  # between the value and the bound, as a share of the scale
    stops_at_guess: bool = False  # a bound of z is the most that the guess z can prove
    max_work: float = math.inf


@dataclass(frozen=True, eq=False)
class LpSolution:
    status: GuessStatus
    value: float | None  # the cost of the openings, if they meet every constraint
    openings: Openings
    certificate: Certificate


def cluster_lp(
    instance: Instance, radii: Radii, warm: WarmStart, rule: StoppingRule, clock: Clock
) -> LpSolution:
    """Solve the LP for the guess of the radii. The bound comes from a certificate alone."""
    return _Solver(instance, radii, warm, rule, clock).run()


class _Solver:
    def __init__(
        self, instance: Instance, radii: Radii, warm: WarmStart, rule: StoppingRule, clock: Clock
    ) -> None:
        self.instance, self.radii, self.warm = instance, radii, warm
        self.rule, self.clock = rule, clock
        self.tolerance = rule.tolerance * warm.scale
        self.openings, self.upper = warm.openings, math.inf
        self.best: Certificate | None = None
        self.lower = -math.inf  # its bound, before the guess caps it
        self.work = 0.0
        self._pass_work = instance.num_points * instance.num_sites * _PASS_WORK

    def run(self) -> LpSolution:
        status = self._converge()
        dual = self.best or self.warm.dual
        value = self.upper if math.isfinite(self.upper) else None
        return LpSolution(status, value, self.openings, dual)

    def _converge(self) -> GuessStatus:
        instance, warm = self.instance, self.warm
        sites = np.union1d(warm.sites, warm.openings.sites)
        y = warm.openings.over(sites)
        service, _ = self._try(sites, instance.distances.block(sites), y)
        self._price(warm.dual.multipliers, warm.dual.prices)
        if self.clock.is_out:
            return "stopped"
        lp = RestrictedLP(instance, warm.scale, self._levels(service), self.radii.values)
        first = np.union1d(warm.sites, sites[y >= min(_START_OPENING, y.max())])
        lp.add_sites(np.union1d(first, instance.allowed.completed(first[:0])))

        for number in range(_MAX_ROUNDS):
            vertex = lp.solve(self.rule.max_work - self.work, self.clock)
            if vertex is None:
                break
            self.work += vertex.work
            if math.isinf(self.upper):
                self.openings = Openings.of(lp.sites, vertex.y)
            service, cost = self._try(lp.sites, lp.distances, vertex.y)
            lp.drop_idle_cuts(_CUT_AGE + number // _ROUNDS_PER_AGE)
            num_rows = self._separate(lp, vertex, service)
            num_sites = 0
            # Columns pay only while the restricted LP is further from the bound than from its cuts.
            if not num_rows or vertex.objective - self.lower > _COLUMN_NEED * (cost - vertex.value):
                num_sites = self._add_columns(lp, vertex)
            if self.upper - self.lower <= self.tolerance:
                return "optimal"
            if self.rule.stops_at_guess and self.lower >= self.radii.guess:
                return "infeasible" if self._is_infeasible(vertex) else "above_guess"
            if self.work > self.rule.max_work or self.clock.is_out:
                break
            if not num_rows and not num_sites:
                if not vertex.is_elastic:
                    return "optimal" if math.isfinite(self.upper) else "stopped"
                if self._is_infeasible(vertex):
                    return "infeasible"
                if lp.penalty > _MAX_PENALTY * warm.scale:
                    break
                lp.raise_penalty()
        return "stopped"

    def _levels(self, service: Service) -> Floats:
        cap = _LEVEL_CAP * self.warm.scale / self.instance.heaviest
        with np.errstate(over="ignore"):
            return np.minimum(service.reach**self.instance.p, cap)

    def _try(self, sites: Indices, block: Floats, y: Floats) -> tuple[Service, float]:
        """Serve the points from y, and keep y if it is the best feasible one so far."""
        p, radii = self.instance.p, self.radii
        service = serve(block, y, radii.values, p)
        radii.tighten(service.reach, self.clock)
        if (service.reach > radii.values).any():
            service = serve(block, y, radii.values, p)
        cost = float((self.instance.weights.T @ service.costs).max())
        is_feasible = not service.shortfall.any() and self.instance.allowed.admits(sites, y)
        if cost < self.upper and is_feasible and not self.clock.is_out:
            self.openings, self.upper = Openings.of(sites, y), cost
        return service, cost

    def _separate(self, lp: RestrictedLP, vertex: Vertex, service: Service) -> int:
        """Add violated rows. A group that is slack under y needs no cuts."""
        instance = self.instance
        short = np.flatnonzero((service.shortfall > 0) & lp.lacks_cover())
        # One wide ball's row mostly settles its neighbours' too, so a spread of them will do.
        short = short[:: 1 + len(short) // (_NEW_COVERS + 2 * instance.k)]
        is_over = instance.weights.T @ service.costs > vertex.value + self.tolerance / 4
        errors = (service.costs - vertex.point_costs) * (instance.weights @ is_over)
        levels = self._levels(service)
        errors[lp.has_cut(levels)] = 0
        least = max(self.tolerance / 4, _LEAST_VIOLATION * self.warm.scale) / instance.num_points
        # The worst few cuts move y enough to settle most of the others, and keep the LP small.
        worst = min(_CUT_EXCESS * errors.clip(0).mean(), errors.max() / 2)
        points = np.flatnonzero(errors >= max(least, worst))
        points = np.sort(points[np.argsort(-errors[points], kind="stable")[:_MAX_NEW_CUTS]])
        lp.add_cuts(points, levels[points])
        lp.add_covers(short)
        return len(points) + len(short)

    def _add_columns(self, lp: RestrictedLP, vertex: Vertex) -> int:
        """Add sites that gain more than the LP's own. Returns how many."""
        instance = self.instance
        # A vertex's duals are extreme. Those near the best so far point to better sites.
        for share in (_DUAL_SHARE, 1.0):
            multipliers, prices = vertex.multipliers, vertex.prices
            if self.best is not None:
                anchor = self.best
                multipliers = share * multipliers + (1 - share) * anchor.multipliers
                prices = share * prices + (1 - share) * anchor.prices
            priced = self._price(multipliers, prices)
            if priced is None:
                return 0
            own, allowed = np.sort(lp.sites), instance.allowed
            choice = allowed.among(own).best(priced.gains[own])
            least = allowed.thresholds(choice) + self.tolerance / (4 * instance.k)
            is_better = (priced.gains > least) & (allowed.free_copies > 0)
            is_better[own] = False
            if len(better := np.flatnonzero(is_better)):
                ranked = allowed.ranked(better, priced.gains[better], choice)
                lp.add_sites(sites := ranked[: _NEW_COLUMNS + 2 * instance.k])
                return len(sites)
        return 0

    def _price(self, multipliers: Floats, prices: Floats) -> SiteGains | None:
        radii = self.radii.values.copy()
        guess = self.radii.guess if np.isfinite(radii).any() else math.inf
        dual = Certificate(multipliers, prices, radii, guess, 0.0)
        priced = certify(self.instance, dual, LocalExecutor(1), self.clock)
        self.work += self._pass_work
        if priced is not None and priced.value > self.lower:
            self.best, self.lower = priced.certificate, priced.value
        return priced

    def _is_infeasible(self, vertex: Vertex) -> bool:
        """Whether the covering rows' prices alone prove a positive bound, which scales to any."""
        nothing = np.zeros(self.instance.num_groups)
        ray = self._price(nothing, vertex.cover_prices) if vertex.is_elastic else None
        if ray is None or ray.value <= 1e-9 * vertex.cover_prices.sum():
            return False
        enough = 2 * min(self.radii.guess, _MAX_PENALTY * self.warm.scale)
        self._price(nothing, vertex.cover_prices * (enough / ray.value))
        return True
