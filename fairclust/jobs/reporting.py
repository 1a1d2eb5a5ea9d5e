"""The report of a stored result or sweep."""

from typing import Any

from fairclust.base.errors import InputError, printable
from fairclust.jobs.sweeping import read_one, read_sweep
from fairclust.model.request import FILES, ROAD_FIELDS, FormatOptions, Request
from fairclust.report.file_names import base_name, with_base_names
from fairclust.report.page import Beside, render
from fairclust.storage.places import StoragePath
from fairclust.storage.publishing import REPORT, SWEEP, is_own, read_stored
from fairclust.storage.tables import StoredResult

_READING = ("distance_columns", *ROAD_FIELDS, *FormatOptions.model_fields)


def write_report(
    folder: StoragePath, other: StoragePath | None = None, shows_rows: bool = False
) -> StoragePath:
    file, is_sweep = folder / REPORT, (folder / SWEEP).exists()
    stored = read_sweep(folder) if is_sweep else [read_stored(folder)]
    if file.exists() and not is_own(file):
        raise InputError(f"{file} was not written by fairclust, and is in the way. Move it.")
    beside = _beside(stored[-1], read_one(other), _titles(other, folder)) if other else None
    file.write_bytes(page_of(stored, is_sweep, beside, shows_rows).encode())
    return file


def page_of(
    stored: list[StoredResult], is_sweep: bool, beside: Beside | None, shows_rows: bool
) -> str:
    results, last = [with_base_names(each.result, each.request) for each in stored], stored[-1]
    return render(results, is_sweep, last.run_id, last.created_at, beside, shows_rows)


def _beside(own: StoredResult, other: StoredResult, titles: list[str]) -> Beside:
    """Trips can be compared only if they are measured alike."""
    for name in "metric", "scale", "distances", "roads", "mode":
        if _kind(own, name) != _kind(other, name):
            raise InputError(
                f"--beside needs two results with the same kind of distance, and these differ in "
                f"--{name}. Score the other plan again with `fairclust evaluate`."
            )
    result = with_base_names(other.result, other.request)
    return Beside(result, titles[0], titles[1], _source(own) == _source(other))


def _setting(stored: StoredResult, name: str) -> Any:
    """An earlier format lacks the newer settings."""
    return stored.request.get(name, Request.model_fields[name].default)


def _kind(stored: StoredResult, name: str) -> Any:
    return bool(_setting(stored, name)) if name in FILES else _setting(stored, name)


def _source(stored: StoredResult) -> list[Any]:
    """All that decides the distances between given places. Computed ones have no source."""
    hashes = [stored.hashes.get(name) for name in ("distances", "roads", "speeds")]
    return [*hashes, *(_setting(stored, name) for name in _READING)] if any(hashes) else []


def _titles(other: StoragePath, own: StoragePath) -> list[str]:
    titles = [f"“{printable(base_name(folder.address))}”" for folder in (other, own)]
    return [f"the other {titles[0]}", f"this {titles[1]}"] if titles[0] == titles[1] else titles
