"""GIS files, through GDAL: GeoJSON, KML, GeoPackage, FlatGeobuf, shapefiles and geodatabases.

GDAL gets a copy under a name of ours. It gives paths and URLs meanings of its own, writes beside
what it opens, and has formats that lead to other files and hosts. It would choose those by the
content, so it is told the driver by a prefix, or else the first bytes are the format's own.
"""

import io
import itertools
import posixpath
import re
import shutil
import struct
import tempfile
import warnings
from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from fairclust.base.errors import InputError
from fairclust.base.imports import require_geo
from fairclust.reading.formats.decompression import checked_archive, unpacked
from fairclust.reading.formats.encoding import WESTERN_NOTE, find_encoding
from fairclust.reading.formats.frames import as_column, memory_source
from fairclust.reading.formats.geojson import DISGUISE, write_inspected
from fairclust.reading.formats.kml import read_kml
from fairclust.reading.formats.sheets import SheetChoice
from fairclust.reading.formats.source import Geometry, Source, plain_header
from fairclust.storage.places import StoragePath

BUNDLED = re.compile(r"(?i)(?!(.*/)?(\.|__MACOSX))(?P<stem>.*?)(\.shp|a00000001\.gdbtable)$")
_CUT_CHARACTER = rb"(?:[\xc2-\xf4]|[\xe0-\xf4][\x80-\xbf])(?![\x80-\xbf])"
_PARTS = {".gpkg": [".gpkg-wal"], ".shp": [".shx", ".dbf", ".prj", ".cpg"]}


def companions(place: StoragePath) -> dict[str, StoragePath]:
    """By their endings, the files that hold the rest of a shapefile or of an open GeoPackage."""
    stem, ending = posixpath.splitext(place.name)
    endings = [case for end in _PARTS.get(ending.lower(), []) for case in (end.upper(), end)]
    files = ((end.lower(), place.parent / (stem + end)) for end in endings)
    # A GIS keeps an empty log beside a file that it only shows.
    return {end: file for end, file in files if file.exists() and file.size()}


def open_layer(
    place: StoragePath, kind: str, wanted: Sequence[str], encoding: str | None, choice: SheetChoice
) -> Source:
    """The kind is a format, or else zip or folder for one that has a `BUNDLED` file."""
    require_geo(f"{place} is a GIS file")
    from pyogrio import errors

    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        shown = partial(re.sub, rf"(\w+:)?{re.escape(scratch)}[\w./\\]*", lambda _: place.name)
        folder, ids, is_cut = Path(scratch), list[Any](), False
        try:
            if kind == "kml":
                return read_kml(place.shown, _text(place, encoding), folder)
            if kind == "geojson":
                path, ids, is_cut = write_inspected(place.shown, _text(place, None), folder / "0")
            sets = {"": path} if kind == "geojson" else _copied(place, kind, folder)
            layers = _layers(place, sets, wanted, choice.geometry)
            names = choice.asked(place, list(layers), "layer") if len(layers) > 1 else list(layers)
            name = choice.fitting(place, {name: layers[name][2] for name in names}, "layer")
            source = _read(place, *layers[name][:2], wanted, encoding, ids)
        except (errors.DataSourceError, errors.DataLayerError) as error:
            cause = shown(str(error)).partition(" It might help")[0]
            raise InputError(f"{place} is damaged, or holds no layer: {cause}") from None
    source.sheet = name
    if len(names) > 1:
        source.note(f"the layer {name!r} was read. {choice.flag} names another.")
    if is_cut:
        source.note("it is only the first page that a server gave. Download it all.", "partial")
    for message in [str(each.message) for each in caught if each.category is RuntimeWarning][:3]:
        source.note(f"GDAL says: {shown(message)}")
    return source


def _text(place: StoragePath, encoding: str | None) -> str:
    with unpacked(place) as stream:
        content = stream.read()
    encoding = encoding or find_encoding(place.shown, content[:4096], io.BytesIO(content))
    return content.decode(encoding).lstrip("\ufeff")


def _copied(place: StoragePath, kind: str, folder: Path) -> dict[str, str]:
    """Each data set's name, and its copy as GDAL takes it."""
    with ExitStack() as stack:
        files: dict[str, Any] = {f"0{end}": file.open for end, file in companions(place).items()}
        files[f"0.{kind}"] = partial(unpacked, place)
        copies, sets = {name: name for name in files}, {"": f"0.{kind}"}
        if kind == "folder":
            files = {posixpath.relpath(file.path, place.path): file.open for file in place.files()}
        elif kind == "zip":
            archive = checked_archive(place, stack.enter_context(place.open()))
            files = {name: partial(archive.open, name) for name in archive.namelist()}
        if kind in ("folder", "zip"):
            copies, sets = {}, {}
            for number, main in enumerate(filter(None, map(BUNDLED.match, files))):
                sets[main["stem"]] = f"{number}.{'shp' if main[4][0] == '.' else 'gdb'}"
                form = rf"(?i){re.escape(main['stem'])}(?:(\.\w{{3}})|(a\w{{8}}\.\w+))$"
                for part in filter(None, map(re.compile(form).match, files)):
                    copies[part[0]] = f"{number}{part[1] or f'.gdb/{part[2]}'}".lower()
        for name, copy in copies.items():
            (folder / copy).parent.mkdir(exist_ok=True)
            with files[name]() as stream, (folder / copy).open("wb") as file:
                shutil.copyfileobj(stream, file)
    return {name: f"{'GPKG:' * (kind == 'gpkg')}{folder / own}" for name, own in sets.items()}


def _layers(
    place: StoragePath, sets: dict[str, str], wanted: Sequence[str], geometry: str
) -> dict[str, tuple[str, int, tuple[int, bool]]]:
    """By name, each one's data set, its number there, and how well it fits."""
    import pyogrio

    layers = dict[str, tuple[str, int, tuple[int, bool]]]()
    for stem, path in sets.items():
        if path.endswith(".shp"):
            _check_shapefile(place, Path(path))
        if (path.endswith(".shp") and len(sets) == 1) or re.match("GeoJ|ESRI|JSON", path):
            return {"": (path, 0, (0, True))}
        for number in itertools.count():  # pyogrio lists none if one holds 3D surfaces
            try:
                about = pyogrio.read_info(path, number)
            except pyogrio.errors.GeometryError:
                layers["(3D surfaces, which are not read)"] = path, number, (-1, False)
                continue
            except pyogrio.errors.DataLayerError:  # past the last
                break
            name = posixpath.basename(stem) if path.endswith(".shp") else about["layer_name"]
            own = set(map(plain_header, [*about["fields"], about["fid_column"]]))
            is_right = bool(about["geometry_type"]) and geometry in about["geometry_type"]
            fit = len(own & set(map(plain_header, wanted))), is_right
            layers[f"{stem}/{name}" if name in layers else name] = path, number, fit
    return layers


def _check_shapefile(place: StoragePath, main: Path) -> None:
    """GDAL reads the rows that the parts share, and says nothing of the rest."""
    index, table = main.with_suffix(".shx"), main.with_suffix(".dbf")
    if absent := " and ".join(file.suffix for file in (index, table) if not file.exists()):
        raise InputError(f"{place} is a shapefile without its {absent}. Keep its files together.")
    with main.open("rb") as shapes, table.open("rb") as rows:
        mark, head = shapes.read(4), rows.read(12).ljust(12)
    count, start, width = struct.unpack("<4xIHH", head)
    is_cut = index.stat().st_size != 100 + 8 * count or table.stat().st_size < start + count * width
    if mark != b"\0\0\x27\x0a" or is_cut:
        raise InputError(f"{place} is damaged: its .shp and .dbf hold other rows. Save it again.")


def _read(
    place: StoragePath, path: str, layer: int, wanted: Sequence[str], named: str | None, ids: Any
) -> Source:
    """`named` is --encoding, and `ids` are the members of GeoJSON."""
    import pyogrio

    options: dict[str, Any] = {"layer": layer, "return_fids": True, "datetime_as_string": True}
    options |= {"DATE_AS_STRING": "YES"} if re.match("GeoJSON:", path) else {}
    if path.endswith(".shp"):
        options["encoding"] = named or _unstated_encoding(place, Path(path))
    # Unlike read_arrow, this turns curves into the polygons that shapely knows.
    about, _, shapes, _ = pyogrio.raw.read(path, columns=[], force_2d=True, **options)
    _, table = pyogrio.read_arrow(path, read_geometry=False, **options)
    fid, *names = (name.removesuffix(DISGUISE).strip() for name in table.column_names)
    numbers, *columns = map(_whole_characters, table.columns)
    if ids and len(ids) != len(table):
        fault = f"lists {len(ids):,} features, and {len(table):,} can be read"
        raise InputError(f'{place} {fault}. Each needs the member "type": "Feature".')
    own = {name: numbers for name in wanted if plain_header(name) in ("fid", plain_header(fid))}
    if ids:
        own = {"id": as_column(np.array(ids, object))} if set(map(str, ids)) != {"None"} else {}
    own = {name: own[name] for name in own if plain_header(name) not in map(plain_header, names)}
    own |= {} if shapes is None else {"geometry": pa.array(shapes, pa.large_binary())}
    source = memory_source(place.shown, pa.table([*columns, *own.values()], [*names, *own]))
    geometry = Geometry(len(source.names) - 1, about["crs"], is_declared=path[:4] != "Topo")
    source.geometries = [geometry] * (shapes is not None)
    if options.get("encoding") == "cp1252" != named:
        source.note(WESTERN_NOTE)
    return source


def _unstated_encoding(place: StoragePath, main: Path) -> str | None:
    """None where the shapefile names a code page. Many programs write UTF-8 without saying so."""
    content = main.with_suffix(".dbf").read_bytes()
    if main.with_suffix(".cpg").exists() or content[29] not in (0, 0x57):
        return None
    uncut = re.sub(_CUT_CHARACTER, b"", body := content[int.from_bytes(content[8:10], "little") :])
    cells = re.split(rb"(?<=[ \0] )(?! )", body if uncut.isascii() else uncut)
    return find_encoding(place.shown, b"", cells).replace("utf_8", "UTF-8")


def _whole_characters(column: pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    """A shapefile cuts long text off, also within a character. Mixed types come as JSON."""
    if column.type not in (pa.string(), pa.json_()):
        return column
    cells = column.cast(pa.binary()).to_pylist()
    return pa.array([cell.decode(errors="ignore") if cell else None for cell in cells], pa.string())
