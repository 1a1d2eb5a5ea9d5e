"""The report of a stored result or sweep."""

from dataclasses import replace

from fairclust.base.errors import InputError, printable
from fairclust.jobs.sweeping import read_one, read_sweep
from fairclust.report.page import Beside, render
from fairclust.storage.places import Place
from fairclust.storage.publishing import REPORT, SWEEP, is_own, read_stored
from fairclust.storage.tables import StoredResult


def write_report(folder: Place, other: Place | None = None) -> Place:
    file, is_sweep = folder / REPORT, (folder / SWEEP).exists()
    stored = read_sweep(folder) if is_sweep else [read_stored(folder)]
    if file.exists() and not is_own(file):
        raise InputError(f"{file} was not written by fairclust, and is in the way. Move it.")
    results, last = [each.result for each in stored], stored[-1]
    beside = _beside(last, read_one(other), _titles(other, folder)) if other else None
    file.write_bytes(render(results, is_sweep, last.run_id, last.created_at, beside).encode())
    return file


def _beside(own: StoredResult, other: StoredResult, titles: list[str]) -> Beside:
    """Trips can be compared only if they are measured alike."""
    kinds = [
        each.request | {"distances": bool(each.request.get("distances"))} for each in (own, other)
    ]
    for name in "metric", "scale", "distances":
        if kinds[0].get(name) != kinds[1].get(name):
            raise InputError(
                f"--beside needs two results with the same kind of distance, and these differ in "
                f"--{name}. Score the other plan again with `fairclust evaluate`."
            )
    result = other.result
    if own.hashes.get("distances") != other.hashes.get("distances"):
        note = (
            "The two plans rest on different tables of distances. Gains and losses hold only if "
            "those have the same unit."
        )
        result = replace(result, warnings=(note, *result.warnings))
    return Beside(result, *titles)


def _titles(*folders: Place) -> list[str]:
    """Their names, or their paths where the names are the same."""
    is_alike = len({folder.name for folder in folders}) == 1
    return [f"“{printable(folder.shown if is_alike else folder.name)}”" for folder in folders]
