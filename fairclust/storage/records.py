"""Jobs, values and instances as Parquet: a JSON outline, and a row for each array. No pickles."""

import dataclasses
import importlib
import json
from typing import Any

import numpy as np
import pyarrow as pa
from scipy.sparse import csr_array

from fairclust.base.arrays import digest
from fairclust.distances import Coordinates, Subset
from fairclust.storage.pair_files import PairFiles
from fairclust.storage.places import StoragePath
from fairclust.storage.tiles import Tiles


@dataclasses.dataclass(frozen=True, eq=False)
class Record:
    outline: str
    arrays: list[np.ndarray]

    @classmethod
    def of(cls, value: Any) -> "Record":
        """An array that occurs twice is stored once."""
        arrays: dict[int, tuple[int, np.ndarray]] = {}

        def outline(value: Any) -> Any:
            if isinstance(value, np.ndarray):
                return {"array": arrays.setdefault(id(value), (len(arrays), value))[0]}
            if isinstance(value, np.generic):
                return value.item()
            if isinstance(value, tuple) and not hasattr(value, "_fields"):
                return list(map(outline, value))
            if value is None or isinstance(value, str | int | float):
                return value
            kind, parts = _taken_apart(value)
            return {"kind": kind, "parts": list(map(outline, parts))}

        text = json.dumps(outline(value))
        return cls(text, [array for _, array in arrays.values()])

    @property
    def key(self) -> str:
        return digest(self.outline, *self.arrays)

    def write(self, place: StoragePath) -> None:
        columns = {
            "dtype": pa.array(["json", *(array.dtype.str for array in self.arrays)]),
            "shape": pa.array([[], *(array.shape for array in self.arrays)], pa.list_(pa.int64())),
            "bytes": pa.array(
                [self.outline.encode(), *(a.tobytes() for a in self.arrays)], pa.large_binary()
            ),
        }
        place.write_table(
            pa.table(columns), compression="none", use_dictionary=False, write_statistics=False
        )


def read_record(place: StoragePath) -> Any:
    """The value of a record. The tiles and pairs that it names lie in its folder, or beside it."""
    first, *rows = place.read_table().to_pylist()
    arrays = [
        np.frombuffer(row["bytes"], row["dtype"]).reshape(row["shape"]).copy() for row in rows
    ]

    def value(outline: Any) -> Any:
        if isinstance(outline, list):
            return tuple(map(value, outline))
        if not isinstance(outline, dict):
            return outline
        if "array" in outline:
            return arrays[outline["array"]]
        return _put_together(outline["kind"], list(map(value, outline["parts"])), place.parent)

    return value(json.loads(first["bytes"]))


def _taken_apart(value: Any) -> tuple[str, list[Any]]:
    if isinstance(value, csr_array):
        return "sparse", [(value.data, value.indices, value.indptr), value.shape]
    if isinstance(value, Coordinates):
        return "coordinates", [value.points, value.sites, value.metric, value.is_ordered]
    if isinstance(value, Subset):
        return "subset", [value.whole, value.points, value.sites]
    if isinstance(value, Tiles):
        return "tiles", [value.folder.name, value.key, value.num_points, value.num_sites]
    if isinstance(value, PairFiles):
        return "pairs", [
            value.folder.name,
            value.key,
            value.num_points,
            value.num_sites,
            value.firsts,
        ]
    if isinstance(value, tuple):
        parts = list(value)
    else:
        parts = [getattr(value, field.name) for field in dataclasses.fields(value)]
    return f"{type(value).__module__}:{type(value).__name__}", parts


def _beside(folder: StoragePath, name: str) -> StoragePath:
    return folder if name == folder.name else folder.parent / name


def _put_together(kind: str, parts: list[Any], folder: StoragePath) -> Any:
    if kind == "tiles":
        return Tiles.shared(_beside(folder, parts[0]), *parts[1:])
    if kind == "pairs":
        return PairFiles.shared(_beside(folder, parts[0]), *parts[1:])
    builders: dict[str, Any] = {"sparse": csr_array, "coordinates": Coordinates, "subset": Subset}
    if kind in builders:
        return builders[kind](*parts)
    module, _, name = kind.partition(":")
    is_own = module.startswith("fairclust.") and "__" not in module
    found: Any = getattr(importlib.import_module(module), name) if is_own else None
    if not (
        isinstance(found, type) and (dataclasses.is_dataclass(found) or issubclass(found, tuple))
    ):
        raise ValueError(f"a record in {folder} names {kind!r}, which is no value of fairclust")
    return found(*parts)
