"""Arrow columns as the arrays of a result."""

from typing import Any

import numpy as np
import pyarrow as pa

from fairclust.base.arrays import Ids

TYPES = {float: pa.float64(), int: pa.int64(), bool: pa.bool_(), str: pa.string()}


def as_ids(array: pa.Array) -> Ids:
    """Ids in their own type."""
    if pa.types.is_integer(array.type) or pa.types.is_floating(array.type):
        return np.array(array)
    return np.array(array.to_pylist(), dtype=object)


def values_of(table: pa.Table, name: str, kind: type = float, null: float | None = None) -> Any:
    """A column as an array. Without a value for null, only floats may be null, and give NaN."""
    column, null = table[name], np.nan if null is None and kind is float else null
    if column.type != TYPES[kind] or (column.null_count and null is None):
        raise TypeError(f"the column {name} does not hold {TYPES[kind]} values throughout")
    return np.array(column.fill_null(null) if column.null_count else column)
