"""The newest sound result in a folder of results."""

import re
from contextlib import suppress
from typing import Any

from fairclust.base.errors import InputError
from fairclust.model.request import PLACEHOLDER
from fairclust.model.result import FAULTS
from fairclust.storage.places import StoragePath
from fairclust.storage.publishing import SWEEP, read_stored, read_summary
from fairclust.storage.tables import DAMAGE, StoredResult

_MOST_DEPTH = 2  # as in {date}/{run_id}
_COLD, _PASSED = "holds no sound result yet, so this run starts cold.", "was passed over."


def is_about_start(note: str) -> bool:
    """Such a note is of one run, and not of the plan that a later run may write again."""
    return _COLD in note or _PASSED in note


def history_of(path: str) -> StoragePath:
    """The folder that holds the results at this path, of whatever date."""
    found = PLACEHOLDER.search(path)
    return StoragePath.of(path[: found.end()] if found else path).parent


def newest(path: str, passed: list[str]) -> StoredResult:
    """As `latest`, where there must be one."""
    if (stored := latest(path, passed)) is None:
        fault = f"{StoragePath.of(path)} holds no result: it has no summary.parquet from fairclust."
        raise InputError(" ".join([fault, *passed[:1]]))
    return stored


def to_start_from(path: str, notes: list[str]) -> StoredResult | None:
    if (stored := latest(path, notes)) is None:
        notes.append(f"{StoragePath.of(path)} {_COLD}")
    return stored


def latest(path: str, passed: list[str]) -> StoredResult | None:
    """The result at the path, or else the newest sound one below it, or that it may stand for.

    `passed` gets a note for each newer one that is damaged, or that a fault cut short.
    """
    folder = StoragePath.of(path)
    if PLACEHOLDER.search(path):
        folders = _matching(history_of(path), folder)
    elif (own := read_summary(folder)) is not None:
        below = (_summary(each) for each in _inside(folder, _MOST_DEPTH))
        if any(each and each["created_at"] > own["created_at"] for each in below):
            passed.append(f"{folder} is a result itself, so the newer ones below it were not read.")
        return read_stored(folder)
    else:
        folders = _below(folder, _MOST_DEPTH)
    dated = [(summary, each) for each in folders if (summary := _summary(each))]
    # A plan that was only scored is a what-if, and comes after all that were solved for.
    dated.sort(key=lambda pair: (pair[0]["status"] != "evaluated", pair[0]["created_at"]))
    for summary, each in reversed(dated):
        try:
            if summary["status"] not in FAULTS:
                return read_stored(each)
            fault = f"Its status is {summary['status']}."
        except (InputError, OSError) as error:
            fault = str(error)
        passed.append(f"The result in {each} {_PASSED} {fault}")
    return None


def _summary(folder: StoragePath) -> dict[str, Any] | None:
    with suppress(*DAMAGE):
        return read_summary(folder)
    return None


def _below(folder: StoragePath, depth: int) -> list[StoragePath]:
    """A sweep's results answer different questions, so none of them is the latest."""
    if (names := {each.name for each in folder.children()}) & {
        SWEEP,
        "summary.parquet",
    } or not depth:
        return [folder] * (SWEEP not in names)
    return _inside(folder, depth)


def _inside(folder: StoragePath, depth: int) -> list[StoragePath]:
    inner = (
        each for each in folder.children() if not each.name.startswith(".") and each.is_folder()
    )
    return [found for each in inner for found in _below(each, depth - 1)]


def _matching(history: StoragePath, pattern: StoragePath) -> list[StoragePath]:
    folders = [history]
    for part in pattern.path[len(history.path) :].strip("/").split("/"):
        name = re.compile(r"[\dTa-f-]+".join(map(re.escape, PLACEHOLDER.split(part))))
        folders = [x for folder in folders for x in folder.children() if name.fullmatch(x.name)]
    return folders
