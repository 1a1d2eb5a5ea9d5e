"""A result in a notebook: the answer, the groups and a small map, without any script."""

import base64
import io
import math
import warnings
from html import escape
from typing import Literal

import matplotlib.style
import numpy as np
from matplotlib.figure import Figure

from fairclust.base.errors import printable
from fairclust.model.result import Result
from fairclust.report import answer, charts
from fairclust.report.rows import group_rows
from fairclust.report.wording import center_label, short

_MOST_GROUPS, _MOST_DOTS, _MOST_LABELS = 20, 20_000, 20
_BEHIND_LABELS = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1}


def as_html(result: Result) -> str:
    header, *rows = group_rows(result)
    lines = [_row("th", header), *(_row("td", row) for row in rows[:_MOST_GROUPS])]
    parts = [
        f"<p>{'<br>'.join(map(escape, answer.sentences(result)))}</p>",
        f"<table>{''.join(lines)}</table>",
    ]
    if len(rows) > _MOST_GROUPS:
        parts.append(f"<p>These are the worst {_MOST_GROUPS} of {len(rows):,} groups.</p>")
    parts += [f"<p><i>{escape(printable(note))}</i></p>" for note in result.warnings]
    if len(result.axis_names) > 1 and np.isfinite(result.point_coordinates).all():
        parts.append(f'<img alt="The points, coloured by their centers" src="{_map(result)}">')
    # These classes keep a notebook from taking dollar signs for mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _row(tag: str, cells: list[str]) -> str:
    return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"


def _map(result: Result) -> str:
    """As a data URL. Of more than two features it shows the first two principal components."""
    rows = np.unique(np.linspace(0, len(result.labels) - 1, _MOST_DOTS).astype(np.intp))
    points, centers, names = (
        result.point_coordinates[rows],
        result.center_coordinates,
        result.axis_names,
    )
    aspect: float | Literal["auto"] = "auto"
    if result.is_geographic:
        points, centers, names = points[:, ::-1], centers[:, ::-1], names[::-1]
        aspect = 1 / max(math.cos(math.radians(points[:, 1].mean())), 0.1)
    elif len(names) > 2:
        shift, spread = result.scaling or (points.mean(axis=0), np.ones(len(names)))
        points, centers = (points - shift) / spread, (centers - shift) / spread
        turn = np.linalg.eigh(points.T @ points)[1][:, :-3:-1]
        points, centers, names = (
            points @ turn,
            centers @ turn,
            ("first component", "second component"),
        )
    labels, content = result.labels[rows], io.BytesIO()
    colours = np.where(
        labels[:, None] < 0, 0.8, matplotlib.colormaps["tab20"](labels * 7 % 20)[:, :3]
    )
    with matplotlib.style.context(["default", charts.STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        axes = (figure := Figure((7, 4.2), layout="constrained")).subplots()
        axes.scatter(
            points[:, 0], points[:, 1], np.clip(2e4 / len(rows), 2, 25), colours, linewidths=0
        )
        axes.scatter(centers[:, 0], centers[:, 1], 60, "none", edgecolors="#222", linewidths=1.3)
        for i in range(len(centers)) if len(centers) <= _MOST_LABELS else ():
            axes.annotate(
                short(center_label(result, i), 24),
                centers[i],
                (6, 5),
                textcoords="offset points",
                bbox=_BEHIND_LABELS,
                size=8,
            )
        axes.set(xlabel=short(names[0]), ylabel=short(names[1]), aspect=aspect)
        figure.savefig(content, format="png", dpi=100)
    return f"data:image/png;base64,{base64.b64encode(content.getvalue()).decode()}"
