"""A large tree's levels are tens of millions of rows. In memory they take half their types' size.

The files have the usual types, and no value changes on the way in or out.
"""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa

from fairclust.base.arrays import narrowed
from fairclust.storage.columns import CHUNK_ROWS
from fairclust.storage.places import StoragePath, parquet_file

_NARROW: dict[pa.DataType, type] = {pa.int64(): np.int32, pa.float64(): np.float32}
_WIDE = {pa.from_numpy_dtype(narrow): wide for wide, narrow in _NARROW.items()}


def widened(schema: pa.Schema) -> pa.Schema:
    fields = [field.with_type(_WIDE.get(field.type, field.type)) for field in schema]
    return pa.schema(fields, schema.metadata)


def read_narrow(place: StoragePath) -> pa.Table:
    """Column by column and in batches, so that the table is never whole in its own types."""
    file = parquet_file(pa.BufferReader(place.read_bytes()))
    schema, columns = file.schema_arrow, []
    for field in schema:
        if field.type in _WIDE:
            raise pa.ArrowInvalid(f"the column {field.name} has the type {field.type}")
        batches = file.iter_batches(CHUNK_ROWS, columns=[field.name], use_threads=False)
        columns.append(_column((batch[0] for batch in batches), field.type))
    return pa.table(columns, schema.names, metadata=schema.metadata)


def _column(chunks: Iterable[pa.Array], kind: pa.DataType) -> pa.Array | pa.ChunkedArray:
    if kind not in _NARROW:  # the run's id: its chunks are alike, and share their memory
        kept: list[pa.Array] = []
        for chunk in chunks:
            kept.append(kept[-1] if kept and chunk.equals(kept[-1]) else chunk)
        return pa.chunked_array(kept, kind)
    parts: list[np.ndarray] = [np.empty(0, _NARROW[kind])]
    for chunk in chunks:
        if chunk.null_count:
            raise pa.ArrowInvalid("a column of numbers has nulls")
        parts.append(narrowed(chunk.to_numpy(), _NARROW[kind]))
    return pa.array(np.concatenate(parts))
