"""A request's files, read and validated once."""

from dataclasses import replace

import pyarrow as pa

from fairclust.base.arrays import digest
from fairclust.model.problem import ProblemData
from fairclust.model.request import FILES, InputSpec
from fairclust.reading.building import build_problem
from fairclust.reading.formats.opening import hash_file, open_source
from fairclust.reading.formats.sheets import SheetChoice
from fairclust.reading.formats.source import Source
from fairclust.reading.ids import id_names
from fairclust.reading.points import named_columns, read_points, read_sites
from fairclust.storage.places import Place


def content_hashes(inputs: InputSpec) -> dict[str, str | None]:
    """The hash of each file that the request names."""
    hashes: dict[str, str | None] = dict.fromkeys(FILES)
    for name in FILES:
        if (url := getattr(inputs, name)) is not None:
            hashes[name] = hash_file(Place.of(url))
    return hashes


def read_problem(
    inputs: InputSpec, hashes: dict[str, str | None], folder: Place, reads_geometry: bool = True
) -> ProblemData:
    """Read the files. Only supplied distances are written, into the folder."""

    def open_table(url: str, wanted: list[str], choice: SheetChoice) -> Source:
        source = open_source(Place.of(url), wanted, inputs, choice)
        source.geometries = source.geometries if reads_geometry else None
        return source

    is_computed = inputs.distances is None
    choice = SheetChoice("--sheet", inputs.sheet)
    sources = [open_table(inputs.points, named_columns(inputs), choice)]
    points, sites = read_points(sources[0], inputs, is_computed, inputs.sites is not None), None
    taken = {name: sources[0].sheet for name in FILES if hashes[name] == hashes["points"]}
    if inputs.sites is not None:
        # Not the weights and groups: in a workbook they would pick the points' sheet.
        key = inputs.site_id or inputs.id
        own = [*([key, *id_names(None, key)] if key else []), *points.columns]
        own += [] if points.columns else filter(None, (inputs.lat, inputs.lon))
        own += [inputs.capacity] if isinstance(inputs.capacity, str) else []
        own += filter(None, [inputs.name])
        choice = SheetChoice("--site-sheet", inputs.site_sheet, taken=taken.get("sites"))
        sources.append(open_table(inputs.sites, own, choice))
        sites = read_sites(sources[-1], inputs, points, is_computed)
    pa.default_memory_pool().release_unused()  # or Arrow would keep the columns' memory
    if inputs.distances is None:
        problem = build_problem(inputs, points, sites, None, [])
    else:
        from fairclust.reading.matrix.matrix_layout import LONG_COLUMNS
        from fairclust.reading.matrix.supplied import read_supplied

        is_apart = "distances" not in taken
        liked = inputs.sheet if is_apart else None
        choice = SheetChoice(
            "--distance-sheet", inputs.distance_sheet, liked, taken.get("distances")
        )
        wanted = inputs.distance_columns or [*LONG_COLUMNS, *id_names(None, inputs.id or "id")]
        sources.append(open_source(Place.of(inputs.distances), wanted, inputs, choice, True))
        is_apart |= sources[-1].sheet != sources[0].sheet
        asked = inputs.model_dump(
            exclude={*FILES, "k", "p", "name", *vars(inputs.question)},
            include=set(InputSpec.model_fields),
        )
        attributes = sources[0].names if is_apart else []
        key = digest(hashes, asked)
        problem = read_supplied(sources[-1], inputs, points, sites, attributes, folder, key)
    if content_hashes(inputs) != hashes:
        raise OSError("An input changed while it was being read. Run again once it is complete.")
    notes = [*(note for source in sources for note in source.warnings), *problem.warnings]
    return replace(problem, warnings=tuple(dict.fromkeys(notes)))
