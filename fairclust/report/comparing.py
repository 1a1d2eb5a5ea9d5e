"""Two plans for the same points, and who gains and who loses from one to the other."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.arrays import Flags, Floats, Indices
from fairclust.model.details import Siting
from fairclust.model.question import Question
from fairclust.model.result import Result

_TIE = 1e-9  # of two trips
SAME_TRIP = 1e-3  # to one center, which two tables or two runs on roads may round differently
SAME_PLACE = 1e-6  # of two coordinates


def unserved_share(result: Result, plan: Siting) -> float:
    """Of everyone's demand."""
    return float(np.average(np.isinf(plan.distances), weights=result.demand))


def same_centers(plan: Siting, other: Siting) -> Indices:
    """(centers,) each one's position in the other plan, or -1.

    An id may be a row number, so where both have places those must agree too. A site that two
    files name differently is known by its exact place.
    """
    by_id = {str(center): i for i, center in enumerate(other.centers)}
    by_place = {tuple(place): i for i, place in enumerate(other.center_coordinates) if len(place)}
    found = np.array([by_id.get(str(center), -1) for center in plan.centers], np.intp)
    own, others = plan.center_coordinates, other.center_coordinates[found]
    is_apart = (np.abs(own - others) > SAME_PLACE * np.abs(others)).any(axis=1)
    for i in np.flatnonzero((found < 0) | is_apart):
        found[i] = by_place.get(tuple(own[i]), -1)
    return found


@dataclass(frozen=True, eq=False)
class Comparison:
    """Demand and groups are the result's. Each figure has a row for everyone, then each group's."""

    result: Result
    before: Siting
    title: str  # of the plan before
    is_fixed_before: Flags | None = None  # (centers,) if that plan has open sites of its own
    cutoff_before: float | None = None  # if it is not the result's
    has_capacities_before: bool | None = None  # likewise
    is_measured_alike: bool = True  # otherwise the plans are only shown side by side

    @property
    def cutoff(self) -> float | None:
        """Of two the lower, since a plan keeps no longer trips than its own."""
        return min(filter(None, (self.result.question.cutoff, self.cutoff_before)), default=None)

    @cached_property
    def kept(self) -> Indices:
        """(centers before,) each one's position in the result's plan, or -1."""
        return same_centers(self.before, self.result.siting)

    @property
    def was_open(self) -> Flags:
        """(centers before,) whether either result has it as an open site."""
        is_open = np.append(self.result.is_fixed, False)[self.kept]
        return is_open if self.is_fixed_before is None else is_open | self.is_fixed_before

    @property
    def only_closes(self) -> bool:
        """Whether the result's plan is the one before, less some of its centers."""
        has_new = (same_centers(self.result.siting, self.before) < 0).any()
        return bool((self.kept < 0).any() and not has_new)

    @cached_property
    def is_served(self) -> Flags:
        """(2, points) before and after."""
        trips = np.array([self.before.distances, self.result.distances])
        return np.asarray(np.isfinite(trips) & ~Question(cutoff=self.cutoff).is_cut_off(trips))

    @property
    def is_covered(self) -> Flags:
        """(2, points) the same, by the result's `--within`."""
        plans = self.before, self.result.siting
        return np.asarray(self.is_served & [self.result.covered_in(plan) for plan in plans])

    @cached_property
    def _differences(self) -> Floats:
        before, after = np.where(self.is_served, [self.before.distances, self.result.distances], 0)
        stays = np.append(self.kept, -1)[self.before.labels] == self.result.labels
        changes = np.where(
            np.isclose(after, before, np.where(stays, SAME_TRIP, _TIE), 0), 0, after - before
        )
        was_served, is_served = self.is_served
        return np.where(was_served == is_served, changes, np.where(is_served, -np.inf, np.inf))

    @cached_property
    def changes(self) -> Floats:
        """(points,) how much longer each trip gets: -∞ where service is gained, ∞ where it is lost.

        Closing a center helps nobody. Who is better off then was only sent elsewhere, under
        capacities, and counts as unchanged.
        """
        return self._differences.clip(min=0) if self.only_closes else self._differences

    @property
    def reassigned_share(self) -> float:
        """Of the demand that `changes` does not count as gaining."""
        return float(np.average(self._differences < self.changes, weights=self.result.demand))

    @cached_property
    def mean_trips(self) -> Floats:
        """Before and after. Without a cutoff they are of those whom both plans serve, or NaN."""
        trips = np.array([self.before.distances, self.result.distances])
        trips = trips.clip(max=self.cutoff or np.inf)
        counts = np.isfinite(trips).all(axis=0)
        with np.errstate(invalid="ignore"):
            return self._sums(np.where(counts, trips, 0)) / self._sums(counts[None])

    @cached_property
    def gains_and_losses(self) -> Floats:
        """The shares that are better off, and worse off."""
        return self.shares(np.array([self.changes < 0, self.changes > 0]))

    @cached_property
    def services(self) -> dict[str, Floats]:
        """By "served" and "covered", where some gain or lose that: the shares that have it before
        and after, and that gain and lose it."""
        kinds = {"served": self.is_served}
        if self.result.question.within is not None:
            kinds["covered"] = self.is_covered
        is_better, is_worse = self.changes < 0, self.changes > 0
        found = {
            name: self.shares(np.array([had, has, has & ~had & is_better, had & ~has & is_worse]))
            for name, (had, has) in kinds.items()
        }
        return {name: shares for name, shares in found.items() if shares[0, 2:].any()}

    @property
    def has_changes(self) -> bool:
        return self.is_measured_alike and bool(self.gains_and_losses[0].any())

    def shares(self, flags: Flags) -> Floats:
        """(1 + groups, kinds) of the demand, from (kinds, points)."""
        return self._sums(flags) / self._sums(np.ones((1, flags.shape[1])))

    def _sums(self, values: Floats | Flags) -> Floats:
        details = self.result.details
        by_group = csr_array((values.shape[1], 0)) if details is None else details.by_group
        return np.vstack([values @ self.result.demand, by_group.T @ values.T])
