"""The report's page."""

import base64
import hashlib
from dataclasses import dataclass, replace
from datetime import datetime
from importlib.resources import files

import matplotlib.style
import numpy as np
from jinja2 import Environment, PackageLoader

from fairclust.base.errors import printable
from fairclust.model.result import Result
from fairclust.report import answer, charts, decisions, gains, outlines, wording
from fairclust.report.cells import MIN_PEOPLE
from fairclust.report.comparing import Comparison
from fairclust.report.figure import library
from fairclust.report.maps import maps
from fairclust.report.pairing import compared
from fairclust.report.people import Veil, is_of_people
from fairclust.report.rows import (
    center_rows,
    group_rows,
    is_over_budgets,
    is_over_closures,
    is_trade_off,
    sweep_rows,
)

_MAX_AXES = 8
_MAX_ROWS = 1000
_MAX_OPEN = 62  # a table with more rows is folded
_SCRIPTS = ("unpack.js", "drawing.js", "map.js")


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
    result, is_traded = results[-1], is_trade_off(results)
    listed = veil.over_centers(result) if veil else result
    comparisons = _comparisons(results, beside)
    shared = comparisons[0].result if beside else result
    drawn = maps(shared, next(iter(comparisons), None), beside is not None, veil)
    own = "".join((files(__package__) / name).read_text("utf-8") for name in _SCRIPTS)
    scripts = [library(), f'"use strict";\n{own}'] if drawn else []
    shown = [beside.result, result] if beside else [result]
    titles = [beside.title, beside.own_title] if beside else []
    template = Environment(
        loader=PackageLoader("fairclust.report", ""), autoescape=True
    ).get_template("page.html")
    with matplotlib.style.context(["default", charts.STYLE]):
        return template.render(
            run_id=run_id,
            created_at=created_at,
            result=result,
            title="Two plans side by side" if beside else _title(result, is_traded),
            sentences=answer.sentences(listed),
            beside=list(
                zip(
                    titles,
                    map(answer.sentences, map(veil.over_centers, shown) if veil else shown),
                    strict=False,
                )
            ),
            definitions=dict.fromkeys(map(answer.definition, shown)),
            notes=dict.fromkeys(printable(note) for each in shown for note in each.warnings),
            max_rows=_MAX_ROWS,
            max_open=_MAX_OPEN,
            max_groups=charts.MAX_GROUPS,
            sweep_rows=sweep_rows(results),
            group_rows=group_rows(result),
            center_rows=center_rows(listed, _MAX_ROWS + 1, _MAX_AXES),
            closed_rows=listed.closed and decisions.closed_rows(listed, listed.closed),
            phase_rows=result.phases and decisions.phase_rows(result),
            reason_rows=listed.reasons and decisions.reason_rows(listed, _MAX_ROWS + 1),
            is_over_closures=is_over_closures(results),
            guess_rows=_guess_rows(result),
            is_coverage=wording.is_coverage(result),
            measure=wording.measure_noun(result),
            has_groups=wording.has_groups(result),
            is_trade_off=is_traded,
            is_over_budgets=is_over_budgets(results),
            maps=drawn,
            num_shared=len(shared.labels),
            is_all_shared=all(len(each.labels) == len(shared.labels) for each in shown),
            hides_rows=hides_rows,
            hides_centers=veil and veil.is_row(result.siting).any(),
            min_people=MIN_PEOPLE,
            credit=outlines.credit(result.details),
            scripts=scripts,
            hashes=" ".join(map(_hash, scripts)),
            comparisons=[
                (
                    each,
                    gains.sentences(each),
                    each.has_changes and charts.gains(each),
                    gains.rows(each),
                )
                for each in comparisons
            ],
            sweep=is_sweep and (charts.trade_off if is_traded else charts.against_limit)(results),
            group_costs=charts.group_costs(result),
            unserved=_shows_unserved(result) and charts.unserved(result),
            coverage=result.question.within is not None and charts.coverage(result),
            spreads=charts.spreads(result),
            loads=result.usage and charts.loads(listed),
            closing=len(result.progress) > 1 and charts.closing(result),
        )


def _shows_unserved(result: Result) -> bool:
    """For one group, the answer has said it all."""
    return wording.has_groups(result) and bool(result.unserved_weights.any())


def _title(result: Result, is_traded: bool) -> str:
    kind = "A fair plan" if wording.has_groups(result) else "A plan"
    if result.method == "evaluate":
        kind = "The plan as it stands"
    if is_traded:
        kind = f"The plan at the fairness {result.question.fairness:g}"
    return f"{kind}, with {len(result.centers):,} center{'s' * (len(result.centers) != 1)}"


def _comparisons(results: list[Result], beside: Beside | None) -> list[Comparison]:
    """The first of them gets a map."""
    first, last = results[0], results[-1]
    if beside is not None:
        return [compared(last, beside.result, beside.title, beside.has_same_source)]
    others = [(last.baseline, wording.baseline_title(last))]
    if is_trade_off(results) and last.baseline is None:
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
