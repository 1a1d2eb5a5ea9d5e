"""KML and KMZ through GDAL, as one table of all placemarks."""

import re
import zipfile
from pathlib import Path

import pyarrow as pa

from fairclust.base.errors import InputError
from fairclust.reading.formats.frames import memory_source
from fairclust.reading.formats.source import DEGREES, Geometry, Source

_OF_GDAL = {"altitudeMode", "tessellate", "extrude", "visibility", "drawOrder", "icon"}
_LINKS = "it links to other files, which are not followed. Save their placemarks in this one."
_SIMPLE_FIELD = r"(?s)<Simple(Data [^>]*[^/]>)(.*?)</SimpleData>"


def read_kml(name: str, text: str, folder: Path) -> Source:
    import pyogrio

    has_links = re.search(r"<(\w+:)?NetworkLink[\s>]", text)
    if not re.search(r"<(\w+:)?Placemark[\s>]", text):
        raise InputError(f"{name}: {_LINKS if has_links else 'it has no placemarks.'}")
    if re.search(r"coordinates>\s*(?:[-\d.]+\s*,\s*){3}", text):  # which GDAL would misread
        raise InputError(f"{name} has coordinates with decimal commas. Write them with points.")
    # GDAL drops the fields of a schema that the file lacks, and placemarks outside a folder.
    text = re.sub(r"^\s*<\?xml.*?>|</?SchemaData[^>]*>", "", text)
    text = re.sub(r"(?s)(<kml[^>]*>)(.*)</kml>", r"\1<Document>\2</Document></kml>", text)
    # The driver cannot be named, and no other takes an archive with this ending.
    with zipfile.ZipFile(file := folder / "0.kmz", "w") as archive:
        archive.writestr("doc.kml", re.sub(_SIMPLE_FIELD, r"<\1<value>\2</value></Data>", text))
    pyogrio.set_gdal_config_options({"LIBKML_LAUNDER_FIELD_NAMES": False})
    tables = []
    for layer, _ in pyogrio.list_layers(file):
        *fields, shapes = (table := pyogrio.read_arrow(file, layer)[1]).columns
        own = {"geometry": shapes, "Folder": [re.sub(r" \(#\d+\)$", "", layer)] * len(shapes)}
        for key, cells in zip(table.column_names, fields, strict=False):
            if key not in _OF_GDAL and cells.null_count < len(cells):
                own[key] = cells.cast(pa.string())
        tables.append(pa.table(own))
    source = memory_source(name, pa.concat_tables(tables, promote_options="default"))
    source.is_text, source.geometries = True, [Geometry(0, DEGREES)]
    if has_links:
        source.note(_LINKS, "partial")
    return source
