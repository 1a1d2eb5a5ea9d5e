"""Where each row is one person, what the page says in place of ids, names and homes."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from fairclust.base.arrays import Flags, Objects
from fairclust.model.details import Siting
from fairclust.model.result import Result
from fairclust.report.cells import MIN_PEOPLE
from fairclust.report.wording import is_by_place

# Notes give a user's text in quotes, and other ids bare.
_VALUE = re.compile(
    r"(?P<setting>(?:column|sheet|layer|projection|--decimal) )?"
    r"(?<!\w)(?P<quote>['\"])(?P<text>(?:\\.|(?!(?P=quote)).)*)(?P=quote)"
    r"|(?P<bare>-?\w(?:[\w.:-]|,(?=\d))*(?<![.:]))"
    r"(?P<counts>%| (?:of|more|rows?|points?|centers|km|min)\b)?"
)
_LEFT_OUT = re.compile(r"(?<=left out: )[^'\"]*(?=\.$)")  # ids that the result no longer has
_HIDDEN = "…"


def is_of_people(result: Result) -> bool:
    """Whether nothing says that a row stands for more than one: it has no weight or head counts."""
    if np.array_equal(result.group_totals, result.group_sizes):
        return True
    return result.details is not None and bool(np.isin(result.details.demand, (0, 1)).all())


@dataclass(frozen=True, eq=False)
class Veil:
    """Hides the rows of these results. A center has the same number in all their plans."""

    results: list[Result]
    _numbers: dict[tuple[str, bytes], int] = field(default_factory=dict)

    def over_text(self, result: Result) -> Result:
        """The result without ids or names in its groups' names and its notes."""
        names = result.group_names
        if (result.group_sizes == 1).any():  # as with the id for --group
            own = {*_texts(result.point_ids), *_texts(_names(result))}
            names = tuple(
                f"person {j + 1}" if size == 1 and own.intersection(_values(name)) else name
                for j, (name, size) in enumerate(zip(names, result.group_sizes, strict=True))
            )
        renamed = dict(zip(result.group_names, names, strict=True))
        if (reasons := result.reasons) is not None:
            losing = np.array(list(map(renamed.get, reasons.group_losing_most)), object)
            reasons = replace(reasons, group_losing_most=losing)
        phases = (replace(x, worst_group=renamed.get(x.worst_group or "")) for x in result.phases)
        result = replace(result, group_names=names, reasons=reasons, phases=tuple(phases))
        return replace(result, warnings=tuple(self._notes(result))) if result.warnings else result

    def over_centers(self, result: Result) -> Result:
        """The result without anything of the rows that are its centers."""
        is_row, kinds, moves = self.is_row(result.siting), result.center_kinds, result.moves
        # The cost of a tiny group without this center, or with that, would locate its homes.
        reasons = result.reasons if result.group_sizes.min() >= MIN_PEOPLE else None
        if reasons is not None:  # of a substitute, only its cost is kept
            none = np.full(len(is_row), None)
            reasons = replace(
                reasons, substitutes=np.full(len(none), _HIDDEN), substitute_names=none
            )
        return replace(
            result,
            **vars(self.over_plan(result.siting)),
            today=result.today and self.over_plan(result.today),
            reasons=reasons,
            moves=moves
            and replace(moves, left=_unnamed(moves.left), joined=_unnamed(moves.joined)),
            center_kinds=None if kinds is None else np.where(is_row, np.array(None), kinds),
        )

    def over_plan(self, plan: Siting) -> Siting:
        is_row, ids, names = self.is_row(plan), plan.centers.astype(object), plan.center_names
        places = plan.center_places
        for i in np.flatnonzero(is_row):
            key = str(ids[i]), plan.center_coordinates[i].tobytes()
            ids[i] = f"center {self._numbers.setdefault(key, len(self._numbers) + 1)}"
        return replace(
            plan,
            centers=ids,
            center_names=None if names is None else np.where(is_row, np.array(None), names),
            center_places=None if places is None else np.where(is_row, np.array(None), places),
            center_coordinates=np.where(is_row[:, None], np.nan, plan.center_coordinates),
        )

    def is_row(self, plan: Siting) -> Flags:
        """(centers,) whether it is a person, or the centroid of a few."""
        sizes = np.bincount(plan.labels + 1, minlength=len(plan.centers) + 1)[1:]
        is_row = (plan.center_indices < 0) & (sizes < MIN_PEOPLE)
        for result in self.results:
            is_row[[*_at_own_homes(result, plan), *_placeless_rows(result, plan)]] = True
        return is_row

    def _notes(self, result: Result) -> Iterator[str]:
        sites = result.centers[~self.is_row(result.siting)]
        groups = [part for name in result.group_names for part in (name, *_values(name))]
        public = {each.casefold() for each in (*groups, *result.axis_names, *_texts(sites))}
        ids = result.point_ids
        is_bare = not (isinstance(ids[0], str) or np.array_equal(ids, np.arange(len(ids))))
        bare_ids = set(_texts(ids if is_bare else None))

        def shown(found: re.Match[str]) -> str:
            if found["bare"]:
                return _HIDDEN if found["bare"] in bare_ids and not found["counts"] else found[0]
            is_public = public.issuperset(found["text"].casefold().split(" / "))
            return found[0] if found["setting"] or is_public else _HIDDEN

        for note in result.warnings:
            yield _VALUE.sub(shown, _LEFT_OUT.sub(_HIDDEN, note))


def _unnamed(centers: tuple[str, ...]) -> tuple[str, ...]:
    return (_HIDDEN,) * len(centers)


def _at_own_homes(result: Result, plan: Siting) -> Iterator[int]:
    """The centers that share a row's place, and its id, number or name too."""
    points, centers, names = result.point_coordinates, plan.center_coordinates, _names(result)
    if not points.shape[1]:
        return
    residents = defaultdict(list)
    for row in np.flatnonzero(np.isin(points[:, 0], centers[:, 0])):
        residents[tuple(points[row])].append(row)
    for i, place in enumerate(centers):
        rows, name = residents[tuple(place)], _name(plan.center_names, i)
        if rows and (
            plan.center_indices[i] in (-1, *rows)
            or str(plan.centers[i]) in _texts(result.point_ids[rows])
            or (name is not None and name in (_name(names, int(row)) for row in rows))
        ):
            yield i


def _placeless_rows(result: Result, plan: Siting) -> Iterator[int]:
    """The centers without a place that have a row's id, and no name of their own."""
    places, names = plan.center_coordinates, _names(result)
    is_placeless = ~np.isfinite(places).all(axis=1) | (places.shape[1] == 0)
    wanted = {str(plan.centers[i]): int(i) for i in np.flatnonzero(is_placeless)}
    for row, point in enumerate(_texts(result.point_ids) if wanted else ()):
        if point in wanted and _name(plan.center_names, wanted[point]) in (None, _name(names, row)):
            yield wanted[point]


def _names(result: Result) -> Objects | None:
    return None if result.details is None else result.details.names


def _name(names: Objects | None, position: int) -> str | None:
    return None if names is None or is_by_place(names[position]) else names[position]


def _texts(values: np.ndarray | None) -> Iterable[str]:
    return () if values is None else map(str, values.tolist())


def _values(group: str) -> list[str]:
    """What stands on each side of `=` in a name such as `sex=F, town=Ely`."""
    return [*re.split("=|, ", group), group.partition("=")[2]]
