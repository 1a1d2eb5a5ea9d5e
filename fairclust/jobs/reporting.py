"""The report of a stored result or sweep."""

from fairclust.base.errors import InputError, printable
from fairclust.jobs.sweeping import read_one, read_sweep
from fairclust.report.page import Beside, render
from fairclust.storage.places import Place
from fairclust.storage.publishing import REPORT, SWEEP, is_own, read_stored


def write_report(folder: Place, other: Place | None = None) -> Place:
    file, is_sweep = folder / REPORT, (folder / SWEEP).exists()
    stored = read_sweep(folder) if is_sweep else [read_stored(folder)]
    if file.exists() and not is_own(file):
        raise InputError(f"{file} was not written by fairclust, and is in the way. Move it.")
    results, last = [each.result for each in stored], stored[-1]
    beside = Beside(read_one(other).result, *_titles(other, folder)) if other else None
    file.write_bytes(render(results, is_sweep, last.run_id, last.created_at, beside).encode())
    return file


def _titles(*folders: Place) -> list[str]:
    """Their names, or their paths where the names are the same."""
    is_alike = len({folder.name for folder in folders}) == 1
    return [f"“{printable(folder.shown if is_alike else folder.name)}”" for folder in folders]
