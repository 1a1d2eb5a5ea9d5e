"""A job on files. The flags, the flow's parameters and the summary's record come from here."""

from typing import Literal

from pydantic import Field

from fairclust.options import Options


class Request(Options):
    """What to read, how to solve it and where to write. Any path may be an fsspec URL."""

    points: str = Field(description="The table of points.")
    k: int = Field(ge=1, description="The number of centers, fixed ones included.")
    out: str = Field(description="The result's folder. May hold {date} and {run_id}.")
    p: float = Field(default=1, ge=1, description="The exponent: 1 is k-median, 2 is k-means.")

    id: str | None = Field(
        default=None, description="The column of point ids (default: the row number, from 0)."
    )
    features: list[str] = Field(
        default=[], description="Coordinate columns (default: numeric columns not named elsewhere)."
    )
    metric: Literal["euclidean", "manhattan", "chebyshev"] = Field(
        default="euclidean", description="The distance between features."
    )
    scale: Literal["none", "standard"] = Field(
        default="none", description="standard gives each feature mean 0 and deviation 1."
    )
    lat: str | None = Field(default=None, description="The latitude column, in degrees.")
    lon: str | None = Field(default=None, description="The longitude column, in degrees.")
    distances: str | None = Field(
        default=None, description="Distances from point to site, as a long or a wide table."
    )
    distance_columns: list[str] = Field(
        default=[], description="The long table's columns (default: point_id,site_id,distance)."
    )
    sites: str | None = Field(default=None, description="The table of candidate sites.")
    site_id: str | None = Field(default=None, description="The sites' id column, if it differs.")
    fixed: list[str] = Field(default=[], description="Ids of sites that are open already.")

    group: list[str] = Field(default=[], description="A column with a group for each value.")
    intersect: bool = Field(
        default=False, description="A group for each combination of the group columns instead."
    )
    group_weights: list[str] = Field(
        default=[], description="Columns that each hold one group's demand at the point."
    )
    weight: str | None = Field(default=None, description="The column of each point's demand.")
    cost: Literal["mean", "sum"] = Field(
        default="mean", description="mean divides a group's weights by their sum."
    )

    start_from: str | None = Field(
        default=None, description="An earlier result's folder, whose plan starts the search."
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
    overwrite: bool = Field(default=False, description="Replace a different result in the folder.")
