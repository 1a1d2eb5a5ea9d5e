"""Several files as one table: a folder, with Hive partitions, or a glob."""

import posixpath
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from urllib.parse import unquote

import pyarrow as pa

from fairclust.base.errors import InputError, listed
from fairclust.model.doubts import doubt_in
from fairclust.reading.formats.signatures import ATTACHMENT, format_of, not_read, unread_format
from fairclust.reading.formats.source import Source
from fairclust.storage.places import StoragePath

_MOST_NOTES = 10  # a thousand files may each have a title
_PACKED = r"(\.(gz|bz2|xz|zst|zip))?$"
TABLE = re.compile(rf"(?i)\.(parquet|parq|pq|csv|tsv|tab|xlsx?){_PACKED}")
_LAYER = re.compile(r"(?i)\.(shp|gpkg|geojson|fgb|kml|kmz|zip|pbf|osm)$")
_TEXT = re.compile(rf"(?i)(\.(txt|dat|data)|^[^.]*){_PACKED}")
# Spark and Dask keep their records under _ and .
_ABOUT = re.compile(r"(?i)(^|/)([._]|(readme|licen[cs]e|changelog|notice|manifest)(\.|$))")


def matching(place: StoragePath) -> list[StoragePath] | None:
    """The files of a glob. None for a path that is no glob, or that exists as it is written."""
    if place.path.startswith("http") or not re.search(r"[*?[]", place.path) or place.exists():
        return None
    if not (paths := place.glob()):
        raise InputError(f"{place} matches no file. Check the path.")
    return [_root(place) / posixpath.relpath(path, _root(place).path) for path in paths]


def open_files(
    place: StoragePath, files: list[StoragePath], open_file: Callable[[StoragePath], Source]
) -> Source:
    """The tables among the files, one below the other, with their columns matched by name."""
    root = place if place.is_folder() else _root(place)
    paths = {file: posixpath.relpath(file.path, root.path) for file in files}
    files = [file for file in files if not _ABOUT.search(paths[file])]
    tables = [f for f in files if TABLE.search(f.name) or format_of(f.open) == "parquet"]
    for form in _LAYER, _TEXT:
        tables = tables or [file for file in files if form.search(file.name)]
    _check_log(place, paths, tables)
    if not tables:
        raise InputError(f"{place} holds no Parquet, CSV or GIS files.")
    opened, lost = {file: open_file(file) for file in tables}, []
    for file in (f for f in files if f not in opened and not ATTACHMENT.search(f.name)):
        is_alike = False
        with suppress(InputError):
            is_alike = all(map(open_file(file).matches, opened[tables[0]].names))
        if _TEXT.search(file.name) and (is_alike or re.match(r"part|\d", file.name)):
            opened[file] = open_file(file)
        elif is_alike or _LAYER.search(file.name) or "table" in (unread_format(file.name) or ""):
            lost.append(paths[file])
    source = _stacked(place, [_partitioned(opened[f], paths[f]) for f in files if f in opened])
    if lost:
        source.note(f"{listed(lost)} may hold rows too. Save all files alike.", "partial")
    if others := [paths[file] for file in files if file not in opened and paths[file] not in lost]:
        source.note(f"files that are no tables were left out: {listed(others)}.")
    return source


def _stacked(place: StoragePath, parts: list[Source]) -> Source:
    def batches(columns: Sequence[int]) -> Iterator[list[pa.Array]]:
        for part in parts:
            names = [] if part.names == first.names else [first.names[i] for i in columns]
            if absent := [name for name in names if len(part.matches(name)) != 1]:
                raise InputError(f"{part.name} lacks the columns {listed(absent)} of {first.name}.")
            own = [part.matches(name)[0] for name in names] or columns
            yield from part.batches(own, coded=set(own))
            notes.extend(n for n in part.warnings if doubt_in(n) or len(notes) < _MOST_NOTES)

    first = parts[0]
    source = Source(place.shown, list(first.names), batches, first.is_text, first.delimiter)
    source.geometries, notes = first.geometries, source.warnings
    source.index = first.index if first.index is not None and first.names[first.index] else None
    for part in parts:
        projections = {tuple(each.crs for each in own.geometries or ()) for own in (first, part)}
        if part.is_text != first.is_text or part.cell_numbers or len(projections) > 1:
            raise InputError(
                f"{place} holds {first.name} and {part.name}, but its tables must be all Parquet, "
                "all CSV or all layers, in one projection. Pick some with a glob."
            )
        odd = [n for i, n in enumerate(part.names) if part.is_named(i) and not first.matches(n)]
        if odd and part.is_text:
            raise InputError(f"{first.name} lacks the columns {listed(odd)} of {part.name}.")
        if odd:
            source.note(f"columns that its first file lacks were left out: {listed(odd)}.")
    return source


def _root(place: StoragePath) -> StoragePath:
    return next(each for each in place.lineage() if not re.search(r"[*?[]", each.path))


def _check_log(place: StoragePath, paths: dict[StoragePath, str], read: list[StoragePath]) -> None:
    """Refuse a table whose log may have dropped some of its files or rows."""
    if any(re.match(r"\.hoodie/|metadata/.*\.metadata\.json$", path) for path in paths.values()):
        raise not_read(place, "a Hudi or Iceberg table")
    if log := [file for file, path in paths.items() if re.search(r"(^|/)_delta_log/[^.]", path)]:
        text = unquote(b"".join(file.read_bytes() for file in log if file.name.endswith(".json")))
        is_changed = re.search(r'"(remove|deletionVector)"\s*:\s*\{|physicalName', text)
        is_whole = not any("checkpoint" in file.name for file in log)
        if is_changed or not is_whole or not all(file.name in text for file in read):
            raise not_read(place, "a Delta table with a history of changes")


def _partitioned(source: Source, path: str) -> Source:
    def repeated(value: str | None, arrays: list[pa.Array]) -> pa.Array:
        return pa.repeat(pa.scalar(value, pa.string()), len(arrays[0]))

    for key, text in re.findall(r"(?:^|/)([^/=]+)=([^/]*)(?=/)", path):
        value = None if text in ("__HIVE_DEFAULT_PARTITION__", "NULL") else unquote(text)
        if key not in source.names:
            source.derive(key, [0], partial(repeated, value))
    return source
