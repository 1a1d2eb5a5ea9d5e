"""Where each row is one person, the page holds none of them."""

import base64
import gzip
import json
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from playwright.sync_api import expect

from fairclust import read_result
from fairclust.report.cells import MIN_PEOPLE, Cells
from fairclust.report.projecting import Plane
from tests.report.looking import layer, point_at
from tests.report.pages import Page

PEOPLE = "p.csv --id id --name name --lat lat --lon lon --group status"
COUNT = 80


@pytest.fixture(autouse=True)
def people(cli):
    places = np.random.default_rng(0).normal([52, 1], 0.01, (COUNT, 2))
    table = pd.DataFrame(places, columns=["lat", "lon"]).assign(
        id=[f"NHS-{i}" for i in range(COUNT)],
        number=7_700_000 + np.arange(COUNT),
        name=[f"Patient {i}" for i in range(COUNT)],
        status=["ill", "well"] * (COUNT // 2),
        one=1,
        many=3,
    )
    table.to_csv("p.csv", index=False)
    Path("s.csv").write_text(
        f"id,name,lat,lon\n0,Clinic,52,1\nb,Hall,{places[5, 0]},{places[5, 1]}\n"
    )
    return table


def reported(cli, words, flags=""):
    """All text of the page and of its map, and the map's data."""
    code, _, told = cli(f"{words} --out r --overwrite")
    assert code == 0, told
    assert cli(f"report r {flags}")[0] == 0
    page = Page("r/report.html")
    packed = [text for text in page.texts if text.startswith("H4sI")]
    if not packed:
        return page.prose, None
    content = gzip.decompress(base64.b64decode(packed[0]))
    header = content[4 : 4 + int.from_bytes(content[:4], "little")].decode()
    return page.prose + header, json.loads(header)


@pytest.mark.parametrize(
    "words",
    [
        f"solve {PEOPLE} --k 3 --gap 0.5 --baseline",
        f"solve {PEOPLE} --add 2 --fixed NHS-3 --within 1 --gap 0.5 --weight one",
        f"solve {PEOPLE} --k 2 --gap 0.5 --site-spacing 0.5",
        f"evaluate {PEOPLE} --centers NHS-1,NHS-2 --capacity 80",
        f"evaluate {PEOPLE} --sites p.csv --site-id number --centers 7700001",
        f"evaluate {PEOPLE} --group id --centers NHS-1",
        "solve p.csv --id id --name name --features lat,lon --k 40 --p 2 --method centroids",
    ],
)
def test_no_id_name_home_or_group_is_in_the_page(cli, people, words):
    text, data = reported(cli, words)
    assert not any(each in text for each in ("NHS-", "Patient", "77000", "7,700"))
    assert set(data["points"]) == {"x", "y", "demand", "demandUnit", "widths"}
    assert "group" not in data["colourings"]
    cells = set(Page("r/report.html").texts)
    assert not any(
        f"{lat:.6g}" in cells and f"{lon:.6g}" in cells for lat, lon in people.values[:, :2]
    )
    assert "--show-rows" in text


def test_rows_are_shown_when_asked_for_or_when_they_count_many(cli):
    ask = f"evaluate {PEOPLE} --centers NHS-1"
    for words, flags in (ask, "--show-rows"), (f"{ask} --weight many", ""):
        text, data = reported(cli, words, flags)
        assert (len(data["points"]["ids"]), "Patient 1" in text) == (COUNT, True)


def test_sites_of_their_own_keep_their_names_even_at_someones_address(cli):
    ask = "evaluate p.csv --lat lat --lon lon --sites s.csv --site-id id --name name --centers 0,b"
    assert reported(cli, ask)[1]["plans"][0]["centers"]["names"] == ["Clinic", "Hall"]


def test_centers_from_a_table_of_distances_are_hidden_without_a_map(cli):
    Path("p.csv").write_text("id\nNHS-1\nNHS-2\n")
    Path("m.csv").write_text("id,NHS-1,NHS-2\nNHS-1,0,4\nNHS-2,4,0\n")
    text, _ = reported(cli, "evaluate p.csv --id id --distances m.csv --centers NHS-2")
    assert ("NHS-" in text, "center 1" in text) == (False, True)


@pytest.mark.parametrize("column", ["id", "number"])
def test_notes_name_nobody(cli, people, column):
    people.loc[3, "lat"] = np.nan
    people.loc[4, "status"] = "Ill"
    people.loc[7, ["lat", "lon"]] = people.loc[6, ["lat", "lon"]]
    people.to_parquet("p.parquet")
    ask = f"solve p.parquet --id {column} --lat lat --lon lon --group status --drop-missing"
    fixed = ",".join(map(str, people[column][6:8]))
    text, _ = reported(cli, f"{ask} --k 3 --fixed {fixed} --gap 0.5")
    assert str(people[column][3]) in " ".join(read_result("r").warnings)
    assert not any(each in text for each in ("NHS-", "77000"))
    assert "were left out: …." in text
    assert "in the column 'status'" in text
    assert "'ill / Ill'" in text


def test_a_cell_counts_several_people_and_stands_at_no_home():
    random = np.random.default_rng(1)
    places = np.vstack([random.normal(0, 1, (900, 2)), random.normal(9, 6, (99, 2)), [9000, 0]])
    cells = Cells.of(places, True)
    assert cells.sizes.min() >= MIN_PEOPLE
    assert (len(cells.rows) > 990, 999 in cells.rows) == (True, False)
    assert not np.isin(cells.places, places).any()
    assert (
        cells.widths[cells.owners] >= np.abs(cells.places[cells.owners] - places[cells.rows]).T
    ).all()
    assert cells.widths.min() >= 0.25


def test_too_few_people_have_no_map(cli, people):
    people[:4].to_csv("p.csv", index=False)
    text, data = reported(cli, f"evaluate {PEOPLE} --centers NHS-1")
    assert (data, "too few of them for a map" in text) == (None, True)


def test_both_plans_and_the_map_of_changes_show_counts(cli, visit):
    cli(f"evaluate {PEOPLE} --centers NHS-8,NHS-9 --weight many --out other")
    text, _ = reported(cli, f"evaluate {PEOPLE} --centers NHS-1,NHS-9", "--beside other")
    assert not any(each in text for each in ("NHS-", "Patient"))
    page, result = visit("r --beside other"), read_result("r")
    homes = Plane.of(result).project(result.point_coordinates)
    for panel in range(3):
        dots, centers = (
            list(zip(layer(page, name, "x", panel), layer(page, name, "y", panel), strict=True))
            for name in ("dots", "centers")
        )
        assert 1 < len(dots) <= COUNT / MIN_PEOPLE
        assert set(centers) <= set(dots)
        assert np.linalg.norm(homes[:, None] - np.array(dots), axis=2).min() > 0.01
    tip = point_at(page, *next(dot for dot in dots if dot not in centers), panel=2)
    expect(tip).to_contain_text("people within a square of")
    expect(tip).to_contain_text("most go to center")


def test_a_polygon_with_one_person_is_not_shaded_by_their_group(cli, visit, people):
    plots = shapely.buffer(shapely.points(people.lon, people.lat), 1e-5, 1)
    gpd.GeoDataFrame(geometry=plots, crs=4326).to_file("plots.gpkg")
    cli(f"evaluate {PEOPLE} --areas plots.gpkg --centers NHS-1 --out r")
    assert set(layer(visit("r"), "areas", "colour", 1)) == {"#dedede"}
