"""New rows at the nearest centers of a stored plan, read and scaled as its own rows were."""

import re
from collections.abc import Callable, Sequence

import numpy as np
import pyarrow as pa

from fairclust.base.errors import InputError
from fairclust.distances import Coordinates, Distances
from fairclust.distances.cosine import Cosine, directions
from fairclust.export.spreadsheets import without_formulas
from fairclust.jobs.table_files import check_table_file, writer_for
from fairclust.model.doubts import settled
from fairclust.model.request import FILES, ROAD_FIELDS, FormatOptions, ProblemSpec
from fairclust.model.units import SUPPLIED, is_on_roads
from fairclust.reading.building import check_directions, standard_scaling
from fairclust.reading.formats.opening import hash_file, open_source
from fairclust.reading.formats.sheets import SheetChoice
from fairclust.reading.formats.source import Source
from fairclust.reading.ids import as_text, has_id
from fairclust.reading.points import Points, named_columns, read_points
from fairclust.reading.roads.routed import RoadFiles, build_routed
from fairclust.reading.site_columns import NO_COLUMNS
from fairclust.reading.sites import Sites
from fairclust.storage.columns import finite, id_array
from fairclust.storage.history import newest
from fairclust.storage.places import StoragePath
from fairclust.storage.tables import TABLES, StoredResult

_OF_PLACES = (
    "id",
    "features",
    "lat",
    "lon",
    "crs",
    "metric",
    "drop_missing",
    "accept",
    *ROAD_FIELDS,
)


def assign_file(
    folder: str, points: StoragePath, out: StoragePath, may_overwrite: bool, accept: list[str]
) -> tuple[int, tuple[str, ...]]:
    """Returns the number of rows, and the notes."""
    stored = newest(folder, said := list[str]())
    own = [StoragePath.of(stored.folder or folder) / f"{name}.parquet" for name in TABLES]
    own += [StoragePath.of(stored.request[name]) for name in FILES if stored.request.get(name)]
    check_table_file(out, [points, *own], may_overwrite)
    reading = FormatOptions(missing=stored.request.get("missing", []))  # all else is of one file
    table, notes = assigned(
        stored,
        lambda names: open_source(points, names, reading, SheetChoice()),
        accept,
    )
    table = without_formulas(table, said) if out.name.lower().endswith(".csv") else table
    with out.writing() as stream, writer_for(out)(stream, table.schema) as writer:
        writer.write_table(table)
    return len(table), (*notes, *said)


def assigned(
    stored: StoredResult, opened: Callable[[list[str]], Source], accept: Sequence[str] = ()
) -> tuple[pa.Table, tuple[str, ...]]:
    """With the notes. `opened` takes the names of the columns that are wanted."""
    result, asked = stored.result, stored.request
    is_routed = is_on_roads(result.measure)
    if result.measure == SUPPLIED or (is_routed and not asked.get("roads")) or asked.get("stay_in"):
        raise InputError(
            "This result's distances were supplied, kept within areas, or on roads that no file "
            "holds, so it cannot place new rows. Score its centers on them with `evaluate`."
        )
    settings = {name: asked[name] for name in _OF_PLACES if name in asked}
    spec = ProblemSpec.checked(k=1, **settings | {"accept": [*asked.get("accept", ()), *accept]})
    source = opened(named_columns(spec))
    if not (spec.features or result.is_geographic or source.geometries):
        # A list column gave an axis for each of its places, such as e[0].
        names = (x if source.matches(x) else re.sub(r"\[\d+\]$", "", x) for x in result.axis_names)
        spec = spec.model_copy(update={"features": list(dict.fromkeys(names))})
    if spec.id and not has_id(source, spec.id):
        spec = spec.model_copy(update={"id": None})
    # The scale is named only so that no note suggests one.
    points = read_points(
        source, spec.model_copy(update={"scale": asked.get("scale", "none")}), True, NO_COLUMNS
    )
    if (points.is_on_globe, len(points.axis_names)) != (
        result.is_geographic,
        len(result.axis_names),
    ):
        raise InputError(f"{source.name} does not have the coordinates that the result has.")
    distances, notes = (
        _on_roads(stored, spec, points) if is_routed else (_computed(stored, points), ())
    )
    labels, lengths = distances.nearest(np.arange(len(result.centers)))
    lengths[is_out := (labels < 0) | result.question.is_cut_off(lengths)] = np.inf
    ids = id_array(points.ids)
    is_text = spec.id and id_array(result.point_ids[:1]).type == pa.string()
    columns = {
        "point_id": as_text(ids) if is_text else ids,
        "center_id": id_array(result.centers).take(pa.array(labels, mask=is_out)),
        "distance": finite(lengths),
    }
    return pa.table(columns), settled([*source.warnings, *notes], spec.accept)


def _computed(stored: StoredResult, points: Points) -> Distances:
    result, metric = stored.result, stored.request.get("metric", "euclidean")
    places = points.coordinates, result.center_coordinates
    if stored.request.get("scale") == "standard":  # earlier formats did not store it
        shift, spread = result.scaling or standard_scaling(result.point_coordinates)
        places = (places[0] - shift) / spread, (places[1] - shift) / spread
    if metric != "cosine":
        return Coordinates(*places, "great_circle" if result.is_geographic else metric)
    check_directions(places[0], points.ids, "points")
    return Cosine(Coordinates(directions(places[0]), directions(places[1]), "euclidean"))


def _on_roads(
    stored: StoredResult, spec: ProblemSpec, points: Points
) -> tuple[Distances, tuple[str, ...]]:
    result, asked = stored.result, stored.request
    if hash_file(roads := StoragePath.of(asked["roads"])) != stored.hashes["roads"]:
        raise InputError(f"{roads} is not the file that this result was made from.")
    reading = FormatOptions.checked(
        **{name: asked[name] for name in FormatOptions.model_fields if name in asked}
    )
    speeds = asked.get("speeds") and open_source(
        StoragePath.of(asked["speeds"]), [], reading, SheetChoice(liked="speeds")
    )
    sites = Sites(result.centers, result.center_coordinates)
    spec = spec.model_copy(update={"cutoff": result.question.cutoff})
    problem = build_routed(spec, points, sites, RoadFiles(roads, speeds or None, reading), [])
    return problem.distances, problem.warnings
