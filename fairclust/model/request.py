"""A job on files. The flags, the flow's parameters and the summary's record come from here."""

import csv
import io
import math
import re
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_serializer, model_validator

from fairclust.base.errors import InputError
from fairclust.model.doubts import DoubtName
from fairclust.model.options import CheckedModel, Options
from fairclust.model.quota_text import parse_quotas
from fairclust.model.units import Length, in_unit, parse_length, taken_apart

if TYPE_CHECKING:
    from fairclust.model.question import Question

# The fields that name an input.
FILES = ("points", "sites", "distances", "existing", "areas", "roads", "speeds")
_FIRST_FILES = FILES[:3]  # whose hashes every request's key has held, even without the file
ROAD_FIELDS = ("mode", "road_class", "road_speed", "road_oneway", "road_cost", "max_snap")
SPACING_FAULT = (
    "--site-spacing picks candidates among the points, so it takes neither --sites nor --distances."
)
# In a sweep these flags take several values.
SIZE_HELP = {
    "k": "The values of k: FIRST:LAST, FIRST:LAST:STEP, or a list such as 2,5,10.",
    "add": "In place of --k: the numbers of new centers, as for --k but from 0.",
    "close": "In place of --k: the numbers of open sites that close, as for --add.",
}
CONFIG_HELP = "A TOML file of settings, named as the flags with _ for -. A flag overrides it."
BUDGET_HELP = "One sum, or with at most one k several: FIRST:LAST:STEP, or a list."
FAIRNESS_HELP = "One value, or with a single k several: FIRST:LAST:STEP, or a list."


def keyed_hashes(hashes: dict[str, str | None]) -> dict[str, str | None]:
    """Those that a request's key is taken of."""
    return {name: hashes.get(name) for name in FILES if hashes.get(name) or name in _FIRST_FILES}


def split_names(value: Any) -> Any:
    """Text lists names between commas, with quotes around a name that holds one."""
    if isinstance(value, str):
        rows = csv.reader(io.StringIO(value, newline=""), skipinitialspace=True)
        return [name.strip() for row in rows for name in row]
    if isinstance(value, int | float):
        return [str(value)]
    return [str(name) for name in value] if isinstance(value, list | tuple) else value


def _delimiter(value: Any) -> Any:
    """A tab is hard to type."""
    return {"\\t": "\t", "tab": "\t"}.get(value.lower(), value) if isinstance(value, str) else value


def _projection(value: Any) -> Any:
    """A bare number is EPSG's."""
    text = None if value is None else str(value).strip()
    return text and (f"EPSG:{text}" if text.isdigit() else PLANE if text.lower() == PLANE else text)


def _number_or_name(value: Any) -> Any:
    if isinstance(value, bool) or value is None:
        return value if value is None else str(value)
    try:
        number = float(value)
    except (TypeError, ValueError):
        return value
    if not 0 < number < math.inf:
        raise ValueError("should be a positive number or a column")
    return number


Metric = Literal["euclidean", "manhattan", "chebyshev", "cosine"]
Cost = Literal["mean", "sum", "relative"]
Mode = Literal["car", "walk", "bike"]
Names = Annotated[list[str], BeforeValidator(split_names)]
QUOTA_FIELDS = ("at_least", "at_most")
_Quotas = Annotated[list[str], BeforeValidator(parse_quotas)]
_Length = Annotated[Length | None, BeforeValidator(parse_length)]
_PositiveLength = Annotated[
    Length | None, BeforeValidator(partial(parse_length, may_be_zero=False))
]
PLACEHOLDER = re.compile(r"\{date\}|\{run_id\}")
PLANE = "none"  # as --crs


class ProblemSpec(CheckedModel):
    """The problem that a table poses."""

    k: int | None = Field(
        default=None, ge=1, description="The number of centers, fixed ones included."
    )
    add: int | None = Field(
        default=None,
        ge=0,
        description="In place of k: the number of centers besides the open ones.",
    )
    close: int | None = Field(
        default=None,
        ge=0,
        description="In place of k: so many open sites close. With add, up to so many move.",
    )
    phases: int | None = Field(
        default=None,
        ge=1,
        le=100,
        description="The new centers open in so many steps of equal number, or with a budget cost.",
    )
    p: float = Field(
        default=1,
        ge=1,
        allow_inf_nan=True,
        description="The exponent: 1 is k-median, 2 is k-means, and inf is the longest trip.",
    )
    max_distance: _Length = Field(
        default=None, description="No point with demand travels farther. May have a unit, as 3mi."
    )
    within: _Length = Field(
        default=None,
        description="A group's cost is its demand that is farther from a center.",
    )
    cutoff: _PositiveLength = Field(
        default=None,
        description="A longer or impossible trip counts as this long, and its point is unserved.",
    )
    fairness: float = Field(
        default=1, ge=0, le=1, description="The worst group's weight, beside the overall cost's."
    )
    target: float | None = Field(
        default=None, ge=0, description="In place of k: the fewest centers for this fair cost."
    )
    capacity: Annotated[float | str | None, BeforeValidator(_number_or_name)] = Field(
        default=None, description="The most load that a site takes: a number, or a column."
    )
    load: str | None = Field(
        default=None, description="The column of what each point takes (default: its demand)."
    )
    site_cost: str | None = Field(
        default=None, min_length=1, description="The column of what it costs to open each site."
    )
    budget: float | None = Field(
        default=None,
        ge=0,
        description="The most that the sites cost together, the open ones aside.",
    )
    at_least: _Quotas = Field(
        default=[],
        description="COLUMN=VALUE:N: at least N centers of that kind. COLUMN:N: of each kind.",
    )
    at_most: _Quotas = Field(default=[], description="The same for at most N. Open sites count.")
    id: str | None = Field(
        default=None,
        description="The column of point ids, or A,B,C to join (default: the row number, from 0).",
    )
    name: str | None = Field(
        default=None, description="The column of the sites' names, for people to read."
    )
    features: Names = Field(
        default=[],
        description="Coordinate columns (default: the geometry, else the other numeric and "
        "Boolean columns).",
    )
    metric: Metric = Field(default="euclidean", description="The distance between features.")
    scale: Literal["none", "standard"] = Field(
        default="none", description="standard gives each feature mean 0 and deviation 1."
    )
    lat: str | None = Field(default=None, description="The latitude column, in degrees.")
    lon: str | None = Field(default=None, description="The longitude column, in degrees.")
    crs: Annotated[str | None, BeforeValidator(_projection)] = Field(
        default=None,
        min_length=1,
        description="The projection of columns or geometry that declare none, as EPSG:27700. "
        "none: plain x and y.",
    )
    site_id: str | None = Field(default=None, description="The sites' id column, if it differs.")
    fixed: Names = Field(default=[], description="Ids of sites that are open already.")
    fixed_column: str | None = Field(
        default=None,
        min_length=1,
        description="The sites' column that is true for the open ones, or COLUMN=VALUE.",
    )
    require: Names = Field(default=[], description="Ids of sites that must be in the plan.")
    exclude: Names = Field(default=[], description="Ids of sites that must not be in the plan.")
    stay_in: str | None = Field(
        default=None,
        min_length=1,
        description="A point goes only to a site with the same value in this column.",
    )
    site_spacing: _PositiveLength = Field(
        default=None,
        description="Of the points as candidates, keep the largest in each square of this many km.",
    )
    group: Names = Field(default=[], description="A column with a group for each value.")
    intersect: bool = Field(
        default=False, description="A group for each combination of the group columns instead."
    )
    min_group: float | None = Field(
        default=None, gt=0, description="A column's groups with less demand are judged as one."
    )
    group_weights: Names = Field(
        default=[], description="Columns that each hold one group's demand at the point."
    )
    group_shares: Names = Field(
        default=[], description="Columns that each hold one group's share of the point's demand."
    )
    weight: str | None = Field(default=None, description="The column of each point's demand.")
    cost: Cost = Field(
        default="mean",
        description="mean divides a group's cost by its demand, and relative by its cost today.",
    )
    drop_missing: bool = Field(
        default=False,
        description="Leave out points and sites that lack a place or a weight, or lie in no area.",
    )
    accept: Annotated[list[DoubtName], BeforeValidator(split_names)] = Field(
        default=[], description="Doubts, by name, about data that is meant as it stands."
    )
    mode: Mode = Field(default="car", description="How people travel on the roads.")
    road_class: str | None = Field(default=None, description="The lines' column of classes.")
    road_speed: str | None = Field(
        default=None, description="The lines' column of km/h, or of mph if its name says so."
    )
    road_oneway: str | None = Field(
        default=None, description="The lines' column of one-way streets."
    )
    road_cost: str | None = Field(
        default=None, description="In place of a speed, the column of what a whole line costs."
    )
    max_snap: _Length = Field(
        default=None, description="A place that is more km from a road has no route at all."
    )

    @property
    def is_sized(self) -> bool:
        """Whether anything limits the number of centers."""
        limits = self.k, self.add, self.close, self.target, self.budget, self.at_most or None
        return any(limit is not None for limit in limits)

    @property
    def rule_flag(self) -> str | None:
        """The first that limits which sites may open together."""
        given = [
            name for name in ("budget", *QUOTA_FIELDS) if getattr(self, name) not in (None, [])
        ]
        if not given and self.close is not None and self.add:
            return "--close with --add"
        return f"--{given[0].replace('_', '-')}" if given else None

    def check_roads(self, has_roads: bool, has_speeds: bool) -> None:
        asked = self.model_dump(include=set(ROAD_FIELDS), exclude_defaults=True)
        flags = [f"--{name.replace('_', '-')}" for name in (*asked, *["speeds"] * has_speeds)]
        if flags and not has_roads:
            raise InputError(f"{flags[0]} is for travel on roads. Name their file with --roads.")
        if self.road_cost is not None and (self.road_speed is not None or has_speeds):
            raise InputError("--road-cost is all that a line costs, so it takes no speeds.")
        if has_roads and (self.scale != "none" or self.metric != "euclidean"):
            raise InputError("--roads gives the distances, so leave out --scale and --metric.")

    def question(self, unit: str | None) -> "Question":
        """`unit` is that of the distances. With None, as before they are read, none is heeded."""
        from fairclust.model.question import Question  # `--help` does without the numeric libraries

        def length(name: str) -> float | None:
            if (value := getattr(self, name)) is None:
                return None
            flag = f"--{name.replace('_', '-')}"
            return taken_apart(value)[0] if unit is None else in_unit(value, unit, flag)

        within, limit, cutoff = map(length, ("within", "max_distance", "cutoff"))
        units = {taken_apart(each or 0)[1] for each in (self.within, self.cutoff)}
        if (within or 0) > (cutoff or math.inf) and (unit is not None or len(units) == 1):
            raise InputError(
                f"--within {within:g} is above --cutoff {cutoff:g}, so it would count unserved "
                "points as covered. Raise the cutoff, or leave it out."
            )
        return Question(within, limit, float(self.fairness), self.target, cutoff)

    @field_serializer("p")
    def _as_json(self, p: Any) -> Any:
        """JSON has no infinity."""
        return "inf" if p == math.inf else p

    @model_validator(mode="after")
    def _check_question(self) -> Self:
        if not self.is_sized:
            raise ValueError(
                "k (--k) is required, or --add, --target, --close, --budget or --at-most in its "
                "place."
            )
        if self.add is not None and (self.k is not None or self.target is not None):
            raise ValueError("--add gives the number of centers. Leave out --k and --target.")
        if self.k is not None and self.target is not None:
            raise ValueError("--target finds the number of centers. Leave out --k.")
        if self.load is not None and self.capacity is None:
            raise ValueError("--load is what a point takes of a capacity. Pass --capacity too.")
        if self.p == math.inf and None not in (self.capacity, self.cutoff):
            raise ValueError(
                "With --capacity, --p inf gives every point room at a center, and --cutoff leaves "
                "some unserved. Leave out one of the two."
            )
        if None not in (self.capacity, self.cutoff, self.max_distance):
            raise ValueError(
                "With --capacity, --max-distance gives every point room at a center, and --cutoff "
                "leaves some unserved. Leave out one of the two."
            )
        if self.within is not None and self.p != 1:
            raise ValueError("--within counts a trip as near or far, so it takes no --p.")
        if self.target is not None and self.fairness < 1:
            raise ValueError("--target is a cost for every group, so it takes no --fairness.")
        if self.p == math.inf and self.fairness < 1:
            raise ValueError(
                "--p inf gives all groups one longest trip, which --fairness cannot trade. Use "
                "--max-distance with --fairness."
            )
        if self.p == math.inf and self.target is not None:
            raise ValueError(
                "--p inf takes no --target. For the fewest centers that leave no trip longer than "
                "D, use --within D --target 0."
            )
        if self.within is not None and self.cost == "mean" and (self.target or 0) > 1:
            raise ValueError(
                "With --within, --target is the share of a group that may be left out, from 0 to "
                f"1, but is {self.target:g}. For 90% covered, pass 0.1."
            )
        return self

    @model_validator(mode="after")
    def _check_rules(self) -> Self:
        if self.budget is not None and self.site_cost is None:
            raise ValueError(
                "--budget is spent on sites. Name their costs' column with --site-cost."
            )
        if (flag := self.rule_flag) and self.target is not None:
            raise ValueError(
                f"--target counts centers as if all sites were alike, so it takes no {flag}. Use a "
                "sweep over --budget or --k."
            )
        if flag and self.p == math.inf:
            raise ValueError(
                f"--p inf proves its bound by counting centers, so it takes no {flag}. Limit the "
                "longest trip with --max-distance."
            )
        return self

    @model_validator(mode="after")
    def _check_decisions(self) -> Self:
        closes, has_phases = self.close is not None, self.phases is not None
        moves, has_budget = closes and bool(self.add), self.budget is not None
        faults = {
            "--close gives the number of centers. Leave out --k and --target.": (
                closes and (self.k, self.target) != (None, None)
            ),
            "--close alone opens no site, so it takes no --budget. For a move, pass --add too.": (
                closes and not moves and has_budget
            ),
            "--close with --add limits the new sites itself, so it takes no --at-most, and of "
            "--budget and --at-least only one.": (
                moves and (self.at_most or (has_budget and self.at_least))
            ),
            "--phases orders new centers, and --close takes some away. Leave out one of the two.": (
                has_phases and closes
            ),
            "An early phase has no room for everyone, so --phases takes no --capacity.": (
                has_phases and self.capacity is not None
            ),
            "--cost relative compares mean trips with today's, so it takes neither --within nor "
            "--p inf.": self.cost == "relative" and (self.within is not None or self.p == math.inf),
            "--min-group joins the small groups of a column. Name one with --group.": (
                self.min_group is not None and not self.group
            ),
        }
        if fault := next((fault for fault, is_so in faults.items() if is_so), None):
            raise ValueError(fault)
        return self

    @model_validator(mode="after")
    def _check_spec(self) -> Self:
        if (self.lat is None) != (self.lon is None):
            raise ValueError("--lat and --lon go together. Name both columns.")
        if self.lat is not None and (
            self.features or self.scale != "none" or self.metric != "euclidean"
        ):
            raise ValueError(
                "--lat and --lon give great-circle distances, so leave out --features, "
                "--scale and --metric."
            )
        if self.lat is not None and self.crs == PLANE:
            raise ValueError(f"--lat and --lon are on the globe, so leave out --crs {PLANE}.")
        if self.intersect and not self.group:
            raise ValueError("--intersect combines the columns of --group. Name some.")
        if self.weight is not None and self.group_weights and not (self.group or self.group_shares):
            raise ValueError(
                "--group-weights holds each group's demand already. Leave out --weight."
            )
        return self


class FormatOptions(CheckedModel):
    """What settles a file that is ambiguous."""

    encoding: str | None = Field(default=None, description="Of text files (default: detected).")
    delimiter: Annotated[str | None, BeforeValidator(_delimiter)] = Field(
        default=None, min_length=1, max_length=1, description="Of text files (default: detected)."
    )
    decimal: Literal[".", ","] | None = Field(
        default=None, description="The decimal mark (default: detected)."
    )
    sheet: str | None = Field(
        default=None, description="A workbook's sheet, or a GIS file's layer."
    )
    site_sheet: str | None = Field(default=None, description="The same for --sites.")
    distance_sheet: str | None = Field(default=None, description="The same for --distances.")
    existing_sheet: str | None = Field(default=None, description="The same for --existing.")
    area_sheet: str | None = Field(default=None, description="The same for --areas.")
    road_sheet: str | None = Field(default=None, description="The same for --roads.")
    missing: Names = Field(
        default=[],
        description="Cells that stand for no value, or in distances for no route. "
        "none: no number does.",
    )

    @model_validator(mode="after")
    def _check_reading(self) -> Self:
        try:
            io.TextIOWrapper(io.BytesIO(), self.encoding or "utf-8")
        except (LookupError, ValueError):
            raise ValueError(
                f"--encoding names {self.encoding!r}, which is none. Try cp1252."
            ) from None
        if self.delimiter in ('"', "\n", "\r", "\0"):
            raise ValueError(f"--delimiter cannot be {self.delimiter!r}.")
        return self


class InputSpec(FormatOptions, ProblemSpec):
    """The files, and the problem that they pose. Any path may be a URL that fsspec knows."""

    points: str = Field(description="The table of points.")
    distances: str | None = Field(
        default=None, description="Distances from point to site, as a long or a wide table."
    )
    distance_columns: Names = Field(
        default=[], description="The long table's columns (default: point_id,site_id,distance)."
    )
    sites: str | None = Field(default=None, description="The table of candidate sites.")
    existing: str | None = Field(
        default=None, description="The table of the sites that are open, and stay so."
    )
    areas: str | None = Field(
        default=None,
        description="Polygons, whose columns the points in them take for their groups.",
    )

    roads: str | None = Field(
        default=None,
        description="OpenStreetMap (.osm.pbf, .osm) or a GIS layer of lines, to travel on.",
    )
    speeds: str | None = Field(
        default=None, description="A table of classes of road and km/h, in place of the usual ones."
    )

    @model_validator(mode="after")
    def _check_inputs(self) -> Self:
        self.check_roads(self.roads is not None, self.speeds is not None)
        if self.roads is not None and self.distances is not None:
            raise ValueError("--roads and --distances both give the distances. Pass one of them.")
        if self.distance_columns and (self.distances is None or len(self.distance_columns) != 3):
            raise ValueError(
                "--distance-columns names three columns of --distances: POINT,SITE,DISTANCE."
            )
        if self.distance_sheet is not None and self.distances is None:
            raise ValueError("--distance-sheet names a sheet of --distances. Pass that file too.")
        if self.site_id is not None and self.sites is None and self.existing is None:
            raise ValueError("--site-id names a column of --sites or --existing. Pass that too.")
        if self.site_spacing is not None and (self.sites or self.distances):
            raise ValueError(SPACING_FAULT)
        if self.distances is not None and (self.scale != "none" or self.metric != "euclidean"):
            raise ValueError(
                "--distances are taken as they are, so leave out --scale and --metric."
            )
        return self


class RunSettings(CheckedModel):
    """Where a job runs and writes. None of this changes what is asked."""

    out: str = Field(min_length=1, description="The result's folder. May hold {date} and {run_id}.")
    overwrite: bool = Field(default=False, description="Replace a different result in the folder.")
    start_from: str | None = Field(
        default=None,
        description="A result, or a folder of them, whose plan stays unless another is better.",
    )
    scheduler: str | None = Field(
        default=None, description="A running Dask scheduler (default: DASK_SCHEDULER_ADDRESS)."
    )
    workers: int | None = Field(
        default=None, ge=1, description="Local workers, or threads (default: one a core)."
    )
    work_dir: str | None = Field(
        default=None, description="Where staged inputs and finished tasks are kept."
    )

    @model_validator(mode="after")
    def _check_placeholders(self) -> Self:
        for flag, path in ("--out", self.out), ("--start-from", self.start_from or ""):
            if odd := re.search(r"\{[^{}]*\}", PLACEHOLDER.sub("", path)):
                raise ValueError(f"{flag} holds {odd[0]}, and knows only {{date}} and {{run_id}}.")
        return self


class Request(RunSettings, Options, InputSpec):
    """What to read, how to solve it and where to write."""

    @model_validator(mode="after")
    def _check_method(self) -> Self:
        self.question(None).check_method(self.p, self.capacity is not None, self, self.rule_flag)
        return self
