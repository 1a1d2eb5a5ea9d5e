"""Closures, reasons and phases, from the files to the tables, the report and `verify`."""

import json
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import shapely

from fairclust import read_result
from fairclust.jobs.backend import Backend
from fairclust.jobs.solving import sweep_job
from fairclust.jobs.sweeping import SweepFolder, parse_sweep

HOMES = "id,x,y,g,n\np,1,0,a,5\nq,12,0,a,5\nr,23,0,b,5\ns,34,0,b,5\n"
SITES = "id,x,y,g,open\nA,0,0,a,1\nB,10,0,a,1\nC,20,0,b,1\nD,30,0,b,1\nE,35,0,b,0\nF,11,0,a,0\n"
FILES = "homes.csv --id id --features x,y --weight n --group g --sites sites.csv"
TODAY = f"{FILES} --fixed-column open"


@pytest.fixture(autouse=True)
def files(cli):
    Path("homes.csv").write_text(HOMES)
    Path("sites.csv").write_text(SITES)


def rows(name, folder="r"):
    return pq.read_table(f"{folder}/{name}.parquet").drop_columns("run_id").to_pylist()


def test_closures_are_named_everywhere_and_compared_with_today(cli):
    code, shown, _ = cli(f"solve {TODAY} --close 1 --cost relative --baseline --out r")
    assert code == 0
    assert "Of the 4 open sites, 1 closes: C." in shown
    assert "b (g), with a relative distance of 1.571 times today's" in shown
    closed = {"center_id": "C", "site_index": 2, "name": None, "today_demand": 5, "x": 20, "y": 0}
    assert rows("closed_centers") == [closed | {"place": None}]
    assert [(x["today_cost"], x["relative_to"]) for x in rows("group_costs")] == [
        (1, 1.5),
        (1, 3.5),
    ]
    assert [x["today_center_id"] for x in rows("point_details")] == [*"ABCD"]
    assert read_result("r").today.centers.tolist() == [*"ABCD"]
    assert cli("verify r")[0] == cli("report r")[0] == 0
    assert "The sites that close" in Path("r/report.html").read_text()
    for ending in "csv", "geojson", "gpkg", "xlsx":
        assert cli(f"export r r.{ending}")[0] == 0
        scored = cli(f"evaluate {FILES} --centers-file r.{ending} --json --out {ending}")[1]
        assert json.loads(scored)["centers"] == [*"ABD"]
    assert '"closed_center"' in Path("r.csv").read_text()


@pytest.mark.parametrize(
    "flags",
    [
        "--close 1 --add 1 --exclude A",
        "--close 2 --capacity 10",
        "--add 1 --require E --exclude F",
        "--add 2 --phases 2 --within 2",
        "--close 2 --stay-in g",
        "--add 1 --min-group 20 --p inf",
    ],
)
@pytest.mark.slow
def test_a_result_is_verified_and_reported(cli, flags):
    assert cli(f"solve {TODAY} {flags} --out r")[0] == 0
    assert cli("verify r")[0] == cli("report r")[0] == cli("export r r.xlsx")[0] == 0


def test_supplied_distances_take_the_same_flags(cli):
    pairs = [f"{p},{s},{abs(x - y)}" for p, x in zip("pqrs", (1, 12, 23, 34), strict=True)
             for s, y in zip("ABCDEF", (0, 10, 20, 30, 35, 11), strict=True)]  # fmt: skip
    Path("d.csv").write_text("\n".join(["point_id,site_id,distance", *pairs]))
    asked = "--stay-in g --close 2 --add 1 --exclude F --cost relative --json"
    computed = json.loads(cli(f"solve {TODAY} {asked} --out r")[1])
    supplied = json.loads(cli(f"solve {TODAY} --distances d.csv {asked} --out s")[1])
    assert supplied["closed_centers"] == computed["closed_centers"] == ["C"]
    assert supplied["fair_cost"] == pytest.approx(11 / 7)
    assert cli("verify s")[0] == 0


@pytest.mark.parametrize(
    ("flags", "table", "column", "values"),
    [
        ("--k 2", "centers", "cost_without", [1.0, 1.0]),
        ("--k 2", "centers", "cost_with_substitute", [1.0, 1.0]),
        ("--k 2", "centers", "substitute_id", ["A", "A"]),
        ("--k 2", "centers", "demand_losing", [1.0, 1.0]),
        ("--k 3 --phases 3", "centers", "phase", [1, 1, 3]),
        ("--k 3 --phases 3", "centers", "phase", [3, 2, 1]),
        ("--k 3 --phases 3", "phases", "fair_cost", [1.0, 1.0, 1.0]),
        ("--fixed-column open --close 1", "closed_centers", "site_index", [4]),
        ("--fixed-column open --close 1", "closed_centers", "today_demand", [0.0]),
        ("--fixed-column open --close 1", "closed_centers", "center_id", ["E"]),
        ("--fixed-column open --close 1", "centers", "site_index", [0, 2, 4]),
    ],
)
def test_verify_rejects_an_edit(cli, flags, table, column, values):
    assert cli(f"solve {FILES} {flags} --out r")[0] == cli("verify r")[0] == 0
    stored = pq.read_table(file := f"r/{table}.parquet")
    pq.write_table(
        stored.set_column(stored.column_names.index(column), column, pa.array(values)), file
    )
    assert cli("verify r")[0] in (1, 2)


def test_a_sweep_shows_what_each_closure_costs(cli):
    values = {"points": "homes.csv", "id": "id", "features": "x,y", "group": "g", "out": "r"}
    values |= {"sites": "sites.csv", "fixed_column": "open", "close": "0:3"}
    sweep_job(SweepFolder.of(*parse_sweep(values)), Backend())
    swept = [(x["folder"], x["close"], x["fair_cost"]) for x in rows("sweep")]
    assert swept == [
        ("close-0", 0, 3.5),
        ("close-1", 1, 4.5),
        ("close-2", 2, 5.5),
        ("close-3", 3, 13.5),
    ]
    assert [cli(f"verify r/close-{n}")[0] for n in range(4)] == [0] * 4
    assert cli("report r")[0] == 0
    assert "What does each closure cost?" in Path("r/report.html").read_text()


def test_areas_keep_their_points_and_name_their_centers(cli):
    features = [
        {"type": "Feature", "properties": {"county": name}, "geometry": box.__geo_interface__}
        for name, box in [("West", shapely.box(0, -1, 22, 1)), ("East", shapely.box(22, -1, 40, 1))]
    ]
    Path("areas.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "features": features})
    )
    Path("few.csv").write_text("id,x,y\n117,21,0\n118,39,0\n")
    places = "homes.csv --id id --lat y --lon x --weight n --sites few.csv --areas areas.geojson"
    assert cli(f"solve {places} --stay-in county --k 2 --out r")[0] == 0
    assert [x["center_id"] for x in rows("assignments")] == [117, 117, 118, 118]
    assert [x["name"] for x in rows("centers")] == ["in West", "in East"]
    assert cli("verify r")[0] == 0


def test_a_center_is_called_by_the_nearest_place_on_the_roads(cli):
    tags = '<tag k="place" v="village"/><tag k="name" v="{}"/>'
    nodes = "".join(
        f'<node id="{i}" lat="50" lon="{lon}">{tags.format(name)}</node>'
        for i, (lon, name) in enumerate([(8, "Aach"), (8.1, "Buch")], 1)
    )
    way = '<way id="1"><nd ref="1"/><nd ref="2"/><tag k="highway" v="primary"/></way>'
    Path("wi.oshkosh.osm").write_text(f'<osm version="0.6">{nodes}{way}</osm>')
    Path("p.csv").write_text("lat,lon,n\n50,8.01,2\n50,8.09,7\n")
    code, shown, _ = cli(
        "solve p.csv --lat lat --lon lon --weight n --roads wi.oshkosh.osm --k 2 --phases 2 --out r"
    )
    assert code == 0
    assert "the first opens the site near Buch (1)" in shown
    assert cli("verify r")[0] == 0


def test_a_person_who_is_called_by_an_area_stays_out_of_the_report(cli):
    ids = [f"PID{i}Z" for i in range(6)]
    Path("p.csv").write_text("id,ward,open\n" + "".join(f"{each},u,1\n" for each in ids))
    pairs = (f"{a},{b},{abs(i - j)}\n" for i, a in enumerate(ids) for j, b in enumerate(ids))
    Path("d.csv").write_text("point_id,site_id,distance\n" + "".join(pairs))
    asked = "p.csv --id id --distances d.csv --stay-in ward --fixed-column open --close 3"
    assert cli(f"solve {asked} --out r")[0] == cli("report r")[0] == 0
    assert "PID" not in Path("r/report.html").read_text()
