"""A network from its file, and the speeds that a user gives in place of the usual ones."""

import re
from dataclasses import replace
from importlib.util import find_spec

import numpy as np

from fairclust.base.errors import InputError, listed
from fairclust.base.imports import require_geo
from fairclust.model.request import FormatOptions, ProblemSpec
from fairclust.reading.formats import signatures
from fairclust.reading.formats.decompression import unpacked
from fairclust.reading.formats.opening import open_source
from fairclust.reading.formats.sheets import SheetChoice
from fairclust.reading.formats.source import Source, file_faults, plain_name
from fairclust.reading.ids import as_text, unique_ids
from fairclust.reading.numbers import numbers, require
from fairclust.reading.roads.network import Network
from fairclust.reading.roads.osm import read_osm
from fairclust.reading.roads.profiles import OFF_ROAD, SPEEDS, Profile
from fairclust.storage.places import StoragePath

_KINDS = {signatures.OSM_PBF: "pbf", signatures.OSM_XML: "osm"}


def read_network(
    roads: StoragePath | Source, spec: ProblemSpec, profile: Profile, reading: FormatOptions
) -> Network:
    named = list(filter(None, (spec.road_speed, spec.road_oneway, spec.road_cost)))
    if isinstance(roads, StoragePath):
        with file_faults(roads.shown):
            if kind := _osm_kind(roads):
                return _from_osm(roads, kind, named, profile)
        choice = SheetChoice("--road-sheet", reading.road_sheet, geometry="LineString")
        roads = open_source(roads, named, reading, choice)
    require_geo(f"{roads.name} is a layer of roads")
    from fairclust.reading.roads.lines import read_lines

    return replace(read_lines(roads, spec, profile), notes=tuple(roads.warnings))


def _osm_kind(place: StoragePath) -> str | None:
    """By the content; and by the name where that is damaged, for a message that fits."""
    if place.is_folder() or not place.exists():
        return None
    with place.open() as file:
        if file.read(2) == b"PK":  # a zip of a layer's parts
            return None
    with unpacked(place) as stream:
        kind = _KINDS.get(signatures.format_of(stream.read(signatures.HEAD_BYTES)) or "")
    ending = re.search(r"(?i)\.(pbf|osm)$", place.name)
    return kind or (ending[1].lower() if ending else None)


def _from_osm(place: StoragePath, kind: str, named: list[str], profile: Profile) -> Network:
    if named:
        raise InputError(
            f"{place} is OpenStreetMap, and has no columns for --road-speed, --road-oneway or "
            "--road-cost. --speeds changes its speeds."
        )
    if not find_spec("osmium"):
        raise InputError(
            f"{place} is OpenStreetMap, which needs the extra roads. Install fairclust[roads], or "
            "run `pip install osmium`."
        )
    network = read_osm(place, kind, profile)
    return replace(network, notes=tuple(f"{place}: {note}" for note in network.notes))


def read_speeds(source: Source) -> dict[str, float]:
    """From two columns: the class of road, and its km/h."""
    columns = [i for i in range(len(source.names)) if source.is_named(i) and i != source.index]
    if len(columns) != 2 or plain_name(source.names[columns[0]]) in SPEEDS:
        raise InputError(
            f"{source.name} must have a header and two columns, the class of road and its km/h. "
            f"Its columns are {listed(source.names)}."
        )
    classes, cells = source.read(columns).values()
    unique_ids(source, columns[0], classes)
    name, speeds = source.names[columns[1]], numbers(source, columns[1], cells)
    require(source, name, np.isfinite(speeds) & (speeds >= 0), "no speed", "0 closes a class.")
    own = dict(zip(map(plain_name, as_text(classes).to_pylist()), speeds.tolist(), strict=True))
    if own.get(OFF_ROAD) == 0:
        raise InputError(f"{source.name}: {OFF_ROAD!r} cannot be 0. --max-snap limits that way.")
    if unknown := [kind for kind in own if kind not in SPEEDS]:
        source.note(f"{listed(unknown)} are none of the usual classes. Check their spelling.")
    return own
