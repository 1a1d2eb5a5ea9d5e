"""The report's page."""

import base64
import hashlib
from dataclasses import dataclass, replace
from datetime import datetime
from importlib.resources import files
from typing import Any

import matplotlib.style
import numpy as np
from jinja2 import Environment, PackageLoader

from fairclust.base.errors import plural, printable
from fairclust.model.result import Result
from fairclust.report import answer, charts, decisions, gains, outlines, sweeps, wording
from fairclust.report.cells import MIN_PEOPLE
from fairclust.report.comparing import Comparison
from fairclust.report.districts import Districts
from fairclust.report.figure import library
from fairclust.report.maps import Maps, maps
from fairclust.report.notes import for_planners
from fairclust.report.page_tables import FIRST_ROWS, Table, district_links, site_tables
from fairclust.report.pairing import compared
from fairclust.report.people import Veil, is_of_people
from fairclust.report.rows import group_rows

MAX_BYTES = 9_900_000
_SCRIPTS = ("unpack.js", "drawing.js", "describing.js", "panel.js", "section.js", "atlas.js")


@dataclass(frozen=True)
class Beside:
    """Another result to compare with, and what to call the two."""

    result: Result
    title: str
    own_title: str
    has_same_source: bool  # of its distances: the same files, read in the same way


def render(
    results: list[Result],
    is_sweep: bool,
    run_id: str,
    created_at: datetime,
    beside: Beside | None,
    shows_rows: bool = False,
) -> str:
    """For a sweep, the page goes on to show the plan of the largest k, budget or fairness."""
    compared_results = [results[-1], *([beside.result] if beside else [])]
    hides_rows = not shows_rows and any(map(is_of_people, compared_results))
    if veil := Veil(compared_results) if hides_rows else None:
        results = list(map(veil.over_text, results))
        beside = beside and replace(beside, result=veil.over_text(beside.result))
    result, is_traded = results[-1], sweeps.is_trade_off(results)
    listed = veil.over_centers(result) if veil else result
    comparisons = _comparisons(results, beside)
    shared = comparisons[0].result if beside else result
    districts = Districts.of(shared)
    shown = [beside.result, result] if beside else [result]
    titles = [beside.title, beside.own_title] if beside else []
    notes = dict.fromkeys(note for each in shown for note in each.warnings)
    with matplotlib.style.context(["default", charts.STYLE]):
        parts = {
            "run_id": run_id,
            "created_at": created_at,
            "result": result,
            "title": "Two plans side by side" if beside else _title(result, is_traded),
            "headline": answer.headline(listed),
            "details": answer.details(listed),
            "beside": [
                (title, answer.sentences(veil.over_centers(each) if veil else each))
                for title, each in zip(titles, shown, strict=False)
            ],
            "definitions": dict.fromkeys(map(answer.definition, shown)),
            "notes": dict.fromkeys(for_planners(note, wording.people(result)) for note in notes),
            "logged": [*map(printable, notes), *decisions.small_groups(listed)],
            "first_rows": FIRST_ROWS,
            "has_many_groups": len(result.group_names) > charts.MAX_GROUPS,
            "has_many_centers": len(result.centers) > charts.MAX_GROUPS,
            "worst_few": charts.WORST_FEW,
            **site_tables(listed, None if beside else districts, hides_rows, not beside),
            "phases": result.phases and Table.of("After each phase", decisions.phase_rows(result)),
            "groups": Table.of(
                "The groups" if wording.has_groups(result) else "The figures",
                group_rows(result),
                district_links(districts, result.worst_first),
            ),
            "guesses": result.guesses and Table.of("The guesses", _guess_rows(result)),
            "is_coverage": wording.is_coverage(result),
            "measure": wording.measure_noun(result),
            "people": wording.people(result),
            "has_groups": wording.has_groups(result),
            "district": districts and wording.short(districts.column),
            "num_shared": len(shared.labels),
            "is_all_shared": all(len(each.labels) == len(shared.labels) for each in shown),
            "hides_rows": hides_rows,
            "hides_centers": veil and veil.is_row(result.siting).any(),
            "min_people": MIN_PEOPLE,
            "credit": outlines.credit(result.details),
            "comparisons": [_comparison(each, districts) for each in comparisons],
            "sweep": is_sweep and _sweep(results),
            "charts": _charts(result, listed),
        }
    template = Environment(
        loader=PackageLoader("fairclust.report", ""), autoescape=True
    ).get_template("page.html")
    own = "".join((files(__package__) / name).read_text("utf-8") for name in _SCRIPTS)
    scripts = [library(), f'"use strict";\n{own}']
    parts["hashes"] = " ".join(map(_hash, scripts))
    # The map gets the room that the rest leaves.
    blank = Maps("", 0, 0, True, "", True, True, "points")
    room = MAX_BYTES - len(template.render(parts, maps=blank, scripts=scripts).encode())
    drawn = maps(shared, next(iter(comparisons), None), beside is not None, veil, districts, room)
    return template.render(parts, maps=drawn, scripts=scripts if drawn else [])


def _comparison(comparison: Comparison, districts: Districts | None) -> dict[str, Any]:
    title = f"Each group's trips against {comparison.title}, and the shares that gain and lose"
    links = district_links(districts, [-1, *gains.by_gain(comparison)])
    return {
        "title": comparison.title,
        "is_today": comparison.before is comparison.result.today,
        "sentences": gains.sentences(comparison),
        "chart": comparison.has_changes and charts.gains(comparison),
        "table": Table.of(title, gains.rows(comparison), links),
    }


def _sweep(results: list[Result]) -> dict[str, Any]:
    draw = charts.trade_off if sweeps.is_trade_off(results) else charts.against_limit
    return {
        "title": sweeps.title(results),
        "sentences": sweeps.nesting(results),
        "chart": draw(results),
        "table": Table.of("Each plan", sweeps.sweep_rows(results)),
    }


def _charts(result: Result, listed: Result) -> dict[str, Any]:
    """`listed` is the result as the page may name its centers."""
    return {
        "all_groups": len(result.group_names) > charts.MAX_GROUPS and charts.all_groups(result),
        "group_costs": charts.group_costs(result),
        "unserved": _shows_unserved(result) and charts.unserved(result),
        "coverage": result.question.within is not None and charts.coverage(result),
        "spreads": charts.spreads(result),
        "loads": result.usage and charts.loads(listed),
        "closing": len(result.progress) > 1 and charts.closing(result),
    }


def _shows_unserved(result: Result) -> bool:
    """For one group, the answer has said it all."""
    return wording.has_groups(result) and bool(result.unserved_weights.any())


def _title(result: Result, is_traded: bool) -> str:
    kind = "A fair plan" if wording.has_groups(result) else "A plan"
    if result.method == "evaluate":
        kind = "The plan as it stands" if result.today is None else "The plan as proposed"
    if is_traded:
        kind = f"The plan at the fairness {result.question.fairness:g}"
    counts = {"open": len(result.new_centers), "close": len(result.closed_centers)}
    changes = [f"{plural(n, 'site')} {verb}{'s' * (n == 1)}" for verb, n in counts.items() if n]
    if result.today is not None and changes:
        return f"{kind}: {' and '.join(changes)}"
    return f"{kind}, with {plural(len(result.centers), 'center')}"


def _comparisons(results: list[Result], beside: Beside | None) -> list[Comparison]:
    """The first of them gets a map."""
    first, last = results[0], results[-1]
    if beside is not None:
        return [compared(last, beside.result, beside.title, beside.has_same_source)]
    others = [(last.baseline, wording.baseline_title(last))]
    if sweeps.is_trade_off(results) and last.baseline is None:
        others.append((first.siting, f"the plan at the fairness {first.question.fairness:g}"))
    found = [Comparison(last, plan, title) for plan, title in others if plan is not None]
    if last.today is not None:
        were_open = np.ones(len(last.today.centers), np.bool_)
        found.insert(0, Comparison(last, last.today, "today's plan", were_open, None, False))
    return found


def _hash(script: str) -> str:
    """The page's policy lets only these scripts run."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"


def _guess_rows(result: Result) -> list[list[str]]:
    rows = [
        [
            str(each.round),
            *(
                "" if x is None else wording.precise(x)
                for x in (each.guess, each.lp_value, each.bound)
            ),
            each.status.replace("_", " "),
        ]
        for each in result.guesses
    ]
    return [["round", "guess", "LP value", "bound", "status"], *rows]
