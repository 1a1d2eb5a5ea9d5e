"""Arrays and data frames as sources, so that they pass the same checks as files."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from fairclust.base.arrays import Floats
from fairclust.base.errors import InputError, listed
from fairclust.reading.formats.source import Source


def memory_source(name: str, table: pa.Table) -> Source:
    def batches(columns: Sequence[int]) -> Iterator[list[pa.Array]]:
        yield [table.column(i).combine_chunks() for i in columns]

    return Source(name, list(table.column_names), batches)


def is_frame(value: Any) -> bool:
    return isinstance(value, Mapping) or hasattr(value, "columns")


def as_table(value: Any, name: str, stem: str) -> pa.Table:
    """A pandas, Polars or Arrow table, a mapping of columns, or an array, as an Arrow table."""
    if isinstance(value, pa.Table | pa.RecordBatch):
        return pa.table(value)
    if hasattr(value, "collect"):
        raise InputError(f"{name} is a lazy frame. Pass what its collect() returns.")
    if is_frame(value):
        keys = list(value if isinstance(value, Mapping) else value.columns)
        if len(set(keys)) < len(keys):
            raise InputError(f"{name} repeats a name among its columns {listed(keys, 30)}.")
        columns = {str(key): _column(value[key]) for key in keys}
    elif hasattr(value, "name") or isinstance(value, pa.Array | pa.ChunkedArray):
        columns = {str(getattr(value, "name", None) or stem): _column(value)}
    else:
        # As objects, since NumPy would turn the None or NaN among a list's labels into text.
        array = np.asanyarray(value, dtype=object if isinstance(value, list | tuple) else None)
        array = np.asarray(array) if isinstance(array, np.matrix) else array
        if array.ndim not in (1, 2):
            raise InputError(f"{name} must be a table, or an array with one or two dimensions.")
        if array.ndim == 1:
            columns = {stem: _column(array)}
        else:
            columns = {f"{stem}{i}": _column(column) for i, column in enumerate(array.T)}
    lengths = {len(column) for column in columns.values()}
    if len(lengths) != 1 or not min(lengths):
        raise InputError(
            f"{name} must have some columns, all with the same number of rows above zero."
        )
    return pa.table(columns)


def with_columns(table: pa.Table, value: Any, keyword: str) -> tuple[pa.Table, list[str]]:
    """The table with a keyword's values in it, and their columns. A keyword may also name those."""
    if value is None:
        return table, []
    if isinstance(value, str):
        return table, [value]
    is_names = isinstance(value, list | tuple) and all(isinstance(each, str) for each in value)
    # One label for each row can look like names of columns, but those do not repeat.
    if is_names and (
        len(value) != len(table) or len(set(value) & set(table.column_names)) == len(value)
    ):
        if not set(value) & set(table.column_names):
            raise InputError(
                f"{keyword} has {len(value):,} rows, but there are {len(table):,} points."
            )
        return table, list(value)
    extra = as_table(
        value, keyword, {"groups": "group", "group_weights": "group"}.get(keyword, keyword)
    )
    if len(extra) != len(table):
        raise InputError(f"{keyword} has {len(extra):,} rows, but there are {len(table):,} points.")
    names = []
    for name, column in zip(extra.column_names, extra.columns, strict=True):
        while name in table.column_names and not table[name].equals(column):
            name += "_"
        if name not in table.column_names:
            table = table.append_column(name, column)
        names.append(name)
    return table, names


def as_matrix(value: Any) -> Floats:
    """(sites, points) a copy of (points, sites) distances, infinite where NaN or null."""
    try:
        if is_frame(value):
            columns = as_table(value, "distances", "site").columns
            matrix = np.array([each.cast(pa.float64(), safe=False).to_numpy() for each in columns])
        else:
            matrix = np.array(np.ma.filled(np.ma.asarray(value, np.float64), np.nan).T, order="C")
    except (ValueError, TypeError, pa.ArrowException) as error:
        raise InputError(f"distances must be a dense table of numbers: {error}") from None
    if matrix.ndim != 2 or not matrix.size:
        raise InputError(f"distances must have the shape (points, sites), not {matrix.T.shape}.")
    if (matrix < 0).any():
        pairs = [tuple(pair) for pair in np.argwhere(matrix.T < 0)[:6].tolist()]
        raise InputError(
            f"distances is negative at (point, site) {listed(pairs)}. Use NaN or infinity for a "
            "pair that is unreachable."
        )
    matrix[np.isnan(matrix)] = np.inf
    matrix += 0.0  # turns -0.0 into 0.0
    return matrix


def _column(values: Any) -> pa.Array | pa.ChunkedArray:
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return values
    if hasattr(values, "to_arrow"):
        return values.to_arrow()
    try:
        return pa.array(values, from_pandas=True)
    except pa.ArrowException:  # mixed types, which are then text
        return pa.array(
            [
                None if pa.scalar(each, from_pandas=True).as_py() is None else str(each)
                for each in values
            ]
        )
