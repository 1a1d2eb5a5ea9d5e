"""Results of format 4. Their folders beside this file must never change."""

import shutil
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from fairclust import read_result
from tests.report.pages import Page

# The result has one center at a with room for 25, with --within 1 and --cutoff 5.
HOMES = "id,x,people,side\na,0,20,west\nb,2,5,west\nc,3,10,east\nd,30,15,east\n"
# Two results have these inputs, with the counties as groups. One moves a site, with a baseline.
# The other adds two sites in two phases, within a budget of 9.
COUNTY = {
    "points": "id,lat,lon,people\na,0,0,3\nb,0,0.02,1\nc,0,0.1,2\nd,0,0.3,2\n",
    "sites": "id,lat,lon,open,price\ns1,0,0,1,\ns2,0,0.1,1,\ns3,0,0.3,0,5\ns4,0,0.02,0,3\n",
    "areas": 'county,geometry\nWest,"POLYGON((-1 -1,0.2 -1,0.2 1,-1 1,-1 -1))"\n'
    'East,"POLYGON((0.2 -1,1 -1,1 1,0.2 1,0.2 -1))"\n',
}


@pytest.fixture(autouse=True)
def _stored(cli):
    shutil.copytree(Path(__file__).with_name("format_4"), "r")
    Path("p.csv").write_text(HOMES)


def test_it_opens_verifies_reports_and_exports(cli):
    result = read_result("r")
    assert (result.measure, result.covered_demand.tolist()) == ("straight lines", [20])
    assert result.mean_trip == pytest.approx((2 * 5 + 5 * 25) / 50)
    assert result.lacks_room.tolist() == [False, False, True, False]
    assert cli("verify r --points p.csv")[1].startswith("The result holds")
    assert cli("report r")[0] == cli("export r plan.csv")[0] == 0
    assert "30.00% have no center within 5, and 20.00% find no room" in Page("r/report.html").prose
    assert pd.read_csv("plan.csv").covered_demand[0] == 20


@pytest.mark.parametrize(
    ("table", "name", "values"),
    [
        ("summary", "measure", ["minutes on foot"]),
        ("summary", "mean_trip", [0.4]),
        ("centers", "covered_demand", [25.0]),
        ("group_costs", "mean_trip", [4.0, 0.4]),
        ("group_costs", "out_of_range_weight", [0.0, 0.0]),
        ("group_costs", "no_room_weight", [25.0, 0.0]),
        ("point_details", "nearest_distance", [0.0, 2.0, None, None]),
    ],
)
def test_verify_checks_each_column_that_it_adds(cli, table, name, values):
    stored = pq.read_table(path := f"r/{table}.parquet")
    edited = pa.array(values, stored[name].type)
    pq.write_table(stored.set_column(stored.column_names.index(name), name, edited), path)
    code, _, said = cli("verify r --points p.csv")
    assert (code, f"{table}.parquet, {name}" in said) == (1, True)


def test_format_3_does_not_say_why_demand_is_unserved_since_it_cannot_know():
    result = read_result(Path(__file__).with_name("format_3"))
    assert (result.measure, result.lacks_room) == ("straight lines", None)
    assert result.unserved_by_cause == {}


@pytest.mark.parametrize(
    ("name", "closed", "phases", "said"),
    [
        ("move", ["s2"], None, "1 site opens and 1 site closes"),
        ("phases", [], [0, 0, 2, 1], "a price of 8, out of a budget of 9"),
    ],
)
def test_closures_phases_reasons_and_areas_open_verify_report_and_export(
    cli, name, closed, phases, said
):
    shutil.copytree(Path(__file__).with_name(f"format_4_{name}"), name)
    for role, text in COUNTY.items():
        Path(f"{role}.csv").write_text(text)
    result = read_result(name)
    assert list(result.closed_centers) == closed
    assert (None if result.center_phases is None else list(result.center_phases)) == phases
    assert (list(result.areas.names), result.center_places[0]) == (["West", "East"], "in West")
    assert result.reasons.cost_without[0] > result.fair_cost
    inputs = " ".join(f"--{role} {role}.csv" for role in COUNTY)
    assert cli(f"verify {name} {inputs}")[1].startswith("The result holds")
    assert cli(f"report {name}")[0] == cli(f"export {name} areas.gpkg")[0] == 0
    assert said in Page(f"{name}/report.html").prose
    assert list(gpd.read_file("areas.gpkg", layer="areas").demand) == [6, 2]
