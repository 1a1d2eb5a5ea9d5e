"""A router's matrix in JSON: of OSRM, Mapbox, openrouteservice, GraphHopper or Valhalla.

It has no ids, but may say where it put each place.
"""

import json
from typing import Any

import numpy as np
import pyarrow as pa

from fairclust.base.arrays import Floats
from fairclust.base.errors import InputError, listed
from fairclust.model.units import unit_named
from fairclust.reading.formats.decompression import unpacked
from fairclust.reading.formats.frames import memory_source
from fairclust.reading.formats.source import Grid, Source
from fairclust.storage.places import StoragePath

MAX_BYTES = 128 << 20
_TABLE_KEYS = {"duration": ("durations", "times"), "distance": ("distances",)}
_PAIR_KEYS = {"duration": "time", "distance": "distance"}
_DAMAGE = (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError)


def open_matrix(place: StoragePath) -> Source:
    """A long table: `from` and `to` are positions, and `duration` or `distance` follow."""
    with unpacked(place) as stream:
        content = stream.read(MAX_BYTES + 1)
    if len(content) > MAX_BYTES:
        raise InputError(f"{place} is JSON of over {MAX_BYTES >> 20} MiB. Save it as Parquet.")
    answer: Any = None
    try:
        measures = _measures(answer := json.loads(content))
    except _DAMAGE:
        measures = {}
    shapes = {matrix.shape for matrix in measures.values()}
    if len(shapes) != 1 or len(shape := shapes.pop()) != 2 or not min(shape):
        said = isinstance(answer, dict) and (answer.get("message") or answer.get("error"))
        raise InputError(
            f"{place} is JSON, but not the matrix of OSRM, openrouteservice, GraphHopper or "
            f"Valhalla.{f' It says {listed([str(said)])}.' if said else ''} Save the distances as "
            "Parquet, CSV or xlsx."
        )
    arrays = [pa.array(each.ravel()) for each in (*np.indices(shape), *measures.values())]
    grid = Grid(
        (shape[0], shape[1]),
        {"duration": "s", "distance": _length_unit(answer)},
        _places(answer.get("sources"), shape[0]),
        _places(answer.get("destinations") or answer.get("targets"), shape[1]),
    )
    source = memory_source(place.shown, pa.table(arrays, ["from", "to", *measures]))
    source.grid = grid
    if isinstance(guessed := answer.get("fallback_speed_cells"), list) and guessed:
        source.note(f"the router found no route for {len(guessed):,} pairs, and estimated those.")
    return source


def _measures(answer: Any) -> dict[str, Floats]:
    """(sources, targets) for each measure that the answer holds. null is no route."""
    table = answer.get("sources_to_targets", answer)
    if isinstance(table, dict):
        found = {
            name: table[key] for name, keys in _TABLE_KEYS.items() for key in keys if table.get(key)
        }
    else:
        found = {
            name: [[pair.get(key) for pair in row] for row in table]
            for name, key in _PAIR_KEYS.items()
            if key in table[0][0]
        }
    matrices = {name: np.array(rows, np.float64) for name, rows in found.items()}
    return {name: np.where(np.isnan(each), np.inf, each) for name, each in matrices.items()}


def _length_unit(answer: dict[str, Any]) -> str:
    """Valhalla and openrouteservice say theirs, or else have a default."""
    try:
        stated = answer.get("units") or answer.get("metadata", {}).get("query", {}).get("units")
    except AttributeError:
        return ""
    return unit_named(str(stated or ("km" if "sources_to_targets" in answer else "m")))


def _places(waypoints: Any, count: int) -> Floats | None:
    """(places, 3) latitude, longitude, and the km that each was moved; NaN for what is not said."""
    try:
        if len(waypoints) == 1 and isinstance(waypoints[0], list):  # as older Valhalla nests them
            waypoints = waypoints[0]
        rows = [
            [
                *(each["location"][1::-1] if "location" in each else map(each.get, ("lat", "lon"))),
                each.get("snapped_distance", each.get("distance")),
            ]
            for each in (each or {} for each in waypoints)
        ]
        return np.array(rows, np.float64).reshape(count, 3) / [1, 1, 1000]
    except _DAMAGE:
        return None
