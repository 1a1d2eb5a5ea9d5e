"""Columns of loads and of capacities."""

import numpy as np
import pyarrow as pa

from fairclust.base.arrays import Floats
from fairclust.base.errors import InputError, listed
from fairclust.model.capacities import Capacities
from fairclust.model.request import ProblemSpec
from fairclust.reading import sentinels
from fairclust.reading.formats.source import Source
from fairclust.reading.numbers import numbers, require


def read_capacities(
    source: Source, columns: list[int], arrays: dict[int, pa.Array], num_rows: int | None = None
) -> Floats | None:
    """Of the first rows, where the last is a total."""
    if not columns:
        return None
    name, values = source.names[columns[0]], numbers(source, columns[0], arrays[columns[0]])
    values = values[:num_rows]
    sentinels.check_columns(source, {name: values})
    way_out = "Fill it in: 0 takes no load, and Inf has no limit."
    require(source, name, ~np.isnan(values), "no number", way_out)
    require(source, name, values >= 0, "a negative capacity", "Capacities are zero or more.")
    return values


def loads_of(
    source: Source, named: dict[str, Floats], demand: dict[str, Floats], shares: dict[str, Floats]
) -> Floats | None:
    """The column of --load, else of --weight, else the groups' sum. None if each point counts 1."""
    if not (columns := named or demand or shares):
        return None
    if len(columns) > 1:
        source.note(
            f"a point's load is the sum of {listed(columns)}. If those overlap, name a column "
            "with --load."
        )
    return np.asarray(np.sum(list(columns.values()), axis=0))


def build_capacities(
    spec: ProblemSpec, loads: Floats | None, values: Floats | None, shape: tuple[int, int]
) -> Capacities | None:
    """`shape` is (points, sites)."""
    if spec.capacity is None:
        return None
    if not isinstance(spec.capacity, str):
        values = np.full(shape[1], spec.capacity)
    elif values is None or np.isnan(values).any():
        raise InputError(
            f"--capacity names the column {spec.capacity!r}, but the sites of --distances are not "
            "the points. Give them a table of their own, with --sites."
        )
    capacities = Capacities(np.ones(shape[0]) if loads is None else loads, values)
    if not max(capacities.loads.max(), values.max(where=values < np.inf, initial=0)) < 1e150:
        raise InputError("The loads or the capacities are too large to add up. Use a larger unit.")
    return capacities
