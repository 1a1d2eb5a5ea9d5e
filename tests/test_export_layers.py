"""The lines, the polygons and the plain tables of an export."""

import json
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyogrio
import pytest
import shapely

from fairclust import read_result
from tests.wards import wards

# On the equator, in units of a hundredth of a degree: homes at 0, 2, 10 and 30.
HOMES = "id,lat,lon,people\na,0,0,3\nb,0,0.02,1\nc,0,0.1,2\nd,0,0.3,2\n"
SITES = "id,lat,lon,open\ns1,0,0,1\ns2,0,0.1,1\ns3,0,0.3,0\n"
ASK = (
    "p.csv --id id --lat lat --lon lon --weight people --sites s.csv --fixed-column open "
    "--areas a.gpkg --group county --out r"
)
UNIT = 1.111951  # km


@pytest.fixture
def _county(cli):
    Path("p.csv").write_text(HOMES)
    Path("s.csv").write_text(SITES)
    shapes = shapely.box([5, -0.05, 0.2], -0.1, [6, 0.2, 0.4], 0.1)
    gpd.GeoDataFrame({"county": ["Empty", "West", "East"]}, geometry=shapes, crs=4326).to_file(
        "a.gpkg"
    )


@pytest.mark.usefixtures("_county")
def test_a_move_has_its_lines_its_areas_its_closed_site_and_its_reasons(cli):
    assert cli(f"solve {ASK} --close 1 --add 1")[0] == cli("export r r.gpkg")[0] == 0
    assert dict(pyogrio.list_layers("r.gpkg").tolist()) == {
        "centers": "Point",
        "points": "Point",
        "closed_centers": "Point",
        "areas": "MultiPolygon",
        "trips": "LineString",
        "groups": None,
    }
    trips = gpd.read_file("r.gpkg", layer="trips")
    assert (list(trips.point_id), list(trips.center_id)) == (["b", "c"], ["s1", "s1"])
    assert list(trips.geometry[1].coords) == [(0.1, 0), (0, 0)]
    areas = gpd.read_file("r.gpkg", layer="areas")
    assert areas[["area_row", "name", "demand", "group"]].values.tolist() == [
        [1, "West", 6, "county=West"],
        [2, "East", 2, "county=East"],
    ]
    assert list(areas.mean_trip / UNIT) == pytest.approx([22 / 6, 0], 1e-4)
    assert list(areas.today_mean_trip / UNIT) == pytest.approx([2 / 6, 20], 1e-4)
    assert list(areas.group_cost) == pytest.approx(list(areas.mean_trip))
    assert areas.geometry[1].bounds == (0.2, -0.1, 0.4, 0.1)
    closed = gpd.read_file("r.gpkg", layer="closed_centers")
    assert closed[["center_id", "place", "demand"]].values.tolist() == [["s2", "in West", 4]]
    centers = gpd.read_file("r.gpkg", layer="centers")
    assert centers.cost_without[1] / UNIT == pytest.approx(30, 1e-4)
    assert list(centers.place) == ["in West", "in East"]


@pytest.mark.usefixtures("_county")
def test_a_format_with_one_table_takes_any_layer(cli):
    cli(f"solve {ASK} --add 1 --phases 1")
    for layer, kinds in ("trips", ["LineString"]), ("areas", ["MultiPolygon"] * 2):
        assert cli(f"export r {layer}.geojson --layer {layer}")[0] == 0
        assert list(gpd.read_file(f"{layer}.geojson").geom_type) == kinds
    assert cli("export r r.gpkg")[0] == 0
    assert gpd.read_file("r.gpkg", layer="phases").spent.isna().all()
    cli("export r phases.csv --layer phases")
    assert pd.read_csv("phases.csv")[["phase", "num_centers"]].values.tolist() == [[1, 3]]
    code, _, said = cli("export r closed.csv --layer closed_centers")
    assert (code, "no layer 'closed_centers', only 'centers'" in said) == (2, True)


@pytest.mark.usefixtures("_county")
@pytest.mark.parametrize(
    ("table", "name", "values"),
    [
        ("areas", "name", ["East", "West"]),
        ("point_details", "area_row", [1, 1, 2, 2]),
        ("centers", "place", ["in East"] * 3),
    ],
)
def test_verify_checks_where_things_are_said_to_lie(cli, table, name, values):
    cli(f"solve {ASK} --add 1")
    assert cli("verify r")[0] == 0
    stored = pq.read_table(path := f"r/{table}.parquet")
    pq.write_table(stored.set_column(stored.column_names.index(name), name, pa.array(values)), path)
    code, _, said = cli("verify r")
    assert (code, f"{table}.parquet, {name}" in said) == (1, True)


def test_points_that_are_polygons_are_the_areas(cli):
    wards().to_file("wards.gpkg")
    cli("evaluate wards.gpkg --id code --group-weights young,old --centers 000 --out r")
    cli("export r r.gpkg")
    areas = gpd.read_file("r.gpkg", layer="areas")
    assert list(areas["distance"]) == list(read_result("r").distances)
    assert list(shapely.area(areas.geometry)) == pytest.approx(list(shapely.area(wards().geometry)))


def test_a_line_across_the_date_line_takes_the_short_way(cli):
    Path("p.csv").write_text("lat,lon\n-17,179.5\n-17,-179.5\n")
    cli("evaluate p.csv --lat lat --lon lon --centers 1 --out r")
    cli("export r r.geojson --layer trips")
    (line,) = json.loads(Path("r.geojson").read_text())["features"]
    assert line["geometry"]["coordinates"] == [[179.5, -17], [180.5, -17]]
