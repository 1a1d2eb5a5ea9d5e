"""A stored result as one file for a spreadsheet or a GIS program."""

import posixpath

from fairclust.base.errors import InputError
from fairclust.export import gis, spreadsheets
from fairclust.export.tables import MAX_GROUP_COLUMNS, has_too_many_groups
from fairclust.jobs.sweeping import read_one
from fairclust.model.request import FILES
from fairclust.report.file_names import with_base_names
from fairclust.storage.places import StoragePath

_WRITERS = {
    ".gpkg": gis.as_geopackage,
    ".geojson": gis.as_geojson,
    ".json": gis.as_geojson,
    ".xlsx": spreadsheets.as_xlsx,
    ".csv": spreadsheets.as_csv,
}


def export(folder: StoragePath, file: StoragePath, may_overwrite: bool) -> list[str]:
    """Returns notes for the user."""
    if not (write := _WRITERS.get(posixpath.splitext(file.name)[1].lower())):
        raise InputError(f"{file} must end in .gpkg, .geojson, .xlsx or .csv, for its format.")
    stored = read_one(folder)
    if file.address in map(stored.request.get, FILES):
        raise InputError(f"{file} is an input of this result. Name another file.")
    if file.is_folder():
        raise InputError(f"{file} is a folder. Name a file.")
    if file.exists() and not may_overwrite:
        raise InputError(f"{file} exists. Pass --overwrite to replace it, or name another file.")
    notes = []
    if has_too_many_groups(stored.result):
        notes.append(
            f"Over {MAX_GROUP_COLUMNS} groups that overlap get no columns. They are in "
            f"{folder / 'point_groups.parquet'}."
        )
    file.write_bytes(write(with_base_names(stored.result, stored.request), notes))
    return notes
