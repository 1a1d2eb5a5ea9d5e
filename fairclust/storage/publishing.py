"""Results in and out of a folder, so that a reader finds the old one, the new one or none.

The new tables are first written whole to `.fairclust/new`. Then the old ones move to
`.fairclust/old`, the summary first, a mark is set, and the new ones move in, the summary last.
After a failure at any point the old result is put back; after a kill, by the next writer, and until
then `read_stored` finds it where it is.
"""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from fairclust.base.errors import InputError
from fairclust.base.threads import side_by_side
from fairclust.base.version import __version__, build_id
from fairclust.model.result import FAULTS
from fairclust.storage.columns import repeated
from fairclust.storage.encoding import encoded
from fairclust.storage.locks import LOCK, locked
from fairclust.storage.narrow_tables import read_narrow
from fairclust.storage.places import StoragePath
from fairclust.storage.proof_tables import LEVEL_TABLES
from fairclust.storage.tables import (
    FORMAT_KEY,
    FORMAT_VERSION,
    SUMMARY,
    TABLES,
    StoredResult,
    damaged,
    from_tables,
    stored_schema,
    tables_of,
    to_tables,
)

REPORT = "report.html"
SWEEP = "sweep.parquet"
REPORT_MARK = b'<meta name="generator" content="fairclust">'
_FILES = [f"{name}.parquet" for name in TABLES]
_SUMMARY = f"{SUMMARY}.parquet"
_BUILD_KEY = b"fairclust.build"  # in the summary's metadata
_KNOWN_BY = {"run_id", "format_version", "request_key", "status", "created_at"}
# Spelled out for each point, this text would take more memory than all the rest.
_CODED = {
    **dict.fromkeys(("assignments", "coordinates", "certificate", "point_details"), ("run_id",)),
    "point_groups": ("group",),
}


def is_own(file: StoragePath) -> bool:
    """Whether fairclust wrote the file."""
    if file.name == REPORT:
        return is_report(file)
    with file.open() as stream:
        try:
            return FORMAT_KEY in (pq.read_schema(stream).metadata or {})
        except pa.ArrowInvalid:
            return False


def is_report(file: StoragePath) -> bool:
    with file.open() as stream:
        return REPORT_MARK in stream.read(1000)


def read_summary(folder: StoragePath) -> dict[str, Any] | None:
    """The summary of the result in a folder, if there is one. `build` says what wrote it."""
    table = _summary_table(folder)
    if table is None:
        return None
    if len(table) != 1 or not set(table.column_names) >= _KNOWN_BY:
        raise damaged(ValueError(f"{folder / _SUMMARY} lacks its row or some of its columns"))
    return summary_of(table)


def summary_of(table: pa.Table) -> dict[str, Any]:
    summary: dict[str, Any] = table.to_pylist()[0]
    return summary | {"build": table.schema.metadata.get(_BUILD_KEY, b"").decode(errors="replace")}


def is_current(summary: dict[str, Any]) -> bool:
    """Whether this very code wrote the result. Any other may have had a fault that is mended."""
    return summary.get("fairclust_version") == __version__ and summary["build"] == build_id()


def _summary_table(folder: StoragePath) -> pa.Table | None:
    for file in folder / _SUMMARY, _Swap(folder).old / _SUMMARY:
        with suppress(FileNotFoundError, NotADirectoryError):
            if is_own(file):
                return file.read_table()
    return None


def read_stored(folder: StoragePath) -> StoredResult:
    """Reads again if a writer gets in between."""
    for attempt in range(4):
        time.sleep(0.2 * attempt)
        if (summary := read_summary(folder)) is None:
            raise InputError(f"{folder} holds no result: it has no {_SUMMARY} from fairclust.")
        if summary["format_version"] < 1:
            raise damaged(ValueError(f"there is no format {summary['format_version']}"))
        if summary["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{folder} has format {summary['format_version']}, and this fairclust reads up to "
                f"{FORMAT_VERSION}. Upgrade fairclust."
            )
        proofs = (summary.get(f"{of}_bound") is not None for of in ("branched", "target", "box"))
        names = tables_of(summary["format_version"], *proofs)
        tables = {name: _read_table(folder, name, summary["run_id"]) for name in names}
        if not (lost := [name for name, table in tables.items() if table is None]):
            stored = from_tables(tables)
            pa.default_memory_pool().release_unused()
            return replace(stored, folder=folder.shown)
    raise InputError(f"{folder / lost[0]}.parquet is missing, damaged or from another run.")


def _read_table(folder: StoragePath, name: str, run_id: str) -> pa.Table | None:
    for place in _Swap(folder).old, folder:
        with suppress(FileNotFoundError, pa.ArrowInvalid, KeyError):
            file, coded = place / f"{name}.parquet", _CODED.get(name, ())
            table = read_narrow(file) if name in LEVEL_TABLES else file.read_table(coded)
            if table["run_id"][:1].to_pylist() in ([], [run_id]):
                return _with_shared_id(table, run_id)
    return None


def _with_shared_id(table: pa.Table, run_id: str) -> pa.Table:
    """Even as a dictionary, the run's id takes four bytes in every row."""
    shared = repeated(run_id, len(table))
    if not table["run_id"].equals(shared):
        return table
    return table.set_column(table.column_names.index("run_id"), "run_id", shared)


def check_target(folder: StoragePath, request_key: str, may_overwrite: bool) -> bool:
    """Whether the folder answers this request already. Refuses one that may not be written."""
    if folder.is_local:
        lineage = folder.lineage()
        existing = next(filter(StoragePath.exists, lineage), lineage[-1])
        if not existing.is_folder() or not os.access(existing.path, os.W_OK):
            raise InputError(
                f"--out: {existing} is not a folder that can be written. Name another."
            )
    files = folder.children()
    if any(file.name == SWEEP for file in files):
        raise InputError(f"{folder} holds a sweep. Name another --out.")
    summary = None if may_overwrite else read_summary(folder)
    is_same = summary is not None and summary["request_key"] == request_key and is_current(summary)
    if summary and is_same and summary["status"] not in FAULTS:
        return True
    for file in files:
        with suppress(FileNotFoundError):
            if file.name in _FILES and (file.is_folder() or not is_own(file)):
                raise InputError(
                    f"{file} was not written by fairclust, and is in the way. Name another --out."
                )
    if summary is not None and not is_current(summary):
        version = summary.get("fairclust_version")
        raise InputError(
            f"{folder} holds a result of {'another build of ' * (version == __version__)}fairclust "
            f"{version}, and this version, {__version__}, may answer otherwise. Pass --overwrite "
            "to replace it, or name another --out."
        )
    if summary is not None and not is_same:
        raise InputError(
            f"{folder} holds the result of another request or of other inputs. Pass --overwrite "
            "to replace it, or name another --out."
        )
    return False


def publish(folder: StoragePath, stored: StoredResult, may_overwrite: bool) -> StoredResult:
    """Returns what the folder then holds: a run of the same request may have been first."""
    tables = to_tables(stored)
    marks = tables[SUMMARY].schema.metadata | {_BUILD_KEY: build_id()}
    tables[SUMMARY] = tables[SUMMARY].replace_schema_metadata(marks)
    with locked(folder) as require_lock:
        swap = _Swap(folder, require_lock)
        swap.settle()
        if check_target(folder, stored.request_key, may_overwrite):
            return read_stored(folder)
        try:
            for name, content in _files(tables):
                require_lock()
                (swap.new / f"{name}.parquet").write_bytes(content, is_durable=True)
            swap.exchange([f"{name}.parquet" for name in tables])
        finally:
            swap.settle()
    return replace(stored, folder=folder.shown)


def _files(tables: dict[str, pa.Table]) -> Iterator[tuple[str, memoryview]]:
    """Threads only encode. What they wrote could land after a failure, or without the lock."""
    longest_first = sorted(tables, key=lambda name: -len(tables[name]))
    return side_by_side(
        lambda name: encoded(name, tables[name], stored_schema(name, tables[name])),
        longest_first,
        sum(map(len, tables.values())),
    )


def withdraw(folder: StoragePath) -> None:
    """Remove a result, and nothing else."""
    with locked(folder) as require_lock:
        for name in [*reversed(_FILES), REPORT]:
            if (folder / name).exists() and is_own(folder / name):
                require_lock()
                (folder / name).remove()
    if folder.is_local:  # only there does the file outlast the lock
        (folder / LOCK).remove()
    folder.remove_if_empty()


class _Swap:
    """Every change checks the lock first: without it, even a clean-up would undo another's work."""

    def __init__(
        self, folder: StoragePath, require_lock: Callable[[], None] = lambda: None
    ) -> None:
        self.require_lock = require_lock
        self.folder, self.home = folder, folder / ".fairclust"
        self.new, self.old = self.home / "new", self.home / "old"
        self.mark = self.home / "cleared"  # from here on, the tables in the folder are new ones

    def exchange(self, names: list[str]) -> None:
        present = {file.name for file in self.folder.children()}
        for name in [*reversed(_FILES), REPORT]:
            if name in present and is_own(self.folder / name):
                self._move(self.folder / name, self.old / name)
        self.require_lock()
        self.mark.write_bytes(b"", is_durable=True)
        for name in names:
            self._move(self.new / name, self.folder / name)

    def settle(self) -> None:
        """Finish an exchange that got its summary in, and undo any other. Safe to repeat."""
        if not self.home.exists():
            return
        if self.mark.exists():
            is_done = (self.folder / _SUMMARY).exists()
            for name in [*reversed(_FILES), REPORT] if is_done else _FILES:
                self._remove((self.old if is_done else self.folder) / name)
            self._remove(self.mark)
        for name in [REPORT, *_FILES]:
            if (self.old / name).exists():
                self._move(self.old / name, self.folder / name)
        for file in self.home.files():
            self._remove(file)
        for place in self.new, self.old, self.home:
            place.remove_if_empty()

    def _move(self, source: StoragePath, target: StoragePath) -> None:
        self.require_lock()
        source.move_to(target)

    def _remove(self, file: StoragePath) -> None:
        self.require_lock()
        file.remove()
