"""A Parquet file, or a folder of them with Hive partitions."""

import re
from collections.abc import Iterator, Sequence
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet as pq

from fairclust.base.errors import InputError, listed
from fairclust.reading.formats.source import Source
from fairclust.storage.places import Place, parquet_file

_BATCH_CELLS = 3_000_000


def open_folder(place: Place) -> Source:
    def is_data(file: Place) -> bool:  # Spark and Dask keep their records under _ and .
        return not re.search(r"/[._]", file.path[len(place.path) :])

    files = list(filter(is_data, place.files()))
    if not files:
        raise InputError(f"{place} is a folder without Parquet files.")
    return open_files(place, files)


def open_files(place: Place, files: list[Place]) -> Source:
    def partitions(file: Place) -> dict[str, str | None]:
        pairs = re.findall(r"/([^/=]+)=([^/]*)(?=/)", file.path[len(place.path) :])
        return {
            k: None if v in ("__HIVE_DEFAULT_PARTITION__", "NULL") else unquote(v) for k, v in pairs
        }

    with files[0].open() as stream:
        schema = pq.read_schema(stream)
    names = [*schema.names, *(key for key in partitions(files[0]) if key not in schema.names)]

    def batches(columns: Sequence[int]) -> Iterator[list[pa.Array]]:
        wanted = [names[i] for i in columns]
        for file in files:
            with file.open() as stream:
                reader, keys = (
                    parquet_file(stream),
                    partitions(file),
                )
                own = set(reader.schema_arrow.names)
                if absent := [name for name in wanted if name not in own and name not in keys]:
                    raise InputError(f"{file} lacks the columns {listed(absent)} of {files[0]}.")
                stored = list(dict.fromkeys(name for name in wanted if name in own))
                for batch in reader.iter_batches(
                    1 + _BATCH_CELLS // max(3, len(wanted)), columns=stored, use_threads=False
                ):
                    yield [
                        batch.column(name)
                        if name in own
                        else pa.repeat(pa.scalar(keys[name], pa.string()), len(batch))
                        for name in wanted
                    ]

    indexes = [i for i in (schema.pandas_metadata or {}).get("index_columns", []) if i in names]
    index = names.index(indexes[0]) if indexes else None
    return Source(place.shown, [name.strip() for name in names], batches, index=index)
