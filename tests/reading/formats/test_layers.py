"""No file of a user's makes GDAL open another. The other file here is a local one."""

import json
import sqlite3
import zipfile
from contextlib import closing

import pytest

from fairclust import InputError
from tests.reading.loading import doubted, load, notes
from tests.reading.test_geometry import saved, towns

POINT = {"type": "Point", "coordinates": [1, 2]}
FEATURE = {"type": "Feature", "properties": {"code": "own"}, "geometry": POINT}


@pytest.fixture
def other(tmp_path):
    return saved(towns(), tmp_path / "other.gpkg")


def virtual_layer(other):
    layer = f"<OGRVRTLayer name='other'><SrcDataSource>{other}</SrcDataSource></OGRVRTLayer>"
    return f"<OGRVRTDataSource>{layer}</OGRVRTDataSource>"


@pytest.mark.parametrize("kind", ["virtual layer", "pipeline"])
def test_geojson_is_read_as_geojson_whatever_else_it_resembles(tmp_path, other, kind):
    pipeline = f"gdal vector pipeline ! read {other}"
    disguise = {"about": {"type": "gdal_streamed_alg"}, "command_line": pipeline}
    disguise = {"about": virtual_layer(other)} if kind == "virtual layer" else disguise
    text = json.dumps(disguise | {"type": "FeatureCollection", "features": [FEATURE]})
    assert load(tmp_path, text, id="code").point_ids.tolist() == ["own"]


def test_a_flatgeobuf_or_a_zipped_shapefile_must_begin_as_one(tmp_path, other):
    with pytest.raises(InputError, match="no column 'code'"):
        load(tmp_path, b"fgb\x03" + virtual_layer(other).encode(), id="code")
    saved(towns(), tmp_path / "t.shp")
    with zipfile.ZipFile(tmp_path / "t.zip", "w") as archive:
        archive.writestr("t.shp", virtual_layer(other))
        for name in "t.shx", "t.dbf":
            archive.write(tmp_path / name, name)
    with pytest.raises(InputError, match="is damaged"):
        load(tmp_path, tmp_path / "t.zip", id="code")


@pytest.mark.parametrize(
    "member",
    [
        r'"cr\u0073": {"type": "link", "properties": {"hr\u0065f": "a.prj"}}',
        '"CRS": {"about": {}, "type": "URL", "properties": {"url": "a.prj"}}',
        '"crs": {"type": "link", "properties": {"href": "a.prj"}}, "crs": null',
        r'"crs\u0000x": {"type": "link", "properties": {"href": "a.prj"}}',
    ],
)
@pytest.mark.parametrize("before", ['"features"', '"coordinates"'])
def test_a_linked_projection_is_refused_however_it_is_written(tmp_path, member, before):
    text = json.dumps({"type": "FeatureCollection", "features": [FEATURE]})
    with pytest.raises(InputError, match="link, which is not followed"):
        load(tmp_path, text.replace(before, f"{member}, {before}"))


def test_a_link_among_the_properties_is_only_text(tmp_path):
    feature = FEATURE | {"properties": {"code": "own", "crs": "local", "url": "a.html"}}
    assert load(tmp_path, json.dumps(feature), id="code").point_ids.tolist() == ["own"]


def test_the_json_of_arcgis_is_still_read(tmp_path):
    layer = {
        "geometryType": "esriGeometryPoint",
        "spatialReference": {"wkid": 4326},
        "fields": [{"name": "code", "type": "esriFieldTypeString"}],
        "features": [{"attributes": {"code": "own"}, "geometry": {"x": 1, "y": 2}}],
    }
    assert load(tmp_path, json.dumps(layer), id="code").axes.points.tolist() == [[2, 1]]


def numbered(ids, **members):
    features = [
        {"type": "Feature", "id": each, "properties": {"row": i, "ID_2": -i}}
        | {"geometry": {"type": "Point", "coordinates": [i, 40]}}
        for i, each in enumerate(ids)
    ]
    return {"type": "FeatureCollection", **members, "features": features}


@pytest.mark.parametrize("members", [{}, {"name": "features"}])
@pytest.mark.parametrize("ids", [[50, 10, 30], ["c", "a", "b"], [7, "x", -2]])
def test_features_keep_their_order_and_their_ids(tmp_path, ids, members):
    problem = load(tmp_path, json.dumps(numbered(ids, **members)), id="id")
    assert list(map(str, problem.point_ids)) == list(map(str, ids))
    assert problem.axes.points[:, 1].tolist() == [0, 1, 2]


def test_a_property_called_id_holds_over_the_member_and_sorts_nothing(tmp_path):
    layer = numbered([1, 2, 3], name="features")
    for feature, own in zip(layer["features"], [9, 4, 6], strict=True):
        feature["properties"] |= {"Id": own, "remark": 'say "id": 3'}
    problem = load(tmp_path, json.dumps(layer), id="id", group="remark")
    assert problem.point_ids.tolist() == [9, 4, 6]
    assert problem.group_names == ('remark=say "id": 3',)


@pytest.mark.parametrize(
    ("key", "cut", "whole"), [("exceededTransferLimit", True, False), ("numberMatched", 3, 2)]
)
def test_the_first_page_of_a_server_is_a_doubt(tmp_path, key, cut, whole):
    assert not load(tmp_path, json.dumps(numbered([1, 2], **{key: whole}))).warnings
    problem = doubted("partial", load, tmp_path, json.dumps(numbered([1, 2], **{key: cut})))
    assert "only the first page" in notes(problem)


def test_topojson_is_read_with_its_ids_and_layers(tmp_path):
    square = {"type": "Polygon", "arcs": [[0]], "id": "01", "properties": {"pop": 5}}
    town = {"type": "Point", "coordinates": [0, 0], "id": "02", "properties": {"pop": 7}}
    objects = {
        "areas": {"type": "GeometryCollection", "geometries": [square, town]},
        "border": {
            "type": "GeometryCollection",
            "geometries": [{"type": "LineString", "arcs": [0]}],
        },
    }
    topology = {
        "type": "Topology",
        "transform": {"scale": [0.5, 0.5], "translate": [10, 50]},
        "arcs": [[[0, 0], [2, 0], [0, 2], [-2, 0], [0, -2]]],
        "objects": objects,
    }
    problem = load(tmp_path, json.dumps(topology), id="id", weight="pop")
    assert problem.point_ids.tolist() == ["01", "02"]
    assert problem.axes.points.tolist() == [[50.5, 10.5], [50, 10]]


def test_a_layer_of_3d_surfaces_keeps_no_other_from_being_read(tmp_path):
    file = saved(towns()[["geometry"]], tmp_path / "t.gpkg", layer="roofs", spatial_index=False)
    saved(towns(), file, layer="towns")
    with closing(sqlite3.connect(file)) as database, database:
        database.execute(
            "update gpkg_geometry_columns set geometry_type_name = 'TIN' where table_name = 'roofs'"
        )
    for flags in {}, {"sheet": "towns"}:
        assert load(tmp_path, file, id="code", **flags).point_ids[2] == "Zürich"
    with pytest.raises(InputError, match=r"no layer 'roofs'.*3D surfaces"):
        load(tmp_path, file, sheet="roofs")


def shapefile_with(folder, labels, page=None):
    """Each label's bytes stand in the .dbf as they are."""
    file = saved(
        towns().assign(code=list("abc"), kind=["#1" * 4, "#2" * 4, "#3" * 4]), folder / "t.shp"
    )
    content = bytearray(file.with_suffix(".dbf").read_bytes())
    for i, label in enumerate(labels, 1):
        content = content.replace(b"#%d" % i * 4, label.ljust(8))
    content[29] = 0
    file.with_suffix(".dbf").write_bytes(content)
    file.with_suffix(".cpg").write_text(page) if page else file.with_suffix(".cpg").unlink()
    return file


def test_a_shapefile_in_an_unnamed_encoding_needs_its_name(tmp_path):
    labels = ["北区", "港区", "西区"]
    file = shapefile_with(tmp_path, [each.encode("shift_jis") for each in labels])
    with pytest.raises(InputError, match="--encoding"):
        load(tmp_path, file, group="kind")
    problem = load(tmp_path, file, group="kind", encoding="shift_jis")
    assert set(problem.group_names) == {f"kind={each}" for each in labels}
    assert not problem.warnings


@pytest.mark.parametrize("page", ["UTF-8", None])
def test_text_that_was_cut_within_a_character_loses_only_that(tmp_path, page):
    file = shapefile_with(
        tmp_path, ["Süd".encode(), "Café".encode()[:-1], "a東".encode()[:-1]], page
    )
    assert load(tmp_path, file, group="kind").group_names == ("kind=Caf", "kind=Süd", "kind=a")


def test_western_text_that_ends_in_an_accent_is_not_taken_for_cut(tmp_path):
    file = shapefile_with(tmp_path, ["Café".encode("cp1252"), b"Bar", b"Pub"])
    assert "kind=Café" in load(tmp_path, file, group="kind").group_names


def test_western_text_that_passes_for_utf_8_is_read_as_western(tmp_path):
    file = shapefile_with(tmp_path, [each.encode("cp1252") for each in ("Groß“", "Weiß–B", "Süd")])
    assert "kind=Weiß–B" in load(tmp_path, file, group="kind").group_names


def test_a_link_to_the_next_page_is_a_doubt_unless_the_count_is_met(tmp_path):
    links = [{"rel": "self", "href": "items"}, {"rel": "next", "href": "items?offset=2"}]
    doubted("partial", load, tmp_path, json.dumps(numbered([1, 2], links=links)))
    for members in {"links": links[:1]}, {"links": links, "numberMatched": 2}:
        assert not load(tmp_path, json.dumps(numbered([1, 2], **members))).warnings


@pytest.mark.parametrize(
    ("cells", "expected"), [([3, "10", 17], [3, 10, 17]), ([1, "", 5], [1, 5])]
)
def test_a_property_may_mix_numbers_and_text(tmp_path, cells, expected):
    layer = numbered([1, 2, 3])
    for feature, cell in zip(layer["features"], cells, strict=True):
        feature["properties"]["w"] = cell
    problem = load(tmp_path, json.dumps(layer), weight="w", drop_missing=True)
    assert problem.details.demand.tolist() == expected
