"""The report of a stored result or sweep."""

from fairclust.base.errors import InputError
from fairclust.jobs.sweeping import read_sweep
from fairclust.report.page import render
from fairclust.storage.places import Place
from fairclust.storage.publishing import REPORT, SWEEP, is_own, read_stored


def write_report(folder: Place) -> Place:
    file, is_sweep = folder / REPORT, (folder / SWEEP).exists()
    stored = read_sweep(folder) if is_sweep else [read_stored(folder)]
    if file.exists() and not is_own(file):
        raise InputError(f"{file} was not written by fairclust, and is in the way. Move it.")
    results, last = [each.result for each in stored], stored[-1]
    file.write_bytes(render(results, is_sweep, last.run_id, last.created_at).encode())
    return file
