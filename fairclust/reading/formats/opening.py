"""From a path to its source, by what the content says the format is."""

import posixpath
import zipfile
from collections.abc import Sequence

from fairclust.base.arrays import digest
from fairclust.base.errors import listed
from fairclust.model.request import FormatOptions
from fairclust.reading.formats import (
    folder,
    kml,
    layers,
    parquet,
    raster,
    router,
    signatures,
    text,
    workbook,
)
from fairclust.reading.formats.decompression import sorted_members, unpacked
from fairclust.reading.formats.sheets import SheetChoice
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
        with file_faults(file.shown):
            return _open_file(file, wanted, reading, sheet, is_matrix and file is place)

    with file_faults(place.shown):
        files = place.files() if place.is_folder() else folder.matching(place)
        if files is None:
            source = open_file(place)
        elif place.is_folder() and _is_bundle(place, files):
            source = layers.open_layer(place, None, wanted, sheet, reading.encoding)
        elif not folder.has_tables(files) and (rasters := list(filter(raster.is_raster, files))):
            source = raster.open_rasters(place, rasters, reading.missing)
        else:
            source = folder.open_files(place, files, open_file)
    source.decimal, source.missing = reading.decimal, reading.missing
    return source


def hash_file(place: StoragePath) -> str:
    with file_faults(place.shown):
        if (files := folder.matching(place)) is None:
            others = [(end, file.digest()) for end, file in layers.companions(place).items()]
            return digest(place.digest(), others) if others else place.digest()
        root = posixpath.commonpath([file.parent.path for file in files])
        return digest([(posixpath.relpath(file.path, root), file.digest()) for file in files])


def _is_bundle(place: StoragePath, files: list[StoragePath]) -> bool:
    paths = [posixpath.relpath(file.path, place.path) for file in files]
    return layers.is_bundle(paths) and not folder.has_tables(files)


def _open_file(
    place: StoragePath,
    wanted: Sequence[str],
    reading: FormatOptions,
    sheet: SheetChoice,
    is_matrix: bool,
) -> Source:
    with place.open() as file:
        magic = file.read(4)
        members = zipfile.ZipFile(file).namelist() if magic == b"PK\x03\x04" else []
    if magic == b"PAR1":
        return parquet.open_parquet(place)
    if layers.is_bundle(members):
        return layers.open_layer(place, None, wanted, sheet, reading.encoding)
    if kind := signatures.format_of_archive(members):
        raise signatures.not_read(place, kind)
    if magic == b"\xd0\xcf\x11\xe0" or workbook.is_workbook(members):
        return workbook.open_workbook(place, wanted, sheet)
    source = _open_unpacked(place, wanted, reading, sheet, is_matrix)
    if (others := sorted_members(members)[1]) and not place.name.lower().endswith(".kmz"):
        source.note(f"files that are no tables were left out: {listed(others)}.")
    return source


def _open_unpacked(
    place: StoragePath,
    wanted: Sequence[str],
    reading: FormatOptions,
    sheet: SheetChoice,
    is_matrix: bool,
) -> Source:
    with unpacked(place) as stream:
        kind = signatures.format_of(stream.read(signatures.HEAD_BYTES))
    if kind == "JSON" and is_matrix:
        return router.open_matrix(place)
    if kind == "a GeoTIFF" and not is_matrix:
        return raster.open_rasters(place, [place], reading.missing)
    if kind == "KML":
        return kml.open_kml(place, reading.encoding)
    if kind in (*layers.ENDINGS, layers.SHAPEFILE):
        return layers.open_layer(place, kind, wanted, sheet, reading.encoding)
    if kind:
        raise signatures.not_read(place, kind)
    return text.open_text(place, wanted, reading)
