"""The page's tables: how long and wide they get, and where their rows lead on the maps."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from fairclust.base.arrays import Indices
from fairclust.model.result import Result
from fairclust.report import wording
from fairclust.report.districts import Districts
from fairclust.report.sites import Sites

_MAX_ROWS = 1000
_MAX_OPEN, FIRST_ROWS = 60, 15  # a longer table shows its first rows, and is whole at the end
_MAX_COLUMNS = 8  # which fit on paper


@dataclass(frozen=True)
class Table:
    title: str
    rows: list[list[str]]  # the header first
    count: int  # of the rows that there are, listed or not
    links: list[str]  # what each row's first cell leads to on a map, as "center 3"; or nothing
    is_prose: bool = False

    @classmethod
    def of(cls, title: str, rows: list[list[str]], links: Iterable[str] = ()) -> "Table":
        return cls(title, rows[: _MAX_ROWS + 1], len(rows) - 1, list(links))

    @property
    def is_long(self) -> bool:
        return self.count > _MAX_OPEN

    @property
    def parts(self) -> list[list[list[str]]]:
        """A wide table is set as several, each with the first column."""
        others = np.arange(1, len(self.rows[0]))
        parts = np.array_split(others, -(-len(others) // (_MAX_COLUMNS - 1)))
        return [[[row[0], *row[own[0] : own[-1] + 1]] for row in self.rows] for own in parts]


def site_tables(
    result: Result, districts: Districts | None, hides_rows: bool, has_today: bool
) -> dict[str, Table | None]:
    """`has_today` says whether the map has today's plan, with the sites that close."""

    def table(title: str, sites: Sites, centers: Indices, kind: str) -> Table | None:
        listed = centers[:_MAX_ROWS]
        has_place = np.isfinite(sites.plan.center_coordinates.sum(axis=1))
        links = [f"{kind} {i}" if kind and has_place[i] else "" for i in listed]
        return Table(title, sites.rows(listed), len(centers), links, True) if len(listed) else None

    own, is_fixed = Sites(result, result.siting, districts, hides_rows), result.is_fixed
    is_proposal = result.method != "evaluate" and wording.trip_noun(result) == "trip"
    opening = "The sites that open" if is_proposal or result.today else "The centers"
    tables = {
        "opening": table(opening, own, own.order[~is_fixed[own.order]], "center"),
        "staying": table("The sites that stay open", own, own.order[is_fixed[own.order]], "center"),
        "closing": None,
    }
    if (closed := result.closed) is not None:
        sites = Sites(result, closed, districts, hides_rows)
        tables["closing"] = table("The sites that close", sites, sites.order, "closed" * has_today)
    return tables


def district_links(districts: Districts | None, groups: Iterable[int]) -> list[str]:
    """For a table of these groups, where -1 is everyone."""
    positions = {} if districts is None else {j: i for i, j in enumerate(districts.groups)}
    return [f"district {positions[j]}" if j in positions else "" for j in groups]
