"""Two plans for the same points, and who gains and who loses from one to the other."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.arrays import Floats
from fairclust.base.errors import InputError, listed, printable
from fairclust.model.details import Siting
from fairclust.model.result import Result
from fairclust.report import wording

_TIE = 1e-9  # of two trips
_SAME_PLACE = 1e-6  # of two coordinates


def demand_of(result: Result) -> Floats:
    """Format 1 kept none, so there each point counts 1."""
    if result.details is None or not result.details.demand.any():
        return np.ones(len(result.labels))
    return result.details.demand


def unserved_share(result: Result, plan: Siting) -> float:
    """Of everyone's demand."""
    return float(np.average(np.isinf(plan.distances), weights=demand_of(result)))


@dataclass(frozen=True, eq=False)
class Comparison:
    """Demand and groups are the result's."""

    result: Result
    before: Siting
    title: str  # of the plan before
    cutoff_before: float | None = None  # if it is not the result's

    @classmethod
    def beside(cls, result: Result, other: Result, title: str) -> "Comparison":
        rows = {str(point): i for i, point in enumerate(other.point_ids)}
        own = list(map(str, result.point_ids))
        if odd := sorted(rows.keys() ^ set(own)):
            raise InputError(
                f"--beside needs two results about the same points, but only one has {listed(odd)}."
            )
        order = np.array([rows[point] for point in own])
        places = result.point_coordinates, other.point_coordinates[order]
        if (result.unit, result.is_geographic) != (other.unit, other.is_geographic) or not (
            places[0].shape == places[1].shape and np.allclose(*places, _SAME_PLACE, 0, True)
        ):
            raise InputError(
                "--beside needs two results with the same places. "
                "Make both from the same files, with the same --id."
            )
        before = replace(other.siting, labels=other.labels[order], distances=other.distances[order])
        return cls(result, before, title, other.question.cutoff)

    @property
    def cutoff(self) -> float | None:
        """Of two the lower, since a plan keeps no longer trips than its own."""
        return min(filter(None, (self.result.question.cutoff, self.cutoff_before)), default=None)

    @cached_property
    def changes(self) -> Floats:
        """(points,) how much longer each trip gets. Without a cutoff, NaN where a plan has none."""
        before, after = self._trips
        return np.where(np.isclose(after, before, _TIE, 0), 0, after - before)

    @cached_property
    def _trips(self) -> Floats:
        both = np.array([self.before.distances, self.result.distances])
        both = both.clip(max=self.cutoff or np.inf)
        return np.where(np.isfinite(both).all(axis=0), both, np.nan)

    @cached_property
    def figures(self) -> Floats:
        """(1 + groups, 4) for everyone and each group: the mean trip before and after, and the
        shares that gain and that lose."""
        before, after = self._trips
        values = np.column_stack(
            [np.isfinite(after), before, after, self.changes < 0, self.changes > 0]
        )
        values, details = np.nan_to_num(values), self.result.details
        by_group = csr_array((len(values), 0)) if details is None else details.by_group
        sums = np.vstack([demand_of(self.result) @ values, by_group.T @ values])
        return np.asarray(sums[:, 1:] / np.where(sums[:, :1] > 0, sums[:, :1], 1))

    @property
    def has_changes(self) -> bool:
        return bool(self.figures[0, 2:].any())

    def sentences(self) -> list[str]:
        result, (before, after, gains, loses) = self.result, self.figures[0]
        whole = "points" if result.details is None else "demand"
        if not self.has_changes:
            return [f"Every trip is as long as in {self.title}."]
        said = [
            f"Against {self.title}, {gains:.1%} of the {whole} gets a shorter trip and {loses:.1%} "
            f"a longer one. The mean trip goes from {self._length(before)} to "
            f"{self._length(after)}."
        ]
        if self.cutoff is not None:
            cutoff = wording.threshold(result, self.cutoff)
            said.append(
                f"Here a trip that is longer than {cutoff}, or impossible, counts as {cutoff}."
            )
        change = self.figures[1:, 1] - self.figures[1:, 0]
        for sign, verb in ((-1, "gains"), (1, "loses")) if len(change) > 1 else ():
            if (sign * change).max() > 0:
                group = int((sign * change).argmax())
                trips = map(self._length, self.figures[1 + group, :2])
                name = wording.group_label(result, group)
                said.append(f"{name} {verb} most: its mean trip goes from {' to '.join(trips)}.")
        return said

    def _length(self, trip: float) -> str:
        return wording.length(self.result, trip)

    def rows(self) -> list[list[str]]:
        """A header, everyone, and the groups from the greatest gain to the greatest loss."""
        unit, names = self.result.unit and f" ({self.result.unit})", self.result.group_names
        order = 1 + np.argsort(self.figures[1:, 1] - self.figures[1:, 0], kind="stable")
        rows = [
            [
                printable(names[i - 1]) if i else "everyone",
                *map(wording.number, self.figures[i, :2]),
                *(f"{share:.1%}" for share in self.figures[i, 2:]),
            ]
            for i in (0, *order[: len(order) * (len(names) > 1)])
        ]
        return [
            ["group" * (len(names) > 1), f"mean trip before{unit}", f"after{unit}", "gain", "lose"],
            *rows,
        ]
