"""A Parquet file, with what pandas keeps in its metadata."""

import json
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from fairclust.reading.formats.geoarrow import declared, extension_of
from fairclust.reading.formats.source import Source
from fairclust.storage.places import StoragePath, parquet_file

BATCH_CELLS = 3_000_000  # read at once
_MOST_CODED = 30  # columns: a wider table's batches are too short for a dictionary each
_BRACKETS = {"right": "(]", "left": "[)", "both": "[]", "neither": "()"}
_PERIODS = {"Y": "Y", "A": "Y", "M": "M", "D": "D", "h": "h", "H": "h", "min": "m", "s": "s"}


def open_parquet(place: StoragePath) -> Source:
    with place.open() as stream:
        reader = parquet_file(stream)
        schema, num_rows = reader.schema_arrow, reader.metadata.num_rows
        geometries = declared(place.shown, schema, reader.metadata)
        coded = _coded_text(schema, reader.metadata)
    names, index, counter = list(schema.names), None, range(0)
    with suppress(ValueError, TypeError, LookupError, AttributeError):  # the metadata is optional
        first = schema.pandas_metadata["index_columns"][0]
        if isinstance(first, str):
            index = names.index(first)
        # pandas stores evenly spaced ids as their range, which a later filter leaves stale.
        elif first["name"] not in names:
            counter = range(first["start"], first["stop"], first["step"])
            if len(counter) == num_rows:
                index, names = len(names), [*names, str(first["name"] or "")]

    def batches(columns: Sequence[int]) -> Iterator[list[pa.Array]]:
        stored = list(dict.fromkeys(names[i] for i in columns if i < len(schema)))
        size, done = 1 + BATCH_CELLS // max(3, len(columns)), 0
        with place.open() as stream:
            file = parquet_file(stream, read_dictionary=coded)
            for batch in file.iter_batches(size, columns=stored, use_threads=False):
                ids, done = counter[done : done + len(batch)], done + len(batch)
                yield [
                    _readable(schema.field(i), _column(batch, names, i))
                    if i < len(schema)
                    else pa.array(np.arange(ids.start, ids.stop, ids.step))
                    for i in columns
                ]

    headers = [name.strip() for name in names]
    return Source(place.shown, headers, batches, index=index, geometries=geometries)


def _coded_text(schema: pa.Schema, metadata: pq.FileMetaData) -> list[int]:
    """The columns whose text repeats, like a long table's ids. They are quicker as codes."""
    if not metadata.num_row_groups or len(schema) > _MOST_CODED:
        return []
    texts = {field.name for field in schema if field.type in (pa.string(), pa.large_string())}
    chunks = map(metadata.row_group(0).column, range(metadata.num_columns))
    return [
        i
        for i, chunk in enumerate(chunks)
        # Text that is written out takes four bytes a row for its length alone.
        if chunk.path_in_schema in texts and chunk.total_uncompressed_size < 4 * chunk.num_values
    ]


def _column(batch: pa.RecordBatch, names: list[str], column: int) -> pa.Array:
    places = batch.schema.get_all_field_indices(names[column])
    return batch.column(places[names[:column].count(names[column]) if len(places) > 1 else 0])


def _readable(field: pa.Field, array: pa.Array) -> pa.Array:
    """pandas' intervals and periods as it prints them, whether or not it is loaded."""
    kind, detail = extension_of(field)
    if kind not in ("pandas.interval", "pandas.period"):
        return array
    settings, show = json.loads(detail), _interval if kind == "pandas.interval" else _period
    cells = getattr(array, "storage", array).to_pylist()
    return pa.array([None if cell is None else show(cell, settings) for cell in cells], pa.string())


def _interval(ends: dict[str, object], settings: dict[str, str]) -> str:
    brackets = _BRACKETS[settings["closed"]]
    return f"{brackets[0]}{ends['left']}, {ends['right']}{brackets[1]}"


def _period(count: int, settings: dict[str, str]) -> str:
    """Periods are counted from 1970."""
    unit = settings["freq"].split("-")[0]
    if unit == "Q":
        return f"{1970 + count // 4}Q{count % 4 + 1}"
    if unit in _PERIODS:
        return str(np.array(count).astype(f"datetime64[{_PERIODS[unit]}]"))
    return f"{settings['freq']} {count}"
