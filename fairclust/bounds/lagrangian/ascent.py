"""Dual ascent on BasicClusterLP over a working set of sites."""

from abc import ABC, abstractmethod

import numpy as np

from fairclust.base.arrays import Floats, Floats32, Indices
from fairclust.base.clock import Clock
from fairclust.bounds.lagrangian.estimates import Pricing
from fairclust.bounds.lagrangian.iteration import LEAST, Iteration, StepSizes
from fairclust.bounds.lagrangian.levels import Levels
from fairclust.model.executor import Executor
from fairclust.model.instance import Instance
from fairclust.model.near_costs import HIGHEST_COST
from fairclust.model.openings import Openings
from fairclust.model.plan import Plan
from fairclust.proofs.certificate import Certificate, levels_of, unproved
from fairclust.proofs.gains import bound_value

_START_SHARPNESS = 8  # the first multipliers go by this power of the groups' costs
_START_MULTIPLIER = 1e-3  # and each gets this much more
_NEEDED_OPENING = 1e-3  # a site this open stays in the working set
_CLOSE_GAIN = 0.97  # as does one that gains this share of the k-th best
_ENTRY_MASS = 0.02  # the share of k that entering sites get between them
_MAX_ENTRY = 0.01  # and the most that one of them gets


class Ascent(ABC):
    """The iterate. `iterate` improves it on the working set, and `admit` renews that set."""

    def __init__(self, instance: Instance, plan: Plan, sites: Indices) -> None:
        self.instance, self._params = instance, instance.params
        self.sites = np.union1d(sites, plan.centers)
        self._scale = plan.cost
        self._openings = np.full(
            len(self.sites), instance.num_free / (len(self.sites) - len(instance.fixed))
        )
        self._openings[np.isin(self.sites, plan.centers)] += 1
        multipliers = (plan.group_costs / plan.cost) ** _START_SHARPNESS + _START_MULTIPLIER
        self._multipliers = multipliers / multipliers.sum()
        self._gains = np.zeros(len(self.sites))
        # Of the last iteration: its dual, that dual's bound if there were no other sites, and
        # the mean of its late openings.
        self.dual = unproved(self._multipliers, np.zeros(instance.num_points))
        self.value = 0.0
        self.openings = Openings.of(plan.centers, np.ones(len(plan.centers)))

    @abstractmethod
    def iterate(self, is_warm_up: bool, clock: Clock) -> None: ...

    @abstractmethod
    def take_gains(self, pricing: Pricing) -> None:
        """Those under the last dual, with the working set's among them."""

    @abstractmethod
    def _set_levels(self, levels: Floats) -> None:
        """(points,) in the user's units."""

    def resume(self, dual: Certificate, openings: Openings) -> None:
        """Go on from a solution that is nearly right."""
        self._multipliers = dual.multipliers / dual.multipliers.sum()
        self._set_levels(levels_of(self.instance, dual))
        self.openings = openings
        self._openings = openings.over(self.sites) + _MAX_ENTRY * _ENTRY_MASS

    def admit(self, sites: Indices, centers: Indices, size: int) -> None:
        """Add sites and a plan's centers, and drop the old sites that no longer matter."""
        is_needed = np.maximum(self._openings, self.openings.over(self.sites)) > _NEEDED_OPENING
        is_needed |= np.isin(self.sites, centers)
        # A site that nearly ties with the open ones holds the prices in check.
        merits, least = self._gains, np.sort(self._gains)[-self.instance.num_free :].min()
        if not self.instance.allowed.is_a_count:
            own = self.instance.allowed.among(self.sites)
            least = own.thresholds(own.best(self._gains))
            merits = self._gains - least
        is_close = self._gains >= least - (1 - _CLOSE_GAIN) * np.abs(least)
        sites = np.append(sites, centers[~np.isin(centers, sites)])
        sites = sites[~np.isin(sites, self.sites)]
        count = max(min(size - len(sites), int((is_close | is_needed).sum())), int(is_needed.sum()))
        kept = np.lexsort((-merits, ~is_needed))[:count]
        self.sites, first = np.unique(np.append(self.sites[kept], sites), return_index=True)
        entry = min(_MAX_ENTRY, _ENTRY_MASS * self.instance.num_free / max(len(sites), 1))
        self._openings = np.append(self._openings[kept], np.full(len(sites), entry))[first]

    def _keep(self, multipliers: Floats, levels: Floats, openings: Floats) -> None:
        self.dual = unproved(multipliers, self.instance.weights @ multipliers * levels)
        self.openings = Openings.of(self.sites, np.where(openings > 100 * LEAST, openings, 0))


class WholeAscent(Ascent):
    """On all points at once, in this process."""

    def __init__(self, instance: Instance, plan: Plan, sites: Indices, threads: int) -> None:
        super().__init__(instance, plan, sites)
        self._levels = Levels(instance, plan.centers, instance.unit(plan.cost), plan.cost, threads)
        self._levels.start(self._multipliers)

    def iterate(self, is_warm_up: bool, clock: Clock) -> None:
        instance, levels = self.instance, self._levels
        sizes, start = StepSizes.of(instance, is_warm_up), (self._openings, self._multipliers)
        with levels.facing(self.sites, sizes.of_levels):
            steps = Iteration(instance, levels, self.sites, *start, instance.num_free)
            steps.run(sizes, clock)
        self.value, self._gains = steps.value * self._scale, steps.best_gains
        self._multipliers = steps.multipliers
        self._keep(steps.best_multipliers, levels.by_point(steps.best_levels), steps.mean_openings)

    def take_gains(self, pricing: Pricing) -> None:
        """It knows the gains of its own sites."""

    def _set_levels(self, levels: Floats) -> None:
        self._levels.set(levels)


class DividedAscent(Ascent):
    """Its iterations are rounds of tasks, so it holds a level for each point and no pair."""

    def __init__(self, instance: Instance, plan: Plan, sites: Indices, executor: Executor) -> None:
        super().__init__(instance, plan, sites)
        self._executor, self._plan, self._unit = executor, plan, instance.unit(plan.cost)
        self._levels: Floats32 | None = None  # in that unit

    def take_gains(self, pricing: Pricing) -> None:
        self._gains = pricing.gains[np.searchsorted(pricing.sites, self.sites)]
        gained = self.instance.allowed.among(self.sites).best(self._gains).gain
        self.value = bound_value(self.dual.prices, gained)

    def _set_levels(self, levels: Floats) -> None:
        self._levels = (levels / self._unit).clip(max=HIGHEST_COST).astype(np.float32)

    def _in_users_units(self, levels: Floats32) -> Floats:
        highest = self.instance.fallback**self.instance.p
        return np.asarray(np.minimum(levels.astype(float) * self._unit, highest))
