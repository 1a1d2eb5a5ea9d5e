"""A stored result as one file for a spreadsheet or a GIS program."""

import posixpath

from fairclust.base.errors import InputError, listed
from fairclust.export import gis, spreadsheets
from fairclust.export.tables import MAX_GROUP_COLUMNS, PLACES, has_too_many_groups, tables_of
from fairclust.jobs.sweeping import read_one
from fairclust.model.request import FILES
from fairclust.report.file_names import with_base_names
from fairclust.storage.places import StoragePath

_SHEETS = (*PLACES, "phases", "groups", "areas")
# Each ending's writer, and the tables that it gets unless one is asked for.
_FORMATS = {
    ".gpkg": (gis.as_geopackage, (*_SHEETS, "trips")),
    ".geojson": (gis.as_geojson, PLACES),
    ".json": (gis.as_geojson, PLACES),
    ".xlsx": (spreadsheets.as_xlsx, _SHEETS),
    ".csv": (spreadsheets.as_csv, PLACES),
}


def export(
    folder: StoragePath, file: StoragePath, may_overwrite: bool, layer: str | None = None
) -> list[str]:
    """Returns notes for the user."""
    if (ending := posixpath.splitext(file.name)[1].lower()) not in _FORMATS:
        raise InputError(f"{file} must end in .gpkg, .geojson, .xlsx or .csv, for its format.")
    stored = read_one(folder)
    if file.address in map(stored.request.get, FILES):
        raise InputError(f"{file} is an input of this result. Name another file.")
    if file.is_folder():
        raise InputError(f"{file} is a folder. Name a file.")
    if file.exists() and not may_overwrite:
        raise InputError(f"{file} exists. Pass --overwrite to replace it, or name another file.")
    write, usual = _FORMATS[ending]
    tables, notes = tables_of(stored.result), []
    if layer is not None and layer not in tables:
        raise InputError(f"This result has no layer {listed([layer])}, only {listed(tables, 9)}.")
    tables = {name: tables[name] for name in tables if name in ([layer] if layer else usual)}
    if "points" in tables and has_too_many_groups(stored.result):
        notes.append(
            f"Over {MAX_GROUP_COLUMNS} groups that overlap get no columns. They are in "
            f"{folder / 'point_groups.parquet'}."
        )
    file.write_bytes(write(with_base_names(stored.result, stored.request), tables, notes))
    return notes
