"""A plan's sites as a council reads them: where each is, whom it serves, and why."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.arrays import Flags, Floats, Indices, Objects
from fairclust.base.errors import printable
from fairclust.model.details import Siting
from fairclust.model.result import Result
from fairclust.report import decisions, wording
from fairclust.report.cells import MIN_PEOPLE
from fairclust.report.colouring import largest_groups
from fairclust.report.districts import Districts
from fairclust.report.wording import cost, counted, has_groups, length

_MAX_AXES = 8


@dataclass(frozen=True, eq=False)
class Sites:
    """The centers of the result's plan, or those that it closes. A cell may have several lines."""

    result: Result
    plan: Siting
    districts: Districts | None
    hides_rows: bool

    @cached_property
    def order(self) -> Indices:
        """By phase, and then those that serve or cover the most come first."""
        phases = self.result.center_phases if self._is_own else None
        keys = -self.result.demand_at(self.plan), *(() if phases is None else [phases])
        return np.lexsort(keys)

    def rows(self, centers: Indices) -> list[list[str]]:
        """A header, and a row for each."""
        result, own = self.result, centers.tolist()
        columns = {"center": list(map(self._label, own))}
        if self._is_own and (phases := result.center_phases) is not None and phases[own].any():
            columns["phase"] = [str(phases[i]) for i in own]
        columns["whom it serves" + " today" * (not self._is_own)] = list(map(self._whom, own))
        if not self._is_own:
            columns["what becomes of them"] = list(map(self._fate, own))
        elif result.reasons is not None and len(result.centers) > 1:
            columns["why: without it" + " (an estimate)" * (result.usage is not None)] = list(
                map(self._without, own)
            )
            if any(others := list(map(self._substitute, own))):
                columns["next best site" + " nearby" * result.reasons.is_shortlisted] = others
        return decisions.table(columns)

    @property
    def _is_own(self) -> bool:
        return self.plan.labels is self.result.labels

    def _label(self, i: int) -> str:
        """Its name, and then where and what it is."""
        result, plan = self.result, self.plan
        name, place = wording.center_label(plan, i), _at(plan.center_places, i)
        lines = [name, *(self._by_nearest_point(i) if place is None else [place])]
        coordinates = plan.center_coordinates[i, :_MAX_AXES]
        if np.isfinite(coordinates).all() and result.is_geographic:
            lines.append(", ".join(f"{x:.5f}" for x in coordinates))
        elif np.isfinite(coordinates).all():
            values = map(wording.precise, coordinates)
            lines.append("; ".join(map("{} {}".format, result.axis_names, values)))
        traits = [f"id {plan.centers[i]}"] * (name != str(plan.centers[i]))
        if self._is_own:
            traits += filter(None, [_at(result.center_kinds, i)])
            if (prices := result.center_costs) is not None and not result.is_fixed[i]:
                traits.append(f"price {wording.amount(prices[i])}")
        return _cell(dict.fromkeys([*lines, "; ".join(traits)]))

    def _by_nearest_point(self, i: int) -> list[str]:
        """Of those that go there. A point beside a site may lie across a border."""
        if self.hides_rows or (point := self._nearest_points[i]) < 0:
            return []
        details, lines = self.result.details, []
        name = _at(details.names, point) if details else None
        if name and name != wording.center_label(self.plan, i):
            lines.append(f"near {name}")
        if self.districts and (district := self.districts.of_points[point]) >= 0:
            side = "in" if self.plan.distances[point] == 0 else "in or beside"
            lines.append(f"{side} {self._group(self.districts.groups[district])}")
        return lines

    def _whom(self, i: int) -> str:
        result, served = self.result, self._served[i]
        if not served:
            return "nobody"
        lines = [counted(result, served)]
        if result.question.within is not None:
            radius = wording.threshold(result, result.question.within)
            lines[0] += f", {wording.head_count(self._covered[i])} within {radius}"
        lines.append(f"mean {wording.trip_noun(result)} {length(result, self._means[i])}")
        largest = self._largest_groups if has_groups(result) and not self.hides_rows else None
        if largest and largest[1][i] > 0:
            group, share = self._group(int(largest[0][i])), _share(largest[1][i] / served)
            lines.append(
                f"{share} in {group}" if self.districts else f"largest group: {group}, {share}"
            )
        if self._is_own and (usage := result.usage) is not None:
            load, limit = wording.number(usage.loads[i]), float(usage.capacities[i])
            lines.append(f"load {load}" + f" of {wording.number(limit)}" * (limit < np.inf))
        return _cell(lines)

    def _without(self, i: int) -> str:
        result, own = self.result, self.result.reasons
        assert own is not None
        if np.isinf(own.cost_without[i]):
            return "the others make no plan"
        if not own.demand_losing[i]:
            return "nobody loses"
        lines = [f"worse for {counted(result, own.demand_losing[i])}"]
        is_private = self.hides_rows and own.demand_losing[i] < MIN_PEOPLE  # it would be theirs
        if has_groups(result) and not is_private and (group := own.group_losing_most[i]):
            lines.append(f"most for {wording.plain_group(group)}")
        figure = cost(result, own.cost_without[i]) if self._is_needed[i] else "no change"
        return _cell([*lines, f"{self._judged}: {figure}"])

    def _substitute(self, i: int) -> str:
        own = self.result.reasons
        assert own is not None
        helps = own.cost_with_substitute[i] * (1 + wording.ROUNDING_ERROR) < own.cost_without[i]
        if not (helps and self._is_needed[i]):
            return ""
        name, site = own.substitute_names[i], own.substitutes[i]
        label = (
            f"id {site}"
            if name in (None, wording.center_label(self.plan, i))
            else f"{name} ({site})"
        )
        figure = cost(self.result, own.cost_with_substitute[i])
        return _cell([label * (not self.hides_rows), f"{self._judged}: {figure}"])

    def _fate(self, i: int) -> str:
        result = self.result
        if not self._served[i]:
            return ""
        successor, demand = (each[i] for each in self._successors)
        lines, unserved = [], self._unserved_after[i]
        if demand > 0:
            name = wording.center_in_sentence(result.siting, int(successor))
            lines.append(f"{_share(demand / self._served[i])} go to {name}")
        if unserved > 0:
            lines.append(f"{_share(unserved / self._served[i])} are unserved")
        if demand > 0:
            cutoff = result.question.cutoff
            those = (
                f"with those as {wording.threshold(result, cutoff)}" if cutoff else "without those"
            )
            lines.append(f"mean {wording.trip_noun(result)} {length(result, self._means_after[i])}")
            lines[-1] += f", {those}" * bool(unserved)
        return _cell(lines)

    @property
    def _judged(self) -> str:
        """Whose figure the objective is."""
        if self.result.question.fairness < 1:
            return "blend"
        return "worst group" if has_groups(self.result) else "everyone"

    def _group(self, group: int) -> str:
        return wording.group_label(self.result, group)

    @cached_property
    def _members(self) -> csr_array:
        """(centers, points) 1 where the point goes there."""
        points = np.flatnonzero(self.plan.labels >= 0)
        entries = np.ones(len(points)), (self.plan.labels[points], points)
        return csr_array(entries, (len(self.plan.centers), len(self.plan.labels)))

    @cached_property
    def _weights(self) -> csr_array:
        """The same with the points' demand."""
        return csr_array(self._members * self.result.demand)

    @cached_property
    def _served(self) -> Floats:
        return self.result.catchments(self.plan)

    @cached_property
    def _covered(self) -> Floats:
        return self.result.demand_at(self.plan)

    @cached_property
    def _is_needed(self) -> Flags:
        return decisions.is_needed(self.result)

    @cached_property
    def _means(self) -> Floats:
        return self.result.mean_trips(self.plan, self._weights)

    @cached_property
    def _means_after(self) -> Floats:
        return self.result.mean_trips(self.result.siting, self._weights)

    @cached_property
    def _unserved_after(self) -> Floats:
        return np.asarray(self._weights @ np.isinf(self.result.distances))

    @cached_property
    def _nearest_points(self) -> Indices:
        """(centers,) or -1 where nobody goes."""
        labels, count = np.where(self.result.demand > 0, self.plan.labels, -1), len(self._served)
        shortest, nearest = np.full(count + 1, np.inf), np.full(count + 1, -1)
        np.minimum.at(shortest, labels, self.plan.distances)
        points = np.flatnonzero(self.plan.distances == shortest[labels])[::-1]
        nearest[labels[points]] = points
        return nearest[:-1]

    @cached_property
    def _largest_groups(self) -> tuple[Indices, Floats] | None:
        """Of the districts, if there are any."""
        if (details := self.result.details) is None:
            return None
        groups = self.districts.groups if self.districts else np.arange(details.by_group.shape[1])
        largest, demand = _largest((self._members @ details.by_group)[:, groups])
        return groups.take(largest, mode="clip"), demand

    @cached_property
    def _successors(self) -> tuple[Indices, Floats]:
        """The center of the result's plan that takes the most of each one's demand."""
        own = Sites(self.result, self.result.siting, None, False)
        return _largest(self._members @ own._weights.T)


def _largest(values: csr_array) -> tuple[Indices, Floats]:
    """Each row's column with the largest value, and that value."""
    values = csr_array(values)
    return largest_groups(values), values.max(axis=1).toarray().ravel()


def _at(texts: Objects | None, position: int) -> str | None:
    return None if texts is None else texts[position]


def _share(share: float) -> str:
    return "all" if share > 1 - wording.ROUNDING_ERROR else f"{min(max(share, 0.01), 0.99):.0%}"


def _cell(lines: Iterable[str]) -> str:
    return "\n".join(map(printable, filter(None, lines)))
