"""A result's tables as the bytes of their Parquet files."""

import base64

import pyarrow as pa
import pyarrow.parquet as pq

# Their values hardly repeat, so a dictionary would only take time.
_DISTINCT = ("point_id", "distance", "baseline_distance", "price", "radius")


def encoded(name: str, table: pa.Table, schema: pa.Schema) -> memoryview:
    """Readers find the types of `schema`, where the table has a dictionary for repeated text.

    Parquet stores both alike. They differ only in the Arrow schema among the file's metadata.
    """
    names = ["run_id"] if name == "coordinates" else table.column_names
    repeating, sink = [each for each in names if each not in _DISTINCT], pa.BufferOutputStream()
    with pq.ParquetWriter(
        sink, table.schema, compression="zstd", use_dictionary=repeating, store_schema=False
    ) as writer:
        writer.write_table(table)
        declared = {b"ARROW:schema": base64.b64encode(schema.serialize())}
        writer.add_key_value_metadata(schema.metadata | declared)
    return memoryview(sink.getvalue())
