"""GeoTIFFs, as a table with a row for each cell that has a value above 0.

GDAL is told the driver, and sees only the file and its `sidecars`, so it opens nothing else.
"""

import io
import math
import re
import shutil
import tempfile
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from typing import IO, Any

import numpy as np
import pyarrow as pa

from fairclust.base.arrays import Floats, Indices
from fairclust.base.errors import InputError, listed
from fairclust.base.imports import require_geo
from fairclust.base.machine import available_memory
from fairclust.model import limits
from fairclust.reading.densities import as_counts, cell_areas
from fairclust.reading.formats.decompression import unpacked
from fairclust.reading.formats.frames import memory_source
from fairclust.reading.formats.signatures import format_of
from fairclust.reading.formats.source import Geometry, Source
from fairclust.reading.numbers import declared_numbers
from fairclust.storage.columns import free_names
from fairclust.storage.places import StoragePath

MAX_CELLS = 10**10  # empty ones included, which must be unpacked too
WINDOW_VALUES = 1 << 22  # read at once, over all bands
_MAX_BLOCK_BYTES = 1 << 29  # GDAL unpacks a block whole
_VALUE_BYTES = 32  # over all copies
_GOLDEN = (5**0.5 - 1) / 2
_SHOWN_NAME = "raster.tif"
ENDING = re.compile(r"(?i)\.tiff?(\.(gz|bz2|xz|zst|zip))?$")
_DECLARED = (
    rb"<(SRS|GeoTransform|NoDataValue|Scale|Offset|UnitType|Description(?!>(?:Band|Layer)_\d)"
    rb'|MDI(?= key="\w*(?i:unit)))\b[^<]*</\1>|</?PAMRas[^>]*>'
)


def sidecars(file: StoragePath, archive: zipfile.ZipFile | None = None) -> dict[str, bytes]:
    """By their endings, a mask and what is declared of the values, beside the file or in its zip.

    The rest of an .aux.xml can name other files, and a GIS adds statistics whenever it draws one.
    """
    found = {}
    for end in (".msk", ".aux.xml") if archive or ENDING.search(file.name) else ():
        if archive and (names := [n for n in sorted(archive.namelist()) if n.endswith(end)]):
            found[end] = archive.read(min(names, key=len))
        elif (beside := file.parent / (file.name + end)).exists():
            found[end] = beside.read_bytes()
    if format_of(lambda: io.BytesIO(found.get(".msk", b"II*\0"))) != "tif":
        raise InputError(f"The mask beside {file} is damaged. Save the raster again.")
    parts = list(re.finditer(_DECLARED, found.pop(".aux.xml", b"")))
    declared = b"<PAMDataset>%s</PAMDataset>" % b"".join(part[0] for part in parts)
    declared = re.sub(rb"<MDI[^<]*</MDI>", rb"<Metadata>\g<0></Metadata>", declared)
    return found | ({".aux.xml": declared} if any(part[1] for part in parts) else {})


def open_rasters(
    place: StoragePath, files: Sequence[StoragePath], missing: Sequence[str]
) -> Source:
    """Several files lie on one grid, and each gives a column."""
    require_geo(f"{place} is a GeoTIFF", "rasterio")
    import rasterio

    codes = declared_numbers(memory_source("", pa.table({}), missing))
    with ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings(action="ignore"))
        stack.enter_context(rasterio.Env(GDAL_CACHEMAX=64 << 20, GDAL_DISABLE_READDIR_ON_OPEN=True))
        try:
            rasters = {file: _opened(file, stack) for file in files}
            _check_grids(rasters)
            cells, values = _filled_cells(place, rasters, codes)
        except rasterio.errors.RasterioError as error:
            cause = re.sub(rf"\S*{_SHOWN_NAME}[:,]? ?", "", str(error.__cause__ or error))
            raise InputError(f"{place} is a damaged or cut-off GeoTIFF: {cause}") from None
        first, names = rasters[files[0]], _column_names(rasters)
        places = _placed(first, cells % first.width + 0.5, cells // first.width + 0.5)
        bands = [(file.shown, each, i) for file, each in rasters.items() for i in _bands(each)]
        notes = [
            n for b, own in zip(bands, values, strict=True) for n in as_counts(*b, own, places)
        ]
        axes = ["lon", "lat"] if first.crs and first.crs.is_geographic else ["x", "y"]
        table = pa.table([*values, *places], [*names, *free_names(axes, map(str.lower, names))])
        source, crs = memory_source(place.shown, table), first.crs and first.crs.to_wkt()
        source.geometries = [Geometry(len(names), crs, y=len(names) + 1)]
        source.bands, source.warnings = names, notes
        with suppress(RuntimeError):  # PROJ's, for a projection that is refused later
            source.cell_km = math.sqrt(cell_areas(first, places[:, :1])[0]) if crs else 0
    return source


def _opened(file: StoragePath, stack: ExitStack) -> Any:
    import rasterio

    kind, own = format_of(file.open), file
    archive = zipfile.ZipFile(stack.enter_context(file.open())) if kind == "zip" else None
    beside = {_SHOWN_NAME + end: each for end, each in sidecars(file, archive).items()}
    if kind != "tif":  # windows need a file in which to seek
        own = StoragePath.of(stack.enter_context(tempfile.TemporaryDirectory())) / _SHOWN_NAME
        with unpacked(file) as stream, own.writing() as copy:
            shutil.copyfileobj(stream, copy)

    def opener(name: str, mode: str = "rb") -> IO[bytes]:
        if name != _SHOWN_NAME and name not in beside:
            raise FileNotFoundError(name)
        return io.BytesIO(beside[name]) if name in beside else own.open()

    return stack.enter_context(rasterio.open(_SHOWN_NAME, driver="GTiff", opener=opener))


def _placed(raster: Any, columns: Floats, rows: Floats) -> Floats:
    a, b, c, d, e, f = raster.transform[:6]
    return np.array([a * columns + b * rows + c, d * columns + e * rows + f])


def _check_grids(rasters: dict[StoragePath, Any]) -> None:
    first_file, first = next(iter(rasters.items()))
    for file, raster in rasters.items():
        if raster.transform.is_identity:
            raise InputError(f"{file} does not say where its cells lie. Save it from a GIS.")
        if "complex" in raster.dtypes[0]:
            raise InputError(f"{file} holds complex numbers, and no counts.")
        height, width = raster.block_shapes[0]
        if height * width * raster.count * np.dtype(raster.dtypes[0]).itemsize > _MAX_BLOCK_BYTES:
            raise InputError(f"{file} is stored in blocks that are too large. Save it in tiles.")
        corners = np.array([0, first.width]), np.array([0, first.height])
        drift = _placed(raster, *corners) - _placed(first, *corners)
        is_alike = (raster.shape, raster.crs) == (first.shape, first.crs)
        if not is_alike or np.abs(drift).max() > min(first.res) / 100:
            raise InputError(
                f"{first_file} and {file} lie on different grids. Several rasters are columns for "
                "the same cells; join neighbouring tiles first, as `rio merge` does."
            )
    if first.width * first.height > MAX_CELLS:
        found = f"{first.width * first.height:,} cells, and at most {MAX_CELLS:,} are read"
        raise _too_fine(first_file, first, found, first.width * first.height / MAX_CELLS)


def _filled_cells(
    place: StoragePath, rasters: dict[StoragePath, Any], codes: list[float]
) -> tuple[Indices, Floats]:
    """Their numbers along the rows, and (bands, cells) their values.

    The windows come from all over the grid, so that too many cells show early.
    """
    first, num_bands = next(iter(rasters.values())), sum(each.count for each in rasters.values())
    windows, cells, values, count = _windows(first, num_bands), [], [], 0
    most = min(limits.MAX_POINTS, available_memory() // (_VALUE_BYTES * num_bands))
    for turn, i in enumerate(np.argsort(np.arange(len(windows)) * _GOLDEN % 1), 1):
        bands = [band for each in rasters.values() for band in _read(each, windows[i], codes)]
        rows, columns = np.nonzero(np.logical_or.reduce([band > 0 for band in bands]))
        if (count := count + len(rows)) > most:
            found = f"over {most:,} cells above 0, and no more points fit"
            raise _too_fine(place, first, found, count * len(windows) / turn / most)
        (top, _), (left, _) = windows[i]
        cells.append((top + rows) * first.width + left + columns)
        values.append(np.array([band[rows, columns] for band in bands], np.float64))
    if not count:
        raise InputError(f"{place} has no cell with a value above 0.")
    order = np.argsort(numbers := np.concatenate(cells))
    return numbers[order], np.concatenate(values, axis=1).take(order, axis=1)


def _windows(raster: Any, num_bands: int) -> list[tuple[tuple[int, int], tuple[int, int]]]:
    """Each one's rows and columns. They hold whole blocks, which are then unpacked once."""
    height, width = raster.block_shapes[0]
    width *= max(1, min(WINDOW_VALUES // (num_bands * height * width), -(-raster.width // width)))
    height *= max(1, WINDOW_VALUES // (num_bands * height * width))
    return [
        ((top, min(top + height, raster.height)), (left, min(left + width, raster.width)))
        for top in range(0, raster.height, height)
        for left in range(0, raster.width, width)
    ]


def _read(raster: Any, window: Any, codes: list[float]) -> Iterator[Any]:
    """Each band, with 0 where it has no value or one below 0."""
    for i in _bands(raster):
        stored, masks = raster.read(i + 1, window=window), str(raster.mask_flag_enums[i])
        is_unmasked = "alpha" in masks and len(_bands(raster)) == raster.count
        is_known = (raster.read_masks(i + 1, window=window) > 0) | is_unmasked
        with np.errstate(all="ignore"):
            is_known &= ~np.isin(stored, np.array(codes, np.result_type(stored, np.float32)))
            if (raster.scales[i], raster.offsets[i]) != (1, 0):
                stored = stored * np.float64(raster.scales[i]) + raster.offsets[i]
            yield np.where(is_known & (stored > 0), stored, 0)


def _bands(raster: Any) -> list[int]:
    """GDAL marks the fourth of any four bands of bytes as alpha."""
    is_data = raster.dtypes == ("uint8",) * 4
    return [i for i, kind in enumerate(raster.colorinterp) if is_data or kind.name != "alpha"]


def _column_names(rasters: dict[StoragePath, Any]) -> list[str]:
    names: list[str] = []
    for file, raster in rasters.items():
        stem, bands = ENDING.sub("", file.name), _bands(raster)
        own = [raster.descriptions[i] or f"band_{i + 1}" for i in bands]
        if len(rasters) > 1:
            own = [f"{stem}_{name}" for name in own] if len(bands) > 1 else [stem]
        names += ["value"] if len(rasters) == len(bands) == 1 else own
    if len(set(names)) < len(names):
        raise InputError(f"The bands {listed(names, 12)} repeat a name. Rename one.")
    return names


def _too_fine(place: StoragePath, raster: Any, found: str, excess: float) -> InputError:
    """People are sparse, so merging f × f cells leaves more than one in f²."""
    factor = math.ceil(2 * math.sqrt(excess))
    return InputError(
        f"{place} has {found}. Clip it to your area, or coarsen it so that each cell sums "
        f"{factor} × {factor}: `rio warp FINE.tif COARSE.tif --res {factor * raster.res[0]:.6g} "
        "--resampling sum`."
    )
