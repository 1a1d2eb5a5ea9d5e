"""The report on paper, by keyboard and on a phone."""

import io
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect
from pypdf import PdfReader

from fairclust import read_result
from tests.report.looking import layer, point_at, scroll_with_ctrl, until, view
from tests.report.town import ASK, write_town

PHONE = {"viewport": {"width": 390, "height": 800}}


@pytest.fixture(autouse=True)
def homes(cli):
    return write_town()


def width(page):
    return np.ptp(view(page)[::2])


def test_paper_has_the_folded_tables_every_column_whole_names_and_the_maps(cli, visit, homes):
    names = [f"Commonwealth{i:02}" for i in range(70)]
    homes = homes.sample(140, replace=True, random_state=0).assign(id=range(140), ward=names * 2)
    homes.to_csv("homes.csv", index=False)
    flags = "--add 1 --capacity 500 --cutoff 4 --within 3 --baseline --gap 1"
    assert cli(f"solve {ASK} {flags} --out r")[0] == 0
    page = visit("r")
    expect(page.get_by_role("link", name="Hall A")).to_be_hidden()
    headings = page.locator(".folded thead th").all_text_contents()
    assert len(headings) > 25
    page.wait_for_function(
        "() => [...document.querySelectorAll('.frame > canvas')].every((x) => x.width > 300)"
    )
    sheets = PdfReader(io.BytesIO(page.pdf(format="A4"))).pages
    text, ends = "", []

    def note_place(words, matrix, own, *_):
        ends.extend([(own[4] * matrix[0] + matrix[4])] * bool(words.strip()))

    for sheet in sheets:
        text += sheet.extract_text(visitor_text=note_place) + "\n"
    assert max(ends) < sheets[0].mediabox.width
    joined = "".join(text.split()).replace("ﬁ", "fi")
    assert all("".join(each.split()) in joined for each in ("Hall A", "Method best", *headings))
    # Two parts of the groups' table and one of the gains have each name, on one line.
    assert min(text.count(f"ward={name}") for name in names) >= 3
    images = [each.image for sheet in sheets for each in sheet.images]
    assert sum(len(each.convert("RGB").getcolors(1 << 24)) > 20 for each in images) >= 2


def test_the_keyboard_moves_and_reads_the_map(cli, visit):
    cli(f"solve {ASK} --add 1 --out r")
    page = visit("r")
    said, home = page.get_by_role("status").first, view(page)
    page.get_by_role("button", name="Reset").first.focus()
    page.keyboard.press("Tab")
    expect(page.get_by_label("Map", exact=True).first).to_be_focused()
    scrolled = page.evaluate("scrollY")
    for key in "ArrowDown", "ArrowDown", "ArrowRight":
        page.keyboard.press(key)
    assert list(np.sign(view(page) - home)) == [1, -1, 1, -1]
    assert page.evaluate("scrollY") == scrolled
    expect(said).to_contain_text("Nearest to the middle: Côte")
    page.keyboard.press("n")
    expect(said).to_contain_text("Hall C (C) · a center")
    page.keyboard.press("Escape")
    assert layer(page, "catchment", "x0") == []
    page.keyboard.press("Enter")
    assert len(layer(page, "catchment", "x0")) == (read_result("r").labels == 2).sum()
    page.keyboard.press("Home")
    assert view(page) == pytest.approx(home)
    page.keyboard.press("Tab")
    expect(page.get_by_role("button", name="Clear").first).to_be_focused()


def test_plus_zooms_to_people_and_the_wheel_scrolls_the_page(cli, visit):
    Path("p.csv").write_text("lat,lon,people\n-11.7,43.3,5\n-12.2,44.4,5\n")
    cli("evaluate p.csv --lat lat --lon lon --weight people --centers 0 --out r")
    page = visit("r")
    home, places = view(page), np.array([layer(page, "dots", axis) for axis in "xy"]).T
    point_at(page, *home.reshape(2, 2).mean(axis=0))
    for _ in range(12):
        scroll_with_ctrl(page, 300)
    until(page, lambda: width(page) > np.ptp(home[::2]))
    assert width(page) < 4 * np.ptp(home[::2])
    scrolled, before = page.evaluate("scrollY"), view(page)
    page.mouse.wheel(0, 100)
    until(page, lambda: page.evaluate("scrollY") > scrolled)
    assert view(page) == pytest.approx(before)
    for _ in range(8):
        page.get_by_label("Zoom in").click()
    corners = view(page).reshape(2, 2)
    assert width(page) < 10
    assert ((places > corners[0]) & (places < corners[1])).all(axis=1).any()


def test_a_phone_shows_readable_charts_and_each_tables_answer(cli, visit):
    cli(f"solve {ASK} --add 1 --phases 1 --cutoff 9 --baseline --out r")
    page = visit("r", **PHONE)
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    sizes = page.locator("svg:visible text").evaluate_all(
        "all => all.map((x) => parseFloat(getComputedStyle(x).fontSize) * x.getScreenCTM().a)"
    )
    assert min(size for size in sizes if size > 0.1) >= 11  # upright text has no width that way
    for heading in "mean trip (km)", "worst group: mean trip (km)", "after (km)":
        box = page.get_by_role("columnheader", name=heading, exact=True).first.bounding_box()
        assert box["x"] + box["width"] <= 390
    cells = page.locator(".prose td:visible").evaluate_all(
        "all => all.map((x) => x.getBoundingClientRect().right)"
    )
    assert 0 < max(cells) <= 390


def test_a_finger_scrolls_past_the_map_until_it_taps_it(cli, visit, browser):
    if browser.browser_type.name == "firefox":
        pytest.skip("Playwright cannot make Firefox a phone")
    cli(f"solve {ASK} --add 1 --out r")
    page = visit("r", **PHONE, has_touch=True, is_mobile=True)
    frame, fingers = page.locator(".frame").first, page.context.new_cdp_session(page)

    def swipe():
        frame.evaluate("frame => frame.scrollIntoView({block: 'center'})")
        scrolled, before = page.evaluate("scrollY"), view(page)
        for i, kind in enumerate(["touchStart", *["touchMove"] * 5, "touchEnd"]):
            points = [{"x": 200, "y": 450 - 20 * i}] * (kind != "touchEnd")
            fingers.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
            page.wait_for_timeout(120 if i == 5 else 20)  # a finger that rests flings nothing
        return page.evaluate("scrollY") != scrolled, not np.allclose(view(page), before, 1e-9)

    assert swipe() == (True, False)
    frame.tap()
    expect(page.get_by_role("status").first).to_contain_text("goes to")
    assert swipe() == (False, True)
