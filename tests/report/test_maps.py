"""The report in headless browsers."""

import shutil
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from playwright.sync_api import expect

from fairclust import read_result
from fairclust.report import map_data
from tests.report.looking import layer, point_at, scroll_with_ctrl, until, view, wait_until_narrower
from tests.report.test_page import LABELS
from tests.wards import BRITISH, wards

TOWN = "wards.gpkg --id code --name ward --group-weights young,old"


def test_hover_tells_who_goes_where_and_hostile_labels_stay_text(cli, visit):
    count = len(LABELS)
    columns = {
        "lat": np.append(40 + np.arange(count), 40.3 + np.arange(count)),
        "lon": np.tile(-100.0 + 3 * np.arange(count), 2),
        "pop": [1000] * count + [7] * count,
        "id": [*LABELS, *(f"{label}2" for label in LABELS)],
        "g": LABELS * 2,
    }
    pq.write_table(pa.table(columns), "p.parquet")
    flags = f"--id id --name g --group g --weight pop --lat lat --lon lon --k {count} --baseline"
    cli(f"solve p.parquet {flags} --out r")
    page, result = visit("r"), read_result("r")
    assert sorted(layer(page, "names", "text")) == sorted(LABELS)
    places = zip(layer(page, "dots", "x"), layer(page, "dots", "y"), strict=True)
    for i, (label, place) in enumerate(zip(LABELS * 2, places, strict=True)):
        lines = [label, "a center", "1,007 people at 2 points"]
        if i >= count:
            trip = f"goes to {label}, {result.distances[i]:.3g} km"
            lines = [f"{label} ({label}2)", trip, "people: 7", f"g={label}"]
        expect(point_at(page, *place).locator("*")).to_contain_text(lines)
    assert len(layer(page, "trip", "x0")) == 1

    page.locator(".colouring").first.select_option("group")
    page.locator(".group").first.select_option(label=f"g={LABELS[0]}")
    assert all(f"g={label}" in page.locator(".legend").first.inner_text() for label in LABELS)
    assert len(layer(page, "dots", "x")) == 2
    assert page.locator("img, b, script").count() == 3  # the data, Bokeh and the map's own


def test_the_map_opens_on_the_demand_and_zooms_and_pans(cli, visit):
    random = np.random.default_rng(0)
    places = np.vstack([random.normal([-17.5, 180], 0.5, (9000, 2)), [21, 202]])  # Fiji, Hawaii
    columns = {"lat": places[:, 0], "lon": (places[:, 1] + 180) % 360 - 180}
    pq.write_table(pa.table(columns), "p.parquet")
    cli("evaluate p.parquet --lat lat --lon lon --centers 0,1,9000 --out r")
    page = visit("r --show-rows")
    home = view(page)
    assert 200 < home[3] - home[1] < 500
    assert "Not in view: 9000." in page.locator(".legend").inner_text()
    assert (len(layer(page, "raster", "x")), layer(page, "dots", "x")) == (1, [])
    assert layer(page, "land", "xs")

    point_at(page, *(home[:2] + home[2:]) / 2)
    for _ in range(10):
        scroll_with_ctrl(page, -120)
    wait_until_narrower(page, (home[2] - home[0]) / 4)
    page.wait_for_function("() => Bokeh.documents[0].get_model_by_name('dots').data.x.length")
    near = view(page)
    page.mouse.down()
    page.mouse.move(100, 400, steps=4)
    page.mouse.up()
    assert view(page)[0] > near[0]
    page.get_by_text("Everything").click()
    assert view(page)[3] - view(page)[1] > 4000
    page.get_by_text("Reset").click()
    assert view(page) == pytest.approx(home)


def test_two_plans_on_the_users_polygons_move_together(cli, visit):
    wards().to_crs(BRITISH).to_file("wards.gpkg")
    cli(f"evaluate {TOWN} --centers 000,001 --out today")
    cli(f"solve {TOWN} --k 3 --fixed 001 --within 3 --capacity 20000 --out r")
    page = visit("r --beside today")
    assert page.locator(".map h3").all_inner_texts() == ["“today”", "“r”"]
    assert [len(layer(page, "areas", "xs", panel)) for panel in range(3)] == [30] * 3
    assert sorted(layer(page, "names", "text")) == ["Ward 0", "Ward 1"]
    assert layer(page, "centers", "marker", 2).count("x") == 1
    assert "within 3 km" in page.locator(".legend").first.inner_text()

    last = [np.array(layer(page, "areas", axis, 1)[29][0][0]) for axis in ("xs", "ys")]
    tip = point_at(page, *(0.9 * each.min() + 0.1 * each.max() for each in last), panel=1)
    expect(tip).to_contain_text("Ward 29 (029)")
    expect(tip).to_contain_text("in “today”: Ward 1")
    width = view(page)[2] - view(page)[0]
    scroll_with_ctrl(page, -400)
    wait_until_narrower(page, 0.99 * width)
    assert view(page, 0) == pytest.approx(view(page, 1))


@pytest.mark.parametrize(
    "table",
    [
        "x\n5\n",
        "$$a$$,</script>\n1e-30,1\n2e-30,5\n3e-30,2\n",
        "a,b,c\n1e100,1,0\n2,5,0\n3,2,0\n",
    ],
)
def test_features_of_any_number_and_size_are_drawn(cli, visit, table):
    Path("p.csv").write_text(table)
    cli("solve p.csv --k 1 --out r")
    assert len(layer(visit("r --show-rows"), "dots", "x")) == table.count("\n") - 1
    Path("p.csv").write_text(table + table.partition("\n")[2] * 4)
    cli("solve p.csv --k 1 --out r --overwrite")
    assert len(layer(visit("r"), "dots", "x")) == table.count("\n") - 1


def test_of_too_many_memberships_each_point_keeps_its_largest(cli, visit, monkeypatch):
    monkeypatch.setattr(map_data, "MAX_MEMBERS", 3)
    Path("p.csv").write_text("lat,lon,a,b\n50,8,9,1\n51,9,1,3\n")
    cli("evaluate p.csv --lat lat --lon lon --group-weights a,b --centers 0 --out r")
    page = visit("r")
    tip = point_at(page, *(layer(page, "dots", axis)[1] for axis in "xy"))
    expect(tip.locator("*")).to_have_text(["1", "goes to 0, 132 km", "people: 4", "b 75%"])
    expect(page.locator(".group")).to_be_hidden()


def test_format_1_and_supplied_distances(cli, visit):
    shutil.copytree(Path(__file__).parents[1] / "storage/format_1", "old")
    assert len(layer(visit("old --show-rows"), "dots", "x")) == 6
    Path("p.csv").write_text("id,lat,lon,w\na,50,8,1\nb,51,9,0\n")
    Path("d.csv").write_text("point_id,site_id,distance\na,s,2\n")
    line = "solve p.csv --id id --weight w --distances d.csv --k 1 --baseline --overwrite --out r"
    cli(f"{line} --lat lat --lon lon")
    page = visit("r --show-rows")
    expect(point_at(page, *(layer(page, "dots", axis)[1] for axis in "xy"))).to_contain_text(
        "goes to no center"
    )
    cli(line)
    assert visit("r").locator("script").count() == 0


def test_new_centers_stand_out_among_many_fixed_ones_and_names_wait_for_a_zoom(cli, visit):
    lat, lon = np.mgrid[40:43:0.1, -100:-96:0.1].reshape(2, -1)
    pq.write_table(pa.table({"lat": lat, "lon": lon}), "p.parquet")
    fixed = ",".join(map(str, range(0, 1000, 2)))
    cli(f"evaluate p.parquet --lat lat --lon lon --cutoff 15 --fixed {fixed} --centers 1,3 --out r")
    page = visit("r --show-rows")
    sizes = layer(page, "centers", "size")
    assert (len(sizes), sizes[-2:]) == (502, [13, 13])
    assert max(sizes[:-2]) < 6
    assert layer(page, "names", "text") in (["1"], ["3"], ["1", "3"], ["3", "1"])
    assert page.locator(".colouring").first.input_value() == "trip"

    unserved = page.locator(".legend span", has_text="unserved: no center within 15 km").first
    grey = unserved.locator("i").evaluate("i => i.style.background")
    for colouring in "trip", "center":
        page.locator(".colouring").first.select_option(colouring)
        colours = [
            "rgb({}, {}, {})".format(*bytes.fromhex(c[1:])) for c in layer(page, "dots", "colour")
        ]
        assert colours.count(grey) == (read_result("r").labels < 0).sum() > 0

    for _ in range(3):
        page.get_by_label("Zoom in").first.click()
    page.wait_for_function("() => Bokeh.documents[0].get_model_by_name('names').data.x.length > 2")
    assert set(layer(page, "centers", "size")) == {13}


def test_a_plan_without_a_cutoff_is_drawn_under_that_of_the_one_beside_it(cli, visit):
    Path("p.csv").write_text("x,y\n0,0\n1,1\n9,9\n")
    cli("evaluate p.csv --centers 0 --out whole")
    cli("evaluate p.csv --centers 0 --cutoff 5 --out cut")
    page = visit("whole --beside cut --show-rows")
    colours = layer(page, "dots", "colour", 0)
    assert colours == layer(page, "dots", "colour", 1)
    assert colours[0] == colours[1] != colours[2]


def test_centers_that_would_hide_the_points_wait_for_a_zoom(cli, visit):
    x, y = np.mgrid[:50, :50].reshape(2, -1)
    pq.write_table(pa.table({"x": x, "y": y}), "p.parquet")
    cli(f"evaluate p.parquet --centers {','.join(map(str, range(2000)))} --out r")
    page = visit("r --show-rows", viewport={"width": 390, "height": 800})
    expect(page.locator(".legend")).to_contain_text("Zoom in to see all centers.")
    assert layer(page, "centers", "x") == []
    for _ in range(2):
        page.get_by_label("Zoom in").click()
    until(page, lambda: layer(page, "centers", "x"))
