"""Arrays and data frames as sources, so that they pass the same checks as files."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa

from fairclust.base.errors import InputError, listed
from fairclust.reading.formats.geoarrow import declared, wkb_field
from fairclust.reading.formats.indexes import Rows, index_of
from fairclust.reading.formats.source import Source, matching_columns, plain_header


def memory_source(name: str, table: pa.Table, missing: Sequence[str] = ()) -> Source:
    def batches(columns: Sequence[int]) -> Iterator[list[pa.Array]]:
        yield [table.column(i).combine_chunks() for i in columns]

    geometries = declared(name, table.schema)
    return Source(name, list(table.column_names), batches, missing=missing, geometries=geometries)


def is_frame(value: Any) -> bool:
    return isinstance(value, Mapping) or hasattr(value, "columns")


def as_table(value: Any, name: str, stem: str) -> pa.Table:
    """A pandas, Polars or Arrow table, a mapping of columns, or an array, as an Arrow table."""
    if isinstance(value, pa.Table | pa.RecordBatch) or hasattr(type(value), "fetchall"):  # DuckDB
        return pa.table(value)
    if hasattr(type(value), "collect") or hasattr(type(value), "compute"):
        raise InputError(f"{name} is a lazy frame. Pass what its collect() or compute() returns.")
    if isinstance(value, Mapping):
        if not all(hasattr(c, "__len__") and not isinstance(c, str) for c in value.values()):
            raise InputError(f"{name} must map names to columns. For values by id, pass a Series.")
        value = Rows(index_of(value), "first column").aligned(value, name)
    if is_frame(value):
        keys = list(value if isinstance(value, Mapping) else value.columns)
        if len(set(keys)) < len(keys):
            raise InputError(f"{name} repeats a name among its columns {listed(keys, 30)}.")
        given = {str(key): value[key] for key in keys}
    # A Series, one of pandas' own arrays such as a Categorical, or one of Arrow's.
    elif any(hasattr(value, each) for each in ("name", "factorize", "null_count")):
        given = {str(getattr(value, "name", None) or stem): value}
    else:
        # As objects, since NumPy would turn the None or NaN among a list's labels into text.
        array = np.asanyarray(value, dtype=object if isinstance(value, list | tuple) else None)
        array = np.asarray(array) if isinstance(array, np.matrix) else array
        if array.ndim not in (1, 2):
            raise InputError(f"{name} must be a table, or an array with one or two dimensions.")
        names = [f"{stem}{i}" for i in range(array.shape[1])] if array.ndim == 2 else [stem]
        given = dict(zip(names, np.atleast_2d(array.T), strict=True))
    columns = {key: as_column(each) for key, each in given.items()}
    lengths = {len(column) for column in columns.values()}
    if len(lengths) != 1 or not min(lengths):
        raise InputError(
            f"{name} must have some columns, all with the same number of rows above zero."
        )
    fields = [
        wkb_field(key, given[key].crs and given[key].crs.to_wkt())
        if _is_geometry(given[key])
        else pa.field(key, column.type)
        for key, column in columns.items()
    ]
    active: dict[str, Any] = {
        "primary_column": getattr(value, "active_geometry_name", None),
        "columns": {},
    }
    return pa.table(columns, pa.schema(fields, {"geo": json.dumps(active, default=str)}))


def with_columns(
    table: pa.Table, value: Any, keyword: str, rows: Rows, elsewhere: Sequence[str] = ()
) -> tuple[pa.Table, list[str]]:
    """The table with a keyword's values in it, and their columns.

    A keyword may also name those, or levels of the index, or the columns `elsewhere`.
    """
    if value is None:
        return table, []
    known = [*table.column_names, *rows.levels, *elsewhere]
    if isinstance(value, str) or _are_names(value, known, len(table)):
        names = [value] if isinstance(value, str) else list(value)
        for name in names:
            table = _with_level(table, name, rows)
        return table, names
    stem = {"groups": "group", "group_weights": "group"}.get(keyword, keyword)
    extra = as_table(rows.aligned(value, keyword), keyword, stem)
    if len(extra) != len(table):
        fault = f"{keyword} has {len(extra):,} rows, but there are {len(table):,} {rows.noun}."
        may_be_names = isinstance(value, list | tuple) and isinstance(value[0], str) and any(known)
        hint = f" Nor does it name any of the columns {listed(filter(None, known), 30)}."
        raise InputError(fault + hint * may_be_names)
    names = []
    for name, column in zip(extra.column_names, extra.columns, strict=True):
        while name in table.column_names and not table[name].equals(column):
            name += "_"
        if name not in table.column_names:
            table = table.append_column(name, column)
        names.append(name)
    return table, names


def _are_names(value: Any, known: list[str], num_rows: int) -> bool:
    """One label for each row can look like names of columns, but those do not repeat."""
    if not isinstance(value, list | tuple) or not all(isinstance(each, str) for each in value):
        return False
    if len(value) == num_rows > len(known):
        return False
    named = set(map(plain_header, set(value))).intersection(map(plain_header, known))
    return len(named) == num_rows if len(value) == num_rows else bool(named)


def _with_level(table: pa.Table, name: str, rows: Rows) -> pa.Table:
    """With the level of the index that is named, unless a column fits the name as well."""
    names = [*table.column_names, *rows.levels]
    found = matching_columns(names, name)
    if not found or found[0] < table.num_columns:
        return table
    level = names[found[0]]
    return table.append_column(level, as_column(rows.index.get_level_values(level)))


def as_column(values: Any) -> pa.Array | pa.ChunkedArray:
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return values
    if _is_geometry(values):
        return pa.array(np.asarray(values.to_wkb()), pa.large_binary(), from_pandas=True)
    if hasattr(values, "to_arrow") and not hasattr(values, "iloc"):
        return values.to_arrow()
    if hasattr(getattr(values, "array", None), "to_dense"):  # Arrow takes no sparse Series
        values = values.array.to_dense()
    with suppress(pa.ArrowException, TypeError, ValueError, OverflowError):
        array = pa.array(values, from_pandas=True)
        kind = array.type.value_type if pa.types.is_dictionary(array.type) else array.type
        if not getattr(kind, "extension_name", "").startswith("pandas."):
            return array
    # Mixed types, intervals, periods and geometries are text.
    return pa.array([None if _is_null(each) else str(each) for each in values], pa.string())


def _is_geometry(values: Any) -> bool:
    """A GeoSeries, or its array."""
    return hasattr(type(values), "to_wkb") and hasattr(type(values), "crs")


def _is_null(value: Any) -> bool:
    is_nan = isinstance(value, float | np.floating) and value != value
    return value is None or is_nan or type(value).__name__ in ("NAType", "NaTType")
