"""The report's page."""

from datetime import datetime

import matplotlib.style
from jinja2 import Environment, PackageLoader

from fairclust.base.errors import printable
from fairclust.model.result import Result
from fairclust.report import charts, wording
from fairclust.report.rows import center_rows, group_rows, is_trade_off, sweep_rows

_MAX_AXES = 8
_MAX_ROWS = 1000


def render(results: list[Result], is_sweep: bool, run_id: str, created_at: datetime) -> str:
    """For a sweep, the page goes on to show the plan of the largest k or fairness."""
    result, is_traded = results[-1], is_trade_off(results)
    template = Environment(
        loader=PackageLoader("fairclust.report", ""), autoescape=True
    ).get_template("page.html")
    with matplotlib.style.context(["default", charts.STYLE]):
        return template.render(
            run_id=run_id,
            created_at=created_at,
            result=result,
            sentences=wording.sentences(result),
            notes=list(map(printable, result.warnings)),
            max_rows=_MAX_ROWS,
            max_groups=charts.MAX_GROUPS,
            max_points=charts.MAX_POINTS,
            sweep_rows=sweep_rows(results),
            group_rows=group_rows(result),
            center_rows=center_rows(result, _MAX_ROWS + 1, _MAX_AXES),
            guess_rows=_guess_rows(result),
            definition=wording.definition(result),
            is_coverage=wording.is_coverage(result),
            is_trade_off=is_traded,
            sweep=is_sweep and (charts.trade_off if is_traded else charts.against_k)(results),
            group_costs=charts.group_costs(result),
            spreads=charts.spreads(result),
            clusters=result.axis_names and charts.clusters(result),
            closing=len(result.steps) > 1 and charts.closing(result),
        )


def _guess_rows(result: Result) -> list[list[str]]:
    rows = [
        [
            str(each.round),
            *(
                "" if x is None else wording.number(x)
                for x in (each.guess, each.lp_value, each.bound)
            ),
            each.status.replace("_", " "),
        ]
        for each in result.guesses
    ]
    return [["round", "guess", "LP value", "bound", "status"], *rows]
