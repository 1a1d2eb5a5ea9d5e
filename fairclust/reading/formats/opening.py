"""From a path to its source, by its format."""

import posixpath
import zipfile
from collections.abc import Sequence

from fairclust.base.arrays import digest
from fairclust.base.errors import InputError
from fairclust.model.request import FormatOptions
from fairclust.reading.formats import folder, layers, parquet, raster, router, text, workbook
from fairclust.reading.formats.decompression import inner_format
from fairclust.reading.formats.sheets import SheetChoice
from fairclust.reading.formats.signatures import format_of, not_read, unread_format
from fairclust.reading.formats.source import Source, file_faults
from fairclust.storage.places import StoragePath


def open_source(
    place: StoragePath,
    wanted: Sequence[str],
    reading: FormatOptions,
    sheet: SheetChoice,
    is_matrix: bool = False,
) -> Source:
    """`wanted` names columns, which helps to find the sheet and the header."""

    def open_file(file: StoragePath) -> Source:
        with file_faults(file.shown), file.open() as stream:
            kind = format_of(file.open)
            members = zipfile.ZipFile(stream).namelist() if kind == "zip" else []
            if kind == "parquet":
                return parquet.open_parquet(file)
            if kind == "xls" or workbook.MAIN_PARTS.intersection(members):
                return workbook.open_workbook(file, wanted, sheet)
            kind = "zip" if any(map(layers.BUNDLED.match, members)) else inner_format(file)
            if kind in ("geojson", "kml", "gpkg", "fgb", "shp", "zip"):
                return layers.open_layer(file, kind, wanted, reading.encoding, sheet)
            if kind == "tif" and not is_matrix:
                return raster.open_rasters(file, [file], reading.missing)
            if kind == "json" and is_matrix and file is place:
                return router.open_matrix(file)
            if kind in ("pbf", "osm"):
                way_out = "--roads takes one such file, and `osmium merge` joins several."
                raise InputError(f"{file} is OpenStreetMap, and no table. {way_out}")
            if (unread := unread_format(f".{kind}" if kind else file.name)) or kind:
                raise not_read(file, unread or f"a packed or misplaced .{kind} file")
            return text.open_text(file, wanted, reading)

    with file_faults(place.shown):
        files = place.files() if place.is_folder() else folder.matching(place)
        others = [] if files is None or any(folder.TABLE.search(x.name) for x in files) else files
        if files is None:
            source = open_file(place)
        elif place.is_folder() and any(layers.BUNDLED.match(file.name) for file in others):
            source = layers.open_layer(place, "folder", wanted, reading.encoding, sheet)
        elif rasters := [file for file in others if raster.ENDING.search(file.name)]:
            source = raster.open_rasters(place, rasters, reading.missing)
        else:
            source = folder.open_files(place, files, open_file)
    source.decimal, source.missing = reading.decimal, reading.missing
    return source


def hash_file(place: StoragePath) -> str:
    def whole(file: StoragePath) -> str:
        others = [(end, each.digest()) for end, each in layers.companions(file).items()]
        others += [(end, each.hex()) for end, each in raster.sidecars(file).items()]
        return digest(file.digest(), others) if others else file.digest()

    with file_faults(place.shown):
        if (files := folder.matching(place)) is None:
            return whole(place)
        root = posixpath.commonpath([file.parent.path for file in files])
        return digest([(posixpath.relpath(file.path, root), whole(file)) for file in files])
