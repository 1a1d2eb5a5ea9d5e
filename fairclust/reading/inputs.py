"""A request's files, read and validated once."""

from dataclasses import fields, replace

import pyarrow as pa

from fairclust.base.arrays import digest
from fairclust.model.problem import ProblemData
from fairclust.model.question import Question
from fairclust.model.request import FILES, QUOTA_FIELDS, InputSpec, keyed_hashes
from fairclust.reading.building import build_problem
from fairclust.reading.decisions import posed
from fairclust.reading.formats.opening import hash_file, open_source
from fairclust.reading.formats.sheets import SheetChoice
from fairclust.reading.formats.source import Source, plain_header
from fairclust.reading.ids import has_id, id_names
from fairclust.reading.points import named_columns, named_of_sites
from fairclust.reading.rows import keep_exported_centers, keep_first_of_each
from fairclust.reading.tables import Tables
from fairclust.storage.places import StoragePath


def content_hashes(inputs: InputSpec) -> dict[str, str | None]:
    """The hash of each file that the request names."""
    urls = {name: getattr(inputs, name) for name in FILES}
    return keyed_hashes(
        {name: url and hash_file(StoragePath.of(url)) for name, url in urls.items()}
    )


def read_problem(
    inputs: InputSpec,
    hashes: dict[str, str | None],
    folder: StoragePath,
    reads_geometry: bool = True,
) -> ProblemData:
    """Read the files. Only supplied distances, and the places on roads, go into the folder."""
    tables = _open_tables(inputs, hashes)
    for source in () if reads_geometry else filter(None, vars(tables).values()):
        source.geometries = None
    if inputs.distances is None:
        points, sites = tables.read_with_places(inputs)
        pa.default_memory_pool().release_unused()  # or Arrow would keep the columns' memory
        if inputs.roads is None:
            problem = build_problem(inputs, points, sites, None, [])
        else:
            from fairclust.reading.roads.routed import RoadFiles, build_routed

            speeds = inputs.speeds and open_source(
                StoragePath.of(inputs.speeds), [], inputs, SheetChoice(liked="speeds")
            )
            files = RoadFiles(StoragePath.of(inputs.roads), speeds or None, inputs, folder)
            problem = build_routed(inputs, points, sites, files, [])
    else:
        problem = _with_supplied(inputs, hashes, tables, folder)
    if content_hashes(inputs) != hashes:
        raise OSError("An input changed while it was being read. Run again once it is complete.")
    return posed(problem, inputs, [*tables.notes, *problem.warnings])


def _open_tables(inputs: InputSpec, hashes: dict[str, str | None]) -> Tables:
    choice = SheetChoice("--sheet", inputs.sheet)
    points = open_source(StoragePath.of(inputs.points), named_columns(inputs), inputs, choice)

    def opened(
        name: str, wanted: list[str], flag: str, sheet: str | None, geometry: str = ""
    ) -> Source | None:
        if (url := getattr(inputs, name)) is None:
            return None
        taken = points.sheet if hashes[name] == hashes["points"] else None
        return open_source(
            StoragePath.of(url), wanted, inputs, SheetChoice(flag, sheet, None, taken, geometry)
        )

    # Not the weights and groups: in a workbook they would pick the points' sheet.
    of_sites = [*named_of_sites(inputs), *inputs.features, *filter(None, (inputs.lat, inputs.lon))]
    if inputs.site_id and inputs.id and plain_header(inputs.id) != plain_header(inputs.site_id):
        of_sites = [name for name in of_sites if name != inputs.id]
    of_areas = [*inputs.group, *inputs.group_shares, *filter(None, [inputs.stay_in])]
    tables = Tables(
        points,
        opened("sites", of_sites, "--site-sheet", inputs.site_sheet),
        opened("existing", of_sites, "--existing-sheet", inputs.existing_sheet),
        opened("areas", of_areas, "--area-sheet", inputs.area_sheet, "Polygon"),
    )
    for source in filter(None, (tables.sites, tables.existing)):
        if keep_exported_centers(source):
            source.note("it is the export of a result, so only its centers were read.")
    return tables


def _with_supplied(
    inputs: InputSpec, hashes: dict[str, str | None], tables: Tables, folder: StoragePath
) -> ProblemData:
    from fairclust.reading.matrix.matrix_layout import LONG_COLUMNS
    from fairclust.reading.matrix.supplied import read_supplied

    assert inputs.distances is not None
    is_one_file, sheet = hashes["distances"] == hashes["points"], tables.points.sheet
    liked, taken = (None, sheet) if is_one_file else (inputs.sheet, None)
    choice = SheetChoice("--distance-sheet", inputs.distance_sheet, liked, taken)
    wanted = inputs.distance_columns or [*LONG_COLUMNS, *id_names(None, inputs.id or "id")]
    source = open_source(StoragePath.of(inputs.distances), wanted, inputs, choice, True)
    of_points = [name for name in named_columns(inputs) if name not in named_of_sites(inputs)]
    of_sites = [name for name in named_of_sites(inputs) if name != inputs.id]
    for name, key, others in ("points", inputs.id, of_points), ("sites", inputs.site_id, of_sites):
        table = getattr(tables, name)
        if hashes[name] == hashes["distances"] and table.sheet == source.sheet and key:
            _keep_distinct(table, key, others)
    is_apart = not is_one_file or source.sheet != sheet
    points, sites, existing = tables.read(inputs, False)
    pa.default_memory_pool().release_unused()
    unasked = {*FILES, "k", "add", "p", "name", "accept", "site_cost", "budget", *QUOTA_FIELDS}
    unasked |= {"close", "require", "exclude", "phases", "stay_in", "min_group", "cost"}
    unasked |= {each.name for each in fields(Question)}
    key = digest(hashes, inputs.model_dump(exclude=unasked, include=set(InputSpec.model_fields)))
    attributes = tables.points.names if is_apart else []
    problem = read_supplied(source, inputs, points, sites, existing, attributes, folder, key)
    return replace(problem, warnings=(*source.warnings, *problem.warnings))


def _keep_distinct(source: Source, key: str, others: list[str]) -> None:
    """Where the table of distances also gives the points, or the sites."""
    if has_id(source, key):
        keys = [source.matches(name)[0] for name in id_names(source, key)]
        keep_first_of_each(source, keys, [i for name in others for i in source.matches(name)])
