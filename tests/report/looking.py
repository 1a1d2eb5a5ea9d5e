"""What a report's maps hold, seen in a browser. Panels count from the top of the page."""

import numpy as np

PLOT = "Bokeh.documents[{}].get_model_by_name('plot')"


def layer(page, name, column, panel=0):
    source = f"Bokeh.documents[{panel}].get_model_by_name('{name}')"
    return page.evaluate(f"() => Array.from({source}.data.{column})")


def view(page, panel=0):
    ends = ", ".join(f"p.{axis}_range.{end}" for end in ("start", "end") for axis in "xy")
    return np.array(page.evaluate(f"() => {{ const p = {PLOT.format(panel)}; return [{ends}] }}"))


def point_at(page, x, y, panel=0):
    """Moves the mouse to a place on a map without axes."""
    plot, (left, bottom, right, top) = page.locator(".plot").nth(panel), view(page, panel)
    plot.scroll_into_view_if_needed()
    box = plot.bounding_box()
    across, down = (x - left) / (right - left), (top - y) / (top - bottom)
    page.mouse.move(box["x"] + across * box["width"], box["y"] + down * box["height"])
    return page.locator(".tip").nth(panel)


def wait_until_narrower(page, width, panel=0):
    plot = PLOT.format(panel)
    page.wait_for_function(f"() => {plot}.x_range.end - {plot}.x_range.start < {width}")


def until(page, holds):
    """A map is drawn a moment after it moves."""
    for _ in range(400):
        if holds():
            return
        page.wait_for_timeout(50)
    raise AssertionError("the page never got there")


def scroll_with_ctrl(page, amount):
    page.keyboard.down("Control")
    page.mouse.wheel(0, amount)
    page.keyboard.up("Control")
