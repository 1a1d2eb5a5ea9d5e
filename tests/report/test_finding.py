"""Finding a place on the maps, in a browser."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from fairclust import read_result
from fairclust.report.projecting import Plane
from tests.report.looking import PLOT, layer, point_at, until, view
from tests.report.town import ASK, write_town

FADED = "#dedede"


@pytest.fixture(autouse=True)
def homes(cli):
    return write_town()


def middle(page, panel=0):
    return view(page, panel).reshape(2, 2).mean(axis=0)


def place_of(lat, lon):
    return Plane.of(read_result("r")).project(np.array([[lat, lon]]))[0]


def test_a_search_finds_points_centers_and_districts_and_the_other_maps_follow(cli, visit, homes):
    cli(f"solve {ASK} --add 1 --out r")
    page = visit("r")
    search, said = page.get_by_label("Find a place").first, page.get_by_role("status").first
    search.fill("cote 17")
    expect(page.locator(".found button")).to_have_text(["Côte 17 (h017)"])
    search.fill("H017")
    search.press("Enter")
    expect(said).to_contain_text("Côte 17 (h017) · goes to")
    assert middle(page) == pytest.approx(place_of(*homes.loc[17, ["lat", "lon"]]), abs=1e-3)
    until(page, lambda: np.allclose(view(page, 2), view(page, 0)))
    assert layer(page, "chosen", "x", 2) == pytest.approx([middle(page)[0]])

    search.fill("hall")
    page.get_by_role("button", name="<b>Hall B (B), a center").click()
    expect(said).to_contain_text("a center that was open already")
    search.fill("north")
    search.press("Enter")
    expect(said).to_contain_text("North (ward) · mean trip")
    search.fill("Atlantis")
    expect(page.locator(".found").first).to_have_text("Nothing on the map has that name or id.")


def test_a_row_leads_to_its_place_and_shows_whom_it_serves(cli, visit):
    cli(f"solve {ASK} --close 1 --add 1 --exclude B --out r")
    page, result = visit("r"), read_result("r")
    new = int(np.flatnonzero(~result.is_fixed)[0])
    for name, plan, i in (
        (result.center_names[new], result.siting, new),
        ("<b>Hall B", result.closed, 0),
    ):
        page.get_by_role("link", name=name, exact=True).click()
        expect(page.locator(".frame").first).to_be_in_viewport()
        assert middle(page) == pytest.approx(place_of(*plan.center_coordinates[i]), abs=1e-3)
        count = (plan.labels == i).sum()
        until(page, lambda n=count: sum(x != FADED for x in layer(page, "dots", "colour")) == n)
        assert len(layer(page, "catchment", "x0")) == count
    expect(page.get_by_role("status").first).to_contain_text("a site that closes")
    page.get_by_role("button", name="Clear").first.click()
    assert FADED not in layer(page, "dots", "colour")

    page.get_by_role("link", name="ward=South").first.click()
    expect(page.locator("[data-kind=district] .frame")).to_be_in_viewport()
    expect(page.get_by_role("status").nth(1)).to_contain_text("South (ward)")


def test_a_center_has_one_colour_in_both_plans_and_a_click_shows_both_catchments(cli, visit):
    homes = "homes.csv --id id --lat lat --lon lon --weight people"
    cli(f"evaluate {homes} --centers h000,h030,h059 --out other")
    cli(f"evaluate {homes} --centers h030,h045,h059 --out r")
    page = visit("r --beside other")
    before, after = (layer(page, "centers", "colour", panel) for panel in range(2))
    assert (before[1], before[2]) == (after[0], after[2])
    assert len({*before, *after}) == 4
    point_at(page, *(layer(page, "centers", axis)[1] for axis in "xy"))
    page.mouse.down()
    page.mouse.up()
    served = [(read_result("other").labels == 1).sum(), (read_result("r").labels == 0).sum()]
    until(page, lambda: [len(layer(page, "catchment", "x0", i)) for i in range(2)] == served)
    assert served[0] != served[1]


def test_the_sea_is_never_painted_as_land(cli, visit):
    """The points are on the west coast of Grande Comore."""
    ground = f"() => {PLOT.format(0)}.background_fill_color"
    for degrees, colour, has_coast in (0.18, "#dde9f2", True), (0.01, "white", False):
        places = {"lat": [-11.7, -11.7 + degrees], "lon": 43.26, "people": 5}
        pd.DataFrame(places).to_csv("p.csv", index=False)
        cli("evaluate p.csv --lat lat --lon lon --weight people --centers 0 --out r --overwrite")
        page = visit("r")
        assert np.ptp(view(page)[::2]) < 45
        assert (page.evaluate(ground), bool(layer(page, "land", "xs"))) == (colour, has_coast)
    expect(page.locator(".legend")).to_contain_text("land and water are not told apart")


@pytest.mark.parametrize("flags", ["", "--areas wards.geojson"])
def test_districts_are_shaded_by_their_cost_or_their_change_and_named(cli, visit, flags):
    if flags:
        pd.read_csv("homes.csv").drop(columns="ward").to_csv("homes.csv", index=False)
    cli(f"evaluate {ASK} {flags} --centers C --out r")
    page, result = visit("r"), read_result("r")
    section = page.locator("[data-kind=district]")
    assert result.worst_group == "ward=Middle"
    assert layer(page, "names", "text", 1) == ["Middle", "North", "South"]
    swatches = "i => i.map((each) => each.style.background.match(/\\d+/g).map(Number))"

    def shades():
        """Of the three wards, from the worst off, as positions in the legend."""
        legend = section.locator(".legend i").evaluate_all(swatches)
        if flags:
            south, centre, north = (
                list(bytes.fromhex(x[1:])) for x in layer(page, "areas", "colour", 1)
            )
            return [legend.index(each) for each in (centre, north, south)], len(legend)
        at = """([x, y]) => {
            const { data } = Bokeh.documents[1].get_model_by_name('raster'), [image] = data.image;
            const [height, width] = image.shape, column = (x - data.x[0]) / data.dw[0] * width;
            const row = (y - data.y[0]) / data.dh[0] * height;
            const ink = image[Math.round(row) * width + Math.round(column)];
            return [ink & 255, ink >> 8 & 255, ink >> 16 & 255];
        }"""
        places = zip(*(layer(page, "names", axis, 1) for axis in "xy"), strict=True)
        return [legend.index(page.evaluate(at, each)) for each in places], len(legend)

    (worst, _, best), count = shades()
    assert best < worst == count - 1
    section.locator(".colouring").select_option("change")
    (_, north, south), _ = shades()
    assert (south, north) == (2, 0)  # the same, and much shorter
    assert ("No borders were given" in Path("r/report.html").read_text()) == (not flags)
