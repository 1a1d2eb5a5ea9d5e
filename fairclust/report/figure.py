"""An empty Bokeh plot with the layers of a map. The page's script fills them for each view."""

from typing import Any

import numpy as np
from bokeh.embed import json_item
from bokeh.models import (
    ColumnDataSource,
    ImageRGBA,
    LinearAxis,
    MultiLine,
    MultiPolygons,
    PanTool,
    Patches,
    PlainText,
    Plot,
    Range1d,
    Scatter,
    Segment,
    Text,
    WheelZoomTool,
)
from bokeh.resources import Resources

from fairclust.report.projecting import Plane
from fairclust.report.wording import short

_WATER, _LAND, _COAST, _INK = "#dde9f2", "#fbfaf7", "#a9bccb", "#1c1c1c"
GROUNDS = {"water": _WATER, "unknown": "white"}  # of a map with a coast, and of one without


def library() -> str:
    """BokehJS, without its widgets."""
    return "\n".join(Resources(mode="inline", components=["bokeh"], log_level="warn").js_raw)


def empty_map(plane: Plane) -> Any:
    is_geographic, zoom = plane.meridian is not None, WheelZoomTool(zoom_on_axis=False)
    plot = Plot(
        name="plot",
        x_range=Range1d(),
        y_range=Range1d(),
        sizing_mode="stretch_both",
        tools=[PanTool(), zoom],
        toolbar_location=None,
        min_border=0 if is_geographic else 10,
        background_fill_color=_WATER if is_geographic else "white",
        outline_line_color=None,
        lod_threshold=None,
    )
    plot.toolbar.active_scroll = zoom
    if not is_geographic:
        for name, side in zip(plane.names, ("below", "left"), strict=True):
            if name:  # plain, or `$$x$$` would be typeset
                label = PlainText(short(name))
                plot.add_layout(
                    LinearAxis(axis_label=label, axis_label_text_font_style="normal"), side
                )
    for name, (glyph, columns) in _layers().items():
        data: dict[str, Any] = {column: [] for column in columns.split()}
        if name == "raster":  # the script takes the type of an image from this one
            data = {column: [0] for column in data} | {"image": [np.zeros((1, 1), np.uint32)]}
        plot.add_glyph(ColumnDataSource(data, name=name), glyph)
    return json_item(plot)


def _layers() -> dict[str, tuple[Any, str]]:
    """Each layer's glyph and columns, from the bottom up."""
    rings: dict[str, Any] = {"xs": "xs", "ys": "ys"}
    at: dict[str, Any] = {"x": "x", "y": "y"}
    dots: dict[str, Any] = at | {"size": "size", "fill_color": "colour"}
    coast: dict[str, Any] = rings | {"line_color": _COAST, "line_width": 0.7}
    label: dict[str, Any] = at | {
        "text": "text",
        "x_offset": "dx",
        "y_offset": "dy",
        "text_baseline": "middle",
        "text_font": {"value": "sans-serif"},
    }
    areas = MultiPolygons(
        **rings, fill_color="colour", fill_alpha=0.75, line_color="white", line_width=0.6
    )
    return {
        "land": (Patches(**coast, fill_color=_LAND), "xs ys"),
        "lakes": (Patches(**coast, fill_color=_WATER), "xs ys"),
        "islands": (Patches(**coast, fill_color=_LAND), "xs ys"),
        "areas": (areas, "xs ys colour"),
        "sea": (MultiPolygons(**coast, fill_color=_WATER, fill_alpha=0.9), "xs ys"),
        "raster": (ImageRGBA(**at, image="image", dw="dw", dh="dh"), "x y image dw dh"),
        "states": (
            MultiLine(**rings, line_color="#9c978c", line_alpha=0.6, line_width=0.7),
            "xs ys",
        ),
        "countries": (MultiLine(**rings, line_color="#7d786e", line_alpha=0.8), "xs ys"),
        "streets": (
            MultiLine(**rings, line_color="#6b6457", line_alpha=0.3, line_width=0.5),
            "xs ys",
        ),
        "roads": (
            MultiLine(**rings, line_color="#4d473d", line_alpha=0.75, line_width=1.1),
            "xs ys",
        ),
        "borders": (
            MultiLine(**rings, line_color="#5b4a8a", line_alpha=0.85, line_width=1),
            "xs ys",
        ),
        "dots": (Scatter(**dots, fill_alpha=0.75, line_color=None), "x y size colour"),
        "catchment": (
            Segment(x0="x0", y0="y0", x1="x1", y1="y1", line_color=_INK, line_alpha=0.25),
            "x0 y0 x1 y1",
        ),
        "trip": (
            Segment(x0="x0", y0="y0", x1="x1", y1="y1", line_color=_INK, line_width=1.5),
            "x0 y0 x1 y1",
        ),
        "places": (
            Text(
                **label,
                text_font_size="11px",
                text_color="#3a3a3a",
                background_fill_color="white",
                background_fill_alpha=0.7,
            ),
            "x y text dx dy",
        ),
        "centers": (
            Scatter(**dots, marker="marker", line_color=_INK, line_width="width"),
            "x y size width colour marker",
        ),
        "chosen": (
            Scatter(**at, size=26, fill_color=None, line_color=_INK, line_width=2.5),
            "x y",
        ),
        "names": (
            Text(
                **label,
                text_font_size="12px",
                text_font_style="bold",
                text_color=_INK,
                background_fill_color="white",
                background_fill_alpha=0.8,
                padding=2,
                border_radius=3,
            ),
            "x y text dx dy",
        ),
    }
