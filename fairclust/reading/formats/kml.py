"""KML and KMZ, as one table of all placemarks.

GDAL has no prefix by which to name its driver for KML, and might take the file for a format that
leads to others. It would also make a layer of each folder.
"""

import re
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import pyarrow as pa

from fairclust.base.errors import InputError
from fairclust.base.imports import require_geo
from fairclust.reading.formats.decompression import unpacked
from fairclust.reading.formats.frames import memory_source
from fairclust.reading.formats.source import DEGREES, Geometry, Source, plain_header
from fairclust.storage.places import StoragePath

MAX_BYTES = 256 << 20
_SHAPES = ("Point", "LineString", "Polygon")


def open_kml(place: StoragePath, encoding: str | None) -> Source:
    require_geo(f"{place} is KML")
    import shapely

    root, rows, shapes = _parsed(place, encoding), [], []
    for number, (placemark, folder) in enumerate(_placemarks(root), 1):
        rows.append(_fields(placemark, folder))
        try:
            shapes.append(_shape(placemark))
        except (ValueError, shapely.errors.GEOSException):
            raise InputError(
                f"{place}: the coordinates of placemark {number} are damaged. They are "
                "longitude,latitude with decimal points."
            ) from None
    link = "It links to other files, which are not followed."
    has_links = root.find(".//{*}NetworkLink") is not None
    if not rows:
        raise InputError(f"{place} has no placemarks. {link * has_links}".strip())
    names = list(dict.fromkeys(name for row in rows for name in row))
    columns = [pa.array([row.get(name) for row in rows], pa.string()) for name in names]
    columns.append(pa.array(shapely.to_wkb(shapes), pa.large_binary()))
    source = memory_source(place.shown, pa.table(columns, [*names, "geometry"]))
    source.is_text, source.geometries = True, [Geometry(len(names), DEGREES)]
    source.warnings += [f"{place}: {link}"] * has_links
    return source


def _parsed(place: StoragePath, encoding: str | None) -> Element:
    with unpacked(place) as stream:
        content = stream.read(MAX_BYTES + 1)
    if len(content) > MAX_BYTES:
        raise InputError(f"{place} is KML of over {MAX_BYTES >> 20} MiB. Save it as a GeoPackage.")
    try:
        return ElementTree.fromstring(content.decode(encoding) if encoding else content.lstrip())
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        raise InputError(
            f"{place} is damaged KML: {error}. Save it again, or name its encoding with --encoding."
        ) from None


def _placemarks(root: Element) -> Iterator[tuple[Element, str | None]]:
    """In the order of the file, each with the name of the folder that holds it."""
    waiting: list[tuple[Element, str | None]] = [(root, None)]
    while waiting:
        element, folder = waiting.pop()
        if _kind(element) == "Placemark":
            yield element, folder
            continue
        folder = element.findtext("{*}name") if _kind(element) == "Folder" else folder
        waiting += [(child, folder) for child in reversed(element)]


def _fields(placemark: Element, folder: str | None) -> dict[str, str | None]:
    """A field of the user's own holds over one of KML's that has its name."""
    own = {
        each.get("name", ""): each.findtext("{*}value") if _kind(each) == "Data" else each.text
        for each in placemark.iter()
        if _kind(each) in ("Data", "SimpleData")
    }
    usual = {
        "Name": placemark.findtext("{*}name"),
        "Description": placemark.findtext("{*}description"),
        "Folder": folder,
    }
    taken = set(map(plain_header, own))
    return {key: text for key, text in usual.items() if text and key.lower() not in taken} | own


def _shape(placemark: Element) -> Any:
    import shapely

    parts: list[Any] = []
    for element in placemark.iter():
        if (kind := _kind(element)) not in _SHAPES:
            continue
        if not (rings := list(filter(None, map(_corners, element.findall(".//{*}coordinates"))))):
            continue
        if kind == "Polygon":
            parts.append(shapely.Polygon(rings[0], rings[1:]))
        else:
            parts.append((shapely.Point if kind == "Point" else shapely.LineString)(rings[0]))
    return shapely.GeometryCollection(parts) if len(parts) > 1 else next(iter(parts), None)


def _corners(coordinates: Element) -> list[tuple[float, float]]:
    corners = []
    for corner in re.sub(r"\s*,\s*", ",", coordinates.text or "").split():
        x, y, *height = map(float, corner.split(","))
        if len(height) > 1:  # as with decimal commas
            raise ValueError(corner)
        corners.append((x, y))
    return corners


def _kind(element: Element) -> str:
    return element.tag.rpartition("}")[2]
