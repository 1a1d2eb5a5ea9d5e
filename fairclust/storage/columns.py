"""Arrow columns as the arrays of a result, and back."""

import dataclasses
import types
import typing
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from scipy.sparse import csr_array, get_index_dtype

from fairclust.base.arrays import Floats, Ids, Indices, Objects

TYPES = {float: pa.float64(), int: pa.int64(), bool: pa.bool_(), str: pa.string()}
CHUNK_ROWS = 1 << 20


def as_ids(array: pa.Array) -> Ids:
    """Ids in their own type."""
    if pa.types.is_integer(array.type) or pa.types.is_floating(array.type):
        return np.array(array)
    try:
        return np.array(array.to_pylist(), dtype=object)
    except ValueError:  # only pandas has nanoseconds, and the tables keep microseconds either way
        if getattr(array.type, "unit", "") != "ns":
            raise
        kind = pa.duration("us") if pa.types.is_duration(array.type) else pa.time64("us")
        if pa.types.is_timestamp(array.type):
            kind = pa.timestamp("us", array.type.tz)
        return as_ids(array.cast(kind, safe=False))


def id_array(ids: Ids) -> pa.Array:
    """Lists and records are stored as text, since no table can be joined on those."""
    if ids.ndim > 1 or (len(ids) and isinstance(ids[0], list | dict)):
        return pa.array(list(map(str, ids.tolist())))
    return pa.array(ids)


def values_of(table: pa.Table, name: str, kind: type = float, null: float | None = None) -> Any:
    """A column as an array. Without a value for null, only floats may be null, and give NaN."""
    column, null = table[name], np.nan if null is None and kind is float else null
    if column.type != TYPES[kind] or (column.null_count and null is None):
        raise TypeError(f"the column {name} does not hold {TYPES[kind]} values throughout")
    return np.array(column.fill_null(null) if column.null_count else column)


def objects_of(table: pa.Table, name: str, kind: pa.DataType) -> Objects:
    """Text or bytes, with None for null."""
    return np.array(table[name].cast(kind).to_pylist(), object)


def finite(values: Floats) -> pa.Array:
    is_finite = np.isfinite(values)
    return pa.array(values, mask=None if is_finite.all() else ~is_finite)


def coded(codes: NDArray[np.integer[Any]], texts: Sequence[str]) -> pa.Array:
    """Text that repeats, by its positions among the texts."""
    indices = codes.astype(np.int32, copy=False)
    return pa.DictionaryArray.from_arrays(indices, pa.array(texts, pa.string()), safe=False)


def repeated(text: str, count: int) -> pa.ChunkedArray:
    """All chunks share their memory."""
    chunk = coded(np.zeros(min(count, CHUNK_ROWS), np.int32), [text])
    chunks = [chunk[: count - start] for start in range(0, count, CHUNK_ROWS)]
    return pa.chunked_array(chunks, chunk.type)


def axis_columns(
    names: tuple[str, ...], coordinates: Floats, others: Iterable[str] = ()
) -> dict[str, pa.Array]:
    taken = ["run_id", "center_id", "point_id", "fixed", "num_points", "site_index", *others]
    return dict(zip(free_names(names, taken), map(finite, coordinates.T), strict=True))


def free_names(names: Iterable[str], reserved: Iterable[str]) -> list[str]:
    """A name that is taken gets a trailing underscore. SQL and GIS do not tell cases apart."""
    taken, free = set(reserved), []
    for name in names:
        while name.lower() in taken:
            name += "_"
        taken.add(name.lower())
        free.append(name)
    return free


def last_columns(table: pa.Table, count: int) -> Floats:
    columns = [values_of(table, name) for name in table.column_names[table.num_columns - count :]]
    return np.column_stack([np.empty((len(table), 0)), *columns])


def positions(table: pa.Table, name: str, whole: pa.Table, null: int | None = None) -> Indices:
    """Each value's row in the table that lists them all."""
    return np.array(rows_in(table[name], whole, name, null), np.intp)


def rows_in(
    column: pa.ChunkedArray, whole: pa.Table, name: str, null: int | None = None
) -> pa.ChunkedArray:
    """The same in 32 bits."""
    kind = getattr(whole[name].type, "storage_type", whole[name].type)  # as for UUIDs
    is_coded = pa.types.is_dictionary(column.type) and column.type.value_type == kind
    values = column if is_coded else column.cast(kind)
    found = pc.index_in(values, whole[name].cast(kind).combine_chunks())
    if found.null_count > (0 if null is None else column.null_count):
        raise ValueError(f"a table names a {name} that the result does not have")
    return found.fill_null(null) if found.null_count else found


def entries(values: csr_array) -> tuple[Any, Any, Any]:
    rows = np.arange(values.shape[0]).repeat(np.diff(values.indptr))
    return rows, values.indices.astype(np.int64), values.data


def matrix(
    values: Any, rows: Indices, columns: Indices, height: int, width: int | None
) -> csr_array:
    width = 1 + int(columns.max(initial=0)) if width is None else width
    if not _is_laid_out(rows, columns, height, width):
        return csr_array((values, (rows, columns)), shape=(height, width))
    starts = np.searchsorted(rows, np.arange(height + 1, dtype=rows.dtype))
    starts = starts.astype(get_index_dtype(maxval=len(rows)))
    return csr_array((values, columns, starts), shape=(height, width))


def _is_laid_out(rows: Indices, columns: Indices, height: int, width: int) -> bool:
    """Whether the entries are within the matrix and in its order, so that it need not copy them."""
    if not len(rows) or min(rows[0], columns.min()) < 0:
        return False
    is_within = rows[-1] < height and columns.max() < width
    is_sorted = is_within and (rows[1:] >= rows[:-1]).all()
    return bool(is_sorted and ((rows[1:] > rows[:-1]) | (columns[1:] > columns[:-1])).all())


def record_columns(kind: type, records: tuple[Any, ...]) -> dict[str, pa.Array]:
    columns = {}
    for name, hint in typing.get_type_hints(kind).items():
        base = typing.get_args(hint)[0] if isinstance(hint, types.UnionType) else hint
        values = [getattr(record, name) for record in records]
        columns[name] = pa.array(values, TYPES.get(base, pa.string()))
    return columns


def records_of(kind: type, table: pa.Table) -> tuple[Any, ...]:
    names = [field.name for field in dataclasses.fields(kind)]
    return tuple(kind(**row) for row in table.select(names).to_pylist())
