import gzip
import json
import sys
import zipfile
from importlib.resources import files
from pathlib import Path

import duckdb
import geopandas as gpd
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pyogrio
import pytest
import shapely

from fairclust import InputError, Problem, read_result, solve
from tests.reading.loading import load, notes
from tests.wards import BRITISH, wards

PLACES = np.array([[52.0, -1.5], [52.1, -1.4], [52.0, -1.0]])  # latitude first
FLAGS = {"id": "code", "weight": "pop"}


def towns(crs=4326):
    columns = {"code": ["01", "02", "Zürich"], "pop": [10, 20, 50], "area": [5.0, 90.0, 6.0]}
    return gpd.GeoDataFrame(columns, geometry=shapely.points(PLACES[:, ::-1]), crs=4326).to_crs(crs)


def saved(frame, path, **options):
    frame.to_parquet(path, **options) if path.suffix == ".parquet" else frame.to_file(
        path, **options
    )
    return path


def zipped(folder, pattern):
    with zipfile.ZipFile(folder / "all.zip", "w") as archive:
        for file in folder.glob(pattern):
            archive.write(file, f"download/{file.relative_to(folder)}")
        archive.writestr("__MACOSX/download/._t.shp", "junk")
    return folder / "all.zip"


def as_csv(frame, cells):
    return frame.drop(columns="geometry").assign(where=cells).to_csv(index=False)


def with_srid(frame):
    return shapely.set_srid(frame.geometry.to_numpy(), BRITISH)


def assert_is_the_towns(problem):
    np.testing.assert_allclose(problem.axes.points, PLACES, atol=1e-7, rtol=0)
    assert (problem.unit, problem.point_ids.tolist()) == ("km", ["01", "02", "Zürich"])


WRITERS = {
    "geojson": lambda f, at: saved(f, at / "t.geojson"),
    "gzipped": lambda f, at: gzip.compress(saved(f, at / "t.geojson").read_bytes()),
    "utf-16": lambda f, at: saved(f, at / "t.geojson").read_text().encode("utf-16"),
    "by line": lambda f, at: saved(f, at / "t.geojsonl"),
    "geopackage": lambda f, at: saved(f, at / "t [1].gpkg"),
    "flatgeobuf": lambda f, at: saved(f, at / "t.fgb", SPATIAL_INDEX="NO"),
    "shapefile": lambda f, at: saved(f, at / "t.shp"),
    "its folder": lambda f, at: saved(f, at / "t.shp").parent,
    "its archive": lambda f, at: saved(f, at / "t.shp") and zipped(at, "t.*"),
    "geodatabase": lambda f, at: saved(f, at / "t.gdb", driver="OpenFileGDB"),
    "zipped geodatabase": lambda f, at: WRITERS["geodatabase"](f, at) and zipped(at, "t.gdb/*"),
    "geoparquet": lambda f, at: saved(f, at / "t.parquet"),
    "geoarrow": lambda f, at: saved(f, at / "t.parquet", geometry_encoding="geoarrow"),
    "in parts": lambda f, at: [saved(f[i : i + 2], at / f"{i}.parquet") for i in (0, 2)] and at,
    "arrow": lambda f, at: pa.table(f.to_arrow()),
    "ewkt": lambda f, at: as_csv(f, [f"SRID={BRITISH};{each}" for each in f.geometry]),
    "postgis": lambda f, at: as_csv(f, shapely.to_wkb(with_srid(f), hex=True, include_srid=True)),
}


@pytest.mark.filterwarnings("ignore:Field pop")
@pytest.mark.parametrize("kind", WRITERS)
def test_each_format_gives_the_places_in_its_projection(tmp_path, kind):
    (tmp_path / "in").mkdir()
    assert_is_the_towns(load(tmp_path, WRITERS[kind](towns(BRITISH), tmp_path / "in"), **FLAGS))


def test_parquets_own_geometry_type(tmp_path):
    rows = ", ".join(
        f"('{code}', 1, 'POINT ({lon} {lat})'::GEOMETRY)"
        for code, (lat, lon) in zip(towns().code, PLACES, strict=True)
    )
    query = f"select * from (values {rows}) t(code, pop, place)"
    duckdb.connect().sql(f"copy ({query}) to '{tmp_path}/t.parquet' (geoparquet_version 'none')")
    problem = load(tmp_path, tmp_path / "t.parquet", **FLAGS)
    assert_is_the_towns(problem)
    assert not problem.warnings


def test_frames_and_series():
    frame = towns(BRITISH)
    assert_is_the_towns(Problem.from_points(frame, 1, sites=towns(3857)[1:], **FLAGS))
    assert_is_the_towns(Problem.from_points(frame.geometry, 1, id=frame.code))
    assert_is_the_towns(
        Problem.from_points(frame.set_crs(None, allow_override=True), 1, crs=BRITISH, **FLAGS)
    )
    frame.insert(0, "far", frame.translate(5000))
    problem = Problem.from_points(frame, 1, **FLAGS)
    assert "the first is read" in notes(problem)
    assert_is_the_towns(problem)
    assert Problem.from_points(frame, 1, features="far").axes.points[0, 1] > -1.45
    with pytest.raises(InputError, match="declares no projection"):
        Problem.from_points(towns().set_crs(None, allow_override=True), 1)


@pytest.mark.parametrize("crs", [BRITISH, 3035, 3857])
def test_projected_polygons_give_the_plan_of_their_twin_in_degrees(cli, crs):
    for name, frame in {"degrees": wards(), "twin": wards().to_crs(crs)}.items():
        saved(frame, Path(f"{name}.gpkg"))
        assert (
            cli(f"solve {name}.gpkg --id code --group-weights young,old --k 4 --out {name}")[0] == 0
        )
    degrees, twin = read_result("degrees"), read_result("twin")
    assert twin.centers.tolist() == degrees.centers.tolist()
    np.testing.assert_allclose(twin.distances, degrees.distances, atol=1e-4)
    assert (
        wards()
        .contains(gpd.GeoSeries(shapely.points(twin.point_coordinates[:, ::-1]), crs=4326))
        .all()
    )
    assert cli("verify twin")[0] == 0


@pytest.mark.parametrize("encoding", ["WKB", "geoarrow"])
def test_a_shape_stands_inside_itself(tmp_path, encoding):
    ring = shapely.box(10, 10, 13, 13) - shapely.box(11, 11, 12, 12)
    islands = shapely.box(20, 20, 21, 21) | shapely.box(25, 20, 26.5, 21)
    across = shapely.box(179, 10, 180, 11) | shapely.box(-180, 10, -177, 11)
    frame = gpd.GeoDataFrame(geometry=[ring, islands, across, None], crs=4326)
    file = saved(frame, tmp_path / "t.parquet", geometry_encoding=encoding)
    places = load(tmp_path, file, drop_missing=True).axes.points[:, ::-1]
    assert shapely.contains_xy([ring, islands, across], places).all()
    assert places[2].tolist() == [-179, 10.5]
    with pytest.raises(InputError, match=r"'geometry' has a missing .* row 4.*--drop-missing"):
        load(tmp_path, file)


@pytest.mark.filterwarnings("ignore:'crs' was not provided")
@pytest.mark.parametrize("ending", ["shp", "gpkg", "parquet", "geojson"])
def test_a_missing_projection_is_asked_for(tmp_path, ending):
    bare = towns(BRITISH).set_crs(None, allow_override=True)
    file = saved(bare, tmp_path / f"t.{ending}")
    with pytest.raises(InputError, match=r"projection.*--crs"):
        load(tmp_path, file, **FLAGS)
    assert_is_the_towns(load(tmp_path, file, crs="27700", **FLAGS))
    plane = load(tmp_path, file, crs="none", metric="manhattan", **FLAGS)
    np.testing.assert_allclose(plane.axes.points, bare.get_coordinates())
    assert (plane.unit, plane.axes.is_geographic) == ("", False)


def test_projections_that_are_in_doubt(tmp_path):
    text = as_csv(towns(), towns().geometry.to_wkt())
    problem = load(tmp_path, text, **FLAGS)
    assert "read as longitude and latitude" in notes(problem)
    assert_is_the_towns(problem)
    file = saved(towns(), tmp_path / "t.gpkg")
    problem = load(tmp_path, file, crs=3857, **FLAGS)
    assert "holds over --crs" in notes(problem)
    assert_is_the_towns(problem)
    file = saved(towns().set_crs(BRITISH, allow_override=True), tmp_path / "wrong.gpkg")
    with pytest.raises(InputError, match="look like degrees"):
        load(tmp_path, file)
    assert_is_the_towns(load(tmp_path, file, crs=4326, **FLAGS))


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        ("wkt\nPOINT (400000 200000)\n", {}, "no projection.*--crs"),
        ("wkt\nPOINT (400000 200000)\n", {"crs": "EPSG:4326"}, "no longitude and latitude"),
        ("wkt\nPOINT (4 5)\n", {"crs": "EPSG:1"}, "'EPSG:1', which is not known"),
        (
            'wkt\nPOINT (4 5)\nPOINT (4 6)\n"POLYGON ((1 2, 3"\n',
            {},
            "damaged geometry in data row 3",
        ),
        ("wkt\nSRID=4326;POINT (4 5)\nSRID=3857;POINT (4 5)\n", {}, "mixes the projections"),
        ("a,b\n1,2\n", {"crs": "EPSG:27700"}, "has no geometry"),
        ("x,y\n1,2\n", {"crs": "EPSG:27700"}, "look like degrees"),
        ('{"type": "FeatureCollection", "features": [{"type": "Fea', {}, "damaged"),
        ('{"type": "FeatureCollection", "features": []}', {}, "no rows"),
        (
            '{"type": "Feature", "crs": {"type": "link", "properties": {"href": "a.prj"}}}',
            {},
            "link, which is not followed",
        ),
    ],
)
def test_refusals(tmp_path, content, flags, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, content, **flags)


def test_flags_that_name_columns_come_first(tmp_path):
    file = saved(wards().assign(lat=50.0, lon=np.arange(len(wards()))), tmp_path / "t.gpkg")
    assert load(tmp_path, file, lat="lat", lon="lon").axes.points[3].tolist() == [50, 3]
    assert load(tmp_path, file, features="young,old").axes.names == ("young", "old")
    assert "geometry is not read" in notes(
        load(tmp_path, file, scale="standard", accept="features")
    )
    with pytest.raises(InputError, match="no column 'breite'"):
        load(tmp_path, file, lat="breite", lon="laenge", sites=file)


def test_one_table_has_geometry_and_the_other_degrees(tmp_path):
    file = saved(towns(BRITISH), tmp_path / "t.shp")
    text = "code,pop,{},{}\n" + "".join(f"{i},1,{a},{b}\n" for i, (a, b) in enumerate(PLACES))
    odd, flags = text.format("a", "b"), {"lat": "a", "lon": "b"}
    for problem in (
        load(tmp_path, file, sites=text.format("Latitude", "Longitude")),
        load(tmp_path, file, sites=odd, **flags),
        load(tmp_path, odd, sites=file, **flags),
    ):
        np.testing.assert_allclose(
            [problem.axes.points, problem.axes.sites], [PLACES] * 2, atol=1e-7
        )
    with pytest.raises(InputError, match=r"neither a geometry.*--lat and --lon"):
        load(tmp_path, file, sites=odd)
    with pytest.raises(InputError, match="another projection"):
        load(tmp_path, file, sites=saved(towns(3857), tmp_path / "s.shp"), crs="none")


def test_layers_are_chosen_like_sheets(tmp_path):
    file = saved(towns(), tmp_path / "t.gpkg", layer="towns")
    saved(towns()[["code", "geometry"]][1:], file, layer="schools")
    problem = load(tmp_path, file, sites=file, site_sheet="Schools", **FLAGS)
    assert (problem.site_ids.tolist(), "layer 'towns'" in notes(problem)) == (
        ["02", "Zürich"],
        True,
    )
    assert load(tmp_path, file, id="fid", sheet="schools").point_ids.tolist() == [1, 2]
    with pytest.raises(InputError, match=r"layers 'towns', 'schools'.*--sheet"):
        load(tmp_path, file, id="code")


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda features: [each.pop("id") for each in features], "no column 'id'"),
        (lambda features: features[1].pop("id"), "no id in data row 2"),
        (lambda features: features[1].update(id=100), "repeats the id"),
        (lambda features: features[0].update(type="feature"), "lists 3 features, and 2 can be"),
    ],
)
def test_geojson_gets_no_made_up_ids_and_loses_no_features(tmp_path, edit, words):
    collection = json.loads(towns().to_json())
    for number, feature in enumerate(collection["features"], 100):
        feature["id"] = number
    edit(collection["features"])
    with pytest.raises(InputError, match=words):
        load(tmp_path, json.dumps(collection), id="id")


@pytest.mark.parametrize("ending", ["gpkg", "geojson", "fgb"])
def test_a_null_turns_no_integers_or_booleans_into_floats(tmp_path, ending):
    frame = towns().assign(cell=[2**60 + 1, 2**60 + 2, 0], urban=[True, False, True])
    frame = frame.astype({"cell": "Int64", "urban": "boolean"})
    frame.loc[2, ["cell", "urban"]] = None
    problem = load(tmp_path, saved(frame, tmp_path / f"t.{ending}"), group="cell,urban")
    assert {name for name in problem.group_names if "missing" not in name} == {
        f"cell={2**60 + 1}",
        f"cell={2**60 + 2}",
        "urban=true",
        "urban=false",
    }


def test_simplified_outlines_keep_their_areas():
    """The Census Bureau's counties, of which plain simplification would all but erase one."""
    counties = gpd.read_file(files("mpl_toolkits.basemap_data") / "UScounties.shp")
    outlines = Problem.from_points(counties, 1, id="FIPS").details.outlines
    sizes = shapely.area(counties.geometry.to_numpy())
    assert shapely.area(shapely.from_wkb(outlines)) == pytest.approx(sizes, rel=0.1)


def test_geojsons_own_ids_and_text_that_looks_like_dates(tmp_path):
    features = [
        {
            "type": "Feature",
            "id": 7 * i + 7,
            "properties": {"day": f"2020/01/0{i + 1}"},
            "geometry": each,
        }
        for i, each in enumerate(map(shapely.geometry.mapping, towns().geometry))
    ]
    text = json.dumps({"features": features, "type": "FeatureCollection"})
    assert load(tmp_path, text, id="id").point_ids.tolist() == [7, 14, 21]
    assert load(tmp_path, text, id="day").point_ids[0] == "2020/01/01"


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_a_shapefile_that_does_not_state_its_encoding(tmp_path, encoding):
    file = saved(towns(), tmp_path / "t.shp", encoding=encoding)
    file.with_suffix(".cpg").unlink()
    assert_is_the_towns(load(tmp_path, file, **FLAGS))


def test_every_part_of_a_shapefile_counts(cli):
    saved(towns(), Path("t.shp"))
    assert cli("solve t.shp --weight pop --k 1 --out r")[0] == 0
    saved(towns().assign(pop=[90, 1, 1]), Path("other.shp"))
    Path("t.dbf").write_bytes(Path("other.dbf").read_bytes())
    assert "other inputs" in cli("solve t.shp --weight pop --k 1 --out r")[2]
    assert "not the file" in cli("verify r")[2]
    saved(towns()[:2], Path("other.shp"))
    Path("other.dbf").replace("t.dbf")
    assert "hold other rows" in cli("solve t.shp --k 1 --out s")[2]
    Path("t.dbf").unlink()
    assert "without its .dbf" in cli("solve t.shp --k 1 --out s")[2]


def test_curves_in_a_geopackage(tmp_path):
    circle = np.array([[3, 50], [5, 50], [3, 50]], "<f8").tobytes()
    wkb = b"\x01\x0a\0\0\0\x01\0\0\0" + b"\x01\x08\0\0\0\x03\0\0\0" + circle
    pyogrio.raw.write(
        tmp_path / "t.gpkg",
        np.array([wkb], object),
        [],
        [],
        geometry_type="Unknown",
        crs="EPSG:4326",
    )
    np.testing.assert_allclose(
        load(tmp_path, tmp_path / "t.gpkg").axes.points, [[50, 4]], atol=1e-3
    )


def test_with_supplied_distances_the_geometry_only_serves_the_map(tmp_path):
    minutes, frame = "code,a,b\n01,1,2\n02,3,4\nZürich,5,6\n", towns()
    frame.loc[1, "geometry"] = None
    problem = load(tmp_path, saved(frame, tmp_path / "t.gpkg"), distances=minutes, **FLAGS)
    assert (problem.unit, solve(problem).fair_cost) == ("", 4)
    np.testing.assert_equal(problem.axes.points[:2], [PLACES[0], [np.nan] * 2])
    text = "code,pop,wkt\n01,1,POINT (1000 2000)\n02,1,\nZürich,1,\n"
    problem = load(tmp_path, text, distances=minutes, **FLAGS)
    assert (problem.axes, "the map lacks it" in notes(problem)) == (None, True)


def test_without_the_extra_the_message_names_it(tmp_path, monkeypatch):
    files = [saved(towns(), tmp_path / f"t.{ending}") for ending in ("shp", "gpkg", "parquet")]
    monkeypatch.setitem(sys.modules, "pyogrio", None)
    for file in *files, "wkt\nPOINT (4 5)\n":
        with pytest.raises(InputError, match=r"Install fairclust\[geo\]"):
            load(tmp_path, file)
    assert load(tmp_path, "a,b,wkt\n5,4,POINT (4 5)\n", lat="a", lon="b").unit == "km"


def test_verify_allows_other_last_digits_of_a_derived_place_and_no_more(cli):
    saved(towns(BRITISH), Path("t.gpkg"))
    cli("solve t.gpkg --k 1 --out r")
    table = pq.read_table("r/coordinates.parquet")
    for shift, code in (1e-13, 0), (1e-7, 1):
        moved = table.drop_columns("lon").append_column("lon", [np.array(table["lon"]) + shift])
        pq.write_table(moved, "r/coordinates.parquet")
        assert cli("verify r")[0] == code
