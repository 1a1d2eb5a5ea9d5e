"""Several files as one table: a folder, with Hive partitions, or a glob."""

import posixpath
import re
from collections.abc import Callable, Iterator, Sequence
from urllib.parse import unquote

import pyarrow as pa

from fairclust.base.errors import InputError, listed
from fairclust.reading.formats.signatures import not_read
from fairclust.reading.formats.source import Source
from fairclust.storage.places import StoragePath

_MOST_NOTES = 10  # a thousand files may each have a title
_PACKED = r"(\.(gz|bz2|xz|zst|zip))?$"
_TABLE = re.compile(rf"(?i)\.(parquet|parq|pq|csv|tsv|tab|xlsx?){_PACKED}")
_TEXT = re.compile(rf"(?i)(\.(txt|dat|data)|^[^.]*){_PACKED}")
_ABOUT = re.compile(r"(?i)(readme|licen[cs]e|changelog|notice|manifest)(\.|$)")
_LOGGED = {"a Hudi table": r"\.hoodie/", "an Iceberg table": r"metadata/.*\.metadata\.json$"}


def matching(place: StoragePath) -> list[StoragePath] | None:
    """The files of a glob. None for a path that is no glob, or that exists as it is written."""
    if place.path.startswith("http") or not re.search(r"[*?[]", place.path) or place.exists():
        return None
    root, paths = _root(place), place.glob()
    if not paths:
        raise InputError(f"{place} matches no file. Check the path.")
    return [root / posixpath.relpath(path, root.path) for path in paths]


def has_tables(files: list[StoragePath]) -> bool:
    return any(_TABLE.search(file.name) for file in files)


def open_files(
    place: StoragePath, files: list[StoragePath], open_file: Callable[[StoragePath], Source]
) -> Source:
    """The tables among the files, one below the other, with their columns matched by name."""
    root = place if place.is_folder() else _root(place)
    paths = {file: posixpath.relpath(file.path, root.path) for file in files}
    # Spark and Dask keep their records under _ and .
    visible = [file for file, path in paths.items() if not re.search(r"(^|/)[._]", path)]
    tables = _tables([file for file in visible if not _ABOUT.match(file.name)] or visible)
    _check_log(place, paths, tables)
    if not tables:
        raise InputError(f"{place} is a folder without Parquet or CSV files.")
    parts = [_with_partitions(open_file(file), paths[file]) for file in tables]
    first, unshared = parts[0], set[str]()
    for part in parts:
        if part.is_text != first.is_text or part.sheet is not None:
            raise InputError(
                f"{place} holds {first.name} and {part.name}, but its tables must be all Parquet "
                "or all CSV. Pick some with a glob."
            )
        odd = [n for i, n in enumerate(part.names) if part.is_named(i) and not first.matches(n)]
        if odd and part.is_text:
            raise InputError(f"{first.name} lacks the columns {listed(odd)} of {part.name}.")
        unshared.update(odd)
        if [each.crs for each in part.geometries or ()] != [
            each.crs for each in first.geometries or ()
        ]:
            raise InputError(
                f"{first.name} and {part.name} differ in their geometry's projection. Bring them "
                "into one."
            )

    def batches(columns: Sequence[int]) -> Iterator[list[pa.Array]]:
        for part in parts:
            own = _same_columns(first, part, columns)
            yield from part.batches(own, coded=set(own))
            new = [note for note in part.warnings if note not in source.warnings]
            source.warnings.extend(new[: max(0, _MOST_NOTES - len(source.warnings))])

    source = Source(place.shown, list(first.names), batches, first.is_text, first.delimiter)
    source.geometries = first.geometries
    if first.index is not None and first.names[first.index]:
        source.index = first.index
    if unshared:
        source.note(f"columns that its first file lacks were left out: {listed(sorted(unshared))}.")
    if others := sorted(paths[file] for file in set(visible).difference(tables)):
        source.note(f"files that are no tables were left out: {listed(others)}.")
    return source


def _root(place: StoragePath) -> StoragePath:
    return next(each for each in place.lineage() if not re.search(r"[*?[]", each.path))


def _tables(files: list[StoragePath]) -> list[StoragePath]:
    """By name, and by content where Hive has given them none. A damaged part must not pass."""

    def is_parquet(file: StoragePath) -> bool:
        with file.open() as stream:
            return stream.read(4) == b"PAR1"

    named = [file for file in files if _TABLE.search(file.name) or is_parquet(file)]
    others = set(files).difference(named)
    plain = {file for file in others if _TEXT.search(file.name) and not _ABOUT.match(file.name)}
    if named:
        plain = {file for file in plain if re.match(r"part|\d", file.name)}
    return [file for file in files if file not in others or file in plain]


def _check_log(
    place: StoragePath, paths: dict[StoragePath, str], tables: list[StoragePath]
) -> None:
    """Refuse a table whose log may have dropped some of its files or rows."""
    for kind, pattern in _LOGGED.items():
        if any(re.match(pattern, path) for path in paths.values()):
            raise not_read(place, kind)
    log = [file for file, path in paths.items() if re.search(r"(^|/)_delta_log/[^.]", path)]
    if log:
        entries = [file.read_bytes() for file in log if file.name.endswith(".json")]
        text = unquote(b"".join(entries).decode(errors="replace"))
        is_changed = re.search(r'"(remove|deletionVector)"\s*:\s*\{|physicalName', text)
        is_whole = not any("checkpoint" in file.name for file in log)
        if is_changed or not is_whole or not all(file.name in text for file in tables):
            raise not_read(place, "a Delta table with a history of changes")


def _with_partitions(source: Source, path: str) -> Source:
    for key, text in re.findall(r"(?:^|/)([^/=]+)=([^/]*)(?=/)", path):
        value = None if text in ("__HIVE_DEFAULT_PARTITION__", "NULL") else unquote(text)
        if key not in source.names:
            source.derive(key, [0], _repeating(pa.scalar(value, pa.string())))
    return source


def _repeating(value: pa.Scalar) -> Callable[[list[pa.Array]], pa.Array]:
    return lambda arrays: pa.repeat(value, len(arrays[0]))


def _same_columns(first: Source, part: Source, columns: Sequence[int]) -> list[int]:
    if part.names == first.names:
        return list(columns)
    names = [first.names[i] for i in columns]
    if absent := [name for name in names if len(part.matches(name)) != 1]:
        raise InputError(f"{part.name} lacks the columns {listed(absent)} of {first.name}.")
    return [part.matches(name)[0] for name in names]
