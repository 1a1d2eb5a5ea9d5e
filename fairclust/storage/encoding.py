"""A result's tables as the bytes of their Parquet files."""

import base64

import pyarrow as pa
import pyarrow.parquet as pq

from fairclust.storage.columns import CHUNK_ROWS

# Their values hardly repeat, so a dictionary would only take time.
_DISTINCT = ("point_id", "distance", "baseline_distance", "price", "radius", "level")


def encoded(name: str, table: pa.Table, schema: pa.Schema) -> memoryview:
    """Readers find the types of `schema`, where the table has a dictionary for repeated text.

    Parquet stores both alike. They differ only in the Arrow schema among the file's metadata.
    Numbers get the types of `schema` here, a row group at a time.
    """
    names = ["run_id"] if name == "coordinates" else table.column_names
    repeating, sink = [each for each in names if each not in _DISTINCT], pa.BufferOutputStream()
    pairs = zip(table.schema, schema, strict=True)
    written = pa.schema(own if pa.types.is_dictionary(own.type) else field for own, field in pairs)
    with pq.ParquetWriter(
        sink, written, compression="zstd", use_dictionary=repeating, store_schema=False
    ) as writer:
        for start in range(0, max(len(table), 1), CHUNK_ROWS):
            writer.write_table(table.slice(start, CHUNK_ROWS).cast(written))
        declared = {b"ARROW:schema": base64.b64encode(schema.serialize())}
        writer.add_key_value_metadata(schema.metadata | declared)
    return memoryview(sink.getvalue())
