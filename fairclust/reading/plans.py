"""A plan that a user has: a table of its centers, or a result of fairclust's own."""

import re

from fairclust.model.request import FormatOptions
from fairclust.reading.formats.opening import open_source
from fairclust.reading.formats.sheets import SheetChoice
from fairclust.reading.ids import as_text, has_id, id_column, id_names, require_ids
from fairclust.reading.rows import keep_exported_centers
from fairclust.storage.places import StoragePath

# As an export in CSV keeps text from being a formula.
_GUARDED = re.compile(r"^'(?=[=+\-@＝＋－＠])")


def read_centers(
    place: StoragePath, id_flags: list[str], reading: FormatOptions
) -> tuple[list[str], bool]:
    """The ids in the column `center_id`, or else in one that is named like the sites' ids.

    Also whether they are surely a whole plan, as those of a result's tables and exports are.
    """
    if place.is_folder() and (place / "centers.parquet").exists():
        place /= "centers.parquet"
    names = ["center_id", *id_flags, "site_id", "id"]
    wanted = [*(part for name in names for part in id_names(None, name)), "fixed"]
    source = open_source(place, wanted, reading, SheetChoice(liked=reading.sheet or "centers"))
    is_export = keep_exported_centers(source)
    name = next((name for name in names if has_id(source, name)), names[0])
    array = source.read([column := id_column(source, name, "--centers-file")])[column]
    if name == "center_id" and source.matches("point_id"):  # a row for each point
        texts = as_text(array).drop_null().unique().to_pylist()
    else:
        require_ids(source, column, array)
        texts = as_text(array).to_pylist()
    if is_export and source.is_text:
        texts = [_GUARDED.sub("", text) for text in texts]
    return texts, name == "center_id" and any(map(source.matches, ("fixed", "point_id")))
