"""A network from its file."""

import re
from dataclasses import replace
from importlib.util import find_spec

from fairclust.base.errors import InputError, listed
from fairclust.base.imports import require_geo
from fairclust.model.doubts import about
from fairclust.model.request import FormatOptions, ProblemSpec
from fairclust.reading.formats.decompression import inner_format
from fairclust.reading.formats.opening import open_source
from fairclust.reading.formats.sheets import SheetChoice
from fairclust.reading.formats.signatures import format_of
from fairclust.reading.formats.source import Source, file_faults
from fairclust.reading.roads.network import Network
from fairclust.reading.roads.osm import read_osm
from fairclust.reading.roads.profiles import Profile
from fairclust.storage.places import StoragePath


def read_network(
    roads: StoragePath | Source, spec: ProblemSpec, profile: Profile, reading: FormatOptions
) -> Network:
    named = list(filter(None, (spec.road_class, spec.road_speed, spec.road_oneway, spec.road_cost)))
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
    kind = None if format_of(place.open) == "zip" else inner_format(place)  # a zip holds a layer
    ending = re.search(r"(?i)\.(pbf|osm)$", place.name)
    return kind if kind in ("pbf", "osm") else ending[1].lower() if ending else None


def _from_osm(place: StoragePath, kind: str, named: list[str], profile: Profile) -> Network:
    if named:
        raise InputError(
            f"{place} is OpenStreetMap, and has no columns such as {listed(named)}. --speeds "
            "changes its speeds."
        )
    if not (find_spec("osmium") and find_spec("shapely")):
        raise InputError(
            f"{place} is OpenStreetMap, which needs the extra roads. Install fairclust[roads], or "
            "run `pip install osmium shapely`."
        )
    network = read_osm(place, kind, profile)
    return replace(network, notes=tuple(about(place, note) for note in network.notes))
