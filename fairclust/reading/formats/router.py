"""A router's matrix in JSON, as OSRM, openrouteservice and Valhalla give it. It has no ids."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from fairclust.base.arrays import Floats
from fairclust.base.errors import InputError
from fairclust.reading.formats.decompression import unpacked
from fairclust.reading.formats.source import Source
from fairclust.storage.places import Place

MAX_BYTES = 128 << 20
_MEASURES = {"duration": ("durations", "time"), "distance": ("distances", "distance")}


def open_matrix(place: Place) -> Source:
    """A long table: `from` and `to` are positions, and `duration` or `distance` follow."""
    with unpacked(place) as stream:
        content = stream.read(MAX_BYTES + 1)
    if len(content) > MAX_BYTES:
        raise InputError(
            f"{place} is JSON of over {MAX_BYTES >> 20} MiB. Save it as Parquet or CSV."
        )
    try:
        measures = _measures(json.loads(content))
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError):
        measures = {}
    shapes = {matrix.shape for matrix in measures.values()}
    if len(shapes) != 1 or len(shape := shapes.pop()) != 2 or not min(shape):
        raise InputError(
            f"{place} is JSON, but not the matrix of OSRM or Valhalla. Save the distances as "
            "Parquet, CSV or xlsx."
        )
    arrays = [pa.array(each.ravel()) for each in (*np.indices(shape), *measures.values())]

    def batches(columns: Sequence[int]) -> Iterator[list[pa.Array]]:
        yield [arrays[i] for i in columns]

    return Source(place.shown, ["from", "to", *measures], batches, grid=(shape[0], shape[1]))


def _measures(answer: Any) -> dict[str, Floats]:
    """(sources, targets) for each measure that the answer holds. null becomes NaN."""
    table = answer.get("sources_to_targets", answer)
    if isinstance(table, dict):
        found = {name: table[key] for name, (key, _) in _MEASURES.items() if key in table}
    else:
        found = {
            name: [[pair.get(key) for pair in row] for row in table]
            for name, (_, key) in _MEASURES.items()
            if key in table[0][0]
        }
    return {name: np.array(rows, np.float64) for name, rows in found.items()}
