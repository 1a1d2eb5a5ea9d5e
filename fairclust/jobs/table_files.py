"""The one table that a command writes to --out, for other programs to read."""

import posixpath
from typing import Any

import pyarrow.csv
import pyarrow.parquet as pq

from fairclust.base.errors import InputError
from fairclust.storage.places import StoragePath

_WRITERS = {".parquet": pq.ParquetWriter, ".csv": pyarrow.csv.CSVWriter}


def writer_for(file: StoragePath) -> Any:
    if (writer := _WRITERS.get(posixpath.splitext(file.name)[1].lower())) is None:
        raise InputError(f"--out must end in .parquet or .csv, for its format, but is {file}.")
    return writer


def check_table_file(file: StoragePath, inputs: list[StoragePath], may_overwrite: bool) -> None:
    writer_for(file)
    if file.path in [each.path for each in inputs]:
        raise InputError(f"{file} is an input. Name another --out.")
    if file.is_folder() or (file.exists() and not may_overwrite):
        raise InputError(f"{file} exists. Pass --overwrite to replace a file, or name another.")
