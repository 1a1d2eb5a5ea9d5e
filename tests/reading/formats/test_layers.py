"""No file of a user's makes GDAL open another. The other file here is a local one."""

import json
import zipfile

import pytest

from fairclust import InputError
from tests.reading.loading import load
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
    with pytest.raises(InputError, match=r"does not begin as a \.fgb"):
        load(tmp_path, b"fgb\x03" + virtual_layer(other).encode(), id="code")
    saved(towns(), tmp_path / "t.shp")
    with zipfile.ZipFile(tmp_path / "t.zip", "w") as archive:
        archive.writestr("t.shp", virtual_layer(other))
        for name in "t.shx", "t.dbf":
            archive.write(tmp_path / name, name)
    with pytest.raises(InputError, match=r"does not begin as a \.shp"):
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
