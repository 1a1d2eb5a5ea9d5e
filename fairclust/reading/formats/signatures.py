"""Formats other than delimited text, told by their first bytes or their members."""

import re
from collections.abc import Collection
from contextlib import suppress

from fairclust.base.errors import InputError
from fairclust.storage.places import StoragePath

HEAD_BYTES = 4096
TIFF_BYTES = rb"II[*+]\x00|MM\x00[*+]"
OSM_PBF, OSM_XML = "OpenStreetMap in PBF", "OpenStreetMap in XML"
_BINARY = {
    "a Stata file": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\x00",
    "an SPSS file": rb"\$FL[23]",
    "a SAS file": rb"\x00{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}",
    "an R data file": rb"RD[XAB][23]\n|[XB]\n[\x00\x02\x03]\x00\x00",
    "a MATLAB file": rb"MATLAB \d",
    "a GeoPackage": rb"SQLite format 3\x00.{52}GP",
    "an SQLite database": rb"SQLite format 3\x00",
    "a DuckDB database": rb".{8}DUCK[\x00-\x7f]\x00",
    "an Access database": rb"\x00\x01\x00\x00Standard (Jet|ACE)",
    "a shapefile": rb"\x00\x00\x27\x0a",
    "a dBASE table, such as a part of a shapefile": (
        rb"[\x03\x30\x83\x8b].[\x01-\x0c][\x01-\x1f].{3}\x00"
    ),
    OSM_PBF: rb".{4}\x0a\x09OSMHeader",
    "a FlatGeobuf file": rb"fgb\x03",
    "an Arrow (Feather) file": rb"ARROW1\x00|FEA1\x00|\xff{4}.{2}\x00\x00",
    "an ORC file": rb"ORC.{0,20}\x00",
    "an Avro file": rb"Obj\x01",
    "an HDF5 or OMX file": rb"\x89HDF",
    "a NetCDF file": rb"CDF[\x01\x02\x05]",
    "a NumPy file": rb"\x93NUMPY",
    "a Python pickle": rb"\x80[\x02-\x05]",
    "a PDF document": rb"%PDF-",
    "a GeoTIFF": TIFF_BYTES,
    "an image": rb"\x89PNG|\xff\xd8\xff|GIF8[79]a",
    "a tar, 7z or RAR archive": rb".{257}ustar[\x00 ]|7z\xbc\xaf|Rar!\x1a",
    "a Parquet file or a workbook that was packed once more": rb"PAR1|PK\x03\x04|\xd0\xcf\x11\xe0",
}
_TEXT = {
    "GeoJSON": (
        r'\x1e?\{.*("type"\s*:\s*"(Feature|FeatureCollection|Topology)"|"features"\s*:\s*\[)'
    ),
    "JSON": r'\{\s*["}]|\[\s*[\[{]|\[\s*("[^"]*"|[-\d.]+)\s*,',
    "an HTML page": (
        r"(<[?!][-x][^>]*>\s*)*<(!doctype html|html|head|body|table|meta|div|p|h\d|style)\b"
    ),
    "KML": r"(<[?!][^>]*>\s*)*<(\w+:)?kml\b",
    "a GPX file": r"(<[?!][^>]*>\s*)*<gpx\b",
    OSM_XML: r"(<[?!][^>]*>\s*)*<osm[\s>]",
    "XML": r"<\?xml",
    "a MapInfo file": r"!table\s+!version|version\s+\d+\s+(charset|delimiter|coordsys|columns)\b",
    "an ESRI ASCII grid, and no GeoTIFF": r"ncols\s+\d+\s+nrows\s",
    "an RTF document": r"\{\\rtf",
    "a Git LFS pointer, and not the file itself": r"version https://git-lfs",
    "an ARFF file": r"(%[^\n]*\n\s*)*@relation\b",
}
_MEMBERS = {
    "a Word or PowerPoint document": r"(word|ppt)/",
    "a MapInfo file": r"(?i).*\.(mif|map)$",
    "a NumPy archive": r".*\.npy$",
    "a Numbers document": r"Index/.*\.iwa$",
}


def format_of(head: bytes) -> str | None:
    """What a file is, where its first unpacked bytes show that it is no delimited text."""
    for name, pattern in _BINARY.items():
        if re.match(pattern, head, re.DOTALL):
            return name
    text = head.decode("utf-8-sig", "replace")
    if head.startswith((b"\xff\xfe", b"\xfe\xff")):
        with suppress(UnicodeError):
            text = head.decode("utf-16")
    flags = re.DOTALL | re.IGNORECASE
    return next(
        (name for name, form in _TEXT.items() if re.match(form, text.lstrip(), flags)), None
    )


def format_of_archive(members: Collection[str]) -> str | None:
    found = (name for name, form in _MEMBERS.items() if any(re.match(form, m) for m in members))
    return next(found, None)


def not_read(place: StoragePath, kind: str) -> InputError:
    if kind in (OSM_PBF, OSM_XML):
        return InputError(f"{place} is {kind}, and no table. Its roads go in --roads.")
    return InputError(
        f"{place} is {kind}, which fairclust does not read. Save the table as Parquet, CSV or "
        "xlsx, or with its geometry as a GeoPackage."
    )
