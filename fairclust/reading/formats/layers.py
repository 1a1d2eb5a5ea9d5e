"""GIS files, through GDAL: GeoJSON, GeoPackage, FlatGeobuf, shapefiles and file geodatabases.

GDAL gets a copy under a name of ours. It gives paths and URLs meanings of its own, writes beside
what it opens, and has formats that lead to other files and hosts. It would choose those by the
content, so it is told the driver by a prefix. Where a driver has none, the first bytes must be that
format's own, which end in a NUL, where the other drivers stop looking.
"""

import itertools
import posixpath
import re
import shutil
import tempfile
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyarrow as pa

from fairclust.base.errors import InputError
from fairclust.base.imports import require_geo
from fairclust.reading.formats import decompression, geojson, shapefile
from fairclust.reading.formats.frames import as_column, memory_source
from fairclust.reading.formats.sheets import SheetChoice
from fairclust.reading.formats.source import Geometry, Source, plain_header
from fairclust.storage.places import StoragePath

ENDINGS = {"GeoJSON": ".json", "a GeoPackage": ".gpkg", "a FlatGeobuf file": ".fgb"}
SHAPEFILE = "a shapefile"
_SIDECARS = (".shx", ".dbf", ".prj", ".cpg")
_BUNDLED = re.compile(r"(?i)(?!(.*/)?(\.|__MACOSX))(.*\.shp|(.*/)?a00000001\.gdbtable)")
_MOST_NOTES = 3
_SURFACES = "(3D surfaces, which are not read)"
_FIRST_BYTES = {".shp": rb"\x00\x00\x27\x0a", ".fgb": rb"fgb\x03fgb[\x00-\x07].{0,3}\x00"}

_Files = dict[str, Callable[[], AbstractContextManager[IO[bytes]]]]  # each path, and what opens it


@dataclass(frozen=True)
class _DataSet:
    path: str  # as GDAL takes it
    outline: geojson.Outline | None = None


_Layers = dict[str, tuple[_DataSet, str]]  # for each layer's name, its data set and its name there


def is_bundle(paths: Sequence[str]) -> bool:
    """Whether the files of a folder or an archive hold a shapefile or a geodatabase."""
    return any(map(_BUNDLED.fullmatch, paths))


def companions(place: StoragePath) -> dict[str, StoragePath]:
    """By their endings, the files that hold the rest of a shapefile or of an open GeoPackage."""
    stem, ending = posixpath.splitext(place.name)
    names = {".gpkg-wal": [f"{place.name}-wal"]} if ending.lower() == ".gpkg" else {}
    if ending.lower() == ".shp":
        names = {each: [stem + each, stem + each.upper()] for each in _SIDECARS}
    found = {
        each: next(filter(StoragePath.exists, (place.parent / name for name in spellings)), None)
        for each, spellings in names.items()
    }
    # A GIS keeps an empty log beside a file that it only shows.
    return {each: file for each, file in found.items() if file and file.size()}


def open_layer(
    place: StoragePath,
    kind: str | None,
    wanted: Sequence[str],
    choice: SheetChoice,
    encoding: str | None,
) -> Source:
    """Without a kind, the place is a folder or an archive of which `is_bundle` holds."""
    require_geo(f"{place} is {kind or 'a shapefile or a geodatabase'}")
    from pyogrio import errors

    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")

        def shown(message: object) -> str:
            return re.sub(rf"(\w+:)?{re.escape(scratch)}[\w./\\]*", place.name, str(message))

        try:
            with _files(place, kind) as files:
                layers = _copy_layers(place, files, kind, Path(scratch))
            source = _read_fitting(place, layers, wanted, choice, encoding)
        except (errors.DataSourceError, errors.DataLayerError) as error:
            cause = shown(error).partition(" It might help")[0]
            raise InputError(f"{place} is damaged, or holds no layer: {cause}") from None
    said = (shown(each.message) for each in caught if each.category is RuntimeWarning)
    for message in list(dict.fromkeys(said))[:_MOST_NOTES]:
        source.note(f"GDAL says: {message}")
    return source


@contextmanager
def _files(place: StoragePath, kind: str | None) -> Iterator[_Files]:
    if kind is not None:
        others = {f"0{ending}": file.open for ending, file in companions(place).items()}
        yield {f"0{ENDINGS.get(kind, '.shp')}": partial(decompression.unpacked, place), **others}
    elif place.is_folder():
        yield {posixpath.relpath(file.path, place.path): file.open for file in place.files()}
    else:
        with place.open() as file:
            archive = decompression.checked_archive(place, zipfile.ZipFile(file))
            yield {name: partial(archive.open, name) for name in archive.namelist()}


def _copy_layers(place: StoragePath, files: _Files, kind: str | None, folder: Path) -> _Layers:
    def copy(path: str, target: Path) -> None:
        target.parent.mkdir(exist_ok=True)
        with files[path]() as stream, target.open("wb") as file:
            shutil.copyfileobj(stream, file)

    if kind in ENDINGS:
        for path in files:
            copy(path, folder / path)
        sets = {"": folder / next(iter(files))}
    else:
        sets = {}
        for number, main in enumerate(filter(_BUNDLED.fullmatch, files)):
            stem, ending = posixpath.splitext(main)
            if ending.lower() == ".shp":
                for path in files:
                    own, ending = posixpath.splitext(path.lower())
                    if own == stem.lower() and ending in (".shp", *_SIDECARS):
                        copy(path, folder / f"{number}{ending}")
                shapefile.check_parts(place, folder / f"{number}.shp")
                sets[stem] = folder / f"{number}.shp"
                continue
            for path in files:
                home, name = posixpath.split(path)
                if home == posixpath.dirname(main) and re.fullmatch(r"a\w{8}\.\w+", name):
                    copy(path, folder / f"{number}.gdb" / name)
            sets[posixpath.dirname(main)] = folder / f"{number}.gdb"
    layers = {}
    for stem, file in sets.items():
        data = _with_driver(place, file)
        for layer in _layer_names(data.path):
            short = posixpath.basename(stem) if file.suffix == ".shp" else layer
            layers[f"{stem}/{layer}" if short in layers else short] = data, layer
    return layers


def _layer_names(path: str) -> list[str]:
    """pyogrio lists none if one holds 3D surfaces, and cannot tell that one's name."""
    import pyogrio

    with suppress(pyogrio.errors.GeometryError):
        return [name for name, _ in pyogrio.list_layers(path)]
    names = []
    for number in itertools.count():
        try:
            names.append(pyogrio.read_info(path, number)["layer_name"])
        except pyogrio.errors.GeometryError:
            names.append(_SURFACES)
        except pyogrio.errors.DataLayerError:  # past the last
            break
    return names


def _with_driver(place: StoragePath, file: Path) -> _DataSet:
    """A geodatabase is a folder, which has no content to go by."""
    if file.suffix == ".json":
        outline = geojson.inspect(place, file)
        return _DataSet(f"{outline.driver}:{file}", outline)
    if file.suffix in _FIRST_BYTES:
        with file.open("rb") as stream:
            if not re.match(_FIRST_BYTES[file.suffix], stream.read(16), re.DOTALL):
                raise InputError(
                    f"{place} is damaged: it does not begin as a {file.suffix} file does. Save it "
                    "again from a GIS."
                )
    return _DataSet(f"GPKG:{file}" if file.suffix == ".gpkg" else str(file))


def _read_fitting(
    place: StoragePath,
    layers: _Layers,
    wanted: Sequence[str],
    choice: SheetChoice,
    encoding: str | None,
) -> Source:
    import pyogrio

    def fit(name: str) -> tuple[int, bool]:
        about = pyogrio.read_info(layers[name][0].path, layers[name][1])
        own = set(map(plain_header, [*about["fields"], about["fid_column"]]))
        kind = about["geometry_type"]
        is_right = kind is not None and choice.geometry in kind
        return len(own & set(map(plain_header, wanted))), is_right

    names = choice.asked(place, list(layers), "layer") if len(layers) > 1 else list(layers)
    if not (names := [name for name in names if layers[name][1] != _SURFACES]) and layers:
        raise InputError(f"{place} holds only 3D surfaces. Save their footprints as a layer.")
    fits = {name: fit(name) if len(names) > 1 else (0, True) for name in names}
    name = choice.fitting(place, fits, "layer")
    source = _read(place, *layers[name], wanted, encoding)
    source.sheet = name
    if len(names) > 1:
        source.note(f"the layer {name!r} was read. {choice.flag} names another.")
    return source


def _read(
    place: StoragePath, data: _DataSet, layer: str, wanted: Sequence[str], encoding: str | None
) -> Source:
    import pyogrio

    path = data.path
    options: dict[str, Any] = {"DATE_AS_STRING": "YES"} if data.outline else {}
    if text := shapefile.Text(Path(path), encoding) if path.endswith(".shp") else None:
        options["encoding"] = text.for_gdal
    # Unlike read_arrow, this turns curves into the polygons that shapely knows.
    about, numbers, shapes, fields = pyogrio.raw.read(
        path, layer, force_2d=True, return_fids=True, datetime_as_string=True, **options
    )
    headers, columns = about["fields"], list(map(as_column, fields))
    if text:
        headers = text.decoded(headers)
        for i in (i for i, column in enumerate(columns) if column.type == pa.string()):
            columns[i] = pa.array(text.decoded(fields[i]), pa.string())
    names = [geojson.own_name(name).strip() for name in headers]
    # That reader gives floats for whole numbers and booleans with a null, which loses digits.
    kinds = zip(about["dtypes"], fields, strict=True)
    if spoilt := [i for i, (kind, each) in enumerate(kinds) if _is_widened(kind, each)]:
        chosen = about["fields"][spoilt]
        _, exact = pyogrio.read_arrow(path, layer, columns=chosen, read_geometry=False, **options)
        for i, column in zip(spoilt, exact.columns, strict=True):
            columns[i] = column
    if data.outline:
        ids = data.outline.ids_of(place, len(numbers))
        own = {"id": np.array(ids, object)} if any(each is not None for each in ids) else {}
        wanted = ["id"]
    else:
        own = dict.fromkeys(
            ["fid", pyogrio.read_info(path, layer)["fid_column"]], np.asarray(numbers)
        )
    absent = set(map(plain_header, wanted)).difference(map(plain_header, names))
    if name := next((each for each in own if each and plain_header(each) in absent), None):
        names, columns = [*names, name], [*columns, as_column(own[name])]
    can_declare = not (data.outline and data.outline.driver == "TopoJSON")
    geometry = (
        None if shapes is None else Geometry(len(names), about["crs"], is_declared=can_declare)
    )
    if geometry:
        names, columns = [*names, "geometry"], [*columns, pa.array(shapes, pa.large_binary())]
    source = memory_source(place.shown, pa.table(columns, names))
    source.geometries = [geometry] if geometry else []
    for note in (*(text.notes() if text else ()), *(data.outline.notes if data.outline else ())):
        source.note(note)
    return source


def _is_widened(declared: str, values: Any) -> bool:
    return values.dtype.kind == "f" and str(declared).startswith(("int", "bool"))
