import csv
import json
import shutil
from pathlib import Path

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pyogrio
import pytest

from fairclust import read_result
from fairclust.base import imports
from fairclust.export import spreadsheets
from tests.support import TINY
from tests.wards import BRITISH, wards

HOSTILE = ["=1+1", "@SUM(A1)", "+1", "-1", "http://127.0.0.1/", "<r>a & b</r>", "東京", '"\n,']
ENDINGS = ["gpkg", "geojson", "xlsx", "csv"]


def exported(cli, ending):
    """The centers and the points as lists of records, as another program reads them."""
    code, out, _ = cli(f"export r plan.{ending}")
    assert (code, out) == (0, f"plan.{ending}\n")
    if ending == "xlsx":
        book = openpyxl.load_workbook("plan.xlsx")
        assert {cell.data_type for sheet in book for row in sheet for cell in row} <= set("snb")
        assert not any(cell.hyperlink for sheet in book for row in sheet for cell in row)
        sheets = [list(book[name].values) for name in ("centers", "points")]
        return [[dict(zip(rows[0], row, strict=True)) for row in rows[1:]] for rows in sheets]
    if ending == "gpkg":
        frames = [pyogrio.read_dataframe("plan.gpkg", layer=name) for name in ("centers", "points")]
        return [frame.to_dict("records") for frame in frames]
    if ending == "csv":
        with open("plan.csv", encoding="utf-8-sig", newline="") as file:
            rows = list(csv.DictReader(file))
    else:
        rows = pyogrio.read_dataframe("plan.geojson").to_dict("records")
    return [[row for row in rows if row["kind"] == kind] for kind in ("center", "point")]


def column(rows, name, kind=None):
    return [kind(row[name]) if kind else row[name] for row in rows]


@pytest.mark.parametrize("ending", ENDINGS)
def test_an_export_holds_the_results_values(cli, ending):
    town = wards()
    town.to_crs(BRITISH).to_file("wards.gpkg")
    flags = "--id code --name ward --group-weights young,old --k 3 --baseline --within 3"
    cli(f"solve wards.gpkg {flags} --out r")
    result, (centers, points) = read_result("r"), exported(cli, ending)
    assert column(centers, "center_id") == result.centers.tolist()
    assert column(centers, "name") == [f"Ward {int(code)}" for code in result.centers]
    assert sum(column(centers, "demand", float)) == town.young.sum() + town.old.sum()
    assert column(points, "point_id") == town.code.tolist()
    assert column(points, "center_id") == result.centers[result.labels].tolist()
    assert column(points, "center_name") == result.center_names[result.labels].tolist()
    assert column(points, "old", float) == town.old.tolist()
    assert column(points, "distance", float) == result.distances.tolist()
    assert column(points, "baseline_distance", float) == result.baseline.distances.tolist()
    covered = [str(each).lower() in ("true", "1.0") for each in column(points, "covered")]
    assert covered == (result.distances <= 3).tolist()
    assert column(centers, "lat", float) == result.center_coordinates[:, 0].tolist()
    if ending in ("gpkg", "geojson"):
        assert all(map(type(town.geometry[0]).contains, town.geometry, column(points, "geometry")))
        assert pyogrio.read_info(f"plan.{ending}", layer=0)["crs"] == "EPSG:4326"


@pytest.mark.parametrize("ending", ENDINGS)
def test_text_stays_text(cli, ending):
    count = len(HOSTILE)
    columns = {"id": HOSTILE, "=x": range(count), "fid": [0] * count, "g": HOSTILE}
    pq.write_table(pa.table(columns), "p.parquet")
    cli(f"solve p.parquet --id id --name g --group g --k {count} --accept features --out r")
    centers, points = exported(cli, ending)
    is_marked = ending == "csv"
    expected = ["'" * (is_marked and text[0] in "=@+-") + text for text in HOSTILE]
    assert column(centers, "name") == column(points, "point_id") == expected
    assert column(points, "group") == [f"g={text}" for text in HOSTILE]
    assert column(points, "'" * is_marked + "=x", float) == list(range(count))
    assert column(points, "fid_", float) == [0] * count


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize("first", [2**60 + 1, 2**63 + 1])
def test_long_ids_keep_their_digits(cli, ending, first):
    ids = [first, first + 2]
    pq.write_table(pa.table({"id": pa.array(ids, pa.uint64()), "x": [0, 1]}), "p.parquet")
    cli("solve p.parquet --id id --k 2 --out r")
    assert column(exported(cli, ending)[1], "center_id", int) == ids


@pytest.mark.parametrize("ending", ENDINGS)
def test_results_without_a_map_and_of_format_1(cli, ending):
    Path("p.csv").write_text("id,w\na,1\nb,0\n")
    Path("d.csv").write_text("point_id,site_id,distance\na,s,2\n")
    cli("solve p.csv --id id --weight w --distances d.csv --k 1 --out r")
    first, stranded = exported(cli, ending)[1]
    assert (first["center_id"], str(stranded["center_id"]) in ("", "None", "nan")) == ("s", True)
    shutil.rmtree("r")
    Path(f"plan.{ending}").unlink()
    shutil.copytree(Path(__file__).parent / "storage/format_1", "r")
    assert column(exported(cli, ending)[0], "center_id") == read_result("r").centers.tolist()


@pytest.mark.parametrize(("count", "has_columns"), [(50, True), (51, False)])
def test_too_many_groups_that_overlap_get_a_note_and_no_columns(cli, count, has_columns):
    shares = {f"g{j}": [1, 2] for j in range(count)}
    pq.write_table(pa.table({"x": [0, 1], **shares}), "p.parquet")
    cli(f"evaluate p.parquet --group-weights {','.join(shares)} --centers 0 --out r")
    is_noted = "point_groups.parquet" in cli("export r plan.csv")[2]
    header = Path("plan.csv").read_text().splitlines()[0]
    assert ("g0" in header, is_noted) == (has_columns, not has_columns)


def test_loads_and_plain_places(cli):
    Path("p.csv").write_text("x,y\n500,7\n501,7\n509,7\n")
    cli("solve p.csv --k 2 --capacity 2 --out r")
    assert "plain x and y" in cli("export r plan.geojson")[2]
    first = json.loads(Path("plan.geojson").read_text())["features"][1]
    assert first["geometry"]["coordinates"] == [509, 7]
    assert (first["properties"]["load"], first["properties"]["capacity"]) == (1, 2)


def test_what_is_refused_is_named_and_nothing_is_lost(cli, monkeypatch):
    Path("p.csv").write_text(TINY)
    Path("mine.csv").write_text("mine")
    cli("solve p.csv --id id --k 2 --out r")
    monkeypatch.setattr(imports, "has_geo", lambda: False)
    monkeypatch.setattr(spreadsheets, "MAX_ROWS", 5)
    for line, words in {
        "r mine.csv": "--overwrite",
        "r p.csv --overwrite": "is an input",
        "r plan.shp": "must end in",
        "nowhere plan.csv": "holds no result",
        "r plan.gpkg": "fairclust[geo]",
        "r plan.xlsx": "Export them as .csv",
    }.items():
        code, _, err = cli(f"export {line}")
        assert (code, words in err) == (2, True), err
    assert (Path("mine.csv").read_text(), Path("p.csv").read_text()) == ("mine", TINY)
    assert not list(Path().glob("plan*"))
    assert cli("export r mine.csv --overwrite")[0] == 0
    assert "center_id" in Path("mine.csv").read_text()


def test_geojson_keeps_long_ids_whole_and_longitudes_within_the_date_line(cli):
    Path("p.csv").write_text("id,lat,lon\n9007199254740993,-17,181.5\n7,-17,179\n")
    cli("evaluate p.csv --id id --lat lat --lon lon --centers 7 --out r")
    cli("export r r.geojson")
    _, far, near = json.loads(Path("r.geojson").read_text())["features"]
    assert (far["properties"]["point_id"], far["properties"]["center_id"]) == (str(2**53 + 1), "7")
    assert [each["geometry"]["coordinates"][0] for each in (far, near)] == [-178.5, 179]
