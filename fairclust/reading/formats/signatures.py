"""A file's format. Those that are read are told by their first bytes, since a URL or a part of a
Hive table has no ending. The others are only named, by theirs."""

import re
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import IO

from fairclust.base.errors import InputError
from fairclust.storage.places import StoragePath

ATTACHMENT = re.compile(
    r"(?i)(^|[/_ -])(read_?me|meta-?data"
    r"|(licen[cs]e|copyright|changelog|notice)(?![a-z]|.*\.([ct]sv|xls|parq|gpkg|geojson)))[^/]*$"
    r"|\.(pdf|docx?|rtf|html?|md|xml|xsl|png|jpe?g|gif|svg|ovr|msk|tfw|clr|qml|prj|csvt)$"
)
_XML = rb"(?:<[?!][^>]*>\s*)*<(?:\w+:)?"
# GDAL's drivers that lead to other files stop looking at a NUL, so its formats must show theirs.
_BINARY = {
    **{"gz": rb"\x1f\x8b", "bz2": rb"BZh\d1A", "xz": rb"\xfd7zXZ", "zst": rb"\x28\xb5\x2f\xfd"},
    **{"zip": rb"PK\x03\x04", "xls": rb"\xd0\xcf\x11\xe0", "parquet": rb"PAR1"},
    **{"tif": rb"II[*+]\0|MM\0[*+]", "shp": rb"\0\0\x27\x0a", "pbf": rb".{4}\n\tOSMHeader"},
    **{"gpkg": rb"SQLite format 3\0.{52}GP", "fgb": rb"fgb\x03fgb[\0-\x07].{0,3}\0"},
}
_TEXT = {
    "geojson": rb'\{.*("type"\s*:\s*"(Feature|FeatureCollection|Topology)"|"features"\s*:\s*\[)',
    "json": rb'\{\s*["}]|\[\s*[\[{]|\[\s*("[^"]*"|[-\d.]+)\s*,',
    **{"kml": _XML + rb"kml\b", "osm": _XML + rb"osm[\s>]", "xml": rb"<[?!a-zA-Z][^,;\t]*>\s*<"},
}
_NOT_READ = {
    "dta|sav|zsav|sas7bdat|xpt|rds|rda|rdata|mat": "a table of Stata, SPSS, SAS, R or MATLAB",
    "feather|arrow|orc|avro|arff|omx|npy|npz|pkl|pickle": "a kind of table",
    "img|asc|nc|h5|hdf|grd|bil|adf|rst|sdat|jp2": "a kind of raster",
    "db|sqlite|duckdb|mdb|accdb|dbf": "a database, or a part of a shapefile",
    **{"json": "JSON", "xml": "HTML or XML", "mif": "MapInfo", "tar|tgz|7z|rar": "an archive"},
}


def format_of(opened: Callable[[], AbstractContextManager[IO[bytes]]]) -> str | None:
    """The usual ending of such a file. None for delimited text, and for the unknown."""
    with opened() as stream:
        head = stream.read(4096)
    text = head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe\x1e \t\r\n")  # UTF-16 too
    forms = [(k, _BINARY[k], head) for k in _BINARY] + [(k, _TEXT[k], text) for k in _TEXT]
    return next((kind for kind, form, own in forms if re.match(form, own, re.DOTALL)), None)


def unread_format(name: str) -> str | None:
    forms = (form for form in _NOT_READ if re.search(rf"(?i)\.({form})(\.(gz|bz2|xz))?$", name))
    return _NOT_READ.get(next(forms, ""))


def not_read(place: StoragePath, kind: str) -> InputError:
    return InputError(
        f"{place} is {kind}, which fairclust does not read. Save a table as Parquet, CSV or xlsx, "
        "a layer as a GeoPackage, and a raster as a GeoTIFF."
    )
